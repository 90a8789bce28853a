"""Find the gate closure that the user asked `bid` for.

This module turns `--gate`, `--day` and `--delivery` into an entry of the market's timetable, or
explains why there is no such entry.
"""

from datetime import time
from zoneinfo import ZoneInfo

import numpy as np

from markets.calendar import utc_time
from markets.errors import InputError, listing, suggest
from markets.timetable import DAY_AHEAD
from scenarios.study import Study


def find_gate(study: Study, venue: str, day: int, delivery: str | None) -> tuple[int, slice]:
    """Return the time of gate closure, in seconds since 1970, and the periods that are traded.

    Parameters
    ----------
    venue
        "day-ahead", or another venue's name.
    day
        The number of the delivery day in the study's calendar.
    delivery
        In continuous trading, the product's start in local time, such as "14:00". Otherwise None.
    """
    timetable = study.archive.timetable
    gates = timetable.day_ahead
    number = day
    if venue != DAY_AHEAD:
        number = _venue_gate(study, venue, day, delivery)
        gates = timetable.venues[venue]
    return int(gates.closes_s[number]), slice(int(gates.first[number]), int(gates.stop[number]))


def _venue_gate(study: Study, venue: str, day: int, delivery: str | None) -> int:
    """Return the gate's index in the timetable of a venue other than the day-ahead market."""
    archive = study.archive
    calendar = archive.calendar
    tables = {table.name: table for table in archive.market.venues}
    if venue not in tables:
        raise InputError(
            f"there is no gate {venue!r}. {suggest(venue, ['day-ahead', *tables])} A zone's venue "
            "counts only if the data has its price column."
        )
    zone = ZoneInfo(archive.market.timezone)
    firsts = archive.timetable.venues[venue].first
    starts = {
        number: utc_time(calendar.start_s[firsts[number]]).astimezone(zone)
        for number in np.flatnonzero(calendar.day_of[firsts] == day).tolist()
    }
    if not starts:
        raise InputError(f"{venue!r} does not trade {calendar.date_of(day)}. Check --day.")
    if tables[venue].is_auction:
        if delivery:
            raise InputError(f"{venue!r} is an auction with one gate a day. Leave out --delivery.")
        return next(iter(starts))
    try:
        clock = time.fromisoformat(delivery or "")
    except ValueError:
        raise InputError(
            f"{venue!r} has a gate for each product. Give its local start, as in --delivery 14:00."
        ) from None
    found = [
        number
        for number, start in starts.items()
        if start.time() == clock.replace(tzinfo=None)
        and clock.utcoffset() in (None, start.utcoffset())
    ]
    if len(found) > 1:
        offsets = listing(starts[number].isoformat("T", "minutes")[11:] for number in found)
        raise InputError(
            f"{delivery} comes twice that day, as the clocks go back. Give one of {offsets}."
        )
    if not found:
        raise InputError(f"no product of {venue!r} starts at {delivery}. Check --delivery.")
    return found[0]
