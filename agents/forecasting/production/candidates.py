"""The three out-of-sample production forecasts that `ensemble` combines.

They are the baseline forecast, a correction of it by online ridge regression, and a correction by
gradient-boosted trees. None depends on the market's rules, so they can be shared between agents.
The first call replays the history to train them.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.forecasting.features.every_column import BASE_FORECAST, LATEST_ERROR
from agents.forecasting.features.matrix import Features
from agents.forecasting.features.time_of_day import daily_waves
from agents.forecasting.online import OnlineRidge, replay_days
from agents.forecasting.schedule import Schedule
from agents.forecasting.sharing import shared_fit
from agents.gate import Gate
from markets.arrays import Floats

CANDIDATES = ("plain forecast", "linear", "boosted")
#: The maximum number of days of history to use.
MOST_DAYS = 1100
_HALF_LIFE_DAYS = 150
_PRIOR_DAYS = 3
_TRIAL_DAYS = 120
_LEAST_DAYS = 14
_REFIT_DAYS = 60
_GROWTH = 1.4
_MOST_ROWS = 18_000
_LEAST_WAIT_DAYS = 3
_CLOCK_FEATURES = 5
_FADING_HOURS = 8
_BOOST: dict[str, Any] = {
    "loss": "absolute_error",
    "max_iter": 100,
    "learning_rate": 0.08,
    "max_leaf_nodes": 12,
    "min_samples_leaf": 60,
    "max_features": 0.4,
    "max_bins": 63,
}


class NewLoads(NamedTuple):
    """One gate's new forecasts from `first_period` on, as load factors by period and candidate."""

    first_period: int
    loads: Floats


class Candidates:
    """The models behind the three candidate forecasts, which work in load factors.

    `features` must be built from `every_feature`.
    """

    def __init__(self, features: Features) -> None:
        self._features = features
        self._linear = OnlineRidge(
            len(features.names) + _CLOCK_FEATURES, _HALF_LIFE_DAYS, _PRIOR_DAYS
        )
        self._boosted: Any = None
        self._predicted: Floats = np.empty(0)
        self._predicted_stop = 0
        self._refits = Schedule(_REFIT_DAYS)
        self._refits.done(0, _LEAST_WAIT_DAYS)
        self._next_day = self._learned = 0
        self._loads = np.empty((0, 0))

    def new_loads(self, gate: Gate) -> NewLoads:
        """Learn from newly published days, and return forecasts up to the delivery day."""
        real = gate.read("production", slice(0, gate.delivery.stop)) / gate.capacity_mw
        if not self._loads.size:
            self._begin(gate, real)
        first = int(gate.calendar.day_bounds[max(self._next_day, self._first_trial)])
        for known_days, day in replay_days(gate, self._next_day, self._learned):
            for known in known_days:
                periods = gate.calendar.periods_of(known)
                rows = self._rows(gate, periods)
                self._linear.learn(rows, real[periods] - rows[:, BASE_FORECAST])
            self._learned = known_days.stop
            if day >= self._first_trial:
                self._forecast(gate, day, real)
        self._next_day = gate.day_number + 1
        return NewLoads(first, self._loads[first : gate.delivery.stop])

    def _begin(self, gate: Gate, real: Floats) -> None:
        calendar = gate.calendar
        self._loads = np.full((len(calendar), len(CANDIDATES)), np.nan)
        self._next_day = self._learned = max(0, gate.day_number - MOST_DAYS)
        periods = slice(int(calendar.day_bounds[self._next_day]), gate.delivery.stop)
        usable = ~np.isnan(self._features.rows(gate, periods)[:, BASE_FORECAST] + real[periods])
        days = np.unique(calendar.day_of[periods][usable])
        self._first_trial = days[-_TRIAL_DAYS:].min(initial=gate.day_number)

    def _rows(self, gate: Gate, periods: slice) -> Floats:
        return self._with_clock(gate, periods.start, self._features.rows(gate, periods))

    def _with_clock(self, gate: Gate, first: int, rows: Floats) -> Floats:
        """Append time-of-day features, and convert the baseline forecast to a load factor."""
        hour = gate.calendar.local_hour[first : first + len(rows)]
        base_mw = rows[:, BASE_FORECAST]
        sine, cosine = daily_waves(hour, 1)
        # The latest error says most about the first hours.
        fading = rows[:, LATEST_ERROR] * np.exp(-hour / _FADING_HOURS)
        table = np.column_stack([rows, hour, sine, cosine, sine[:, 0] * base_mw, fading])
        table[:, BASE_FORECAST] /= gate.capacity_mw
        return table

    def _forecast(self, gate: Gate, day: int, real: Floats) -> None:
        periods = gate.calendar.periods_of(day)
        rows = self._rows(gate, periods)
        if np.isnan(rows[:, BASE_FORECAST]).all():
            return
        if self._refits.is_due(day):
            self._fit_boosted(gate, day, real)
        linear = self._linear.predict(rows)
        boosted = linear if self._boosted is None else self._boosted_loads(gate, periods)
        corrections = np.column_stack([np.zeros(len(rows)), linear, boosted])
        self._loads[periods] = np.clip(rows[:, [BASE_FORECAST]] + corrections, 0, 1)

    def _boosted_loads(self, gate: Gate, periods: slice) -> Floats:
        """Return the trees' corrections. Each call is slow, so all built rows are done at once."""
        if periods.stop > self._predicted_stop:
            rows = self._features.built_rows(gate, periods.start, _REFIT_DAYS)
            self._predicted_stop = periods.start + len(rows)
            table = self._with_clock(gate, periods.start, rows)[:, self._seen]
            self._predicted[periods.start : self._predicted_stop] = self._boosted.predict(table)
        return self._predicted[periods]

    def _fit_boosted(self, gate: Gate, day: int, real: Floats) -> None:
        calendar = gate.calendar
        periods = slice(*calendar.day_bounds[[max(0, day - MOST_DAYS), self._learned]].tolist())
        rows = self._rows(gate, periods)
        error = real[periods] - rows[:, BASE_FORECAST]
        known = np.flatnonzero(~np.isnan(error))
        days = len(known) // calendar.periods_per_day
        self._refits.done(day, max(_LEAST_WAIT_DAYS, days * (_GROWTH - 1)))
        if days >= _LEAST_DAYS:
            # Adjacent quarter-hours are very similar, so one row per hour is enough.
            count = min(_MOST_ROWS, days * 24)
            known = known[np.linspace(0, len(known) - 1, count).astype(int)]
            self._seen = ~np.isnan(rows[known]).all(axis=0)
            self._boosted = _boosted_trees(rows[known][:, self._seen], error[known])
            self._predicted = np.empty(len(calendar))
            self._predicted_stop = 0


@shared_fit
def _boosted_trees(rows: Floats, error: Floats) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    model = HistGradientBoostingRegressor(**_BOOST, early_stopping=False, random_state=0)
    return model.fit(rows, error)
