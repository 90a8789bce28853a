"""From quantities and prices to money. This is the one place that turns MW into MWh."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.errors import InputError
from markets.impact import choose_impact
from markets.market import Market
from markets.operators import operator_tariffs
from markets.settings import duration_s
from markets.tariffs import PLAIN_TARIFFS, Data, Move, Prices, Tariff


class Balancing:
    """A market's settlement rule and price impact, bound to the columns that the data offers.

    Time runs along the first axis of all arrays. The first `memory` periods only lead in.
    """

    def __init__(self, market: Market, available: Collection[str]) -> None:
        self._tariff = _choose_tariff(market, available)
        self.impact = choose_impact(market, available)
        self.memory = self._tariff.memory
        self.needed = ("day_ahead_price", *self._tariff.columns)
        optional = [name for name in self._tariff.optional if name in available]
        #: What `historical_prices` reads; `columns` adds what the impact reads.
        self.price_columns = (*self.needed, *optional)
        self.columns = tuple(dict.fromkeys([*self.price_columns, *self.impact.columns]))

    def historical_prices(self, data: Data) -> Prices:
        """Both sides' prices for a producer too small to move them."""
        return self._tariff.prices(data, Move())

    def applied_price(self, data: Data, imbalance_mw: Floats, moving_mw: Floats) -> Floats:
        """The price at which `imbalance_mw` settles when `moving_mw` moves the market.

        Only the price of the imbalance's own side is needed; for no imbalance, either will do.
        """
        # A gap in the producers' data leaves later periods' alphas as they were.
        is_gap = np.isnan(moving_mw) & self.impact.is_active
        long, short = self._tariff.prices(data, self.impact.move(data, np.nan_to_num(moving_mw)))
        is_short = (imbalance_mw < 0) | ((imbalance_mw == 0) & np.isnan(long))
        return np.where(is_gap, np.nan, np.where(is_short, short, long))


def _choose_tariff(market: Market, available: Collection[str]) -> Tariff:
    """The best way to apply the market's rule with the columns at hand."""
    name = market.settlement
    ways = (
        PLAIN_TARIFFS.get(name) or operator_tariffs(market.tariff, duration_s(market.period))[name]
    )
    for tariff in ways:
        if all(column in available for column in tariff.columns):
            return tariff
    needs = ", or ".join(" and ".join(map(repr, way.columns)) for way in ways)
    lacks = " and ".join(repr(column) for column in ways[0].columns if column not in available)
    raise InputError(
        f"{name!r} settlement needs the columns {needs}, and the data lacks {lacks}. "
        "Map them with `columns` under [[data]], or choose another market.settlement."
    )


class Money(NamedTuple):
    """The accounts of some periods. All are NaN where a period is unsettled."""

    energy_mwh: Floats
    day_ahead_revenue: Floats
    balancing_revenue: Floats
    fees: Floats
    revenue: Floats
    imbalance_cost: Floats


def settle(
    market: Market,
    bid_mw: Floats,
    production_mw: Floats,
    day_ahead_price: Floats,
    imbalance_price: Floats,
) -> Money:
    """The money for cleared bids and metered production. The arrays broadcast."""
    unsettled = np.isnan(bid_mw + production_mw + day_ahead_price + imbalance_price)
    hours = np.where(unsettled, np.nan, market.period_hours)
    imbalance_mwh = (production_mw - bid_mw) * hours
    day_ahead_revenue = bid_mw * hours * day_ahead_price
    balancing_revenue = imbalance_mwh * imbalance_price
    fees = np.abs(imbalance_mwh) * market.imbalance_fee
    return Money(
        energy_mwh=production_mw * hours,
        day_ahead_revenue=day_ahead_revenue,
        balancing_revenue=balancing_revenue,
        fees=fees,
        revenue=day_ahead_revenue + balancing_revenue - fees,
        # Equal to energy × day-ahead price − revenue, without the loss of digits.
        imbalance_cost=imbalance_mwh * (day_ahead_price - imbalance_price) + fees,
    )
