"""The tilt: how far the day-ahead price lies above the mean of the two imbalance prices.

A positive tilt makes a surplus dearer than a shortfall. A bid moves in proportion to the forecast
tilt f, and pays for that in proportion to its square, so its money goes with 2·f·tilt − f².
Prices count in units of their recent size, so that a year of crisis does not drown the others.
"""

from typing import NamedTuple

import numpy as np

from agents.forecasting.costs import past_prices
from agents.forecasting.features import Features
from agents.forecasting.formulas import nan_mean
from agents.forecasting.online import Jury, OnlineRidge, replay
from agents.gate import Gate
from markets.arrays import Floats

# Each learner's half-life and prior, in days.
_LEARNERS = {
    "daily shape": (365, 5),
    "this season": (40, 5),
    "last days": (365, 10),
    "day-ahead price": (180, 5),
    "all columns": (240, 200),
}
CANDIDATES = ("no view", *_LEARNERS)
_JURY_HALF_LIFE_DAYS = 240
_BOLDEST = 1.3  # the ridge has shrunk each view already, and the jury may undo some of that
_SPIKE = 10.0  # times the usual size; a larger price counts as this
_MOST_DAYS, _SIZE_DAYS, _USUAL_DAYS = 800, 30, 14


class Tilt(NamedTuple):
    """A day's forecast: a level for each period, which rises with the day-ahead price."""

    level: Floats
    slope: float
    usual_price: Floats
    size: float

    def surprise(self, day_ahead_price: Floats) -> Floats:
        """The price against its usual value. The period is the last axis."""
        return np.clip((day_ahead_price - self.usual_price) / self.size, -_SPIKE, _SPIKE)

    def at(self, day_ahead_price: Floats) -> Floats:
        """The tilt per MWh."""
        return self.size * (self.level + self.slope * np.nan_to_num(self.surprise(day_ahead_price)))


class _Day(NamedTuple):
    inputs: list[Floats]
    levels: Floats
    slopes: Floats
    frame: Tilt


class TiltMix:
    """Under one set of rules. A new one lives through the history as those rules would price it."""

    def __init__(self, features: Features, gate: Gate) -> None:
        self._features = features
        self._models: list[OnlineRidge] = []
        self.jury = Jury(len(CANDIDATES), 8, _JURY_HALF_LIFE_DAYS)
        self._next_day = self._learned = max(0, gate._day - _MOST_DAYS)
        self._open: dict[int, _Day] = {}

    def predict(self, gate: Gate) -> Tilt:
        """Tomorrow's tilt; zero until there is a record."""
        reach_days = gate._day - self._learned + _SIZE_DAYS + 3
        day_ahead, long, short = past_prices(gate, reach_days)
        tilt = np.full(gate._delivery.stop, np.nan)
        tilt[gate._past(reach_days)] = day_ahead - (long + short) / 2
        price = gate.published("day_ahead_price")
        for known_days, day in replay(gate, self._next_day, self._learned):
            for known in known_days:
                periods = gate._calendar.periods_of(known)
                if known in self._open:
                    self._learn(self._open.pop(known), tilt[periods], price[periods])
            self._learned = known_days.stop
            if (forecast := self._forecast(gate, day, tilt, price)) is not None:
                self._open[day] = forecast
        self._next_day = gate._day + 1
        if (today := self._open.get(gate._day)) is None:
            return Tilt(np.zeros(gate.periods), 0.0, np.full(gate.periods, np.nan), 1.0)
        weights = self.jury.weights()
        return today.frame._replace(
            level=today.levels @ weights, slope=float(today.slopes @ weights)
        )

    def _forecast(self, gate: Gate, day: int, tilt: Floats, price: Floats) -> _Day | None:
        calendar, per_day = gate._calendar, gate._calendar.periods_per_day
        periods, known = calendar.periods_of(day), max(int(gate._known_outcomes(np.array(day))), 0)
        past = tilt[max(0, known - _SIZE_DAYS * per_day) : known]
        days_back = min(_USUAL_DAYS, min(periods.start, len(price)) // per_day)
        if not days_back or not (size := float(nan_mean(np.abs(past)))) > 0:
            return None
        prices = price[: periods.start][-days_back * per_day :].reshape(-1, per_day)
        usual = nan_mean(prices.T)
        hour = calendar.local_hour[periods]
        usual = usual.take(np.arange(len(hour)), mode="clip")
        last = _recent_features(tilt[:known], periods, per_day, size)
        slots = _clock_features(hour, (calendar.first_day.weekday() + day) % 7, per_day)
        profile = ((usual - nan_mean(usual)) / size)[:, None]
        everything = np.hstack([profile, last, slots, self._features.rows(gate, periods)])
        # The first column is the day-ahead price's surprise, for the candidates that use it.
        inputs = [np.column_stack([0 * hour, x]) for x in (slots, slots, last, profile, everything)]
        if not self._models:
            self._models = [
                OnlineRidge(x.shape[1], *life)
                for x, life in zip(inputs, _LEARNERS.values(), strict=True)
            ]
        levels = [model.predict(x) for model, x in zip(self._models, inputs, strict=True)]
        # An offer may not fall as the price rises.
        slopes = [max(model.slope(0), 0) for model in self._models]
        frame = Tilt(0 * hour, 0.0, usual, size)
        return _Day(
            inputs,
            _BOLDEST * np.column_stack([0 * hour, *levels]),
            _BOLDEST * np.array([0, *slopes]),
            frame,
        )

    def _learn(self, day: _Day, tilt: Floats, price: Floats) -> None:
        real = np.clip(tilt / day.frame.size, -_SPIKE, _SPIKE)
        surprise = np.nan_to_num(day.frame.surprise(price))
        for rows in day.inputs[-2:]:
            rows[:, 0] = surprise
        for model, rows in zip(self._models, day.inputs, strict=True):
            model.learn(rows, real)
        if (known := ~np.isnan(real)).any():
            views, mixes = (day.levels + np.outer(surprise, day.slopes))[known], self.jury.mixes
            money = 2 * mixes @ (real[known] @ views) - ((mixes @ (views.T @ views)) * mixes).sum(
                axis=1
            )
            self.jury.add(money / len(real))


def _clock_features(hour: Floats, weekday: int, per_day: int) -> Floats:
    """A dummy for each period of the day, and waves, so that neighbours share their lessons."""
    waves = np.outer(hour * np.pi / 12, np.arange(1, 7))
    dummies = hour[:, None] == np.arange(per_day) * 24 / per_day
    return np.column_stack(
        [np.sin(waves), np.cos(waves), hour % 1, 0 * hour + (weekday >= 5), dummies]
    )


def _recent_features(published: Floats, periods: slice, per_day: int, size: float) -> Floats:
    """The tilt's mean over the last hours and days, and at the same time of day."""
    first = max(0, len(published) - (_USUAL_DAYS + 3) * per_day)
    recent = np.clip(published[first:] / size, -_SPIKE, _SPIKE)
    means = [nan_mean(recent[-round(days * per_day) :]) for days in (1 / 8, 1, 3, 10)]
    back = (
        np.arange(periods.start, periods.stop)[:, None]
        - first
        - per_day * np.arange(2, _USUAL_DAYS + 2)
    )
    same = np.where((back >= 0) & (back < len(recent)), recent.take(back, mode="clip"), np.nan)
    return np.column_stack([np.tile(means, (len(same), 1)), nan_mean(same[:, :3]), nan_mean(same)])
