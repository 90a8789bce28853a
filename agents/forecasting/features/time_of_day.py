"""The time of day as a feature, and the past at the same time of day."""

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats, Ints, values_at

_QUARTERS_PER_HOUR, _QUARTERS_PER_DAY = 4, 96


def daily_waves(hour: Floats, count: int) -> tuple[Floats, Floats]:
    """Sines and cosines with 1 to `count` cycles a day, so that neighbours share their lessons."""
    angles = np.outer(hour * np.pi / 12, np.arange(1, count + 1))
    return np.sin(angles), np.cos(angles)


def on_earlier_days(periods: Ints, days_back: Ints | int, count: int, per_day: int) -> Ints:
    """The periods `days_back` × 24 hours earlier, and before that: `count` on a new last axis."""
    return (periods - days_back * per_day)[..., np.newaxis] - per_day * np.arange(count)


def mean_by_local_time(gate: Gate, history: Floats) -> Floats:
    """For each delivery period, the mean of `history` at that time on the local clock."""
    past, values, wanted = _quarters(gate, history)
    counts = np.bincount(past, minlength=_QUARTERS_PER_DAY)[wanted]
    return np.bincount(past, values, _QUARTERS_PER_DAY)[wanted] / np.where(counts, counts, np.nan)


def latest_by_local_time(gate: Gate, history: Floats) -> Floats:
    """For each delivery period, the newest value of `history` at that time on the local clock."""
    past, values, wanted = _quarters(gate, history)
    newest = np.full(_QUARTERS_PER_DAY, -1)
    np.maximum.at(newest, past, np.arange(len(past)))
    return values_at(values, newest[wanted])


def _quarters(gate: Gate, history: Floats) -> tuple[Ints, Floats, Ints]:
    """The local quarter-hour and the value of each known past period, and tomorrow's quarters."""
    stop, known = gate.past().stop, ~np.isnan(history)
    hours = gate.calendar.local_hour[stop - len(history) : stop][known]
    past, wanted = ((h * _QUARTERS_PER_HOUR).astype(int) for h in (hours, gate.local_hours))
    return past, history[known], wanted
