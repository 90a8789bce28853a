"""Production scenarios for the delivery day: the forecast plus simulated errors.

Errors are standardised by month and hour, and modelled by the process in `arma`. They are errors in
power, or errors in wind speed that a power curve converts to power. The method is from section III
of Bertrand and Papavasiliou (2017), "Optimal dispatch of wind farms facing market prices".
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np

from agents.agent import Setup
from agents.forecasting.production.arma import Arma, fit_arma
from agents.forecasting.production.model import ImbalanceCost, ProductionForecast, ProductionModel
from agents.forecasting.schedule import Schedule
from agents.gate import Gate
from markets.arrays import Floats, Ints, with_gaps_of
from markets.errors import InputError

Source = Literal["auto", "power", "wind-speed"]
PowerCurve = tuple[tuple[float, float], ...]

_LEAST_DAYS = 10
_PRIOR_DAYS = 30  # a month and hour with this many days counts as much as that hour in all months
_CURVE_BINS = 25
_SPEED = "wind_speed"
_SPEED_FORECAST = "wind_speed_forecast"


class ProductionPaths(ProductionModel):
    """The `"arma"` production model. It returns NaN until its first successful fit.

    Parameters
    ----------
    source
        Whether to start from the forecast of `"power"` or of `"wind-speed"`. `"auto"` uses wind
        speed if a curve is given, or if that is the only forecast.
    curve
        The power curve, as (wind speed, load factor) points. By default it is fitted to history.
    window_days, refit_days
        The days of history to fit on, and the days between fits.
    scenarios
        The number of scenarios that `forecast` returns.
    """

    def __init__(
        self,
        setup: Setup,
        source: Source = "auto",
        curve: PowerCurve | None = None,
        window_days: int = 365,
        refit_days: int = 30,
        scenarios: int = 100,
    ) -> None:
        has_forecast = setup.producer.forecast in setup.known
        prefers_speed = curve is not None or (not has_forecast and _SPEED_FORECAST in setup.known)
        self._uses_curve = source == "wind-speed" or (source == "auto" and prefers_speed)
        if curve is not None and not self._uses_curve:
            raise InputError('source = "power" uses no power_curve. Leave one of the two out.')
        self._forecast = _SPEED_FORECAST if self._uses_curve else "forecast"
        setup.require_forecast(self._forecast)
        # Without measured speeds, the forecast is converted to power and errors are modelled in MW.
        self._in_speed = self._uses_curve and _SPEED in setup.known
        self._given_curve = curve
        self._window_days = window_days
        self._scenarios = scenarios
        self._refits = Schedule(refit_days)
        self._arma: Arma | None = None

    def forecast(self, gate: Gate, cost: ImbalanceCost = np.abs) -> ProductionForecast:
        samples_mw = self.sample(gate, self._scenarios)
        return ProductionForecast(samples_mw.mean(axis=1), samples_mw)

    def sample(self, gate: Gate, count: int) -> Floats:
        """Return `count` production scenarios in MW, by period and scenario."""
        if self._refits.is_due(gate.day_number):
            self._fit(gate)
        if self._arma is None:
            return np.full((gate.periods, count), np.nan)
        cell = _season_cells(gate, gate.delivery)
        errors = self._arma.sample(gate.periods, count, gate.rng)
        centre = self._before_errors(gate.forecast(self._forecast))
        paths = (centre + self._mean[cell])[:, None] + self._deviation[cell, None] * errors
        if self._in_speed:
            # Add scatter around the power curve, sampled from past periods with similar speeds.
            speeds, scatter_mw = self._scatter
            near = speeds.searchsorted(paths) + gate.rng.integers(-50, 50, paths.shape)
            paths = self._curve(paths) + scatter_mw.take(near, mode="clip")
        return np.asarray(np.clip(paths, 0, gate.capacity_mw))

    def _before_errors(self, forecast: Floats) -> Floats:
        """Return the forecast in the unit in which errors are modelled: MW or wind speed."""
        return self._curve(forecast) if self._uses_curve and not self._in_speed else forecast

    def _fit(self, gate: Gate) -> None:
        past = gate.past(self._window_days)
        calendar = gate.calendar
        real, forecast = (
            gate.history(c, self._window_days) for c in ("production", self._forecast)
        )
        speed = gate.history(_SPEED, self._window_days) if self._in_speed else forecast
        if (~np.isnan(real + forecast + speed)).sum() < _LEAST_DAYS * calendar.periods_per_day:
            return
        if self._uses_curve:
            self._fit_curve(speed, real, gate.capacity_mw)
        errors = (speed if self._in_speed else real) - self._before_errors(forecast)
        cell = _season_cells(gate, past)
        mean = _seasonal_mean(errors, cell)
        deviation = np.sqrt(_seasonal_mean((errors - mean[cell]) ** 2, cell))
        scores = (errors - mean[cell]) / np.maximum(deviation[cell], 1e-9)
        days = scores[calendar.whole_days(past) - past.start]
        days = days[~np.isnan(days).any(axis=1)]
        if len(days) < _LEAST_DAYS:
            return
        if not deviation.max() > 1e-9:  # a perfect forecast leaves nothing to model
            days = np.eye(calendar.periods_per_day)
        with suppress(np.linalg.LinAlgError, ValueError):
            self._arma = fit_arma(days, self._arma.order if self._arma else (1, 0))
            self._mean = mean
            self._deviation = deviation
            self._refits.done(gate.day_number)
            gate.record("arma", p=self._arma.order[0], q=self._arma.order[1], days=len(days))

    def _fit_curve(self, speed: Floats, production_mw: Floats, capacity_mw: float) -> None:
        speed = with_gaps_of(speed, production_mw)
        order = np.argsort(speed)[: np.count_nonzero(~np.isnan(speed))]  # gaps sort last
        speed = speed[order]
        production_mw = production_mw[order]
        if self._given_curve is None:
            knots, power_mw = (
                np.array([part.mean() for part in np.array_split(values, _CURVE_BINS)])
                for values in (speed, production_mw)
            )
        else:
            knots, load = np.array(self._given_curve).T
            power_mw = load * capacity_mw
        self._curve: Callable[[Floats], Floats] = lambda new: np.interp(new, knots, power_mw)
        self._scatter = speed, production_mw - self._curve(speed)


def _season_cells(gate: Gate, periods: slice) -> Ints:
    """Return an index for each period's combination of local month and hour."""
    calendar = gate.calendar
    month = calendar.month_of(calendar.day_of[periods]) - 1
    return np.asarray(month * 24 + calendar.local_hour[periods].astype(int))


def _seasonal_mean(values: Floats, cell: Ints) -> Floats:
    """Return the mean by month and hour, shrunk to the hourly and overall means if data is thin."""
    known = ~np.isnan(values)
    sums = np.bincount(cell[known], values[known], 12 * 24).reshape(12, 24)
    counts = np.bincount(cell[known], minlength=12 * 24).reshape(12, 24)
    prior = _PRIOR_DAYS * max(1, round(counts.max() / 31))  # an hour may hold several periods
    hourly = (sums.sum(axis=0) + prior * values[known].mean()) / (counts.sum(axis=0) + prior)
    return np.asarray((sums + prior * hourly) / (counts + prior)).ravel()
