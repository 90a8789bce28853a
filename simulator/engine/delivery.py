"""Compute each asset's physical output from the wind and the controllers' set points.

Wind has priority on the grid connection, and each dispatchable fleet gets the remaining capacity
(`dispatch`). Next the farms are curtailed where necessary (`curtailing`), and for passive balancing
(`responding`). Finally, reserves are activated from the remaining headroom (`activation`).
"""

import numpy as np

from markets.arrays import Floats, without_gaps
from simulator.engine.activation import Activation
from simulator.engine.curtailing import Curtailing
from simulator.engine.dispatch import FleetDispatch, Now
from simulator.engine.gaps import Gaps, Unpriced
from simulator.engine.responding import Responding
from simulator.engine.state import State


class Metering:
    """The delivery of all assets. Periods must be delivered in chronological order.

    Parameters
    ----------
    state
        The simulation's shared state.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._accounts = state.accounts
        self._fleets = [
            FleetDispatch(state, fleet, assets) for fleet, assets in state.accounts.dispatchable
        ]
        self._gaps = Gaps(state) if self._fleets else None
        self._curtailing = Curtailing(state)
        self._responding = Responding(state)
        #: True if periods must be delivered one at a time. Otherwise a whole day can be one batch.
        self.is_stepwise = (
            self._curtailing.is_stepwise
            or self._responding.is_active
            or any(fleet.is_stepwise for fleet in self._fleets)
        )
        # These two describe the day that is being delivered.
        self._unpriced = Unpriced(*np.zeros((2, 0, 0), dtype=bool))
        self._free_mw: Floats = np.empty(0)

    def deliver(self, periods: slice, instant_s: int) -> None:
        """Compute and record the output in `periods`, which must lie within one day.

        `instant_s` is the current time in seconds since 1970. It determines which data the
        controllers can see.
        """
        state = self._state
        accounts = self._accounts
        day = state.day_of(periods.start)
        rows = day.rows(periods)
        if periods.start == day.periods.start:
            self._free_mw = np.empty((2, *day.output_mw.shape))
            if self._gaps:
                self._unpriced = self._gaps.of(day)

        available_mw = accounts.wind.limits_mw(periods).high_mw
        running = day.running[rows].take(accounts.farms, axis=1)
        farms_mw = np.minimum(available_mw * running, available_mw)
        wind_mw = self._seen_wind_mw(periods, accounts.of_farms(farms_mw), running)
        now = Now(
            day=day,
            periods=periods,
            rows=rows,
            instant_s=instant_s,
            activation=Activation(state, day, periods) if state.reserve_records.sellers else None,
            unpriced=self._unpriced,
            position_mw=day.book.position_mw(rows),
            wind_mw=wind_mw,
            others_mw=np.zeros_like(wind_mw),
        )
        if self._responding.is_active:
            self._responding.start_period(now)
        for fleet in self._fleets:
            np.add.at(now.others_mw.T, fleet.accounts, fleet.output_mw(now).T)
        day.wind_mw[rows, accounts.farms] = available_mw
        self._enter_farms(now, farms_mw)

        cycled_mw = None
        if now.activation:
            cycled_mw = now.activation.activate()
            self._free_mw[:, rows] = now.activation.headroom.free_mw
            if periods.stop == day.periods.stop:
                state.reserve_records.add(day, self._free_mw)
        for fleet in self._fleets:
            fleet.advance(day, rows.start, cycled_mw)

    def _enter_farms(self, now: Now, farms_mw: Floats) -> None:
        """Record the farms' output after all curtailment. `farms_mw` is the output before it."""
        responding = self._responding
        usual = responding.without_responses(now) if responding.is_active else now
        output_mw = self._curtailing.output_mw(usual, farms_mw)
        now.day.output_mw[now.rows, self._accounts.farms] = output_mw
        if responding.is_active:
            responding.enter_batteries(now)
            responding.curtail(now)

    def _seen_wind_mw(self, periods: slice, wind_mw: Floats, running: Floats) -> Floats:
        """Return each account's wind in MW. In `bid`, the forecast replaces unmetered values."""
        if self._state.study.now_s is None or not np.isnan(wind_mw).any():
            return wind_mw
        expected_mw = self._accounts.of_farms(self._accounts.wind.forecast_mw(periods) * running)
        return np.where(np.isnan(wind_mw), without_gaps(expected_mw), wind_mw)
