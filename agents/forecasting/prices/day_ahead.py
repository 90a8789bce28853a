"""A forecast of day-ahead prices, by ridge regression on past prices and forecast columns.

The regression predicts each period's deviation from the daily mean, because that shape determines a
battery's arbitrage revenue. The schedule itself comes from `agents.models.storage`.
"""

import re
from typing import NamedTuple

import numpy as np

from agents.agent import Setup
from agents.forecasting.features.time_of_day import on_earlier_days
from agents.forecasting.online import OnlineRidge
from agents.forecasting.sharing import SharedLearner
from agents.gate import Gate
from markets.arrays import Floats, nan_mean, with_gaps_of

_HALF_LIFE_DAYS = 90
_PRIOR_DAYS = 2
_MOST_DAYS = 365
_MOST_COLUMNS = 12
_PAST_DAYS = 28
_USUAL_DAYS = 14
_WEEK = 7
_FADING_HOURS = 24
_SPIKE = 2.0  # training targets are clipped to this multiple of the typical swing


class DayAheadForecast(NamedTuple):
    """Prices per MWh by period for the delivery day, and a rougher estimate for the next day."""

    price: Floats
    next_price: Floats


class DayAheadPrices:
    """An online model of day-ahead prices.

    It uses up to 12 of the columns that are known day-ahead. Wind, solar, load and price forecasts
    take priority.
    """

    def __init__(self, setup: Setup) -> None:
        names = [
            name
            for name, timing in setup.known.items()
            if timing == "day-ahead" and not re.search(r"_q\d", name)
        ]
        names.sort(
            key=lambda name: not re.search("^forecast$|solar|load|demand|offshore|price", name)
        )
        self._columns = names[:_MOST_COLUMNS]
        self._ridge = OnlineRidge(4 + _WEEK + 3 * len(self._columns), _HALF_LIFE_DAYS, _PRIOR_DAYS)
        self._next_day: int | None = None
        columns = ["day_ahead_price", *self._columns]
        self._shared = SharedLearner(self._forecast, setup, self._columns, columns)

    def forecast(self, gate: Gate, day: int) -> DayAheadForecast:
        """Return the forecast for day number `day`, from the data known at that day's gate.

        `day` is the delivery day or an earlier one, and must not decrease between calls.
        """
        return self._shared(gate, day)

    def _forecast(self, gate: Gate, day: int) -> DayAheadForecast:
        first_day = max(0, day - _MOST_DAYS) if self._next_day is None else self._next_day
        for known in range(first_day, day):
            rows, usual_price, size = self._rows(gate, known)
            price = gate.read("day_ahead_price", gate.calendar.periods_of(known))
            residual = (_shape(price) - _shape(usual_price)) / size
            self._ridge.learn(rows, residual.clip(-_SPIKE, _SPIKE))
        self._next_day = day
        rows, usual_price, size = self._rows(gate, day)
        correction = size * _shape(self._ridge.predict(rows))
        # A jump at midnight would look like an arbitrage opportunity, so the last correction fades.
        fading = np.exp(-np.arange(len(correction)) * gate.market.period_hours / _FADING_HOURS)
        return DayAheadForecast(usual_price + correction, usual_price + correction[-1] * fading)

    def _rows(self, gate: Gate, day: int) -> tuple[Floats, Floats, float]:
        """Return the day's features, its typical prices, and the recent size of daily swings."""
        calendar = gate.calendar
        span = gate.calendar.periods_of(day)
        periods = np.arange(span.start, span.stop)
        # A 25-hour day's last hour would reach into the day itself.
        earlier = np.minimum(
            on_earlier_days(periods, 1, _PAST_DAYS, calendar.periods_per_day), span.start - 1
        )
        past = gate.read("day_ahead_price", earlier)
        shapes = past - nan_mean(past.T)
        size = max(float(nan_mean(np.abs(shapes[:, :_USUAL_DAYS]).ravel())), 1e-6)
        # Older days and unusually volatile days get less weight.
        swings = np.maximum(np.nan_to_num(nan_mean(np.abs(shapes).T), nan=np.inf), size / 10)
        fading = 0.5 ** (np.arange(_PAST_DAYS) / _WEEK)
        weighted_shapes = shapes * fading * np.sqrt(size / swings)
        usual = nan_mean(weighted_shapes) / nan_mean(with_gaps_of(fading, shapes))
        rows = [
            usual,
            shapes[:, 0],
            nan_mean(shapes[:, :3]),
            nan_mean(shapes[:, _WEEK - 1 :: _WEEK]),
        ]
        rows += [usual * (calendar.weekday_of(day) == weekday) for weekday in range(_WEEK)]
        rows = [row / size for row in rows]
        for name in self._columns:
            anomaly = gate.read(name, periods) - nan_mean(gate.read(name, earlier[:, :_USUAL_DAYS]))
            rows += [
                _shape(anomaly),
                _shape(anomaly * usual / size),
                usual / size * nan_mean(anomaly),
            ]
        return np.column_stack(rows), nan_mean(past[:, :3].ravel()) + usual, size


def _shape(values: Floats) -> Floats:
    """Return the values minus their mean."""
    return values - nan_mean(values)
