"""Wind, production and their forecasts.

A standard normal series sets the wind speed, and a power curve turns that into load. A provider
sees that series through noise that grows with the lead time.
"""

from string import ascii_lowercase

import numpy as np

from markets.arrays import Bools, Floats, Ints
from markets.calendar import Calendar
from markets.settings import DAY_S, HOUR_S
from scenarios.schema import Synthetic
from scenarios.synthetic.noise import Noise, blend

_MEMORY_H, _RAMP_H = 24.0, 2.2
_NEIGHBOUR_CORRELATION = 0.88
_ERROR_MEMORY_H, _ERROR_RAMP_H = 7.0, 0.5
_SHARED_ERROR = 0.8  # providers run on much the same weather models
_HORIZON_DAYS, _UPDATE_HOURS = 3, 6
_ISSUE_S = 6 * HOUR_S
_DAY_AHEAD_LEAD_H = 30.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def speed_m_s(level: Floats) -> Floats:
    """The wind speed at a standard normal level; close to a Weibull distribution."""
    return np.maximum(2.70 + 0.5 * level, 0) ** 2


def load(level: Floats) -> Floats:
    """The load factor of many turbines, whose joint power curve has no sharp corner."""
    curve: Floats = 0.9 * (1 - np.exp(-((speed_m_s(level) / 10.3) ** 3.1)))
    return curve


class Weather:
    """One run's wind at the farm and in its neighbouring zones."""

    def __init__(self, noise: Noise, calendar: Calendar, settings: Synthetic) -> None:
        self._noise, self._calendar, self._settings = noise, calendar, settings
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
        """What is measured."""
        size_mw, season = self._settings.capacity, self._season(slice(None))
        columns = {
            "production": size_mw * load(self._level + season),
            "wind_speed": speed_m_s(self._level + season),
        }
        for zone, level in self._zones.items():
            columns[f"{zone}_production"] = size_mw * load(level + season)
        return columns

    def vintages(self) -> tuple[Ints, Ints, dict[str, Floats]]:
        """Each morning's issue, to the end of the day after tomorrow: issued, period, columns."""
        calendar, size_mw = self._calendar, self._settings.capacity
        period = np.tile(np.arange(len(calendar)), _HORIZON_DAYS)
        issue = calendar.day_of[period] - np.repeat(np.arange(_HORIZON_DAYS), len(calendar))
        issued_s = calendar.start_s[0] + issue * DAY_S + _ISSUE_S
        order = np.lexsort((period, issued_s))
        order = order[issued_s[order] <= calendar.start_s[period[order]]]
        period, issue, issued_s = period[order], issue[order], issued_s[order]
        lead_h = (calendar.start_s[period] - issued_s) / HOUR_S

        def error(name: str) -> Floats:
            """Issues that overlap get streams of their own, so that a new one brings news."""
            streams = [self._error(f"{name} {turn}") for turn in range(_HORIZON_DAYS)]
            return np.asarray(np.array(streams)[issue % _HORIZON_DAYS, period])

        shared, columns = blend(self._error("all")[period], error("shared"), 0.7), {}
        for rank, letter in enumerate(ascii_lowercase[: self._settings.providers]):
            noise = blend(shared, error(f"provider {letter}"), _SHARED_ERROR)
            mean, spread = self._belief(self._level, period, noise, lead_h, 1 + 0.1 * rank)
            columns[f"forecast_{letter}" if rank else "forecast"] = size_mw * _mean_load(
                mean, spread
            )
            if not rank:
                self._note_day_ahead_belief(
                    period, calendar.day_of[period] - issue == 1, mean, spread
                )
            columns.setdefault("wind_speed_forecast", speed_m_s(mean))
        for zone, level in self._zones.items():
            belief = self._belief(level, period, blend(shared, error(zone), 0.5), lead_h, 1)
            columns[f"{zone}_forecast"] = size_mw * _mean_load(*belief)
        columns["wind_direction_forecast"] = (self._direction[period] + 15 * error("veer")) % 360
        columns["temperature_forecast"] = self._temperature[period] + error("warmth")
        return issued_s, period, columns

    def updates(self) -> tuple[Ints, Ints, Floats]:
        """`forecast` at a quarter to each hour, for the next hours: issued, period, MW."""
        calendar = self._calendar
        period = np.tile(np.arange(len(calendar)), _UPDATE_HOURS)
        hours_before = np.repeat(np.arange(_UPDATE_HOURS), len(calendar))
        hour = (calendar.start_s[period] - calendar.start_s[0]) // HOUR_S - hours_before
        issued_s = calendar.start_s[0] + hour * HOUR_S - HOUR_S // 4
        noise = blend(self._error("all"), self._error("update"), 0.6)[period]
        lead_h = (calendar.start_s[period] - issued_s) / HOUR_S
        belief = self._belief(self._level, period, noise, lead_h, 0.65 + 0.06 * lead_h)
        order = np.lexsort((period, issued_s))
        return (
            issued_s[order],
            period[order],
            (self._settings.capacity * _mean_load(*belief))[order],
        )

    def farms(self) -> dict[str, Floats]:
        """More farms under the same forecast, with correlated errors. Call `vintages` first."""
        settings, (mean, spread) = self._settings, self._day_ahead_belief
        surprise = (self._level + self._season(slice(None)) - mean) / np.maximum(spread, 1e-9)
        loading, columns = settings.farm_correlation**0.5, {}
        for farm in range(1, settings.farms + 1):
            level = mean + spread * blend(surprise, self._error(f"farm {farm}"), loading)
            columns[f"farm{farm}_production"] = settings.capacity * load(level)
        return columns

    def _note_day_ahead_belief(self, period: Ints, is_day_ahead: Bools, *belief: Floats) -> None:
        self._day_ahead_belief = np.empty((2, len(self._level)))
        self._day_ahead_belief[:, period[is_day_ahead]] = np.array(belief)[:, is_day_ahead]

    def consensus_load(self) -> Floats:
        """The load that the market as a whole expects at the gate."""
        period = np.arange(len(self._level))
        lead_h = np.full(len(period), _DAY_AHEAD_LEAD_H)
        return _mean_load(*self._belief(self._level, period, self._error("all"), lead_h, 0.8))

    def _error(self, name: str) -> Floats:
        return self._noise.smooth(f"error {name}", _ERROR_MEMORY_H, _ERROR_RAMP_H)

    def _season(self, periods: Ints | slice) -> Floats:
        season: Floats = 0.3 * self._winter[periods]
        return season

    def _belief(
        self, level: Floats, period: Ints, noise: Floats, lead_h: Floats, clumsiness: Floats | float
    ) -> tuple[Floats, Floats]:
        """The level's mean and standard deviation, given a noisy sight of it."""
        blur = (0.19 + 0.003 * lead_h) * clumsiness * self._settings.forecast_error
        mean = (level[period] + blur * noise) / (1 + blur**2)
        return mean + self._season(period), blur / np.sqrt(1 + blur**2)


def _mean_load(mean: Floats, spread: Floats) -> Floats:
    loads = np.array([load(mean + node * spread) for node in _NODES])
    expected: Floats = _WEIGHTS @ loads / _WEIGHTS.sum()
    return expected
