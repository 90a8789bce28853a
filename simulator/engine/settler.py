"""Settle the delivered periods of a run.

This module gathers the inputs for `markets.settlement` and records the result in the `Day`. In a
shared market it also applies the producers' impact to the published prices (see `prices`).
"""

import numpy as np

from markets.arrays import Floats, with_lookback, without_gaps
from markets.imbalance.balancing import Balancing
from markets.imbalance.price_rules import Data
from markets.settlement import Surroundings, settle
from markets.support import negative_spells_s
from simulator.engine.day import Day
from simulator.engine.state import State


class Settler:
    """The settlement of one run. It goes in time order, as a rule may depend on past imbalances."""

    def __init__(self, state: State) -> None:
        self._state = state
        archive = state.study.archive
        self._lookback = max(Balancing(m, archive.columns).memory for m, _ in archive.regimes())
        markets = 1 if state.accounts.is_shared else len(state.accounts)
        self._earlier_mw = np.zeros((self._lookback, markets))
        self._next_period = state.first_period

    def settle_through(self, last: int) -> None:
        """Settle all outstanding periods up to and including `last`.

        An incomplete imbalance settlement period is left for a later call.
        """
        state = self._state
        day = self._state.day_of(last)
        stop = last + 1
        if stop < day.periods.stop:  # round down to a whole imbalance settlement period
            stop -= (stop - day.periods.start) % day.market.netted_periods
        if stop == self._next_period:
            return
        periods = slice(self._next_period, stop)
        self._next_period = stop
        rows = day.rows(periods)
        balancing = state.rules(day)
        data = state.prices.true.during(balancing.columns, with_lookback(periods, self._lookback))
        metered_mw = day.settled_output_mw(rows)
        surroundings = self._surroundings(day, periods)
        settled = settle(
            balancing, data, day.book.part(rows), metered_mw, day.accounts, surroundings
        )
        day.enter_money(rows, settled)
        long, short = balancing.historical_prices(data)
        day.middle_price[rows] = ((long + short) / 2)[self._lookback :]

        impact_mw = np.concatenate([self._earlier_mw, settled.price_impact_mw])
        self._earlier_mw = impact_mw[len(impact_mw) - self._lookback :]
        if state.prices.feeds_back:
            self._move_prices(day, periods, data, impact_mw)

    def _surroundings(self, day: Day, periods: slice) -> Surroundings:
        archive = self._state.prices.true
        others_mw = np.zeros(1)
        if day.market.history_has_producer:
            others_mw = -day.accounts.historical_error_mw(periods)
        prices = archive.columns["day_ahead_price"].values
        spell_s = negative_spells_s(prices, periods, archive.calendar.period_s)
        return Surroundings(
            others_mw=others_mw,
            earlier_mw=self._earlier_mw,
            negative_spell_s=spell_s[:, np.newaxis],
            periods=periods,
        )

    def _move_prices(self, day: Day, periods: slice, data: Data, impact_mw: Floats) -> None:
        """Apply the producers' imbalances to the prices that agents will see."""
        prices = self._state.prices
        balancing = self._state.rules(day)
        rows = day.rows(periods)
        prices.move(periods, balancing.move(data, impact_mw))
        if prices.without:
            account_imbalance_mw = day.accounts.by_account(
                day.book.part(rows).imbalance_mw(day.output_mw[rows])
            )
            for account in prices.without:
                others_mw = impact_mw.copy()
                others_mw[self._lookback :, 0] -= without_gaps(account_imbalance_mw[:, account])
                prices.move(periods, balancing.move(data, others_mw), account)
