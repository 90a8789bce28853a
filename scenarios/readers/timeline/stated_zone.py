"""Chooses the time zone of a file's times from the file's contents and the `timezone` key.

`choose_zone` sets the order of precedence, and the other functions warn about contradictions.
`zones` recognises zone names and does the conversion to UTC.
"""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.errors import InputError, listing
from markets.settings import HOUR_S
from scenarios.readers.sheet import Sheet, as_text, name_key
from scenarios.readers.timeline.stamps import Stamps
from scenarios.readers.timeline.zones import (
    SUMMER_OFFSETS_H,
    Zone,
    heading_words,
    local_to_utc,
    zone_in,
    zone_in_cells,
)

_ZONE_HEADING = re.compile(r"(time|zeit|tijd|tids)zone|tz|fuseau(horaire)?|zonahoraria")
_ZONE_WORDS = re.compile(
    r"\b(?:UTC|GMT|CES?T|EES?T)\b\S*(?: [-+] ?\d\d?(?::\d\d)?)?|\b[A-Z][a-z]+/[A-Za-z_/]+"
)
_MOMENT = re.compile(r"(?<![-+\d:])\d\d?:\d\d(?::\d\d)?")
_MARKET_ZONE_REASON = "the market's, as the file names none"
# Some publishers mean the fixed offset by these, and others the local clock.
_STANDARD_OFFSETS_H = {"est": -5, "cst": -6, "mst": -7, "pst": -8, "aest": 10}


class ZoneChoice(NamedTuple):
    """The time zone for times without a UTC offset, and the reason for the choice.

    `stamps` includes each row's zone abbreviation if the file has a time zone column.
    """

    stamps: Stamps
    zone: Zone
    reason: str


def choose_zone(
    sheet: Sheet, columns: list[int], stamps: Stamps, setting: str | None, market_zone: str
) -> ZoneChoice:
    """Return the time zone of the time columns.

    The first of these that names a zone is used: the time cells, the `timezone` key, a time zone
    column, the headings, and the title. Nord Pool exports default to Central European time, and
    other files to the market's zone.

    Parameters
    ----------
    sheet, columns
        The sheet and the indices of its time columns.
    stamps
        The clock readings of the first time column.
    setting
        The source's `timezone` key, if set.
    market_zone
        The name of the market's time zone.
    """
    if zone := zone_in_cells(stamps):
        return ZoneChoice(stamps, zone, "from the cells")
    if setting:
        return ZoneChoice(stamps, ZoneInfo(setting), "as set")
    states_none = bool(np.isnan(stamps.offset_s).any())
    heading = " ".join(sheet.headings[column] for column in columns)
    # If the heading says UTC, a time zone column may describe another column of local times.
    if states_none and zone_in(heading) != UTC and (choice := _from_column(sheet, stamps)):
        return choice
    if zone := zone_in(heading):
        return ZoneChoice(stamps, zone, "from the header")
    if zone := _from_title(sheet, columns[0]):
        return ZoneChoice(stamps, zone, "from the title")
    if "Data was last updated" in sheet.title:
        reason = "as Nord Pool writes all areas in Central European time"
        return ZoneChoice(stamps, ZoneInfo("Europe/Oslo"), reason)
    if states_none:
        _refuse_ambiguous_abbreviation(heading, stamps, ZoneInfo(market_zone))
    return ZoneChoice(stamps, ZoneInfo(market_zone), _MARKET_ZONE_REASON)


def overruled_setting(first_cell: str, stamps: Stamps, setting: str | None) -> list[str]:
    """Return a warning if the `timezone` key is ignored because the cells state another zone."""
    if not setting:
        return []
    clock = datetime.fromtimestamp(int(stamps.clock_s[0]), UTC)
    if zone := zone_in_cells(stamps):
        first = clock.replace(tzinfo=zone)
    elif np.isnan(stamps.offset_s).any():
        return []
    else:  # the fast parser converts to UTC, so recover the written offset from the cell
        written = re.search(r"[-+]\d\d(:?\d\d)?$", first_cell)
        zone = zone_in(f"UTC{written[0]}") if written else None
        first = clock - timedelta(seconds=stamps.offset_s[0])
        first = first.astimezone(zone or timezone(timedelta(seconds=stamps.offset_s[0])))
    if first.utcoffset() == first.astimezone(ZoneInfo(setting)).utcoffset():
        return []
    return [
        f'its times state a different zone, so timezone = "{setting}" was ignored. '
        "Remove the key or, if the file is wrong, remove the zone or offset from its times."
    ]


def standard_time_advice(zone: Zone, year: int) -> str:
    """Return advice for a file whose clock stays on the zone's standard time all year."""
    offsets = [datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)]
    hours, rest_s = divmod(int(min(offsets).total_seconds()), HOUR_S)
    return "convert the times to UTC" if rest_s else f'set timezone = "{_fixed_zone(hours)}"'


def _fixed_zone(offset_h: int) -> str:
    # The zone database writes these names with the opposite sign.
    return f"Etc/GMT{-offset_h:+d}" if offset_h else "UTC"


def _from_column(sheet: Sheet, stamps: Stamps) -> ZoneChoice | None:
    for heading, cells in zip(sheet.headings, sheet.columns, strict=True):
        if not _ZONE_HEADING.fullmatch(name_key(heading)):
            continue
        coded = pc.dictionary_encode(as_text(cells))
        written = coded.dictionary.to_pylist()
        names = [name if "/" in name else name.lower() for name in written]
        zones = {zone_in(name) for name in names if name}
        zones -= {None} if all(n in SUMMER_OFFSETS_H or zone_in(n) for n in names if n) else set()
        if None in zones or len(zones) > 1:
            raise InputError(
                f"the column {heading!r} holds {listing(written)}, which is not one known time "
                'zone. Set timezone under [[data]], as in timezone = "Europe/Berlin".'
            )
        if zones and (zone := zones.pop()):
            marked = replace(stamps, zones=pa.array(names).take(coded.indices))
            return ZoneChoice(marked, zone, f"from the column {heading!r}")
    return None


def _from_title(sheet: Sheet, column: int) -> Zone | None:
    """Return the zone that the title gives for this column or for all rows, if any."""
    # Open-Meteo shifts every row by this offset, whatever zone it names beside it.
    if "utc_offset_seconds" in sheet.title and (
        found := re.search(r"utc_offset_seconds: (-?\d+)", sheet.title)
        or re.search(r"(?<![\w.])(-?\d{1,5})[\s,;]+(?:[A-Z][a-z]+/|GMT|UTC)", sheet.title)
    ):
        return timezone(timedelta(seconds=int(found[1])))
    general: list[Zone] = []
    for line, zone in _title_zones(sheet):
        named = [
            h
            for h in sheet.headings
            if h and re.search(rf"(?i)(?<!\w){re.escape(h)}\s*[:=(]", line)
        ]
        if named and max(named, key=len) == sheet.headings[column] and not _MOMENT.search(line):
            return zone
        # A zone next to a time in the title describes only that time, unless the line gives the
        # time range of the rows.
        clocks = re.findall(r"\d\d:\d\d", " ".join(sheet.head(column, 1))[:16])
        is_span = len(_MOMENT.findall(line)) > 1 and any(clock in line for clock in clocks)
        if not named and (is_span or not _MOMENT.search(line)):
            general.append(zone)
    return general[0] if len(set(general)) == 1 else None


def _title_zones(sheet: Sheet) -> list[tuple[str, Zone]]:
    found = (
        (line, zone_in(" ".join(_ZONE_WORDS.findall(line))))
        for line in re.split(r"[\n;|]", sheet.title)
    )
    return [(line, zone) for line, zone in found if zone]


def column_zone(sheet: Sheet, column: int) -> Zone | str | None:
    """Return the stated zone of a column of times, or "offset" if each cell has one."""
    first = "".join(sheet.head(column, 1))
    if re.search(r"(\d ?(Z|UTC)|[-+]00:?00)$|^1[\d.e+]{9,}$", first):
        return UTC
    if re.search(r":\d\d(\.\d+)? ?[-+]\d\d(:?\d\d)?$", first):
        return "offset"
    return zone_in(sheet.headings[column]) or _from_title(sheet, column)


def loose_title_zone(sheet: Sheet, zone: Zone, reason: str) -> list[str]:
    """Return a warning if the market's zone was taken, although the title names another."""
    others = [line for line, named in _title_zones(sheet) if named != zone]
    if reason != _MARKET_ZONE_REASON or not others or sheet.is_nested:
        return []
    return [
        f"its title says {others[0][:80]!r}, but not that the rows are in that zone. They were "
        f"read in {zone}. Set timezone under [[data]] to say which is right."
    ]


def _refuse_ambiguous_abbreviation(heading: str, stamps: Stamps, market_zone: ZoneInfo) -> None:
    """Raise `InputError` if an abbreviation such as EST could mean a fixed or a changing offset."""
    for word in heading_words(heading).split():
        offset_h = _STANDARD_OFFSETS_H.get(word.strip("()[]"))
        if offset_h is None:
            continue
        local_s = local_to_utc(stamps.clock_s, market_zone, first=False)
        if (local_s != stamps.clock_s - offset_h * HOUR_S).any():
            raise InputError(
                f"{heading!r} may mean standard time all year, or a local clock that changes. "
                f'Under [[data]], set timezone = "{_fixed_zone(offset_h)}" for the first, or the '
                'place for the second, as in timezone = "America/New_York".'
            )
