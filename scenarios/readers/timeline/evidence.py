"""Cross-checks the chosen time column against the sheet's other time columns.

A constant offset between two time columns suggests that `parts` chose the wrong one, or that its
time zone is wrong. `table` runs this check when a single column holds the time.
"""

import numpy as np

from markets.arrays import Ints
from markets.errors import InputError
from markets.settings import HOUR_S, duration_text
from scenarios.readers.sheet import Sheet, name_key
from scenarios.readers.timeline.parts import OTHER_TIME, PERIOD_HEADING, is_time_like
from scenarios.readers.timeline.stated_zone import column_zone
from scenarios.readers.timeline.times import read_times
from scenarios.schema import Source

_COMPARED_ROWS = 40
_FURTHEST_ZONE_S = 14 * HOUR_S


def refuse_disagreeing_times(sheet: Sheet, column: int, source: Source, market_zone: str) -> None:
    """Raise `InputError` if another time column differs from `column` by a constant offset.

    Two cases are accepted. A column that is one step later holds the period ends. A column without
    a time zone, when the chosen column has one, holds the same times on the local clock. The check
    is skipped if the source sets `time`, or `time_label = "end"`.
    """
    if source.time or source.time_label == "end":
        return
    head = sheet.first_rows(_COMPARED_ROWS)
    mapped = {name_key(name) for names in (source.columns or {}).values() for name in names}
    for other, heading in enumerate(sheet.headings):
        key = name_key(heading)
        if (
            other == column
            or key in mapped
            or OTHER_TIME.search(key)
            or not is_time_like(head, other)
        ):
            continue
        if column_zone(head, column) is not None and column_zone(head, other) is None:
            continue
        if key.startswith("timestamp") and PERIOD_HEADING.search(name_key(sheet.headings[column])):
            continue  # this column records when the row was written
        chosen_s = _timeline_s(head, column, source, market_zone)
        other_s = _timeline_s(head, other, source, market_zone)
        if chosen_s is None or other_s is None or len(np.unique(chosen_s)) < 3:
            continue
        distances_s = np.unique(other_s - chosen_s)
        step_s = np.diff(np.unique(chosen_s)).min()
        if (
            len(distances_s) == 1
            and distances_s[0] not in (0, step_s)
            and abs(distances_s[0]) <= _FURTHEST_ZONE_S
            and not distances_s[0] % min(step_s, HOUR_S // 2)
        ):
            raise InputError(
                f"the times in {sheet.headings[column]!r} and in {heading!r} are always "
                f"{duration_text(abs(int(distances_s[0])))} apart. Under [[data]], name the "
                'periods\' start with time = "...", and its zone with timezone if it is not the '
                "market's."
            )


def _timeline_s(head: Sheet, column: int, source: Source, market_zone: str) -> Ints | None:
    """Return one column's times in UTC seconds, or None if the column cannot be read alone."""
    column_source = source.model_copy(update={"time_label": "start"})
    if column_zone(head, column) is not None:
        column_source = column_source.model_copy(update={"timezone": None})
    try:
        return read_times(head, [column], column_source, market_zone, lambda row: (None, row))[
            0
        ].utc_s
    except InputError:
        return None
