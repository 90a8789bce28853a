"""The mapping between local delivery days and periods in UTC.

An instant is a whole number of seconds since 1970 in UTC, and a period is identified by its start.
A delivery day runs from one local midnight to the next, so it has 23 or 25 hours when the clocks
change. `markets.timetable` places the gate closures on this calendar.
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from markets.arrays import Floats, Ints, read_only
from markets.errors import InputError
from markets.market import Market
from markets.settings import DAY_S, HOUR_S, duration_s
from markets.venues.products import Blocks


def utc_time(instant_s: float) -> datetime:
    """Return an instant as a timezone-aware datetime in UTC."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(instant_s))


def utc_text(instant_s: float) -> str:
    """Return an instant formatted for messages, such as "2024-01-31 12:00 UTC"."""
    return f"{utc_time(instant_s):%Y-%m-%d %H:%M} UTC"


def local_day(instant_s: float, timezone: str) -> date:
    """Return the local delivery day that contains an instant."""
    return utc_time(instant_s).astimezone(ZoneInfo(timezone)).date()


def today(timezone: str) -> date:
    """Return the current date in a time zone."""
    return datetime.now(ZoneInfo(timezone)).date()


class Calendar:
    """All periods of the delivery days from `first_day` to `last_day`, inclusive.

    Days and periods are numbered from zero. `start_s` is the start instant of each period, and
    `day_of` is its day number. `day_bounds` holds the first period of each day, followed by the
    total number of periods.
    """

    def __init__(self, market: Market, first_day: date, last_day: date) -> None:
        self._zone = ZoneInfo(market.timezone)
        self.first_day = first_day
        self.day_count = (last_day - first_day).days + 1
        self.period_s = duration_s(market.period)
        self.periods_per_day = DAY_S // self.period_s

        midnight_s = self.instants_s(range(self.day_count + 1), time(0))
        self._require_whole_periods(midnight_s, market)
        self.day_bounds: Ints = read_only((midnight_s - midnight_s[0]) // self.period_s)
        self.start_s: Ints = read_only(np.arange(midnight_s[0], midnight_s[-1], self.period_s))
        self.day_of: Ints = read_only(
            np.repeat(np.arange(self.day_count), np.diff(self.day_bounds))
        )

    def __len__(self) -> int:
        return len(self.start_s)

    def date_of(self, day: int) -> date:
        """Return the date of day number `day`."""
        return self.first_day + timedelta(days=day)

    def day_number(self, day: date) -> int:
        """Return the day number of a date. It is negative before `first_day`."""
        return (day - self.first_day).days

    def periods_of(self, day: int) -> slice:
        """Return the periods of day number `day`."""
        return slice(int(self.day_bounds[day]), int(self.day_bounds[day + 1]))

    @cached_property
    def local_hour(self) -> Floats:
        """The local start time of each period, in hours: 13.25 is 13:15."""
        since_midnight_s = self.start_s - self.start_s[self.day_bounds[self.day_of]]
        hours = since_midnight_s / HOUR_S
        for day in np.flatnonzero(np.diff(self.day_bounds) != self.periods_per_day):
            periods = self.periods_of(int(day))
            clocks = [utc_time(start).astimezone(self._zone) for start in self.start_s[periods]]
            hours[periods] = [clock.hour + clock.minute / 60 for clock in clocks]
        return read_only(hours)

    def blocks(self, periods: slice, length: str | None) -> Blocks:
        """Divide some periods of one day into the blocks of a product.

        Blocks longer than an hour follow the local clock from midnight, so a four-hour block has
        three or five hours when the clock changes.

        Parameters
        ----------
        periods
            The periods' numbers. The first must start a block.
        length
            The length of a block, such as "4h". None is one period.
        """
        count = periods.stop - periods.start
        length_s = duration_s(length) if length else self.period_s
        if length_s <= HOUR_S:
            return Blocks(np.arange(0, count, max(length_s // self.period_s, 1)), count)
        block_of = self.local_hour[periods] // (length_s / HOUR_S)
        return Blocks(np.flatnonzero(np.diff(block_of, prepend=-1)), count)

    def month_of(self, days: Ints) -> Ints:
        """Return the month of each day number, from 1 to 12."""
        dates = np.datetime64(self.first_day) + days.astype("timedelta64[D]")
        return np.asarray(dates.astype("datetime64[M]").astype(int) % 12 + 1)

    def weekday_of(self, days: Ints | int) -> Ints:
        """Return the weekday of each day number, from 0 for Monday."""
        return np.asarray((self.first_day.weekday() + days) % 7)

    def whole_days(self, periods: slice) -> Ints:
        """Return the period numbers of each complete 24-hour day in `periods`, one row per day."""
        bounds = self.day_bounds
        bounds = bounds[(bounds >= periods.start) & (bounds <= periods.stop)]
        firsts = bounds[:-1][np.diff(bounds) == self.periods_per_day]
        return np.asarray(firsts[:, np.newaxis] + np.arange(self.periods_per_day))

    def instants_s(self, days: range, clock: time) -> Ints:
        """Return the instant of the local time `clock` on each of the day numbers in `days`.

        When the clocks change, a repeated time means its first occurrence, and a skipped time is
        moved one hour later.
        """
        local = (datetime.combine(self.date_of(day), clock, self._zone) for day in days)
        return np.array([moment.timestamp() for moment in local], dtype=np.int64)

    def _require_whole_periods(self, midnight_s: Ints, market: Market) -> None:
        length_s = np.diff(midnight_s)
        broken = np.flatnonzero((length_s % self.period_s != 0) | (length_s == 0))
        if broken.size:
            day = int(broken[0])
            raise InputError(
                f"{self.date_of(day)} lasts {length_s[day] / HOUR_S:g} hours in "
                f"{market.timezone}, which {market.period} periods cannot fill. "
                "Use a shorter market.period, or leave that day out of the data."
            )


def regimes_of(market: Market, calendar: Calendar) -> Iterator[tuple[Market, slice]]:
    """Yield each set of market rules that applies within the calendar, with its periods."""
    days = [calendar.day_number(start) for start, _ in market.regimes] + [calendar.day_count]
    bounds = calendar.day_bounds.take(days, mode="clip").tolist()
    for (_, rules), first, stop in zip(market.regimes, bounds, bounds[1:], strict=False):
        if first < stop:
            yield rules, slice(first, stop)
