"""The day-ahead exchange: it clears a day's offers at historical prices, or in an auction."""

import numpy as np

from markets.arrays import Floats
from markets.venues.day_ahead import run_auction
from markets.venues.offers import Steps, bid_limits_mw, product_bids_mw, product_means
from simulator.engine.accounts import Accounts
from simulator.engine.day_accounts import DayAccounts
from simulator.engine.live_prices import LivePrices

_ROUNDING_MW = 1e-9


class Exchange:
    """Bids outside their limits are clipped, and counted."""

    def __init__(self, prices: LivePrices, accounts: Accounts) -> None:
        self._prices, self._accounts, self._farms = prices, accounts, accounts.farms

    def limits_mw(self, day: DayAccounts) -> tuple[Floats, Floats]:
        """The least and the most that each agent may sell."""
        forecast_mw = self._farms.forecast_mw(day.periods)
        low_mw, high_mw = bid_limits_mw(day.market, forecast_mw, self._farms.capacity_mw)
        for column, producer in self._accounts.with_assets.items():
            wind_limits_mw = low_mw[:, column], high_mw[:, column]
            low_mw[:, column], high_mw[:, column] = producer.offer_limits_mw(wind_limits_mw)
        return low_mw, high_mw

    def clear(self, day: DayAccounts) -> None:
        """Fill in the day's day-ahead prices and cleared bids."""
        market, (low_mw, high_mw) = day.market, self.limits_mw(day)
        columns = self._prices.true.columns
        if market.auction:  # before its own first day, an agent sells its forecast
            day.offered_mw = np.where(
                day.is_bidding, day.offered_mw, self._farms.forecast_mw(day.periods)
            )
        least_mw, most_mw = self._accounts.least_mw, self._accounts.most_mw
        is_past_capacity = (day.offered_mw < least_mw - _ROUNDING_MW) | (
            day.offered_mw > most_mw + _ROUNDING_MW
        )
        steps = Steps.of(
            product_bids_mw(market, day.offered_mw, most_mw, least_mw), day.curves, market
        )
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
