"""Parses a column of dates, times or intervals into clock readings.

A clock reading is the time as written, before a time zone is applied. Typed timestamps, text,
spreadsheet serial dates and Unix times are supported. `zones` converts the readings to UTC.
"""

import calendar
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.arrays import Bools, Floats, Ints
from markets.errors import InputError
from markets.settings import DAY_S, HOUR_S, MINUTE_S
from scenarios.readers.sheet import Cells, Sheet, as_bools, as_text

_DATE = (
    r"(?:(?P<a>\d{1,4})[-./ ]{1,2}(?P<b>\d{1,2}|[a-z]{3,9})[-./ ]{1,2}(?P<c>\d{1,4})"
    r"|(?P<compact>\d{8}))"
)
_CLOCK = (
    r"(?:[t ,_]+(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d))?(?:[:.]?(?P<second>\d\d)"
    r"(?P<fraction>[.,]\d+)?)? ?(?P<half>[ap]m)?)?"
)
_OFFSET = r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
_STAMP = rf"(?i)^{_DATE}{_CLOCK}{_OFFSET} ?\(?(?P<zone>[a-z/]{{3,9}})?\)?$"
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_FIRST_YEAR, _LAST_YEAR = 1971, 2199
_SPREADSHEET_EPOCH_DAYS = 25569


@dataclass(frozen=True)
class Stamps:
    """The clock readings of a time column, one per row."""

    #: The time as written, in seconds since 1970-01-01 00:00 on the same clock.
    clock_s: Ints
    #: The UTC offset in seconds, or NaN if the cell states none.
    offset_s: Floats
    #: The time zone abbreviation after each time, such as 'cet'.
    zones: Cells | None = None
    #: The length of each interval in seconds, if the cells give both start and end.
    length_s: Ints | None = None


def read_stamps(sheet: Sheet, column: int, day_first: bool | None) -> Stamps:
    """Parse a column of dates, times or intervals, raising `InputError` at an invalid cell.

    `day_first` says whether 01/02/2024 is 1 February. None infers the order from the column.
    """
    cells = sheet.columns[column]
    stamps = _typed_stamps(cells) or _text_stamps(sheet, column, day_first)
    year = stamps.clock_s.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970
    _refuse(sheet, column, (year < _FIRST_YEAR) | (year > _LAST_YEAR))
    return stamps


def _refuse(sheet: Sheet, column: int, wrong: Bools) -> None:
    if wrong.any():
        position = int(wrong.argmax())
        cell = as_text(sheet.columns[column].slice(position, 1))[0].as_py()[:60]
        raise InputError(
            f"{sheet.place(position, column)}: {cell!r} is not a time from {_FIRST_YEAR} to "
            f"{_LAST_YEAR}. Write it like 2024-01-31 13:00, or remove the row."
        )


def _typed_stamps(cells: Cells) -> Stamps | None:
    """Parse typed times, ISO text and numeric times quickly. Return None for other cells."""
    for kind in (cells.type, pa.timestamp("ms"), pa.timestamp("ms", "UTC"), pa.float64()):
        if cells.null_count:
            return None
        is_time = pa.types.is_timestamp(kind) or pa.types.is_date(kind)
        if not is_time and kind != pa.float64():
            continue
        if is_time and (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
            continue
        try:
            values = pc.cast(cells, kind, safe=False).to_numpy(zero_copy_only=False)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
        if not is_time:
            return _counted_stamps(values)
        clock_s = (values.astype("datetime64[ms]").astype(np.int64) + 500) // 1000
        return Stamps(clock_s, np.full(len(cells), 0.0 if getattr(kind, "tz", None) else np.nan))
    return None


def _counted_stamps(counts: Floats) -> Stamps | None:
    """Read numbers as spreadsheet serial dates or Unix times, depending on their size."""
    if not np.isfinite(counts).all():
        return None
    typical = np.median(counts)
    if 25_000 < typical < 110_000:
        minutes = np.round((counts - _SPREADSHEET_EPOCH_DAYS) * DAY_S / MINUTE_S)
        return Stamps(minutes.astype(np.int64) * MINUTE_S, np.full(len(counts), np.nan))
    for per_second in (1, 1000):
        if 3e8 < typical / per_second < 7e9:
            return Stamps((counts / per_second).round().astype(np.int64), np.zeros(len(counts)))
    return None


def _text_stamps(sheet: Sheet, column: int, day_first: bool | None) -> Stamps:
    text = pc.replace_substring_regex(as_text(sheet.columns[column]), r"[\s\x{a0}\x{202f}]+", " ")
    if pc.any(pc.match_substring_regex(text, r"\d[AB]:")).as_py():  # the hour that comes twice
        text = pc.replace_substring_regex(text, r"([ T]\d\d?)[AB]:", r"\1:")
    # An interval is "start - end", where the end may be a time of day alone.
    text = pc.replace_substring_regex(text, r"(:\d\d(?:Z|[-+][\d:]+)?)/(\d{4}-)", r"\1 - \2")
    text = pc.replace_substring_regex(text, r" ?[–—] ?| to ", " - ")
    halves = pc.extract_regex(text, r"^(?P<start>.*?)(?: - (?P<end>.*))?$")
    start = _Fields(halves.field("start"))
    end = halves.field("end")
    _refuse(sheet, column, ~start.is_valid)
    if day_first is None:
        day_first = _infer_day_first(start, sheet, column)
    clock_s, is_valid = start.clock_s(day_first)
    _refuse(sheet, column, ~is_valid)
    if not pc.all(pc.not_equal(end, "")).as_py():
        return Stamps(clock_s, start.offset_s(), start.text("zone"))

    finish = _Fields(pc.replace_substring_regex(end, r"^(\d\d?(:|$| ))", r"2000-01-01 \1"))
    end_s, is_valid = finish.clock_s(day_first)
    _refuse(sheet, column, ~is_valid | ~finish.is_valid)
    is_time_alone = as_bools(pc.match_substring_regex(end, r"^\d\d?(:|$| )"))
    length_s = np.where(is_time_alone, (end_s - clock_s) % DAY_S, end_s - clock_s)
    # A zone after the end, as in "00:00 - 01:00 (UTC)", holds for the start too.
    zones = pc.if_else(pc.equal(start.text("zone"), ""), finish.text("zone"), start.text("zone"))
    offset_s = np.where(np.isnan(start.offset_s()), finish.offset_s(), start.offset_s())
    return Stamps(clock_s, offset_s, zones, length_s)


class _Fields:
    """The date and time fields that the `_STAMP` pattern extracts from each cell."""

    def __init__(self, text: Cells) -> None:
        self._parts = pc.extract_regex(text, _STAMP)
        self.is_valid = as_bools(self._parts.is_valid())

    def text(self, name: str) -> Cells:
        return pc.utf8_lower(pc.fill_null(pc.struct_field(self._parts, name), ""))

    def has(self, name: str, value: str | None = None) -> Bools:
        text = self.text(name)
        return as_bools(pc.not_equal(text, "") if value is None else pc.equal(text, value))

    def number(self, name: str) -> Ints:
        coded = pc.dictionary_encode(self.text(name))
        words = coded.dictionary.to_pylist()
        numbers = [int(w) if w.isdigit() else _MONTHS.get(w[:3], 0) for w in words]
        return np.asarray(np.array(numbers, dtype=np.int64)[coded.indices.to_numpy()])

    def clock_s(self, day_first: bool) -> tuple[Ints, Bools]:
        """Return the clock readings in seconds, and a mask of the valid ones."""
        a, b, c, compact = (self.number(name) for name in ("a", "b", "c", "compact"))
        is_compact = compact > 0
        a = np.where(is_compact, compact // 10_000, a)
        b = np.where(is_compact, compact // 100 % 100, b)
        c = np.where(is_compact, compact % 100, c)
        is_named = as_bools(pc.utf8_is_alpha(self.text("b")))
        year = np.where(a > 31, a, np.where(c > 99, c, c + np.where(c < 71, 2000, 1900)))
        month = np.where((a > 31) | is_named | day_first, b, a)
        day = np.where(a > 31, c, np.where(is_named | day_first, a, b))
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        hour, minute, second = (self.number(name) for name in ("hour", "minute", "second"))
        hour = np.where(self.has("half"), hour % 12 + 12 * self.has("half", "pm"), hour)
        of_day_s = hour * HOUR_S + minute * MINUTE_S + second
        of_day_s += as_bools(pc.match_substring_regex(self.text("fraction"), "^.[5-9]"))
        is_valid = (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
        is_valid &= (of_day_s <= DAY_S) & (minute < 60) & (second < 60)
        return days.astype(np.int64) * DAY_S + of_day_s, is_valid

    def offset_s(self) -> Floats:
        size_s = self.number("hours") * HOUR_S + self.number("minutes") * MINUTE_S
        stated = self.has("sign") | self.has("utc")
        return np.where(stated, np.where(self.has("sign", "-"), -size_s, size_s), np.nan)


def _infer_day_first(fields: _Fields, sheet: Sheet, column: int) -> bool:
    """Return whether the column's dates put the day first. Raise `InputError` if ambiguous."""
    by_day_s, day_valid = fields.clock_s(day_first=True)
    by_month_s, month_valid = fields.clock_s(day_first=False)
    if day_valid.sum() != month_valid.sum() or np.array_equal(by_day_s, by_month_s):
        return bool(day_valid.sum() >= month_valid.sum())
    # Both orders are equally valid, so prefer the one that gives consecutive days.
    is_consecutive = []
    for clock_s in (by_day_s, by_month_s):
        steps = np.diff(np.unique(clock_s // DAY_S))
        is_consecutive.append(bool(steps.size and (steps == 1).all()))
    if is_consecutive[0] != is_consecutive[1]:
        return is_consecutive[0]
    position = int((by_day_s != by_month_s).argmax())
    raise InputError(
        f"{sheet.place(position, column)}: {sheet.columns[column][position].as_py()!r} could be "
        "day first or month first. Set day_first = true or false under [[data]]."
    )
