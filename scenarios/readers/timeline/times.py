"""Reads the time columns of a sheet and converts them to UTC.

`read_times` combines the steps in the neighbouring modules: it parses the cells, chooses the time
zone, adds any time-of-day columns, and decides whether the times are period starts or ends.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markets.arrays import Ints
from markets.settings import DAY_S
from scenarios.readers.sheet import Sheet
from scenarios.readers.timeline.day_parts import with_part_of_hour, with_time_of_day
from scenarios.readers.timeline.period_ends import are_ends, check_period_starts
from scenarios.readers.timeline.stamps import Stamps, read_stamps
from scenarios.readers.timeline.stated_zone import choose_zone, loose_title_zone, overruled_setting
from scenarios.readers.timeline.zones import Instants, Zone, to_utc
from scenarios.schema import Source


class Times(NamedTuple):
    """The times of a sheet's rows, and how they were interpreted."""

    instants: Instants
    #: The length of each row in seconds, if the file states it.
    length_s: Ints | None
    zone: Zone
    #: The time zone and the reason for it, for display.
    zone_text: str
    #: True if the times mark the end of each period instead of its start.
    ends_rows: bool
    warnings: list[str]


def read_times(
    sheet: Sheet,
    columns: list[int],
    source: Source,
    market_zone: str,
    row_key: Callable[[int], tuple[Hashable, Hashable]],
) -> Times:
    """Parse the time columns and return each row's time in UTC.

    Times that mark the end of their period are not shifted. `Times.ends_rows` is True for them.

    Parameters
    ----------
    sheet, columns
        The sheet and the indices of its time columns, from coarsest to finest.
    source
        The `[[data]]` entry, for its `timezone`, `day_first` and `time_label`.
    market_zone
        The time zone to use if neither the file nor the source names one.
    row_key
        Tells rows apart in the repeated hour of a clock change. See `zones.to_utc`.
    """
    stamps = read_stamps(sheet, columns[0], source.day_first)
    first_cell = "".join(sheet.head(columns[0], 1))
    warnings = overruled_setting(first_cell, stamps, source.timezone) if len(columns) == 1 else []
    stamps, zone, reason = choose_zone(sheet, columns, stamps, source.timezone, market_zone)
    warnings += loose_title_zone(sheet, zone, reason)
    is_stated = not np.isnan(stamps.offset_s).any()
    for column in columns[1:]:
        has_hours = len(np.unique(stamps.clock_s % DAY_S)) > 2
        if column == columns[1] and not has_hours:
            stamps = with_time_of_day(stamps, sheet, column, zone)
            is_stated = False
        else:
            stamps = with_part_of_hour(stamps, sheet, column)
    zone_text = "stated in each time" if is_stated else f"{zone}, {reason}"
    # An interval or a period number has an unambiguous start, so `time_label` does not apply.
    label = "start" if stamps.length_s is not None else source.time_label
    if label != "end":
        starts = to_utc(stamps, zone, row_key)
        if label == "start" or not are_ends(
            sheet, columns[-1], stamps.clock_s, starts.utc_s, zone, source.day_first
        ):
            if not label:
                warnings += check_period_starts(sheet, columns[-1], stamps.clock_s)
            return Times(starts, stamps.length_s, zone, zone_text, False, warnings)
    return Times(_period_ends(stamps, zone, row_key), None, zone, zone_text, True, warnings)


def _period_ends(
    stamps: Stamps, zone: Zone, row_key: Callable[[int], tuple[Hashable, Hashable]]
) -> Instants:
    """Convert period ends to UTC.

    At a clock change, some files write a period's end on the old clock and some on the new. Both
    are tried, and the reading with fewer skipped or unpaired times is used.
    """
    steps_s = np.diff(np.unique(stamps.clock_s)).astype(float)
    step_s = int(np.median(steps_s)) if steps_s.size else 0
    on_new = to_utc(stamps, zone, row_key)
    on_old = to_utc(replace(stamps, clock_s=stamps.clock_s - step_s), zone, row_key)
    on_old = on_old._replace(utc_s=on_old.utc_s + step_s)
    return min(on_new, on_old, key=lambda way: way.skipped.sum() + way.lone_repeats.sum())
