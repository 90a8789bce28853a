"""The cost of an imbalance as a function of its size, measured on recent history.

Trial imbalances go through the market's settlement, so the curve includes fees, tolerance bands,
caps, alpha components, price ladders and user-defined rules. `costs` has the simpler costs per MWh
that do not depend on size.
"""

from typing import NamedTuple

import numpy as np

from agents.gate import Gate
from markets.accounts import Pools
from markets.arrays import Floats
from markets.book import Book
from markets.imbalance.balancing import Balancing
from markets.settlement import settle

_DAYS = 60
_MOST_PERIODS = 3000
# Trial sizes as shares of capacity, densest near zero. Zero is left out: it has no cost per MWh.
_SHARES = np.delete(np.sinh(np.linspace(-4, 4, 41)) / np.sinh(4), 20)


class CostCurve(NamedTuple):
    """The mean cost per MWh at each imbalance size, where a surplus is positive.

    The historical spread between imbalance and day-ahead prices is removed, because a price model
    forecasts it separately. `band_mw` is the size of the tolerance band.
    """

    imbalance_mw: Floats
    cost_per_mwh: Floats
    band_mw: float

    def neutral(self, imbalance_mw: Floats) -> Floats:
        """Return the cost per hour of these imbalances if the expected spread is zero."""
        per_mwh = np.interp(imbalance_mw, self.imbalance_mw, self.cost_per_mwh)
        return np.asarray(np.abs(imbalance_mw) * per_mwh)

    def exposed_mw(self, imbalance_mw: Floats) -> Floats:
        """Return the part of each imbalance outside the tolerance band, which pays the spread."""
        return imbalance_mw - np.clip(imbalance_mw, -self.band_mw, self.band_mw)


def measure_costs(gate: Gate) -> CostCurve | None:
    """Return the cost curve from up to 60 days of history, or None if no period has prices."""
    market = gate.market
    balancing = Balancing(gate.market, gate.columns)
    data = {name: gate.history(name, _DAYS)[-_MOST_PERIODS:, None] for name in balancing.columns}
    day_ahead = data["day_ahead_price"]
    sizes_mw = _SHARES * gate.capacity_mw
    # With nothing sold, all that is metered is imbalance. The axes are period and size.
    imbalance_mw = np.tile(sizes_mw, (len(day_ahead), 1))
    book = Book.of_day_ahead(np.zeros(1), day_ahead)
    pools = Pools(gate.capacity_mw)
    cost = settle(balancing, data, book, imbalance_mw, pools).imbalance_cost
    spread = np.mean(balancing.historical_prices(data), axis=0) - day_ahead
    curve = CostCurve(sizes_mw, np.zeros_like(sizes_mw), market.tolerance_band * gate.capacity_mw)
    neutral = cost / market.period_hours + spread * curve.exposed_mw(sizes_mw)
    neutral = neutral[~np.isnan(neutral).any(axis=1)]
    if not len(neutral):
        return None
    return curve._replace(cost_per_mwh=neutral.mean(axis=0) / np.abs(sizes_mw))
