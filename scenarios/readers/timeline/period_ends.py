"""Decides whether a file's times mark the start or the end of each period.

`times` calls this module when the source does not set `time_label`. Times are read as ends only if
the file proves it. Weaker signs lead to an error or warning that asks for the key.
"""

import re

import numpy as np

from markets.arrays import Ints
from markets.errors import InputError
from markets.settings import DAY_S, HOUR_S
from scenarios.readers.sheet import Sheet, name_key
from scenarios.readers.timeline.stamps import read_stamps
from scenarios.readers.timeline.zones import Zone, local_to_utc, zone_in

HOUR_ENDING = re.compile(r"(delivery)?hourend(ing)?")
_END_HEADING = re.compile(r"(?i)(?<![a-z])(end|ending|until)(?![a-z])|(?-i:[a-z]End)")
SEEM_TO_END = "seem to mark each period's end"
_ADVICE = 'Set time_label = "end" under [[data]], or "start" if they do not.'
_COMPARED_ROWS = 50
_RANGE = re.compile(r"\d\d?(?::\d\d){0,2}\s?[-–]\s?(\d\d?)(?::(\d\d))?(?::\d\d)?")


def are_ends(
    sheet: Sheet, column: int, clock_s: Ints, utc_s: Ints, zone: Zone, day_first: bool | None
) -> bool:
    """Return whether the file proves that the times in `column` are period ends.

    The proof is an "hour ending" heading, a column of ranges that end at these times, or a column
    of equal times whose heading says "end".

    Parameters
    ----------
    sheet, column
        The sheet and the index of its time column.
    clock_s
        The times as written, in seconds since 1970 on the file's clock.
    utc_s
        The same times in UTC seconds.
    zone
        The time zone of the file's clock.
    day_first
        Whether dates put the day before the month. None infers the order.
    """
    if HOUR_ENDING.fullmatch(name_key(sheet.headings[column])):
        return True
    if re.search(r"(?i)start|begin", sheet.headings[column]):
        return False
    head = sheet.first_rows(_COMPARED_ROWS)
    for other, heading in enumerate(sheet.headings):
        if (
            other != column
            and zone_in(heading) in (None, zone)
            and _ends_ranges(head, other, clock_s[:_COMPARED_ROWS])
        ):
            return True
        if other == column or not _END_HEADING.search(heading):
            continue
        try:
            ends = read_stamps(head, other, day_first)
        except InputError:  # it holds something else, so it is no evidence
            continue
        local_s = local_to_utc(ends.clock_s, zone_in(heading) or zone, first=True)
        ends_s = np.where(np.isnan(ends.offset_s), local_s, ends.clock_s - ends.offset_s)
        if (ends_s == utc_s[:_COMPARED_ROWS]).mean() > 0.9:
            return True
    return False


def _ends_ranges(head: Sheet, column: int, clock_s: Ints) -> bool:
    """Return whether the column holds ranges, such as 13:00-13:30, that end at these times."""
    ranges = [_RANGE.fullmatch(cell) for cell in head.head(column)]
    if len(ranges) != len(clock_s) or not all(ranges):
        return False
    ends_s = [int(found[1]) * HOUR_S + int(found[2] or 0) * 60 for found in ranges if found]
    return bool(((ends_s - clock_s) % DAY_S == 0).mean() > 0.9)


def check_period_starts(sheet: Sheet, column: int, clock_s: Ints) -> list[str]:
    """Check times that were read as period starts for signs that they are ends.

    Raise `InputError` if they look like ends. Return a warning instead for hourly times from 01:00
    to midnight, which could also be starts.
    """
    heading = sheet.headings[column]
    has_24 = any(re.search(r"(^|[ T])24:00", cell) for cell in sheet.head(column, 300))
    if has_24 or _END_HEADING.search(heading):
        raise InputError(f"the times in {heading!r} {SEEM_TO_END}. {_ADVICE}")
    first_s, last_s = clock_s.min(), clock_s.max()
    step_s = first_s % DAY_S
    if last_s % DAY_S or not 0 < step_s <= HOUR_S or first_s + step_s not in clock_s:
        return []
    if np.diff(np.unique(clock_s)).min() != step_s:
        return []
    message = (
        f"the times in {heading!r} run from {step_s // HOUR_S:02}:{step_s // 60 % 60:02} to "
        f"midnight, so they {SEEM_TO_END}. {_ADVICE}"
    )
    # Whole days of the next zone to the west also run from 01:00 to midnight.
    if step_s == HOUR_S:
        return [message]
    raise InputError(message)
