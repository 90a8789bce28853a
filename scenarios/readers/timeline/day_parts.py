"""Adds the time of day to dates, for files that give it in separate columns.

Such a column can hold a clock time, a range such as "13 - 14", a period number, or an interval
within the hour. `parts` finds these columns, and `times` applies them to the `Stamps` of the date
column.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.arrays import Bools, Floats, Ints
from markets.errors import InputError
from markets.settings import DAY_S, HOUR_S, MINUTE_S
from scenarios.readers.sheet import Cells, Sheet, as_bools, as_text
from scenarios.readers.timeline.stamps import Stamps
from scenarios.readers.timeline.zones import Zone, local_to_utc

HOUR_AND_QUARTER = r"(?i)^H(?P<hour>\d\d?) ?Q(?P<quarter>[1-4])$"
_PERIODS_PER_DAY = (24, 48, 96, 288)
_CLOCK = r"(?i)^(?P<h>\d\d?)(?:[:.](?P<m>\d\d))?(?::\d\d)? ?(?P<half>[ap]m)?"
_CLOCK_RANGE = _CLOCK + r"(?: ?[-–] ?(?P<end_h>\d\d?)(?:[:.](?P<end_m>\d\d))?(?::\d\d)?)?$"


def without_letters(text: Cells) -> Cells:
    """Remove the A, B or * that marks a repeated hour. Row order tells the two hours apart."""
    return pc.replace_substring_regex(text, r"(^|[ T-])(\d\d?)[ABab*](:|$| ?[-–])", r"\1\2\3")


def hour_division(numbers: Floats) -> int:
    """Return the number of intervals per hour that the numbers imply, or 0 if there is none.

    For example, both 1, 2, 3, 4 and the minutes 0, 15, 30, 45 give 4.
    """
    distinct = np.unique(numbers)
    for count in (2, 4, 6, 12):
        for step in (1, 60 // count):
            if any(np.array_equal(distinct, step * (np.arange(count) + first)) for first in (0, 1)):
                return count
    return 0


def with_part_of_hour(hours: Stamps, sheet: Sheet, column: int) -> Stamps:
    """Return the hours advanced by a column of minutes, or of interval numbers within the hour."""
    text = pc.replace_substring_regex(as_text(sheet.columns[column]), r"^[Qq]|[.,]0$", "")
    cause = "is neither a minute nor an interval of an hour. Check `time` under [[data]]"
    _refuse(sheet, column, ~as_bools(pc.match_substring_regex(text, r"^\d\d?$")), cause)
    numbers = pc.cast(text, pa.int64()).to_numpy()
    count = hour_division(numbers)
    if hours.length_s is not None and (hours.length_s != HOUR_S).any():
        _refuse(sheet, column, numbers >= 0, "divides a period that is not an hour. Check `time`")
    if not count:
        _refuse(sheet, column, (numbers > 59) | (0 < numbers.max() <= 12), cause)
        return replace(hours, clock_s=hours.clock_s + numbers * MINUTE_S, length_s=None)
    interval_index = np.unique(numbers, return_inverse=True)[1]
    length_s = np.full(len(numbers), HOUR_S // count)
    # An hour plus minutes counted from 0 is an ordinary clock time, which may mark a period's end.
    is_plain = hours.length_s is None and numbers.min() == 0 and numbers.max() > count
    return replace(
        hours,
        clock_s=hours.clock_s + interval_index * length_s,
        length_s=None if is_plain else length_s,
    )


def with_time_of_day(dates: Stamps, sheet: Sheet, column: int, zone: Zone) -> Stamps:
    """Return the dates combined with a column of clock times, time ranges or period numbers.

    `zone` determines when each local day starts and ends, which period numbers depend on.
    """
    text = pc.replace_substring_regex(as_text(sheet.columns[column]), r"[\s\x{a0}]+", " ")
    text = without_letters(text)
    if not pc.all(pc.utf8_is_digit(text)).as_py():  # a count may be saved as a decimal
        text = pc.replace_substring_regex(text, r"^(\d+)[.,]0$", r"\1")
    midnight_s = dates.clock_s // DAY_S * DAY_S
    if pc.all(pc.utf8_is_digit(text)).as_py():
        numbers = pc.cast(pc.utf8_slice_codeunits(text, 0, 6), pa.int64()).to_numpy()
        if numbers.min() > 0 or numbers.max() > 24:
            numbers = numbers + (numbers.min() == 0)
            per_day = _periods_per_day(midnight_s, numbers)
            return _numbered_periods(midnight_s, numbers, per_day, zone, sheet, column)
    if re.match(HOUR_AND_QUARTER, text[0].as_py()):
        named = pc.extract_regex(text, HOUR_AND_QUARTER)
        _refuse(
            sheet, column, ~as_bools(named.is_valid()), "is not a quarter-hour. Write it like H1Q1"
        )
        hour, quarter = (np.array(pc.cast(named.field(i), pa.int64())) for i in (0, 1))
        _refuse(sheet, column, hour == 0, "is before the day's first hour. Count from H1Q1")
        numbers = 4 * (hour - 1) + quarter
        per_day = np.full(len(hour), 96)
        return _numbered_periods(midnight_s, numbers, per_day, zone, sheet, column)
    parts = pc.extract_regex(pc.replace_substring_regex(text, r"(:\d\d)\.0+$", r"\1"), _CLOCK_RANGE)

    def field(name: str) -> Ints:
        digits = pc.utf8_lpad(pc.fill_null(pc.struct_field(parts, name), ""), 1, "0")
        return np.array(pc.cast(digits, pa.int64()))

    half = pc.utf8_lower(pc.struct_field(parts, "half"))
    hours = np.where(as_bools(pc.not_equal(half, "")), field("h") % 12, field("h"))
    start_s = (hours + 12 * as_bools(pc.equal(half, "pm"))) * HOUR_S + field("m") * MINUTE_S
    wrong = ~as_bools(parts.is_valid()) | (start_s > DAY_S) | (field("m") > 59)
    _refuse(sheet, column, wrong, "is not a time of day. Write it like 13:00 or 13 - 14")
    length_s = None
    if as_bools(pc.not_equal(pc.struct_field(parts, "end_h"), "")).all():
        length_s = (field("end_h") * HOUR_S + field("end_m") * MINUTE_S - start_s) % DAY_S
    return replace(dates, clock_s=midnight_s + start_s, length_s=length_s)


def _periods_per_day(midnight_s: Ints, numbers: Ints) -> Ints:
    """Return the number of periods in each row's day. A partial day follows nearby full days."""
    days_s, day = np.unique(midnight_s, return_inverse=True)
    highest = np.zeros(len(days_s), dtype=np.int64)
    np.maximum.at(highest, day, numbers)
    whole = np.zeros(len(days_s), dtype=np.int64)
    for count in _PERIODS_PER_DAY:
        whole[(np.abs(highest - count) <= count // 24) & (np.bincount(day) > count / 2)] = count
    # A single day of 24 periods after days of 96 is a partial day, not a return to hourly data.
    is_alone = (whole != np.append(whole[1:], 0)) & (whole != np.append(0, whole[:-1]))
    whole[is_alone & (whole < np.maximum.accumulate(whole))] = 0
    known = np.flatnonzero(whole)
    if not known.size:
        usual = np.quantile(numbers, 0.99)
        fitting = [count for count in _PERIODS_PER_DAY if usual <= count + count // 24]
        return np.full(len(numbers), min(fitting, default=_PERIODS_PER_DAY[-1]))
    latest = np.maximum(np.searchsorted(known, day, "right") - 1, 0)
    return np.asarray(whole[known[latest]])


def _numbered_periods(
    midnight_s: Ints, numbers: Ints, per_day: Ints, zone: Zone, sheet: Sheet, column: int
) -> Stamps:
    """Convert period numbers to times, where period 1 starts at local midnight.

    On the day of a clock change, some files number the periods consecutively and others follow the
    clock. Both conventions are recognised.
    """
    length_s = DAY_S // per_day
    day_start_s, day_end_s = (local_to_utc(midnight_s + s, zone, first=True) for s in (0, DAY_S))
    clocks_change = day_end_s - day_start_s != DAY_S
    since_midnight_s = (numbers - 1) * length_s
    if (numbers == per_day)[clocks_change].any() and (numbers <= per_day).all():
        unstated = np.full(len(numbers), np.nan)
        return Stamps(midnight_s + since_midnight_s, unstated, length_s=length_s)
    start_s = day_start_s + since_midnight_s
    cause = f"is past the end of that day in {zone}. Check the number and timezone"
    _refuse(sheet, column, start_s >= day_end_s, cause)
    return Stamps(start_s, np.zeros(len(start_s)), length_s=length_s)


def _refuse(sheet: Sheet, column: int, wrong: Bools, cause: str) -> None:
    if wrong.any():
        position = int(wrong.argmax())
        cell = str(sheet.columns[column][position].as_py())[:60]
        raise InputError(f"{sheet.place(position, column)}: {cell!r} {cause}.")
