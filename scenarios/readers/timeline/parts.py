"""Finds the columns that make up each row's time.

The time can be one timestamp column, or a date plus columns for the hour, period number or minute.
The date itself can be split over three columns, or appear only in the title. The source's `time`
key overrides the detection, and `times` parses the chosen columns.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.arrays import Floats
from markets.errors import InputError, listing
from scenarios.readers.header import looks_like_date
from scenarios.readers.sheet import Cells, Sheet, as_bools, as_text, name_key
from scenarios.readers.timeline.day_parts import HOUR_AND_QUARTER, hour_division, without_letters
from scenarios.readers.timeline.period_ends import HOUR_ENDING
from scenarios.readers.timeline.stated_zone import column_zone
from scenarios.schema import Source

_TIME_HEADING = re.compile(r"(date)?(time|hour|timestamp|date)(utc)?|unix(seconds|time)")
#: Headings of times that are not a period's start.
OTHER_TIME = re.compile(r"issue|creat|updat|publish|modif|end|until|^to$|to\(|timeto")
_NUMBER_HEADING = re.compile(
    r"(settlement|delivery)?(pte|ptu|isp|period|hours?|quarter|sp|he|hourend(ing)?)(no)?"
)
PERIOD_HEADING = re.compile(r"minutes\d|hour|period|interval|delivery|start|begin|mtu|valid")
_DIVISION_HEADING = re.compile(r"interval|quart|half|min|period|slot")
_IDENTIFIER_HEADING = re.compile(
    r"turbine|wtg|unit|farm|site|plant|area|zone|member|flag|sequence|id$"
)
#: Possible highest period numbers in a day of 60, 30, 15 or 5 minute periods, allowing for clock
#: changes and for counting from 0.
_DAY_COUNTS = {
    count + more for count in (24, 48, 96, 288) for more in range(-1 - count // 24, 1 + count // 24)
}
_CLOCK = re.compile(r"\d\d?[AB]?(:\d\d| ?[-–] ?\d\d?[AB]?$)")
_HEAD_ROWS = 700
_DATE_IN_TEXT = re.compile(
    r"(?<![\d.:/-])(\d{1,4}[-./] ?\d{1,2}[-./] ?\d{2,4}|\d\d? [A-Za-z]{3,9} \d{4})"
    r"(?![\d.]*:|[ T,]+\d\d?:\d|\d)"
)


def with_time_columns(sheet: Sheet, source: Source) -> tuple[Sheet, list[int]]:
    """Return the sheet and the indices of its time columns, from coarsest to finest.

    If the date is split over three columns or appears only in the title, the returned sheet has it
    as a single column.
    """
    named = [sheet.find(name) for name in source.time or ()]
    mapped = [*(h for headings in (source.columns or {}).values() for h in headings), *source.where]
    taken = {column for heading in mapped for column in sheet.matches(heading)}
    is_dated = any(is_time_like(sheet, c) for c in named or range(len(sheet.headings)))
    if not is_dated and (parts := _date_parts(sheet, named or range(len(sheet.headings)))):
        sheet = _with_date(sheet, parts, _joined_date(sheet, parts))
        named = [parts[0], *(column for column in named if column not in parts)] if named else []
    elif (
        not is_dated
        and _DATE_IN_TEXT.search(sheet.title)
        and (part := _day_part(sheet, taken)) is not None
    ):
        sheet = _with_date(sheet, [], _title_date(sheet, part))
        named = [len(sheet.headings) - 1, *named]
    columns = named or [_stamp_column(sheet, source)]
    if len(columns) == 1 and _is_dates_only(sheet, columns[0]):
        hour = _day_part(sheet, {*taken, *columns})
        if hour is not None:
            columns.append(hour)
    if len(source.time or ()) < 2 and not source.add_rows:
        return _with_division(sheet, columns, taken)
    return sheet, columns


def is_time_like(sheet: Sheet, column: int) -> bool:
    """Return whether the column's first cells are mostly dates, or are Unix times."""
    cells = sheet.columns[column]
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return True
    head = sheet.head(column)
    if sum(map(looks_like_date, head)) * 2 > len(head) > 0:
        return True
    if len(head) < 3 or not re.fullmatch(r"1\d{9}(000)?|1\.\d+e\+(9|12)", head[0]):
        return False
    steps_s = np.diff(_numbers(sheet, column, 60))
    return bool(steps_s.any() and not (steps_s % 60).any())


def _numbers(sheet: Sheet, column: int, rows: int = _HEAD_ROWS) -> Floats:
    """Return the first non-empty cells as whole numbers, or an empty array if they are not."""
    cells = without_letters(as_text(sheet.columns[column].slice(0, rows))).to_pylist()
    found = [cell for cell in cells if cell]
    is_whole = [bool(re.fullmatch(r"\d+([.,]0)?|1\.\d+e\+\d+", cell)) for cell in found[:5]]
    if not all(is_whole):
        return np.empty(0)
    numbers = [
        float(cell.replace(",", "."))
        for cell in found
        if re.fullmatch(r"\d+([.,]0)?|1\.\d+e\+\d+", cell)
    ]
    return np.array(numbers if len(numbers) >= 0.9 * len(found) else [])


def _stamp_column(sheet: Sheet, source: Source) -> int:
    """Return the index of the column most likely to hold the delivery times."""
    keys = [name_key(heading) for heading in sheet.headings]
    issued = [name_key(heading) for heading in (source.columns or {}).get("issued", ())]
    dated = [c for c, key in enumerate(keys) if key not in issued and is_time_like(sheet, c)]
    starts = [column for column in dated if not OTHER_TIME.search(keys[column])]
    if source.time_label == "end":
        starts = [column for column in dated if re.search("end|until|to$", keys[column])] or starts
    named = [column for column, key in enumerate(keys) if _TIME_HEADING.fullmatch(key)]
    named = [column for column in named if keys[column] not in issued]
    if not starts and not named:
        cause = f"only {listing(sheet.headings[c] for c in dated)} hold" if dated else "none holds"
        raise InputError(
            f"no column gives the periods' start: {cause} times. "
            'Under [[data]], name the column with time = "...", or set time_label = "end".'
        )
    # A column that changes less often than another is a date, or tells when the rows were written.
    distinct = {column: len(set(sheet.head(column, 300))) for column in starts or named}
    periods = max((distinct[c] for c in starts if PERIOD_HEADING.search(keys[c])), default=0)

    def drawbacks(column: int) -> tuple[bool, ...]:
        is_coarse = 2 * distinct[column] < max(distinct.values())
        is_write_time = keys[column].startswith("timestamp") and distinct[column] <= periods
        # UTC has no repeated hour, so prefer a UTC column, and then any with a stated zone.
        zone = column_zone(sheet, column)
        return (
            is_coarse,
            str(zone) != "UTC" or is_write_time,
            is_write_time,
            zone is None,
            column not in named,
        )

    return min(starts or named, key=drawbacks)


def _date_parts(sheet: Sheet, columns: Iterable[int]) -> list[int]:
    """Return the indices of adjacent year, month and day columns, in that order, or []."""
    numbers = {column: _numbers(sheet, column) for column in list(columns)[:12]}
    order = list(numbers)

    def is_within(column: int, least: int, most: int) -> bool:
        return bool(
            numbers[column].size
            and least <= numbers[column].min()
            and numbers[column].max() <= most
        )

    for one, two, three in zip(order, order[1:], order[2:], strict=False):
        for year, month, day in ((one, two, three), (three, two, one), (three, one, two)):
            if is_within(year, 1971, 2199) and is_within(month, 1, 31) and is_within(day, 1, 31):
                changes = [np.count_nonzero(np.diff(numbers[column])) for column in (month, day)]
                is_swapped = changes[0] > changes[1] or numbers[month].max() > 12
                if changes == [0, 0]:
                    is_swapped |= name_key(sheet.headings[day])[:1] == "m"
                return [year, day, month] if is_swapped else [year, month, day]
    return []


def _joined_date(sheet: Sheet, parts: list[int]) -> Cells:
    texts = [pc.replace_substring_regex(as_text(sheet.columns[c]), r"[.,]0$", "") for c in parts]
    return pc.binary_join_element_wise(texts[0], *(pc.utf8_lpad(t, 2, "0") for t in texts[1:]), "-")


def _title_date(sheet: Sheet, day_part: int) -> Cells:
    """Return a date column that repeats the title's date on every row with a time of day."""
    dates = list(dict.fromkeys(_DATE_IN_TEXT.findall(sheet.title)))
    if len(dates) > 1:
        raise InputError(
            f"its rows have no date, and its title has several: {listing(dates)}. Leave only the "
            "delivery day in the title, or add a column of dates."
        )
    # Dates with dots put the day first in every country that writes them.
    if dotted := re.fullmatch(r"(\d\d?)\. ?(\d\d?)\. ?(\d{4})", dates[0]):
        dates[0] = "{2}-{1}-{0}".format(*dotted.groups())
    has_number = as_bools(pc.match_substring_regex(as_text(sheet.columns[day_part]), r"^[\dH]"))
    return pc.if_else(pa.array(has_number), dates[0], "")


def _with_date(sheet: Sheet, parts: list[int], dates: Cells) -> Sheet:
    """Put `dates` in the first column of `parts` and blank the rest, or append it if none."""
    headings = list(sheet.headings)
    columns = list(sheet.columns)
    if not parts:
        return replace(sheet, headings=[*headings, "date in the title"], columns=[*columns, dates])
    headings[parts[0]] = " ".join(headings[c] for c in parts)
    columns[parts[0]] = dates
    for column in parts[1:]:
        headings[column] = ""
        columns[column] = pa.nulls(len(dates), pa.string())
    return replace(sheet, headings=headings, columns=columns)


def _is_dates_only(sheet: Sheet, column: int) -> bool:
    dates = sheet.head(column)
    has_clock = any(re.search(r"[ T]\d\d?[:.]\d", re.sub(r"[ T]00:00.*", "", d)) for d in dates)
    return not has_clock and not len(set(dates)) == len(dates) > 1


def _day_part(sheet: Sheet, taken: set[int]) -> int | None:
    """Return the index of a column of period numbers or times of day, if there is one."""
    counters = {}  # a sort key for each column of period numbers; the lowest is preferred
    clocks = []
    for column, heading in enumerate(sheet.headings):
        head = [" ".join(cell.split()) for cell in sheet.head(column)]
        key = name_key(heading)
        if column in taken or not head:
            continue
        if (numbers := _numbers(sheet, column)).size:
            is_named = _NUMBER_HEADING.fullmatch(key) and numbers.max() < 1000
            if _counts_a_day(sheet, column, numbers):
                counters[column] = not is_named, -numbers.max()
            elif is_named:
                counters[column] = True, 0
        elif all(re.match(HOUR_AND_QUARTER, cell) for cell in head):
            counters[column] = False, -96
        elif HOUR_ENDING.fullmatch(key) or not OTHER_TIME.search(key):
            is_clock = 2 * sum(bool(_CLOCK.match(cell)) for cell in head) > len(head)
            if is_clock:
                clocks.append(column)
    # Prefer period numbers to clock times, because they stay unambiguous at a clock change.
    return next(iter([*sorted(counters, key=counters.__getitem__), *clocks]), None)


def _counts_a_day(sheet: Sheet, column: int, numbers: Floats) -> bool:
    """Return whether the numbers step by one between 0 or 1 and the number of periods in a day."""
    if numbers.max() > max(_DAY_COUNTS) or len(numbers) < 2:
        return False
    steps = np.diff(numbers)
    is_regular = max(((steps == direction) | (steps == 0)).mean() for direction in (1, -1)) > 0.85
    if is_regular and numbers.max() not in _DAY_COUNTS:  # many rows may share each period
        numbers = _numbers(sheet, column, 100 * _HEAD_ROWS)
    if not (is_regular and numbers.size and numbers.min() <= 1 and numbers.max() in _DAY_COUNTS):
        return False
    return bool(len(np.unique(numbers)) > 0.85 * numbers.max())


def _with_division(sheet: Sheet, columns: list[int], taken: set[int]) -> tuple[Sheet, list[int]]:
    """If several rows share each hour, add the column that numbers the intervals within it."""
    times = list(
        zip(*(sheet.columns[c].slice(0, _HEAD_ROWS // 2).to_pylist() for c in columns), strict=True)
    )
    if 3 * len(set(times)) > 2 * len(times):
        return sheet, columns
    for column, heading in enumerate(sheet.headings):
        key = name_key(heading)
        numbers = _numbers(sheet, column, _HEAD_ROWS // 2)
        if column in {*taken, *columns} or not numbers.size or _IDENTIFIER_HEADING.search(key):
            continue
        count = hour_division(numbers)
        is_named = _DIVISION_HEADING.search(key)
        if len(set(zip(times, numbers, strict=False))) < 0.9 * count * (len(set(times)) - 2):
            continue
        is_hourly = len(columns) > 1 or all(
            not re.search(r"[ T]\d\d?:(?!00)", str(t[0])) for t in times
        )
        if is_hourly and count and (is_named or count in (4, 12) or numbers.max() > count):
            warning = (
                f"{heading!r} was read as the {count} intervals of each hour. If it counts "
                "something else, name the time columns with `time` under [[data]]."
            )
            warnings = sheet.warnings if is_named else (*sheet.warnings, warning)
            return replace(sheet, warnings=warnings), [*columns, column]
    return sheet, columns
