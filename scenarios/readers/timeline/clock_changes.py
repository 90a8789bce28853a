"""Detects a wrong time zone from the rows around a daylight saving clock change.

Values in the skipped spring hour, or a repeated autumn hour in times marked as UTC, show that the
file uses another zone than assumed. `table` runs these checks after reading the times.
"""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from markets.arrays import Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError
from scenarios.readers.sheet import Sheet
from scenarios.readers.timeline.stated_zone import standard_time_advice
from scenarios.readers.timeline.times import Times
from scenarios.readers.timeline.zones import local_to_utc


def check_skipped_hour(sheet: Sheet, column: int, times: Times, values: list[Floats]) -> list[str]:
    """Check for values in the hour that the spring clock change skips, and return any warning.

    Values that copy exactly one of the adjacent hours are treated as filler and cause a warning.
    Any other values raise `InputError`. `column` is the index of the time column, and `values`
    holds one array per value column.

    Filler equals the hour before or the hour after, but not both. So a constant series is refused.
    """
    skipped = np.flatnonzero(times.instants.skipped)
    if not skipped.size:
        return []
    cells = np.column_stack(values)
    warnings = []
    for rows in np.split(skipped, np.flatnonzero(np.diff(skipped) > 1) + 1):
        if np.isnan(cells[rows]).all():
            continue
        beside = [rows + step for step in (-len(rows), len(rows))]
        copies = [
            np.array_equal(cells[rows], cells[other], equal_nan=True)
            for other in beside
            if other[0] >= 0 and other[-1] < len(cells)
        ]
        year = int(utc_text(times.instants.utc_s[rows[0]])[:4])
        cause = (
            f"{sheet.place(int(rows[0]), column)}: this time does not exist in {times.zone_text}: "
            "the clocks skip it."
        )
        advice = (
            "Set timezone under [[data]] to the place that the file is from. Only if it stays on "
            f"the standard time of {times.zone} all year, {standard_time_advice(times.zone, year)}."
        )
        # A constant series equals both neighbours, which is no evidence of a copy.
        if sorted(copies) != [False, True]:
            raise InputError(f"{cause} {advice}")
        warnings.append(f"{cause} It copies the hour beside it, so it was left out. {advice}")
    return warnings[:1]


def refuse_local_times_marked_utc(
    sorted_s: Ints, values: Mapping[Any, Floats], rows: Ints, market_zone: str
) -> None:
    """Raise `InputError` if times marked as UTC repeat just where local clocks go back.

    UTC never repeats an hour, so different values for that hour show that the times are local.

    Parameters
    ----------
    sorted_s
        The times as read, in UTC seconds and in ascending order.
    values
        The numbers of each value column, in the sheet's row order.
    rows
        The position in the sheet of each entry of `sorted_s`.
    market_zone
        The name of the market's time zone.
    """
    twice = np.flatnonzero(np.diff(sorted_s) == 0)
    if not twice.size:
        return
    zone = ZoneInfo(market_zone)
    early_s, late_s = (local_to_utc(sorted_s[twice], zone, first=f) for f in (True, False))
    differ = any((np.abs(s[rows[twice]] - s[rows[twice + 1]]) > 0).any() for s in values.values())
    if differ and (early_s != late_s).all():
        raise InputError(
            f"{utc_text(sorted_s[twice[0]])} comes twice, just as that hour does on the clocks of "
            f"{zone}, so the times seem to be local. Remove any Z or UTC from them, and set "
            f'timezone = "{zone}" under [[data]].'
        )
