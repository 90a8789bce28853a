"""Infers the length of each row's interval from the spacing of the times.

A file may change resolution, for example from hours to quarter-hours. A missing row becomes a gap
and never lengthens the row before it. `table` calls this module after merging duplicates.
"""

import numpy as np

from markets.arrays import Bools, Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError
from markets.settings import HOUR_S, duration_text

# This many consecutive equal steps count as a resolution, and not as a pattern of gaps.
_LEAST_RUN = 12
_LONGEST_DIVIDED_S = HOUR_S // 2


def row_lengths(start_s: Ints, stated_s: Ints | None, lone_length_s: int) -> Ints:
    """Return the length of each row's interval, in seconds.

    Parameters
    ----------
    start_s
        The start of each row in UTC seconds. For times that mark period ends, pass them negated.
    stated_s
        The lengths that the file states, or None to infer them from the spacing.
    lone_length_s
        The length to use if the file has only one distinct time.
    """
    times_s, position = np.unique(start_s, return_inverse=True)
    until_next_s = np.append(np.diff(times_s), np.iinfo(np.int64).max)
    if stated_s is not None:
        # Across a clock change, the written start and end give a length that is an hour off.
        stated_s = np.where(stated_s <= 0, stated_s + HOUR_S, stated_s)
        if (stated_s > 0).all():
            return np.asarray(np.minimum(stated_s, until_next_s[position]))
    if len(times_s) == 1:
        return np.full(len(start_s), lone_length_s)
    length_s = _resolutions(until_next_s[:-1])
    if not _has_extra_rows(times_s, length_s):
        _refuse_rows_off_the_grid(times_s, length_s)
    if length_s.max() > HOUR_S:  # a local day or block stretches with the clocks
        is_stretched = (length_s > 2 * HOUR_S) & (np.abs(until_next_s - length_s) == HOUR_S)
        length_s = np.where(is_stretched, until_next_s, length_s)
    return np.asarray(np.minimum(length_s, until_next_s)[position])


def spacer_rows(time_s: Ints, values: list[Floats]) -> Bools:
    """Return a mask of the empty filler rows in a file whose values have a coarser resolution.

    An example is hourly values on every fourth row of a quarter-hourly file. `time_s` must be
    sorted, and `values` holds one array per value column.
    """
    is_empty = np.all([np.isnan(series) for series in values], axis=0)
    filled_s = time_s[~is_empty]
    if is_empty.mean() > 0.4 and len(filled_s) > _LEAST_RUN:
        step_s = np.diff(filled_s).min()
        if step_s <= HOUR_S and not HOUR_S % step_s and not (filled_s % step_s).any():
            return np.asarray(time_s % step_s != 0)
    return np.zeros(len(time_s), dtype=bool)


def _resolutions(steps_s: Ints) -> Ints:
    """Return the resolution in seconds at each time, given the steps between the times."""
    sizes_s, counts = np.unique(steps_s, return_counts=True)
    usual_s = sizes_s[counts.argmax()]
    if usual_s > HOUR_S and sizes_s[0] <= HOUR_S and not (sizes_s % sizes_s[0]).any():
        usual_s = sizes_s[0] if counts[0] * 10 > counts.max() else usual_s
    run_starts = np.flatnonzero(np.diff(steps_s, prepend=-1))
    run_lengths = np.diff(run_starts, append=len(steps_s))
    run_steps_s = steps_s[run_starts]
    is_regime = (run_steps_s == usual_s) | ((run_lengths >= _LEAST_RUN) & (run_steps_s <= HOUR_S))
    regime_starts = run_starts[is_regime]
    regime_s = run_steps_s[is_regime]
    rows = np.arange(len(steps_s) + 1)
    before = np.maximum(np.searchsorted(regime_starts, rows, "right") - 1, 0)
    after = np.minimum(np.searchsorted(regime_starts, rows), len(regime_s) - 1)
    # Between two resolutions, use the finer one, so that no value is stretched over a gap.
    is_inside = rows < (regime_starts + run_lengths[is_regime])[before]
    return np.asarray(
        np.where(is_inside, regime_s[before], np.minimum(regime_s[before], regime_s[after]))
    )


def _has_extra_rows(times_s: Ints, length_s: Ints) -> bool:
    """Return whether every off-grid row lies between two on-grid rows and only splits a period.

    Such rows are weighted by their duration. An off-grid row that replaces an on-grid row is an
    error.
    """
    step_s = int(length_s[0])
    if (length_s != step_s).any() or step_s > _LONGEST_DIVIDED_S:
        return False
    phases_s, counts = np.unique(times_s % step_s, return_counts=True)
    past_s = (times_s - phases_s[counts.argmax()]) % step_s
    before_s = (times_s - past_s)[past_s > 0]
    after_s = before_s + step_s
    has_row_before = np.isin(before_s, times_s) | (before_s < times_s[0])
    has_row_after = np.isin(after_s, times_s) | (after_s > times_s[-1])
    return bool((has_row_before & has_row_after).all())


def _refuse_rows_off_the_grid(times_s: Ints, length_s: Ints) -> None:
    steps_s = np.diff(times_s)
    length_s = length_s[:-1]
    unit_s = np.where(length_s > 2 * HOUR_S, HOUR_S, length_s)
    wrong = (steps_s % unit_s != 0) | (steps_s < length_s - np.where(unit_s < length_s, HOUR_S, 0))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"its rows are {duration_text(int(length_s[row]))} apart, but "
            f"{utc_text(abs(times_s[row + 1]))} is {duration_text(int(steps_s[row]))} from its "
            "neighbour. Correct that time, or remove the row."
        )
