"""Two simple models of production's distribution, for the interface in `model`.

One interpolates a provider's quantile forecasts. The other adds past errors to the point forecast.
"""

import re
from collections.abc import Iterable

import numpy as np

from agents.agent import Setup
from agents.forecasting.production.model import ImbalanceCost, ProductionForecast, ProductionModel
from agents.gate import Gate
from agents.producer import quantile_percents
from markets.arrays import Floats
from markets.errors import InputError

# With these 199 levels, the samples reproduce the forecast's quantiles at every half per cent.
_LEVELS = np.arange(1, 200) / 200
_LEAST_ERRORS = 48
# Past this share of the history, the neighbours are no longer at a similar level.
_MOST_SHARE = 0.25


def quantile_columns(forecast: str, columns: Iterable[str]) -> dict[float, str]:
    """Return quantile columns such as `forecast_q05`, keyed by level (0.05), lowest first."""
    found = {}
    for column, percent in quantile_percents(forecast, columns).items():
        if not re.fullmatch(r"\d\d(\.\d+)?|100", percent):
            raise InputError(
                f"the level of {column!r} is unclear. Write the per cent with two digits, as in "
                f"{forecast}_q05, {forecast}_q50 or {forecast}_q97.5."
            )
        found[float(percent) / 100] = column
    return dict(sorted(found.items()))


class QuantileColumns(ProductionModel):
    """The `"quantiles"` model, which interpolates the data's quantile forecasts.

    The distribution is extended to zero at level 0 and to the capacity at level 1.
    """

    def __init__(self, setup: Setup) -> None:
        self._columns = quantile_columns(setup.producer.forecast, setup.known)
        if not self._columns:
            raise InputError(
                f"the data has no quantiles such as {setup.producer.forecast}_q05. "
                "Map them under [[data]], or choose another production_model."
            )
        for column in self._columns.values():
            setup.require_forecast(column)

    def forecast(self, gate: Gate, cost: ImbalanceCost = np.abs) -> ProductionForecast:
        given_mw = np.column_stack([gate.forecast(column) for column in self._columns.values()])
        # Sorting corrects quantiles that cross.
        sorted_mw = np.sort(np.clip(given_mw, 0, gate.capacity_mw), axis=1)
        levels = [0, *self._columns, 1]
        samples_mw = np.array(
            [np.interp(_LEVELS, levels, [0, *row_mw, gate.capacity_mw]) for row_mw in sorted_mw]
        )
        samples_mw[np.isnan(given_mw).any(axis=1)] = np.nan
        return ProductionForecast(samples_mw.mean(axis=1), samples_mw)


class SimilarErrors(ProductionModel):
    """The `"errors"` model, which adds the errors of similar past forecasts to the forecast.

    Parameters
    ----------
    window_days
        The days of history to search.
    neighbours
        The maximum number of past errors used for each period.
    """

    def __init__(self, setup: Setup, window_days: int = 365, neighbours: int = 400) -> None:
        setup.require_forecast("forecast")
        self._window_days = window_days
        self._neighbours = neighbours

    def forecast(self, gate: Gate, cost: ImbalanceCost = np.abs) -> ProductionForecast:
        past_mw = gate.history("forecast", self._window_days)
        forecast_mw = gate.forecast()
        error_mw = gate.history("production", self._window_days) - past_mw
        errors_mw = similar_errors(past_mw, error_mw, forecast_mw, self._neighbours)
        samples_mw = np.clip(forecast_mw[:, np.newaxis] + errors_mw, 0, gate.capacity_mw)
        return ProductionForecast(samples_mw.mean(axis=1), samples_mw)


def similar_errors(past: Floats, error: Floats, forecast: Floats, neighbours: int) -> Floats:
    """Return the errors of the past forecasts nearest in rank to each new forecast.

    The result is by period and neighbour. With fewer than 48 known errors, it is one column of NaN.

    Parameters
    ----------
    past, error
        The past forecasts and their errors, by past period.
    forecast
        The new forecasts, in the same unit.
    neighbours
        The number of errors for each forecast. At most a quarter of the history is used.
    """
    past = past[~np.isnan(error)]
    error = error[~np.isnan(error)]
    if len(error) < _LEAST_ERRORS:
        return np.full((len(forecast), 1), np.nan)
    order = np.argsort(past)
    ranked = past[order]
    # Break ties by time, so that all machines agree. Two quicksorts take a third of the time of
    # one stable sort.
    levels = np.cumsum(np.diff(ranked, prepend=ranked[0]) != 0)
    order = np.sort(levels * len(order) + order) - levels * len(order)
    count = min(neighbours, int(len(order) * _MOST_SHARE))
    rank = (ranked.searchsorted(forecast) + ranked.searchsorted(forecast, "right")) // 2
    first = np.clip(rank - count // 2, 0, len(order) - count)
    return np.asarray(error[order[first[:, None] + np.arange(count)]])
