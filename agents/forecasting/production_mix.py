"""Production as a mix of the plain forecast and two corrections of it, with its distribution.

On its first day it lives through the history, so that each candidate has a record out of sample.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from agents.forecasting.distribution import similar_errors
from agents.forecasting.features import Features
from agents.forecasting.online import Jury, OnlineRidge, replay
from agents.gate import Gate
from markets.arrays import Floats

CANDIDATES = ("plain forecast", "linear", "boosted")
_HALF_LIFE_DAYS, _PRIOR_DAYS = 150, 3
_JURY_HALF_LIFE_DAYS = 120
_TRIAL_DAYS, _LEAST_DAYS, _REFIT_DAYS, _GROWTH = 120, 14, 60, 1.4
_MOST_ROWS, _MOST_DAYS, _NEIGHBOURS = 18_000, 1100, 1500
_LEVELS = (np.arange(31) + 0.5) / 31
_BOOST: dict[str, Any] = {
    "loss": "absolute_error",
    "max_iter": 100,
    "learning_rate": 0.08,
    "max_leaf_nodes": 12,
    "min_samples_leaf": 60,
    "max_features": 0.4,
    "max_bins": 63,
}


class ProductionMix:
    """All series are load factors."""

    def __init__(self, features: Features) -> None:
        self._features = features
        self._linear = OnlineRidge(len(features.names) + 5, _HALF_LIFE_DAYS, _PRIOR_DAYS)
        self._boosted: Any = None
        self._fitted_days, self._fitted_on = 0, 0
        self.jury = Jury(len(CANDIDATES), 10, _JURY_HALF_LIFE_DAYS)
        self._next_day = self._learned = 0
        self._loads = np.empty((0, 0))

    def predict(self, gate: Gate, cost: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Tomorrow's MW, and samples around them. `cost` prices an imbalance in MW."""
        calendar, size_mw = gate._calendar, gate.capacity_mw
        real = gate._read("production", slice(0, gate._delivery.stop)) / size_mw
        if not self._loads.size:
            self._begin(gate, real)
        for known_days, day in replay(gate, self._next_day, self._learned):
            for known in known_days:
                periods = calendar.periods_of(known)
                rows = self._rows(gate, periods)
                self._linear.learn(rows, real[periods] - rows[:, 0])
                errors = real[periods, None] - self._loads[periods] @ self.jury.mixes.T
                if (errors := errors[~np.isnan(errors[:, 0])]).size:
                    self.jury.add(-cost(errors * size_mw).sum(axis=0))
            self._learned = known_days.stop
            if day >= self._first_trial:
                self._forecast(gate, day, real)
        self._next_day = gate._day + 1
        loads = self._loads[: gate._delivery.stop] @ self.jury.weights()
        past = gate._past(_MOST_DAYS)
        errors = similar_errors(
            loads[past], real[past] - loads[past], loads[gate._delivery], _NEIGHBOURS
        )
        spread = np.sort(errors)[:, (_LEVELS * errors.shape[1]).astype(int)]
        # The jury has judged the mix as a bid, so the samples' own best bid must be that mix.
        spread = np.nan_to_num(spread)
        middles = np.linspace(np.median(spread, axis=1), spread.mean(axis=1), 5).T
        best = cost((spread[:, None] - middles[..., None]) * size_mw).sum(axis=2).argmin(axis=1)
        spread -= np.take_along_axis(middles, best[:, None], axis=1)
        centre = loads[gate._delivery]
        return centre * size_mw, np.clip(centre[:, None] + spread, 0, 1) * size_mw

    def _begin(self, gate: Gate, real: Floats) -> None:
        calendar = gate._calendar
        self._loads = np.full((len(calendar), len(CANDIDATES)), np.nan)
        self._next_day = self._learned = max(0, gate._day - _MOST_DAYS)
        periods = slice(int(calendar.day_bounds[self._next_day]), gate._delivery.stop)
        usable = ~np.isnan(self._features.rows(gate, periods)[:, 0] + real[periods])
        days = np.unique(calendar.day_of[periods][usable])
        self._first_trial = days[-_TRIAL_DAYS:].min(initial=gate._day)

    def _rows(self, gate: Gate, periods: slice) -> Floats:
        rows, hour = self._features.rows(gate, periods), gate._calendar.local_hour[periods]
        angle = hour * np.pi / 12
        clock = [hour, np.sin(angle), np.cos(angle), np.sin(angle) * rows[:, 0]]
        fading = rows[:, 1] * np.exp(-hour / 8)  # the latest error says most about the first hours
        return np.column_stack([rows[:, 0] / gate.capacity_mw, rows[:, 1:], *clock, fading])

    def _forecast(self, gate: Gate, day: int, real: Floats) -> None:
        periods = gate._calendar.periods_of(day)
        rows = self._rows(gate, periods)
        if np.isnan(rows[:, 0]).all():
            return
        if day - self._fitted_on >= min(_REFIT_DAYS, max(3, self._fitted_days * (_GROWTH - 1))):
            self._fit_boosted(gate, day, real)
        linear = self._linear.predict(rows)
        boosted = linear if self._boosted is None else self._boosted.predict(rows[:, self._seen])
        self._loads[periods] = np.clip(
            rows[:, :1] + np.column_stack([0 * linear, linear, boosted]), 0, 1
        )

    def _fit_boosted(self, gate: Gate, day: int, real: Floats) -> None:
        calendar = gate._calendar
        periods = slice(*calendar.day_bounds[[max(0, day - _MOST_DAYS), self._learned]].tolist())
        rows = self._rows(gate, periods)
        error = real[periods] - rows[:, 0]
        known = np.flatnonzero(~np.isnan(error))
        self._fitted_on, self._fitted_days = day, len(known) // calendar.periods_per_day
        if self._fitted_days >= _LEAST_DAYS:
            # Quarter-hours are too alike to be worth more than an hour.
            count = min(_MOST_ROWS, self._fitted_days * 24)
            known = known[np.linspace(0, len(known) - 1, count).astype(int)]
            self._seen = ~np.isnan(rows[known]).all(axis=0)
            model = HistGradientBoostingRegressor(**_BOOST, early_stopping=False, random_state=0)
            self._boosted = model.fit(rows[known][:, self._seen], error[known])
