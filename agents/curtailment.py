"""Holding back power that would lose money at the prices expected when delivery starts."""

from collections.abc import Sequence

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats, led_in, values_at
from markets.imbalance.balancing import Balancing, imbalance_price
from markets.imbalance.price_rules import Prices
from markets.information import PublishedData
from markets.positions import Position
from markets.settings import HOUR_S
from markets.settlement import settle

_RECENT_S = 3 * HOUR_S
_ROUNDING = 1e-9


class Curtailment:
    """The set points of all the producers that may curtail. The producer is the last axis."""

    def __init__(self, producers: Sequence[Producer]) -> None:
        self._is_allowed = np.array([producer.curtail for producer in producers])
        self._capacity_mw = np.array([producer.capacity for producer in producers])
        self.is_used = bool(self._is_allowed.any())

    def set_points_mw(
        self,
        balancing: Balancing,
        published: PublishedData,
        position: Position,
        day_ahead_price: Floats,
        available_mw: Floats,
    ) -> Floats:
        """For the period that starts now: the output that the market's rule would pay most for."""
        market, sold_mw = balancing.market, position.sold_mw
        band_mw = market.tolerance_band * self._capacity_mw
        # Revenue is linear between these outputs. The highest comes first, so a tie curtails least.
        bends_mw = [
            available_mw,
            sold_mw + band_mw,
            sold_mw,
            sold_mw - band_mw,
            np.zeros_like(sold_mw),
        ]
        outputs_mw = np.minimum(np.maximum(bends_mw, 0), available_mw)
        price = imbalance_price(
            market,
            _expected_prices(balancing, published, day_ahead_price),
            day_ahead_price,
            position.imbalance_mw(outputs_mw),
            self._capacity_mw,
        )
        revenue = settle(market, position, outputs_mw, day_ahead_price, price).revenue
        best = (revenue >= revenue.max(axis=0) - _ROUNDING).argmax(axis=0)
        return np.where(self._is_allowed, outputs_mw[best, np.arange(len(best))], np.nan)


def _expected_prices(
    balancing: Balancing, published: PublishedData, day_ahead_price: Floats
) -> Prices:
    """The day-ahead price plus each side's median spread of the last three published hours."""
    series = {name: published.series[name] for name in balancing.price_columns}
    stop = min(map(len, series.values()))
    recent = slice(stop - _RECENT_S // published.information.calendar.period_s, stop)
    data = {n: values_at(values, led_in(recent, balancing.memory)) for n, values in series.items()}
    medians = []
    for price in balancing.historical_prices(data):
        spreads = (price - data["day_ahead_price"])[balancing.memory :]
        spreads = spreads[~np.isnan(spreads)]
        medians.append(np.median(spreads) if spreads.size else 0.0)
    return Prices(*(day_ahead_price + median for median in medians))
