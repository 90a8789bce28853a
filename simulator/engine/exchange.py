"""The day-ahead exchange: it clears a day's offers at historical prices, or in an auction."""

import numpy as np

from markets.arrays import Floats
from markets.assets import Farms
from markets.venues.day_ahead import run_auction
from markets.venues.offers import Steps, bid_limits_mw, product_bids_mw, product_means
from simulator.engine.day_accounts import DayAccounts
from simulator.engine.live_prices import LivePrices

_ROUNDING_MW = 1e-9


class Exchange:
    """Bids outside their limits are clipped, and counted."""

    def __init__(self, prices: LivePrices, farms: Farms) -> None:
        self._prices, self._farms = prices, farms

    def limits_mw(self, day: DayAccounts) -> tuple[Floats, Floats]:
        """The least and the most that each agent may sell."""
        forecast_mw = self._farms.forecast_mw(day.periods)
        return bid_limits_mw(day.market, forecast_mw, self._farms.capacity_mw)

    def clear(self, day: DayAccounts) -> None:
        """Fill in the day's day-ahead prices and cleared bids."""
        market, (low_mw, high_mw) = day.market, self.limits_mw(day)
        columns = self._prices.true.columns
        if market.auction:  # before its own first day, an agent sells its forecast
            day.offered_mw = np.where(
                day.is_bidding, day.offered_mw, self._farms.forecast_mw(day.periods)
            )
        capacity_mw = self._farms.capacity_mw
        is_past_capacity = (day.offered_mw < 0) | (day.offered_mw > capacity_mw)
        steps = Steps.of(product_bids_mw(market, day.offered_mw, capacity_mw), day.curves, market)
        if market.auction:
            data = {name: column.values[day.periods] for name, column in columns.items()}
            volumes_mw = steps.volumes_mw(low_mw, high_mw)
            accepted_mw, made = run_auction(market, market.auction, data, steps.prices, volumes_mw)
            self._prices.set(day.periods, made)
        day.day_ahead_price[:, 0] = columns["day_ahead_price"].values[day.periods]
        wanted_mw = steps.cleared_mw(day.day_ahead_price[:, 0])
        day.clipped = is_past_capacity | (wanted_mw < low_mw - _ROUNDING_MW)
        day.clipped |= wanted_mw > high_mw + _ROUNDING_MW
        if market.auction:
            day.position.day_ahead_mw = np.add.reduceat(accepted_mw, steps.firsts, axis=1)
        else:
            day.position.day_ahead_mw = product_means(
                np.clip(wanted_mw, low_mw, high_mw), market.product_periods
            )
