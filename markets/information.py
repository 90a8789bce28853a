"""Publication times of the data, which keep agents from seeing the future.

The `Archive` holds all data with the publication time of each value, and is never given to agents.
They read `PublishedData`, into which a `Publisher` copies each value once it is published. An
unpublished value is therefore absent from the arrays that an agent can reach. `Information`
calculates the publication times from the market rules and `markets.timetable`.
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

# Columns with a fixed meaning in the market rules. A scenario cannot publish them earlier.
MARKET_COLUMNS = (
    "production",
    "day_ahead_price",
    *BALANCING_PRICES,
    "system_imbalance",
    "net_regulation_volume",
    "regulation_state",
)

# Larger than any instant, so that a period and an instant can be packed into one sort key.
_KEY_STRIDE_S = 2**34


def default_timing(column: str) -> Timing:
    """Return when a column is published, based on its name.

    An unrecognised name gets the latest timing, "outcome", so that it cannot leak the future.
    """
    if column == "forecast" or column.startswith("forecast_") or column.endswith("_forecast"):
        return "day-ahead"
    return "auction" if column == "day_ahead_price" else "outcome"


class Information:
    """The publication schedule: which periods of each kind of column are known at an instant.

    It holds times only and no data values, so it is safe to share with agents.
    """

    def __init__(self, market: Market, calendar: Calendar) -> None:
        self.calendar = calendar
        self.timetable = Timetable(market, calendar)
        self._lag_s = duration_s(market.publication_lag)
        end_s = calendar.start_s + calendar.period_s
        self._usual_s = {timing: self.publication_s(timing, end_s) for timing in TIMING_TEXT}
        #: When each period's imbalance price is published: `publication_lag` after the end of its
        #: imbalance settlement period.
        self.imbalance_published_s = self._usual_s["outcome"].copy()
        for rules, periods in regimes_of(market, calendar):
            size = rules.netted_periods
            count = periods.stop - periods.start
            last = np.minimum(np.arange(count) // size * size + size, count) - 1
            self.imbalance_published_s[periods] = self._usual_s["outcome"][periods][last]

    def publication_s(self, timing: Timing, measured_until_s: Ints | None = None) -> Ints:
        """Return the instant at which each period's value is published.

        Parameters
        ----------
        timing
            The column's publication timing.
        measured_until_s
            The end of the source row for each period, by default the end of the period. For
            example, a three-hour mean repeated on an hourly grid contains information about its
            last hour, so none of the three hours is published before that hour is.
        """
        if measured_until_s is None:
            return self._usual_s[timing]
        gates = self.timetable.day_ahead
        day_of = self.calendar.day_of
        if timing in ("day-ahead", "intraday"):  # intraday values arrive later, as issues
            return gates.closes_s[day_of]
        until_s = np.maximum.accumulate(measured_until_s)
        if timing == "outcome":
            return until_s + self._lag_s
        last_period = np.searchsorted(self.calendar.start_s, until_s) - 1
        # Even with no auction lag, results must be published strictly after gate closure.
        return np.maximum(gates.results_s, gates.closes_s + 1)[day_of[last_period]]

    def venue_publication_s(self, venues: Iterable[Gates], values: Floats) -> Ints:
        """Return the publication instants of a column that belongs to one or more venues.

        Each value is published with the results of the last venue that trades its period. If no
        venue trades the period, the value is published after delivery.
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
        """Return how many periods are published in all columns with this timing, per instant."""
        if timing == "outcome":
            return published_count(self.imbalance_published_s, instants_s)
        return published_count(self._usual_s[timing], instants_s)

    def metered_periods(self, instants_s: Ints | int) -> Ints:
        """Return how many periods of metered production are published at each instant."""
        return published_count(self._usual_s["outcome"], instants_s)


def published_count(published_s: Ints, instants_s: Ints | int) -> Ints:
    """Return how many of the sorted times `published_s` are at or before each instant."""
    return published_s.searchsorted(np.asarray(instants_s), "right")


def least_lag_s(timing: Timing, market: Market) -> int:
    """Return the shortest lag, in seconds, at which a column is usable for day-ahead bidding.

    This is the time from the newest value published at gate closure to the last period of the
    delivery day.
    """
    closure_s = market.gate_closure.hour * HOUR_S + market.gate_closure.minute * MINUTE_S
    outcome_s = 2 * DAY_S - closure_s + duration_s(market.publication_lag)
    return {"day-ahead": 0, "auction": DAY_S}.get(timing, outcome_s)


class Issues(NamedTuple):
    """All issues (vintages) of a forecast, with one row per issue and period, oldest first."""

    issued_s: Ints
    period: Ints
    value: Floats

    def as_of(self, periods: Ints, instants_s: Ints) -> Floats:
        """Return each period's latest forecast issued by the matching instant, or NaN if none."""
        rows = np.flatnonzero((self.period >= periods.min()) & (self.period <= periods.max()))
        if not rows.size:
            return np.full(np.broadcast(periods, instants_s).shape, np.nan)
        rows = rows[np.argsort(self.period[rows], kind="stable")]
        # Pack period and issue time into one sorted key, so one binary search covers all periods.
        keys = self.period[rows] * _KEY_STRIDE_S + self.issued_s[rows]
        place = published_count(keys, periods * _KEY_STRIDE_S + instants_s) - 1
        found = rows[np.maximum(place, 0)]
        return np.where((place >= 0) & (self.period[found] == periods), self.value[found], np.nan)


@dataclass(frozen=True)
class Column:
    """One time series on the calendar's periods, with its publication times. Gaps are NaN.

    For a forecast with several issues, `values` holds the latest issue at each period's gate
    closure.
    """

    values: Floats
    timing: Timing
    published_s: Ints
    issues: Issues | None = None

    def until(self, stop: int) -> "Column":
        """Return the column truncated to the periods before `stop`."""
        if issues := self.issues:
            kept = issues.period < stop
            issues = Issues(issues.issued_s[kept], issues.period[kept], issues.value[kept])
        return Column(self.values[:stop], self.timing, self.published_s[:stop], issues)


@dataclass(frozen=True)
class Archive:
    """All the data of a run, including values that are not yet published."""

    market: Market
    information: Information
    columns: Mapping[str, Column]
    #: Production before any shock was applied. The historical prices reflect these values.
    unshocked: Mapping[str, Floats] = field(default_factory=dict)
    #: The derived columns: availabilities, and the sums of each portfolio's farms. An agent's
    #: list of columns has only the sums of its own portfolio.
    sums: frozenset[str] = frozenset()

    @property
    def calendar(self) -> Calendar:
        """The run's delivery days and periods."""
        return self.information.calendar

    @property
    def timetable(self) -> Timetable:
        """The gate closures of all venues."""
        return self.information.timetable

    def with_values(self, values: Mapping[str, Floats], timing: Timing | None = None) -> "Archive":
        """Return a copy with the given series replaced or added.

        A replaced column keeps its publication times. A new column uses `timing`, or else the
        default timing for its name.
        """
        columns = dict(self.columns)
        for name, series in values.items():
            if name in columns:
                columns[name] = replace(columns[name], values=series)
            else:
                known = timing or default_timing(name)
                columns[name] = Column(series, known, self.information.publication_s(known))
        return replace(self, columns=columns)

    def regimes(self, first_period: int = 0) -> Iterator[tuple[Market, slice]]:
        """Yield each set of market rules with its periods, from `first_period` on."""
        for rules, periods in regimes_of(self.market, self.calendar):
            if periods.stop > first_period:
                yield rules, slice(max(periods.start, first_period), periods.stop)

    def during_lazily(self, periods: slice) -> Mapping[str, Floats]:
        """Return a mapping of all columns in `periods`, which slices each column on access."""
        return _Window(self.columns, periods)

    def during(self, names: Iterable[str], periods: slice) -> dict[str, Floats]:
        """Return the named columns with shape (periods, 1), and NaN outside the data."""
        return {
            name: values_at(self.columns[name].values, periods)[:, np.newaxis] for name in names
        }

    @property
    def timings(self) -> dict[str, Timing]:
        """The publication timing of each column."""
        return {name: column.timing for name, column in self.columns.items()}

    @property
    def values(self) -> dict[str, Floats]:
        """The values of each column, by name."""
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
        self._columns = columns
        self._periods = periods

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
    """The data published by the instant `now_s`. Each series ends at its last published period."""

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
        """The number of periods whose imbalance prices are due to have been published."""
        return int(self.information.known_periods("outcome", self.now_s))


class _Copy:
    """The published part of several arrays whose rows share their publication times."""

    def __init__(self, published_s: Ints, *sources: NDArray[Any]) -> None:
        self._published_s = published_s
        self._sources = sources
        self._public = [np.zeros_like(source) for source in sources]
        self._next_s = -math.inf
        self.released = [public[:0] for public in self._public]

    def release(self, now_s: int) -> slice | None:
        """Bring `released` up to date, and return the new rows if there may be any."""
        if now_s < self._next_s:
            return None
        rows = slice(len(self.released[0]), int(published_count(self._published_s, now_s)))
        for public, source in zip(self._public, self._sources, strict=True):
            public[rows] = source[rows]
        self.released = [public[: rows.stop] for public in self._public]
        self._next_s = (
            int(self._published_s[rows.stop]) if rows.stop < len(self._published_s) else math.inf
        )
        return rows


class Publisher:
    """The source of `PublishedData`: it copies values from the archive as the clock advances."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._timings = archive.timings
        columns = archive.columns
        self._series = {name: _Copy(c.published_s, c.values) for name, c in columns.items()}
        self._issues = {
            name: _Copy(c.issues.issued_s, *c.issues) for name, c in columns.items() if c.issues
        }
        traded = self._issues if archive.market.venues else ()
        self._latest = {name: np.full(len(archive.calendar), np.nan) for name in traded}

    def at(self, now_s: int) -> PublishedData:
        """Return all data published at or before `now_s`, which must not decrease between calls."""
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
