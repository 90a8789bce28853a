"""From quantities and prices to money. This is the one place that turns MW into MWh."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.market import Market
from markets.tariffs import Data, Prices, choose_tariff


class Balancing:
    """A market's settlement rule, bound to the columns that the data offers."""

    def __init__(self, market: Market, available: Collection[str]) -> None:
        self._tariff = choose_tariff(market.settlement, available)
        self._beta = market.price_impact
        self.columns = ("day_ahead_price", *self._tariff.columns)

    def historical_prices(self, data: Data) -> Prices:
        """Both sides' prices for a producer too small to move them."""
        return self._tariff.prices(data, 0.0)

    def applied_price(self, data: Data, imbalance_mw: Floats, moving_mw: Floats) -> Floats:
        """The price at which `imbalance_mw` settles when `moving_mw` moves the market.

        Only the price of the imbalance's own side is needed; for no imbalance, either will do.
        """
        long, short = self._tariff.prices(data, self._beta * moving_mw if self._beta else 0.0)
        is_short = (imbalance_mw < 0) | ((imbalance_mw == 0) & np.isnan(long))
        return np.where(is_short, short, long)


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
