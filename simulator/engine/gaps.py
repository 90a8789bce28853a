"""Find the periods in which missing data forces batteries and other dispatchable assets to idle.

Energy charged or discharged in an unsettled period would be free, or would earn nothing. `dispatch`
therefore idles an account's assets wherever a price or meter reading needed for settlement is
missing. In `bid`, periods after the end of the data are not gaps, because a real battery keeps
running before prices are published.
"""

from typing import NamedTuple

import numpy as np

from markets.arrays import Bools, data_end
from markets.imbalance.balancing import missing_prices
from simulator.engine.day import Day
from simulator.engine.state import State


class Unpriced(NamedTuple):
    """Masks of where a surplus or a shortfall could not be settled, by period and account."""

    surplus: Bools
    shortfall: Bools


class Gaps:
    """The missing prices and meter readings of one run."""

    def __init__(self, state: State) -> None:
        self._state = state
        study = state.study
        self._lacks_price = missing_prices(study.archive)
        farms = state.accounts.wind.assets
        self._meter_ends = np.full(len(farms), len(state.calendar))
        if study.now_s is not None:
            has_price = np.where(self._lacks_price.all(axis=0), np.nan, 0)
            self._lacks_price[:, data_end(has_price) :] = False
            columns = study.archive.columns
            self._meter_ends[:] = [data_end(columns[farm.production].values) for farm in farms]
        # Warm-up periods earn no revenue either, so they count as gaps.
        self._lacks_price[:, : study.periods.start] = True

    def of(self, day: Day) -> Unpriced:
        """Return where the day's imbalances could not be settled."""
        accounts = day.accounts
        wind = day.accounts.wind
        is_due = np.arange(day.periods.start, day.periods.stop)[:, np.newaxis] < self._meter_ends
        gaps = accounts.of_farms((np.isnan(wind.available_mw(day.periods)) & is_due).astype(float))
        lacks_meter = accounts.in_group(gaps) > 0
        if self._state.rules(day).impact.is_active:  # the price needs the whole market's sum
            lacks_meter |= accounts.in_market(gaps) > 0
            if day.market.history_has_producer:
                lacks_forecast = np.isnan(wind.forecast_mw(day.periods)).astype(float)
                lacks_meter |= accounts.in_market(accounts.of_farms(lacks_forecast)) > 0
        surplus, shortfall = self._lacks_price[:, day.periods, np.newaxis] | lacks_meter
        return Unpriced(surplus, shortfall)
