"""The best bid once production and all prices are known.

On each side of zero imbalance the revenue is linear in the bid, or a parabola under price impact.
So the best bid is the production, a bound or a parabola's top. The market's own settlement picks
among them. In a shared market it allows for its own impact only.
"""

from collections.abc import Callable

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats
from markets.settlement import Balancing, settle


def hindsight_bids_mw(gate: Gate, read: Callable[[str], Floats]) -> Floats:
    """The best bids for the periods that `read` gives; NaN where none could be settled."""
    market, balancing = gate.market, Balancing(gate.market, gate.columns)
    production_mw, data = read("production"), {name: read(name) for name in balancing.columns}
    day_ahead_price = data["day_ahead_price"]

    # Production comes first, so that a tie creates no imbalance.
    candidates = [production_mw, np.zeros(len(production_mw)), np.full(len(production_mw), np.inf)]
    if market.price_impact:
        long, short = balancing.historical_prices(data)
        for price in (long - market.imbalance_fee, short + market.imbalance_fee):
            candidates.append(production_mw + (price - day_ahead_price) / (2 * market.price_impact))
    bids_mw = np.clip(candidates, 0, gate.capacity_mw)

    imbalance_mw = production_mw - bids_mw
    price = balancing.applied_price(data, imbalance_mw, imbalance_mw)
    cost = settle(market, bids_mw, production_mw, day_ahead_price, price).imbalance_cost
    best = np.where(np.isnan(cost), np.inf, cost).argmin(axis=0)
    return np.where(
        np.isnan(cost).all(axis=0), np.nan, np.take_along_axis(bids_mw, best[None], 0)[0]
    )
