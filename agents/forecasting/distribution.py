"""Tomorrow's production as equally likely samples: a row for each period, NaN where unknown."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats
from markets.errors import InputError

# With these 199 levels, the samples' own quantile at any half per cent is the forecast's.
_LEVELS = np.arange(1, 200) / 200
_LEAST_ERRORS = 48
# Past this share of the history, the neighbours are no longer at a similar level.
_MOST_SHARE = 0.25


def quantile_columns(forecast: str, columns: Iterable[str]) -> dict[float, str]:
    """The columns such as `forecast_q05` by their level, lowest first."""
    found = {}
    for column in columns:
        match = re.fullmatch(re.escape(forecast) + r"_q(\d+(?:\.\d+)?)", column)
        if not match:
            continue
        if not re.fullmatch(r"\d\d(\.\d+)?|100", match[1]):
            raise InputError(
                f"the level of {column!r} is unclear. Write the per cent with two digits, as in "
                f"{forecast}_q05, {forecast}_q50 or {forecast}_q97.5."
            )
        found[float(match[1]) / 100] = column
    return dict(sorted(found.items()))


def samples_from_quantiles(gate: Gate, columns: Mapping[float, str]) -> Floats:
    """Interpolate the quantile forecasts, out to zero and the capacity at the ends."""
    given_mw = np.column_stack([gate.forecast(column) for column in columns.values()])
    # Sorting mends quantiles that cross.
    sorted_mw = np.sort(np.clip(given_mw, 0, gate.capacity_mw), axis=1)
    levels = [0, *columns, 1]
    samples_mw = np.array(
        [np.interp(_LEVELS, levels, [0, *row_mw, gate.capacity_mw]) for row_mw in sorted_mw]
    )
    samples_mw[np.isnan(given_mw).any(axis=1)] = np.nan
    return samples_mw


def samples_from_errors(gate: Gate, window_days: int, neighbours: int) -> Floats:
    """Add to the forecast the errors of the past forecasts that rank next to it."""
    past_mw, forecast_mw = gate.history("forecast", window_days), gate.forecast()
    error_mw = gate.history("production", window_days) - past_mw
    errors_mw = similar_errors(past_mw, error_mw, forecast_mw, neighbours)
    return np.asarray(np.clip(forecast_mw[:, None] + errors_mw, 0, gate.capacity_mw))


def similar_errors(past: Floats, error: Floats, forecast: Floats, neighbours: int) -> Floats:
    """For each forecast, the errors of the past ones that rank next to it; NaN if too few."""
    past, error = past[~np.isnan(error)], error[~np.isnan(error)]
    if len(error) < _LEAST_ERRORS:
        return np.full((len(forecast), 1), np.nan)
    order = np.argsort(past, kind="stable")
    count = min(neighbours, int(len(order) * _MOST_SHARE))
    rank = (past[order].searchsorted(forecast) + past[order].searchsorted(forecast, "right")) // 2
    first = np.clip(rank - count // 2, 0, len(order) - count)
    return np.asarray(error[order[first[:, None] + np.arange(count)]])
