"""Synthetic wind speed, production and forecasts.

A standard normal series, called the level, sets the wind speed, and a power curve turns the speed
into a load factor. Each forecast provider observes the level with noise that grows with the lead
time, and forecasts the expected production given that observation. `scenarios.synthetic.prices`
derives prices from the same wind.
"""

from string import ascii_lowercase

import numpy as np

from markets.arrays import Bools, Floats, Ints
from markets.calendar import Calendar
from markets.settings import DAY_S, HOUR_S
from scenarios.schema import Synthetic
from scenarios.synthetic.noise import Noise, blend

_MEMORY_H = 24.0
_RAMP_H = 2.2
_NEIGHBOUR_CORRELATION = 0.88
_ERROR_MEMORY_H = 7.0
_ERROR_RAMP_H = 0.5
_SHARED_ERROR = 0.8  # providers' errors are correlated because they use similar weather models
_HORIZON_DAYS = 3
_UPDATE_HOURS = 6
_ISSUE_S = 6 * HOUR_S
_DAY_AHEAD_LEAD_H = 30.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def speed_m_s(level: Floats) -> Floats:
    """Return the wind speed in m/s for a standard normal level.

    The speeds roughly follow a Weibull distribution.
    """
    return np.maximum(2.70 + 0.5 * level, 0) ** 2


def load(level: Floats) -> Floats:
    """Return the load factor (0 to 0.9) for a standard normal level.

    The power curve is smooth because it represents many turbines together.
    """
    curve: Floats = 0.9 * (1 - np.exp(-((speed_m_s(level) / 10.3) ** 3.1)))
    return curve


class Weather:
    """The synthetic wind of one run, at the farm and in the neighbouring zones."""

    def __init__(self, noise: Noise, calendar: Calendar, settings: Synthetic) -> None:
        self._noise = noise
        self._calendar = calendar
        self._settings = settings
        self._winter = np.cos(2 * np.pi * (calendar.start_s / DAY_S - 10) / 365.25)
        self._level = noise.smooth("wind", _MEMORY_H, _RAMP_H)
        self._zones = {
            f"zone{number}": blend(
                self._level,
                noise.smooth(f"zone{number}", _MEMORY_H, _RAMP_H),
                _NEIGHBOUR_CORRELATION,
            )
            for number in range(2, settings.neighbours + 2)
        }
        self._direction = 240 + 70 * noise.smooth("direction", 30, 2)
        self._temperature = 9 - 8 * self._winter + 3 * noise.smooth("temperature", 60, 3)

    def outcomes(self) -> dict[str, Floats]:
        """Return the production (MW) of the farm and each zone, and the wind speed (m/s)."""
        size_mw = self._settings.capacity
        season = self._season(slice(None))
        columns = {
            "production": size_mw * load(self._level + season),
            "wind_speed": speed_m_s(self._level + season),
        }
        for zone, level in self._zones.items():
            columns[f"{zone}_production"] = size_mw * load(level + season)
        return columns

    def vintages(self) -> tuple[Ints, Ints, dict[str, Floats]]:
        """Return the daily forecasts, each of which runs to the end of the day after tomorrow.

        The result is the issue times (Unix seconds), the period numbers and the forecast columns by
        name. All arrays have one entry per issue and period.
        """
        calendar = self._calendar
        size_mw = self._settings.capacity
        period = np.tile(np.arange(len(calendar)), _HORIZON_DAYS)
        issue = calendar.day_of[period] - np.repeat(np.arange(_HORIZON_DAYS), len(calendar))
        issued_s = calendar.start_s[0] + issue * DAY_S + _ISSUE_S
        order = np.lexsort((period, issued_s))
        order = order[issued_s[order] <= calendar.start_s[period[order]]]
        period, issue, issued_s = period[order], issue[order], issued_s[order]
        lead_h = (calendar.start_s[period] - issued_s) / HOUR_S

        def error(name: str) -> Floats:
            """Return errors that are independent between overlapping issues."""
            streams = [self._error(f"{name} {turn}") for turn in range(_HORIZON_DAYS)]
            return np.asarray(np.array(streams)[issue % _HORIZON_DAYS, period])

        shared = blend(self._error("all")[period], error("shared"), 0.7)
        columns = {}
        for rank, letter in enumerate(ascii_lowercase[: self._settings.providers]):
            noise = blend(shared, error(f"provider {letter}"), _SHARED_ERROR)
            mean, spread = self._posterior(self._level, period, noise, lead_h, 1 + 0.1 * rank)
            column = f"forecast_{letter}" if rank else "forecast"
            columns[column] = size_mw * _mean_load(mean, spread)
            if not rank:
                is_day_ahead = calendar.day_of[period] - issue == 1
                self._store_day_ahead_posterior(period, is_day_ahead, mean, spread)
            columns.setdefault("wind_speed_forecast", speed_m_s(mean))
        for zone, level in self._zones.items():
            posterior = self._posterior(level, period, blend(shared, error(zone), 0.5), lead_h, 1)
            columns[f"{zone}_forecast"] = size_mw * _mean_load(*posterior)
        columns["wind_direction_forecast"] = (self._direction[period] + 15 * error("veer")) % 360
        columns["temperature_forecast"] = self._temperature[period] + error("warmth")
        return issued_s, period, columns

    def updates(self) -> tuple[Ints, Ints, Floats]:
        """Return updates of `forecast`, issued 15 minutes before each hour for the next six hours.

        The result is the issue times (Unix seconds), the period numbers and the forecasts in MW,
        each with one entry per issue and period.
        """
        calendar = self._calendar
        period = np.tile(np.arange(len(calendar)), _UPDATE_HOURS)
        hours_before = np.repeat(np.arange(_UPDATE_HOURS), len(calendar))
        hour = (calendar.start_s[period] - calendar.start_s[0]) // HOUR_S - hours_before
        issued_s = calendar.start_s[0] + hour * HOUR_S - HOUR_S // 4
        noise = blend(self._error("all"), self._error("update"), 0.6)[period]
        lead_h = (calendar.start_s[period] - issued_s) / HOUR_S
        posterior = self._posterior(self._level, period, noise, lead_h, 0.65 + 0.06 * lead_h)
        order = np.lexsort((period, issued_s))
        return (
            issued_s[order],
            period[order],
            (self._settings.capacity * _mean_load(*posterior))[order],
        )

    def farms(self) -> dict[str, Floats]:
        """Return the production (MW) of additional farms that share the main day-ahead forecast.

        Their forecast errors are correlated. Call `vintages` first, which computes that forecast.
        """
        settings = self._settings
        mean, spread = self._day_ahead_posterior
        standardised_error = (self._level + self._season(slice(None)) - mean) / np.maximum(
            spread, 1e-9
        )
        loading = settings.farm_correlation**0.5
        columns = {}
        for farm in range(1, settings.farms + 1):
            level = mean + spread * blend(standardised_error, self._error(f"farm {farm}"), loading)
            columns[f"farm{farm}_production"] = settings.capacity * load(level)
        return columns

    def _store_day_ahead_posterior(
        self, period: Ints, is_day_ahead: Bools, *posterior: Floats
    ) -> None:
        self._day_ahead_posterior = np.empty((2, len(self._level)))
        self._day_ahead_posterior[:, period[is_day_ahead]] = np.array(posterior)[:, is_day_ahead]

    def consensus_load(self) -> Floats:
        """Return the load factor that the whole market expects at the day-ahead gate closure."""
        period = np.arange(len(self._level))
        lead_h = np.full(len(period), _DAY_AHEAD_LEAD_H)
        return _mean_load(*self._posterior(self._level, period, self._error("all"), lead_h, 0.8))

    def _error(self, name: str) -> Floats:
        return self._noise.smooth(f"error {name}", _ERROR_MEMORY_H, _ERROR_RAMP_H)

    def _season(self, periods: Ints | slice) -> Floats:
        season: Floats = 0.3 * self._winter[periods]
        return season

    def _posterior(
        self,
        level: Floats,
        period: Ints,
        noise: Floats,
        lead_h: Floats,
        error_factor: Floats | float,
    ) -> tuple[Floats, Floats]:
        """Return the level's mean and standard deviation, given a noisy observation of it."""
        noise_sd = (0.19 + 0.003 * lead_h) * error_factor * self._settings.forecast_error
        mean = (level[period] + noise_sd * noise) / (1 + noise_sd**2)
        return mean + self._season(period), noise_sd / np.sqrt(1 + noise_sd**2)


def _mean_load(mean: Floats, spread: Floats) -> Floats:
    """Return the expected load factor of a normal level, by Gauss-Hermite quadrature."""
    loads = np.array([load(mean + node * spread) for node in _NODES])
    expected: Floats = _WEIGHTS @ loads / _WEIGHTS.sum()
    return expected
