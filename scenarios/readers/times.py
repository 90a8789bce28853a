"""Which columns of a sheet give the time, and the UTC start of each row."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.arrays import Bools, Ints
from markets.errors import InputError, listing
from markets.settings import DAY_S, HOUR_S, MINUTE_S
from scenarios.readers.header import looks_like_date
from scenarios.readers.sheet import Sheet, as_bools, as_text, name_key
from scenarios.readers.stamps import Stamps, read_stamps
from scenarios.readers.zones import Instants, Zone, local_to_utc, to_utc, zone_in, zone_in_cells
from scenarios.schema import Source

_TIME_HEADING = re.compile(r"(date)?(time|hour|timestamp|date)(utc)?")
_OTHER_TIME = re.compile(r"issue|creat|updat|publish|modif|end|until|^to$|to\(|timeto")
_NUMBER_HEADING = re.compile(
    r"(settlement|delivery)?(pte|ptu|isp|period|hours?|quarter|sp|he)(no)?"
)
_CLOCK = r"(?i)^(?P<h>\d\d?)(?:[:.](?P<m>\d\d))?(?::\d\d)? ?(?P<half>[ap]m)?"
_CLOCK_RANGE = _CLOCK + r"(?: ?[-–] ?(?P<end_h>\d\d?)(?:[:.](?P<end_m>\d\d))?(?::\d\d)?)?$"


class Times(NamedTuple):
    """Each row's instant, its length if the file states one, and the zone in words."""

    instants: Instants
    length_s: Ints | None
    zone_text: str
    ends_rows: bool = False


def time_columns(sheet: Sheet, source: Source) -> list[int]:
    """The column of times or dates and, for dates, the column that gives the time of day."""
    columns = [sheet.find(name) for name in source.time or ()] or [_date_column(sheet, source)]
    if len(columns) == 1 and (clock := _clock_column(sheet, columns[0])) is not None:
        columns.append(clock)
    return columns


def is_time_like(sheet: Sheet, column: int) -> bool:
    """Whether most of the column's first cells are dates."""
    cells = sheet.columns[column]
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return True
    head = _head(sheet, column)
    return sum(map(looks_like_date, head)) * 2 > len(head) > 0


def read_times(
    sheet: Sheet,
    columns: list[int],
    source: Source,
    market_zone: str,
    row_key: Callable[[int], tuple[Hashable, Hashable]],
) -> Times:
    """Read the time columns and place them in UTC."""
    stamps = read_stamps(sheet, columns[0], source.day_first)
    zone, reason = _choose_zone(sheet, columns, stamps, source.timezone, market_zone)
    if len(columns) == 2:
        stamps = _with_time_of_day(stamps, sheet, columns[1], zone)
    is_stated = len(columns) == 1 and not np.isnan(stamps.offset_s).any()
    zone_text = "stated in each time" if is_stated else f"{zone}, {reason}"
    # An interval or a period's number says for itself where it starts.
    if stamps.length_s is not None or source.time_label == "start":
        return Times(to_utc(stamps, zone, row_key), stamps.length_s, zone_text)
    if source.time_label is None:
        _refuse_unmarked_ends(sheet, columns[-1])
        return Times(to_utc(stamps, zone, row_key), None, zone_text)
    return Times(_period_ends(stamps, zone, row_key), None, zone_text, ends_rows=True)


def _refuse_unmarked_ends(sheet: Sheet, column: int) -> None:
    heading = sheet.headings[column]
    has_24 = any(re.search(r"(^|[ T])24:00", cell) for cell in _head(sheet, column, 300))
    if has_24 or re.search(r"(?i)(?<![a-z])(end|ending|until)(?![a-z])|(?-i:[a-z]End)", heading):
        raise InputError(
            f"the times in {heading!r} seem to mark each period's end. "
            'Set time_label = "end" under [[data]], or "start" if they do not.'
        )


def _period_ends(
    stamps: Stamps, zone: Zone, row_key: Callable[[int], tuple[Hashable, Hashable]]
) -> Instants:
    """At a clock change, some files write a period's end on the old clock and some on the new."""
    steps_s = np.diff(np.unique(stamps.clock_s)).astype(float)
    step_s = int(np.median(steps_s)) if steps_s.size else 0
    on_new = to_utc(stamps, zone, row_key)
    on_old = to_utc(replace(stamps, clock_s=stamps.clock_s - step_s), zone, row_key)
    on_old = on_old._replace(utc_s=on_old.utc_s + step_s)
    return min(on_new, on_old, key=lambda way: way.skipped.sum() + way.lone_repeats.sum())


def _head(sheet: Sheet, column: int, rows: int = 60) -> list[str]:
    return [cell for cell in as_text(sheet.columns[column].slice(0, rows)).to_pylist() if cell]


def _date_column(sheet: Sheet, source: Source) -> int:
    keys = [name_key(heading) for heading in sheet.headings]
    dated = [column for column in range(len(keys)) if is_time_like(sheet, column)]
    starts = [column for column in dated if not _OTHER_TIME.search(keys[column])]
    if source.time_label == "end":
        starts = [column for column in dated if re.search("end|until|to$", keys[column])] or starts
    named = [column for column, key in enumerate(keys) if _TIME_HEADING.fullmatch(key)]
    if not starts and not named:
        cause = f"only {listing(sheet.headings[c] for c in dated)} hold" if dated else "none holds"
        raise InputError(
            f"no column gives the periods' start: {cause} times. "
            'Under [[data]], name the column with time = "...", or set time_label = "end".'
        )
    # UTC has no repeated hour, so it is the safest of several.
    return min(starts or named, key=lambda column: ("utc" not in keys[column], column not in named))


def _clock_column(sheet: Sheet, date_column: int) -> int | None:
    dates = _head(sheet, date_column)
    has_clock = any(re.search(r"[ T]\d\d?[:.]\d", re.sub(r"[ T]00:00.*", "", d)) for d in dates)
    if has_clock or len(set(dates)) == len(dates) > 1:
        return None
    numbered, clocks = [], []
    for column, heading in enumerate(sheet.headings):
        head = [" ".join(cell.split()) for cell in _head(sheet, column)]
        if column == date_column or not head:
            continue
        if all(re.fullmatch(r"\d{1,3}", cell) for cell in head):
            numbered += [column] * bool(_NUMBER_HEADING.fullmatch(name_key(heading)))
        elif sum(bool(re.match(r"\d\d?(:\d\d| ?[-–] ?\d\d?$)", c)) for c in head) * 2 > len(head):
            clocks += [column] * (not _OTHER_TIME.search(name_key(heading)))
    # A period's number counts through a clock change, so it is the safer of the two.
    return next(iter(numbered + clocks), None)


def _choose_zone(
    sheet: Sheet, columns: list[int], stamps: Stamps, setting: str | None, market_zone: str
) -> tuple[Zone, str]:
    if zone := zone_in_cells(stamps):
        return zone, "from the cells"
    if setting:
        return ZoneInfo(setting), "as set"
    if zone := zone_in(" ".join(sheet.headings[column] for column in columns)):
        return zone, "from the header"
    if zone := zone_in(" ".join(re.findall(r"\b(?:UTC|GMT|CES?T|EES?T)\b\S*", sheet.title))):
        return zone, "from the title"
    if "Data was last updated" in sheet.title:
        return ZoneInfo("Europe/Oslo"), "as Nord Pool writes all areas in Central European time"
    return ZoneInfo(market_zone), "the market's, as the file names none"


def _with_time_of_day(dates: Stamps, sheet: Sheet, column: int, zone: Zone) -> Stamps:
    text = pc.replace_substring_regex(as_text(sheet.columns[column]), r"[\s\x{a0}]+", " ")
    midnight_s = dates.clock_s // DAY_S * DAY_S
    if pc.all(pc.utf8_is_digit(text)).as_py():
        numbers = pc.cast(pc.utf8_slice_codeunits(text, 0, 6), pa.int64()).to_numpy()
        if numbers.min() > 0:
            return _numbered_periods(midnight_s, numbers, zone, sheet, column)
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


def _numbered_periods(
    midnight_s: Ints, numbers: Ints, zone: Zone, sheet: Sheet, column: int
) -> Stamps:
    """Period 1 starts at local midnight. At a clock change, files count on or follow the clock."""
    per_day = min((24, 48, 96, 288), key=lambda count: abs(count - np.quantile(numbers, 0.99)))
    length_s = DAY_S // per_day
    day_start_s, day_end_s = (local_to_utc(midnight_s + s, zone, first=True) for s in (0, DAY_S))
    if numbers[day_end_s - day_start_s != DAY_S].max(initial=0) == per_day == numbers.max():
        unstated = np.full(len(numbers), np.nan)
        return Stamps(
            midnight_s + (numbers - 1) * length_s,
            unstated,
            length_s=np.full(len(numbers), length_s),
        )
    start_s = day_start_s + (numbers - 1) * length_s
    wrong = start_s >= day_end_s
    cause = f"is past the end of that day in {zone}. Check the number and timezone"
    _refuse(sheet, column, wrong, cause)
    return Stamps(start_s, np.zeros(len(start_s)), length_s=np.full(len(start_s), length_s))


def _refuse(sheet: Sheet, column: int, wrong: Bools, cause: str) -> None:
    if wrong.any():
        position = int(wrong.argmax())
        cell = str(sheet.columns[column][position].as_py())[:60]
        raise InputError(f"{sheet.place(position, column)}: {cell!r} {cause}.")
