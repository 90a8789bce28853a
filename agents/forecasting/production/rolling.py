"""Regression on a rolling window, shared by the `regression` and `learned-policy` strategies.

It builds features with `features.matrix`, drops those that are weakly correlated with the target,
and fits one of the methods in `learners`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from agents.agent import Setup
from agents.forecasting.features.matrix import Features, Sample, days_to_fill
from agents.forecasting.production.learners import LEARNERS, Predictor
from agents.forecasting.production.model import ImbalanceCost, ProductionForecast, ProductionModel
from agents.forecasting.schedule import Schedule
from agents.gate import Gate
from agents.options import DayCount, FeatureTexts
from markets.arrays import Floats
from markets.errors import InputError

_QUANTILES = (0.05, 0.5, 0.9)
_WEATHER = ("wind_speed", "wind_direction", "temperature", "humidity", "precipitation")


def report_features(setup: Setup) -> list[str]:
    """Return the default features, based on table 10 of the DTU report.

    Only columns that the data has are used, and only as they are known at gate closure.
    """
    texts = ["previous(production)"]
    for function in ("quantile", "hourly_quantile"):
        texts += [f"{function}(production, {level}, 7d)" for level in _QUANTILES]
    if setup.known.get(setup.producer.forecast) == "day-ahead":
        texts.append("forecast")
    for column, timing in setup.known.items():
        if column.startswith(_WEATHER) and column.isidentifier():
            text = column if timing == "day-ahead" else f"last({column})"
            # Sine and cosine let a linear model treat 359° and 1° as close.
            texts += [f"sin({text})", f"cos({text})"] if "direction" in column else [text]
    return texts


def nonlinear_features(texts: Sequence[str]) -> list[str]:
    """Return the extra features of the DTU report's section 1.4.1, derived from `texts`.

    They are roots and powers of wind speeds and the forecast, and exponentials of the outer
    production quantiles.
    """
    added = []
    for text in texts:
        if "wind_speed" in text or text == "forecast":
            base = text if text.isidentifier() else f"({text})"
            added += [f"sqrt({text})", f"{base}^2", f"{base}^3"]
        elif "quantile(production" in text and "0.5," not in text:
            added.append(f"exp({text} / capacity)")
    return added


@dataclass(kw_only=True)
class RegressionSettings:
    """The settings shared by the `regression` and `learned-policy` strategies."""

    model: str = "linear"
    #: The columns and formulas to learn from. By default they are yesterday's production, the last
    #: week's quantiles, the weather columns and `forecast`.
    features: FeatureTexts | None = None
    #: Adds roots and powers of wind speeds, and exponentials of quantiles.
    nonlinear: bool = False
    #: `"known"` gives the agent the actual prices, and marks it as looking ahead.
    prices: Literal["forecast", "known"] = "forecast"
    #: Features that are less correlated with the target than this are dropped.
    min_correlation: Annotated[float, Field(ge=0, lt=1)] = 0.05
    #: The penalty of `lasso` and `ridge`. By default it is tuned.
    penalty: Annotated[float, Field(gt=0)] | None = None
    #: The kernel width of the `local` model. By default it is tuned.
    radius: Annotated[float, Field(ge=0.01)] | None = None
    #: The number of clusters, or of neighbours. By default it is tuned.
    k: Annotated[int, Field(ge=1)] | None = None
    #: The number of past days to train on.
    window_days: DayCount = 120
    #: The number of days between fits.
    refit_days: DayCount = 1
    #: The number of days between tunings of `penalty`, `radius` or `k`.
    tune_days: DayCount = 30


class RollingRegression(ProductionModel):
    """A regression of a load factor on the features `texts`, refitted on a rolling window.

    It has no distribution: its only sample is the point forecast.
    """

    def __init__(self, settings: RegressionSettings, texts: list[str], setup: Setup) -> None:
        self._settings = settings
        if settings.nonlinear or settings.model == "nonlinear":
            texts = texts + nonlinear_features(texts)
        if not texts:
            raise InputError("features is empty. Name some, or leave the key out.")
        self._features = Features(texts, setup)
        self.looks_ahead = settings.prices == "known" or self._features.looks_ahead
        columns = ["production", *self._features.columns]
        setup.require_history(days_to_fill(settings.window_days, setup), columns)
        self._learner = LEARNERS[settings.model]
        for name in ("penalty", "radius", "k"):
            if (value := getattr(settings, name)) is not None:
                if name != self._learner.setting:
                    raise InputError(f"the {settings.model} model has no {name}. Leave it out.")
                self._learner = self._learner._replace(candidates=(value,))
        self._refits = Schedule(settings.refit_days)
        self._tunings = Schedule(settings.tune_days)
        self._predictor: Predictor | None = None
        self._setting = 0.0

    def forecast(self, gate: Gate, cost: ImbalanceCost = np.abs) -> ProductionForecast:
        days = self._settings.window_days
        point_mw = self.predict_mw(gate, lambda: gate.history("production", days))
        return ProductionForecast(point_mw, point_mw[:, np.newaxis])

    def predict_mw(self, gate: Gate, past_mw: Callable[[], Floats]) -> Floats:
        """Return the delivery day's prediction in MW, with NaN where a feature is missing.

        `past_mw` returns the history of the series to predict, and is called only when a refit is
        due.
        """
        if self._refits.is_due(gate.day_number):
            sample = self._features.sample(gate, past_mw() / gate.capacity_mw)
            if sample is not None:
                self._fit(gate, sample)
        predicted = np.full(gate.periods, np.nan)
        if self._predictor is not None:
            rows = (self._features.tomorrow(gate)[:, self._used] - self._low) / self._span
            if (complete := ~np.isnan(rows).any(axis=1)).any():
                predicted[complete] = self._predictor(rows[complete])
        return np.asarray(np.clip(predicted, 0, 1) * gate.capacity_mw)

    def _fit(self, gate: Gate, sample: Sample) -> None:
        features = np.asfortranarray(sample.features)
        target = sample.target
        low = features.min(axis=0)
        span = np.ptp(features, axis=0)
        centred = features - features.mean(axis=0)
        deviation = target - target.mean()
        size = np.linalg.norm(centred, axis=0) * np.linalg.norm(deviation)
        correlation = np.abs(deviation @ centred) / np.where((span > 0) & (size > 0), size, np.inf)
        threshold = min(self._settings.min_correlation, correlation.max())
        self._used = (span > 0) & (correlation >= threshold)
        self._low = low[self._used]
        self._span = span[self._used]
        self._refits.done(gate.day_number)
        if not self._used.any():
            self._predictor = lambda rows: np.full(len(rows), target.mean())
            return
        scaled = (features[:, self._used] - self._low) / self._span
        if self._tunings.is_due(gate.day_number):
            self._setting = self._learner.tune(scaled, target)
            self._tunings.done(gate.day_number)
            names = self._features.names
            gate.record("features", feature=names, correlation=correlation, used=self._used)
            if self._learner.setting:
                gate.record("tuning", setting=self._learner.setting, value=float(self._setting))
        self._predictor = self._learner.fit(scaled, target, self._setting)
