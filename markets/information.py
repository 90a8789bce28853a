"""Who may know what, and when.

The `Archive` holds the whole truth, with the instant at which each value is published. Agents
never get it. They read `PublishedData`, into which a `Publisher` copies values as their time comes,
so the future is not hidden behind a check: it is absent. `Information` sets those instants.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markets.arrays import Floats, Ints, values_at
from markets.calendar import Calendar, regimes_of
from markets.imbalance.price_rules import BALANCING_PRICES
from markets.market import Market
from markets.settings import DAY_S, HOUR_S, MINUTE_S, duration_s
from markets.timetable import Gates, Timetable, gate_of_periods

Timing = Literal["day-ahead", "auction", "intraday", "outcome"]

TIMING_TEXT: Mapping[Timing, str] = {
    "day-ahead": "at the gate",
    "auction": "with the auction's results",
    "intraday": "at intraday gates",
    "outcome": "after delivery",
}

# The columns whose meaning the rules fix; no scenario may make them known earlier.
MARKET_COLUMNS = (
    "production",
    "day_ahead_price",
    *BALANCING_PRICES,
    "system_imbalance",
    "net_regulation_volume",
    "regulation_state",
)

_STRETCH_S = 2**34


def default_timing(column: str) -> Timing:
    """When a column is known, judged by its name. In doubt, it is the latest time."""
    if column == "forecast" or column.startswith("forecast_") or column.endswith("_forecast"):
        return "day-ahead"
    return "auction" if column == "day_ahead_price" else "outcome"


class Information:
    """The one owner of the rule that says what is known at an instant. It holds no values."""

    def __init__(self, market: Market, calendar: Calendar) -> None:
        self.calendar, self.timetable = calendar, Timetable(market, calendar)
        self._lag_s = duration_s(market.publication_lag)
        end_s = calendar.start_s + calendar.period_s
        self._usual_s = {timing: self.publication_s(timing, end_s) for timing in TIMING_TEXT}
        #: When each period's imbalance price can come out: the lag after its imbalance period.
        self.imbalance_published_s = self._usual_s["outcome"].copy()
        for rules, periods in regimes_of(market, calendar):
            size, count = rules.netted_periods, periods.stop - periods.start
            last = np.minimum(np.arange(count) // size * size + size, count) - 1
            self.imbalance_published_s[periods] = self._usual_s["outcome"][periods][last]

    def publication_s(self, timing: Timing, measured_until_s: Ints | None = None) -> Ints:
        """When each period's value comes out.

        `measured_until_s` is the end of the source row behind each period. A three-hour mean that
        is repeated on an hourly grid tells of its last hour, so all three hours wait for that.
        """
        if measured_until_s is None:
            return self._usual_s[timing]
        gates, day_of = self.timetable.day_ahead, self.calendar.day_of
        if timing in ("day-ahead", "intraday"):  # the latter has no values then, only later issues
            return gates.closes_s[day_of]
        until_s = np.maximum.accumulate(measured_until_s)
        if timing == "outcome":
            return until_s + self._lag_s
        last_period = np.searchsorted(self.calendar.start_s, until_s) - 1
        # With no lag, the results still come after the offers that they are made from.
        return np.maximum(gates.results_s, gates.closes_s + 1)[day_of[last_period]]

    def venue_publication_s(self, venues: Iterable[Gates], values: Floats) -> Ints:
        """When a column of these venues comes out: with the last one's results.

        A value for a period that none of them trades is an outcome.
        """
        published_s = np.zeros(len(values), dtype=np.int64)
        for gates in venues:
            results_s = np.append(np.maximum(gates.results_s, gates.closes_s + 1), 0)
            published_s = np.maximum(
                published_s, results_s[gate_of_periods(gates, slice(0, len(values)))]
            )
        is_outcome = (published_s == 0) & ~np.isnan(values)
        return np.maximum.accumulate(np.where(is_outcome, self._usual_s["outcome"], published_s))

    def known_periods(self, timing: Timing, instants_s: Ints | int) -> Ints:
        """How many periods of all columns with this timing are public at each of the instants."""
        if timing == "outcome":
            return published_count(self.imbalance_published_s, instants_s)
        return published_count(self._usual_s[timing], instants_s)

    def metered_periods(self, instants_s: Ints | int) -> Ints:
        """How many periods' production is public at each of the instants."""
        return published_count(self._usual_s["outcome"], instants_s)


def published_count(published_s: Ints, instants_s: Ints | int) -> Ints:
    """How many values are out by each instant. One that comes out at that instant counts."""
    return published_s.searchsorted(np.asarray(instants_s), "right")


def least_lag_s(timing: Timing, market: Market) -> int:
    """How far before a delivery day's last period the newest value at its gate lies."""
    closure_s = market.gate_closure.hour * HOUR_S + market.gate_closure.minute * MINUTE_S
    outcome_s = 2 * DAY_S - closure_s + duration_s(market.publication_lag)
    return {"day-ahead": 0, "auction": DAY_S}.get(timing, outcome_s)


class Issues(NamedTuple):
    """Every vintage of a forecast: a row for each issue and period, oldest issue first."""

    issued_s: Ints
    period: Ints
    value: Floats

    def as_of(self, periods: Ints, instants_s: Ints) -> Floats:
        """Each period's value in the latest issue by its instant; NaN if it had none."""
        rows = np.flatnonzero((self.period >= periods.min()) & (self.period <= periods.max()))
        if not rows.size:
            return np.full(np.broadcast(periods, instants_s).shape, np.nan)
        rows = rows[np.argsort(self.period[rows], kind="stable")]
        # Each period gets a stretch of time of its own, so that one search serves them all.
        keys = self.period[rows] * _STRETCH_S + self.issued_s[rows]
        place = published_count(keys, periods * _STRETCH_S + instants_s) - 1
        found = rows[np.maximum(place, 0)]
        return np.where((place >= 0) & (self.period[found] == periods), self.value[found], np.nan)


@dataclass(frozen=True)
class Column:
    """One series on the grid, with NaN in its gaps.

    For a forecast with vintages, `values` holds the latest issue at each period's own gate.
    """

    values: Floats
    timing: Timing
    published_s: Ints
    issues: Issues | None = None

    def until(self, stop: int) -> "Column":
        """Return the column without the periods from this number on."""
        if issues := self.issues:
            kept = issues.period < stop
            issues = Issues(issues.issued_s[kept], issues.period[kept], issues.value[kept])
        return Column(self.values[:stop], self.timing, self.published_s[:stop], issues)


@dataclass(frozen=True)
class Archive:
    """Everything that happened, the future included."""

    market: Market
    information: Information
    columns: Mapping[str, Column]
    #: Production as it was before any shock, which is what the historical prices reflect.
    unshocked: Mapping[str, Floats] = field(default_factory=dict)
    #: The columns that add up some portfolio's farms. Each is for its own agents alone.
    sums: frozenset[str] = frozenset()

    @property
    def calendar(self) -> Calendar:
        """The days and periods."""
        return self.information.calendar

    @property
    def timetable(self) -> Timetable:
        """The gates."""
        return self.information.timetable

    def with_values(self, values: Mapping[str, Floats], timing: Timing | None = None) -> "Archive":
        """A copy with these series. New ones are known at `timing`, or else as their names say."""
        columns = dict(self.columns)
        for name, series in values.items():
            if name in columns:
                columns[name] = replace(columns[name], values=series)
            else:
                known = timing or default_timing(name)
                columns[name] = Column(series, known, self.information.publication_s(known))
        return replace(self, columns=columns)

    def regimes(self, first_period: int = 0) -> Iterator[tuple[Market, slice]]:
        """Each set of rules that is in force from this period on, and its periods from then."""
        for rules, periods in regimes_of(self.market, self.calendar):
            if periods.stop > first_period:
                yield rules, slice(max(periods.start, first_period), periods.stop)

    def during_lazily(self, periods: slice) -> Mapping[str, Floats]:
        """Every column in some periods of the calendar. Each is cut out when it is read."""
        return _Window(self.columns, periods)

    def during(self, names: Iterable[str], periods: slice) -> dict[str, Floats]:
        """Some columns in some periods, each as one column of a table. Outside the data is NaN."""
        return {
            name: values_at(self.columns[name].values, periods)[:, np.newaxis] for name in names
        }

    @property
    def timings(self) -> dict[str, Timing]:
        """When each column is known."""
        return {name: column.timing for name, column in self.columns.items()}

    @property
    def values(self) -> dict[str, Floats]:
        """Each column's series."""
        return {name: column.values for name, column in self.columns.items()}

    @cached_property
    def first_days(self) -> Mapping[str, date]:
        """The day of each column's first value. A column with none is left out."""
        firsts = {name: np.isnan(column.values).argmin() for name, column in self.columns.items()}
        return MappingProxyType(
            {
                name: self.calendar.date_of(int(self.calendar.day_of[period]))
                for name, period in firsts.items()
                if not np.isnan(self.columns[name].values[period])
            }
        )


class _Window(Mapping[str, Floats]):
    def __init__(self, columns: Mapping[str, Column], periods: slice) -> None:
        self._columns, self._periods = columns, periods

    def __getitem__(self, name: str) -> Floats:
        return self._columns[name].values[self._periods]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


@dataclass(frozen=True)
class PublishedData:
    """What is public at one instant. Each series stops at its last published period."""

    market: Market
    information: Information
    now_s: int
    timings: Mapping[str, Timing]
    series: Mapping[str, Floats]
    issues: Mapping[str, Issues]
    #: For each forecast with vintages, every period's value in its latest issue so far.
    latest: Mapping[str, Floats]
    sums: frozenset[str]

    @cached_property
    def outcome_periods(self) -> int:
        """How many periods' imbalance periods ended at least the publication lag ago."""
        return int(self.information.known_periods("outcome", self.now_s))


class _Copy:
    """The public copy of some arrays whose rows come out at the same instants."""

    def __init__(self, published_s: Ints, *truths: NDArray[Any]) -> None:
        self._published_s, self._truths = published_s, truths
        self._public = [np.zeros_like(truth) for truth in truths]
        self._next_s = -math.inf
        self.released = [public[:0] for public in self._public]

    def release(self, now_s: int) -> slice | None:
        """Bring `released` up to date, and return the new rows if there may be any."""
        if now_s < self._next_s:
            return None
        rows = slice(len(self.released[0]), int(published_count(self._published_s, now_s)))
        for public, truth in zip(self._public, self._truths, strict=True):
            public[rows] = truth[rows]
        self.released = [public[: rows.stop] for public in self._public]
        self._next_s = (
            int(self._published_s[rows.stop]) if rows.stop < len(self._published_s) else math.inf
        )
        return rows


class Publisher:
    """Releases the archive as the clock advances."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._timings, columns = archive, archive.timings, archive.columns
        self._series = {name: _Copy(c.published_s, c.values) for name, c in columns.items()}
        self._issues = {
            name: _Copy(c.issues.issued_s, *c.issues) for name, c in columns.items() if c.issues
        }
        traded = self._issues if archive.market.venues else ()
        self._latest = {name: np.full(len(archive.calendar), np.nan) for name in traded}

    def at(self, now_s: int) -> PublishedData:
        """All that is published at or before `now_s`, which must not go back."""
        for copy in self._series.values():
            copy.release(now_s)
        for name, copy in self._issues.items():
            if (rows := copy.release(now_s)) and self._latest:
                _, period, value = (part[rows][::-1] for part in copy.released)
                periods, newest = np.unique(period, return_index=True)
                self._latest[name][periods] = value[newest]
        return PublishedData(
            self._archive.market,
            self._archive.information,
            now_s,
            self._timings,
            {name: copy.released[0] for name, copy in self._series.items()},
            {name: Issues(*copy.released) for name, copy in self._issues.items()},
            self._latest,
            self._archive.sums,
        )
