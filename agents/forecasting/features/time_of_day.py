"""Time-of-day features, and look-ups of past values at the same time of day.

The production and price models use these to capture daily patterns.
"""

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats, Ints, values_at

_QUARTERS_PER_HOUR = 4
_QUARTERS_PER_DAY = 96


def daily_waves(hour: Floats, count: int) -> tuple[Floats, Floats]:
    """Return sines and cosines of `hour` with 1 to `count` cycles a day, by period and cycle.

    Unlike hourly dummies, they give neighbouring hours similar effects.
    """
    angles = np.outer(hour * np.pi / 12, np.arange(1, count + 1))
    return np.sin(angles), np.cos(angles)


def on_earlier_days(periods: Ints, days_back: Ints | int, count: int, per_day: int) -> Ints:
    """Return the periods at the same time on `count` earlier days, on a new last axis.

    The first is `days_back` × 24 hours earlier. `per_day` is the number of periods in 24 hours.
    """
    return (periods - days_back * per_day)[..., np.newaxis] - per_day * np.arange(count)


def mean_by_local_time(gate: Gate, history: Floats) -> Floats:
    """Return, for each delivery period, the mean of `history` at the same local time."""
    past, values, wanted = _quarters(gate, history)
    counts = np.bincount(past, minlength=_QUARTERS_PER_DAY)[wanted]
    return np.bincount(past, values, _QUARTERS_PER_DAY)[wanted] / np.where(counts, counts, np.nan)


def latest_by_local_time(gate: Gate, history: Floats) -> Floats:
    """Return, for each delivery period, the newest value of `history` at the same local time."""
    past, values, wanted = _quarters(gate, history)
    newest = np.full(_QUARTERS_PER_DAY, -1)
    np.maximum.at(newest, past, np.arange(len(past)))
    return values_at(values, newest[wanted])


def _quarters(gate: Gate, history: Floats) -> tuple[Ints, Floats, Ints]:
    """Return the history's local quarter-hours and values, and the delivery quarter-hours."""
    stop = gate.past().stop
    known = ~np.isnan(history)
    hours = gate.calendar.local_hour[stop - len(history) : stop][known]
    past, wanted = ((h * _QUARTERS_PER_HOUR).astype(int) for h in (hours, gate.local_hours))
    return past, history[known], wanted
