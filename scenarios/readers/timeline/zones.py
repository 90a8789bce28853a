"""Recognises time zone names, and converts clock readings to UTC.

The conversion handles daylight saving time: it flags readings in the skipped spring hour, and uses
the row order to resolve the repeated autumn hour. The readings come from `stamps`, and
`stated_zone` chooses the zone.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from datetime import timedelta, timezone
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from markets.arrays import Bools, Ints
from markets.errors import InputError
from markets.settings import HOUR_S, MINUTE_S, time_zones
from scenarios.readers.sheet import as_bools
from scenarios.readers.timeline.stamps import Stamps

# Publishers write CET for local time all year, so these name zones, not offsets.
_ZONES = {
    "cet": "Europe/Brussels",
    "mez": "Europe/Brussels",
    "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
    "dk": "Europe/Copenhagen",
}
SUMMER_OFFSETS_H = {"cest": 2, "mesz": 2, "eest": 3, "west": 1, "bst": 1}
_NOT_A_TIME = np.iinfo(np.int64).min

Zone = ZoneInfo | timezone


class Instants(NamedTuple):
    """The UTC time of each row, with flags for the rows affected by a clock change."""

    #: Seconds since 1970.
    utc_s: Ints
    #: True for local times that do not exist because the clocks went forward.
    skipped: Bools
    #: True for times in the repeated hour that appear only once. They are read as the first.
    lone_repeats: Bools


def heading_words(text: str) -> str:
    """Return a heading in lower case and split into words, so 'HourUTC' gives 'hour utc'."""
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", text).lower()
    spaced = re.sub(r"(hour|time|date|stamp|start|\d)(?=(utc|gmt|dk|cet)\b)", r"\1 ", spaced)
    return re.sub(r"\b(utc|gmt|cet)(?=hour|time|date|start|interval)", r"\1 ", spaced)


def zone_in(text: str) -> Zone | None:
    """Return the time zone named in text such as 'HourUTC' or 'MTU (CET/CEST)', or None."""
    for name in re.findall(r"[A-Z][A-Za-z]+/[A-Za-z_/]+", text):
        if name in time_zones():
            return ZoneInfo(name)
    spaced = heading_words(text)
    if re.search(r"\bgmt ?/ ?bst\b", spaced):
        return ZoneInfo("Europe/London")
    if found := re.search(r"\b(?:utc|gmt)\b ?(?:([-+])(\d\d?)(?::?(\d\d))?)?", spaced):
        size_s = int(found[2] or 0) % 24 * HOUR_S + int(found[3] or 0) * MINUTE_S
        return timezone(timedelta(seconds=-size_s if found[1] == "-" else size_s))
    for summer, winter in (("cest", "cet"), ("mesz", "mez"), ("eest", "eet")):
        spaced = spaced.replace(summer, winter)
    words = re.findall(r"[a-z0-9]+", spaced)
    return next((ZoneInfo(_ZONES[word]) for word in words if word in _ZONES), None)


def zone_in_cells(stamps: Stamps) -> Zone | None:
    """Return the time zone named in the time cells, or None if they name none."""
    names = [name for name in pc.unique(stamps.zones).to_pylist() if name] if stamps.zones else []
    zones = {name: zone_in(name) for name in names if name not in SUMMER_OFFSETS_H}
    if None in zones.values() or len(set(zones.values())) > 1:
        raise InputError(
            f"its times are marked {', '.join(zones).upper()}, which is not one known time zone. "
            "Remove the marks and set timezone under [[data]]."
        )
    return next(iter(zones.values()), None)


def to_utc(
    stamps: Stamps, zone: Zone, row_key: Callable[[int], tuple[Hashable, Hashable]]
) -> Instants:
    """Convert clock readings to UTC.

    Parameters
    ----------
    stamps
        The readings. A stated offset or summer time abbreviation takes precedence over `zone`.
    zone
        The time zone of the other readings.
    row_key
        Maps a row's position to a key for its series and a key for its values. If a series has the
        same reading twice as the clocks go back, the row order decides which is first.
    """
    offset_s = stamps.offset_s.copy()
    for name, hours in SUMMER_OFFSETS_H.items():
        if stamps.zones is not None:
            offset_s[as_bools(pc.equal(stamps.zones, name))] = hours * HOUR_S
    is_local = np.isnan(offset_s)
    utc_s = stamps.clock_s - np.nan_to_num(offset_s).astype(np.int64)
    no_rows = np.zeros(len(utc_s), dtype=bool)
    if not is_local.any():
        return Instants(utc_s, no_rows, no_rows)

    early_s, late_s = (local_to_utc(stamps.clock_s, zone, first=first) for first in (True, False))
    skipped = is_local & (early_s == _NOT_A_TIME)
    utc_s = np.where(is_local & ~skipped, early_s, utc_s)
    repeats = defaultdict(list)
    for row in np.flatnonzero(is_local & (early_s != late_s)).tolist():
        repeats[stamps.clock_s[row], row_key(row)[0]].append(row)
    lone = no_rows.copy()
    for rows in repeats.values():
        if len(rows) > 1:
            later = _later_rows(rows, stamps.clock_s, row_key)
            utc_s[later] = late_s[later]
        elif (utc_s[~is_local] == early_s[rows[0]]).any():  # the first is marked as summer time
            utc_s[rows] = late_s[rows]
        else:
            lone[rows] = True
    return Instants(utc_s, skipped, lone)


def local_to_utc(clock_s: Ints, zone: Zone, *, first: bool) -> Ints:
    """Convert local clock readings to UTC, both in seconds since 1970.

    In the repeated hour, `first` selects the earlier occurrence. A reading in the skipped hour
    gives the smallest int64 value.
    """
    readings = pd.DatetimeIndex(clock_s.astype("datetime64[s]"))
    placed = readings.tz_localize(zone, ambiguous=np.full(len(clock_s), first), nonexistent="NaT")
    return placed.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)


def _later_rows(
    rows: list[int], clock_s: Ints, row_key: Callable[[int], tuple[Hashable, Hashable]]
) -> list[int]:
    """Return the rows, of those with the same reading, in the repeated hour's second occurrence."""
    differing = [row for row in rows if row_key(row)[1] != row_key(rows[0])[1]]
    if not differing:
        return rows[1:]
    steps = np.diff(clock_s[max(0, rows[0] - 30) : rows[-1] + 30])
    rising = (steps > 0).sum() / max(1, (steps != 0).sum())
    if 0.2 < rising < 0.8:
        reading = str(clock_s[rows[0]].astype("datetime64[s]"))[:16].replace("T", " ")
        raise InputError(
            f"{reading} comes twice as the clocks go back, and the row order does not "
            "show which is first. Sort the rows by time, or give the times in UTC."
        )
    return differing if rising >= 0.8 else [row for row in rows if row not in differing]
