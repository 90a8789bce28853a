"""Detect inputs that are missing or stale at gate closure.

`bid` often runs unattended, where a data feed can stop unnoticed. These checks compare each input
with its publication schedule and with earlier days. `day` reports the findings as warnings, or as
an error with `--strict`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from markets.arrays import Bools, Ints, data_end
from markets.availability import share_as_of
from markets.calendar import utc_text
from markets.errors import InputError
from markets.imbalance.balancing import Balancing
from markets.information import Issues, published_count
from markets.settings import DAY_S, HOUR_S, duration_s, duration_text
from scenarios.alignment import issue_times_s
from scenarios.availability import availabilities
from scenarios.readers.table import Table
from scenarios.study import Study

#: The allowed delay after the scheduled publication, for a column that an agent reads and for a
#: column that only settlement needs.
_LATEST_READ_S = 3 * HOUR_S
_LATEST_UNREAD_S = DAY_S - 1
#: How much older than usual a forecast's newest issue may be. Clock changes account for one hour.
_OLDER_ISSUE_S = 2 * HOUR_S
#: A column that has been absent for more days than this is ignored, unless the rules need it.
_NORMAL_DAYS = 90
_USUAL_GAP_DAYS = 28


def require_forecast(study: Study, day: int) -> None:
    """Raise `InputError` if all day-ahead forecasts are missing for the day with this number."""
    calendar = study.archive.calendar
    columns = study.archive.columns
    forecasts = {
        name: column.values
        for name, column in columns.items()
        if column.timing == "day-ahead" and name not in study.archive.sums
    }
    if (
        forecasts
        and np.isnan([values[calendar.periods_of(day)] for values in forecasts.values()]).all()
    ):
        name = next(iter(forecasts))
        end = data_end(forecasts[name][: calendar.day_bounds[day]])
        last = ""
        if end:
            last = f" The last value of {name} is for {utc_text(calendar.start_s[end - 1])}."
        raise InputError(
            f"the data has no forecast for {calendar.date_of(day)} from before its gate, "
            f"{utc_text(study.archive.timetable.day_ahead.closes_s[day])}.{last} Add that day's "
            "rows, or check --day."
        )


class Freshness:
    """The checks for missing and stale inputs at one gate closure.

    Parameters
    ----------
    study
        The scenario and its data. `study.now_s` must be the time of gate closure.
    periods
        The periods that the gate trades.
    read
        The columns that the agents read at this gate.
    """

    def __init__(self, study: Study, periods: slice, read: Collection[str]) -> None:
        assert study.now_s is not None
        self._study = study
        self._now_s = study.now_s
        self._periods = periods
        self._archive = study.archive
        self._calendar = study.archive.calendar
        self._read = set(read)
        self._needed = set()
        for spec in study.specs:
            for key in ("production", "forecast"):
                farm_columns = {farm.source(key) for farm in spec.producer.parts.values()}
                self._needed |= farm_columns
                if spec.producer.source(key) in read:
                    self._read |= farm_columns
        day = self._calendar.date_of(int(self._calendar.day_of[periods.start]))
        self._needed.update(Balancing(study.archive.market.on(day), study.archive.columns).needed)

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each missing or stale input, with the time of its last value."""
        given = {name for table in self._study.tables for name in table.values}
        forecasts = {farm.forecast for s in self._study.specs for farm in s.producer.parts.values()}
        for name in sorted((self._needed | self._read) & given):
            column = self._archive.columns[name]
            if column.timing in ("outcome", "auction"):
                yield from self._trailing(name)
                continue
            # Gaps in a farm's forecast are already reported as fallbacks.
            if column.timing == "day-ahead" and name not in forecasts:
                yield from self._missing_forecast(name)
            if column.issues is not None:
                yield from list(self._missing_updates(name)) or self._old_issue(name, column.issues)

        yield from self._undeclared_outage()

    def _undeclared_outage(self) -> Iterator[str]:
        """Warn of an outage shock on the delivery day, unless an outage is declared for it too."""
        scenario = self._study.scenario
        number = int(self._calendar.day_of[self._periods.start])
        day = self._calendar.date_of(number)
        periods = np.flatnonzero(self._calendar.day_of == number)
        for plan in availabilities(spec.producer for spec in self._study.specs):
            issues = self._archive.columns[plan.column].issues
            if issues and (share_as_of(issues, periods, self._now_s) < 1).any():
                return
        for place, shock in enumerate(scenario.shocks, 1):
            is_on_day = (shock.start or scenario.start) <= day <= (shock.end or scenario.end)
            if shock.kind == "outage" and is_on_day and shock.share and shock.probability:
                yield (
                    f"shocks[{place}] is an outage on {day}, but agents cannot see a shock, so the "
                    "orders ignore it. Declare it with available_share, or with --outage START END "
                    "MW."
                )

    def _trailing(self, name: str) -> Iterator[str]:
        """Warn if a column of outcomes or auction results lags its publication schedule."""
        column = self._archive.columns[name]
        calendar = self._calendar
        due = int(published_count(column.published_s, self._now_s))
        end = data_end(column.values[:due])
        late_s = (due - end) * calendar.period_s
        if name not in self._needed and (not end or late_s > _NORMAL_DAYS * DAY_S):
            return
        # A price that exists only when its direction is activated normally has long gaps.
        recent = column.values[max(end - _USUAL_GAP_DAYS * calendar.periods_per_day, 0) : end]
        gaps_s = (np.diff(np.flatnonzero(~np.isnan(recent))) - 1) * calendar.period_s
        usual_s = np.sort(gaps_s)[-3] if len(gaps_s) > 2 else 0  # ignore rare outages
        allowed_s = _LATEST_READ_S if name in self._read else _LATEST_UNREAD_S
        stated_s = [duration_s(t.stale_after) for t in self._tables(name) if t.stale_after]
        if late_s <= max(max(stated_s, default=allowed_s), 2 * usual_s):
            return
        due_text = utc_text(calendar.start_s[due - 1])
        if end:
            yield (
                f"{name} ends at {utc_text(calendar.start_s[end - 1])}, but by gate closure it "
                f"should be published up to {due_text}. Update it."
            )
        else:
            yield (
                f"{name} has no value, but by gate closure it should be published up to "
                f"{due_text}. Add it."
            )

    def _missing_forecast(self, name: str) -> Iterator[str]:
        """Warn if a day-ahead forecast lacks some of the gate's periods."""
        values = self._archive.columns[name].values
        start_s = self._calendar.start_s
        if self._lacks_usual_values(~np.isnan(values[self._recent_periods()])):
            last = utc_text(start_s[data_end(values[: self._periods.stop]) - 1])
            yield f"{name} lacks some of this gate's periods, and ends at {last}. Update it."

    def _missing_updates(self, name: str) -> Iterator[str]:
        """Warn if a forecast issue is due but missing, for tables with a fixed `issued` time."""
        by_moment = defaultdict(list)
        for table in self._tables(name):
            if table.issued:
                by_moment[table.issued].append(table)
        periods = self._recent_periods()
        start_s = self._calendar.start_s[periods]
        for moment, tables in by_moment.items():
            is_known = np.any([_covers(table, name, start_s) for table in tables], axis=0)
            is_due = issue_times_s(moment, self._calendar, periods, start_s) <= self._now_s
            if (is_known & is_due).any() and self._lacks_usual_values(is_known | ~is_due):
                yield (
                    f"the issue of {name} at {moment} is missing at this gate. Its last value is "
                    f"for {utc_text(start_s[is_known & is_due][-1])}. Update {tables[-1].label}."
                )

    def _old_issue(self, name: str, issues: Issues) -> Iterator[str]:
        """Warn if the newest issue is older than usual, for tables with an issue-time column."""
        if all(table.issued_s is None for table in self._tables(name)):
            return
        ages_s = []
        per_day = self._calendar.periods_per_day
        for days in range(_NORMAL_DAYS):
            then_s = self._now_s - days * DAY_S
            last = self._periods.stop - 1 - days * per_day
            issued_s = issues.issued_s[(issues.period == last) & (issues.issued_s <= then_s)]
            ages_s.append(then_s - issued_s.max() if issued_s.size else np.nan)
        earlier_s = [age_s for age_s in ages_s[1:] if not np.isnan(age_s)]
        if not earlier_s:
            return
        usual_s = np.quantile(earlier_s, 0.25, method="lower")
        if ages_s[0] > usual_s + _OLDER_ISSUE_S:
            yield (
                f"the newest issue of {name} for this gate is from "
                f"{utc_text(self._now_s - ages_s[0])}, "
                f"but it is normally {duration_text(int(usual_s))} old. Update it."
            )

    def _recent_periods(self) -> Ints:
        first = self._periods.start - _NORMAL_DAYS * self._calendar.periods_per_day
        return np.arange(max(first, 0), self._periods.stop)

    def _lacks_usual_values(self, is_known: Bools) -> bool:
        """Return whether the gate's periods lack a value at an hour that earlier days had."""
        hours = self._calendar.local_hour[self._recent_periods()]
        count = self._periods.stop - self._periods.start
        usual_hours = hours[:-count][is_known[:-count]]
        return bool(np.isin(hours[-count:][~is_known[-count:]], usual_hours).any())

    def _tables(self, name: str) -> list[Table]:
        return [table for table in self._study.tables if name in table.values]


def _covers(table: Table, name: str, instants_s: Ints) -> Bools:
    """Return whether the table has a value at each of the instants."""
    row = table.start_s.searchsorted(instants_s, "right") - 1
    is_within = (row >= 0) & (instants_s < (table.start_s + table.length_s)[row])
    return np.asarray(is_within & ~np.isnan(table.values[name][row]))
