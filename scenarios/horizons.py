"""Forecasts arranged as a matrix of issues by lead times, for `windbid bands`.

Each row is one forecast issue. A table without issue times gets one row per delivery day. Unlike
`scenarios.alignment`, this module keeps the data's resolution.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markets import InputError, Market
from markets.arrays import Floats, Ints
from markets.calendar import Calendar, local_day, utc_text
from markets.errors import suggest
from markets.settings import HOUR_S
from scenarios.readers.table import Table

_MOST_CELLS = 5_000_000
#: The largest share of issues whose horizon may differ from the most common one.
_UNEVEN_SHARE = 0.25
#: The share of shortest issues to ignore when suggesting a common horizon.
_SHORT_SHARE = 0.05


@dataclass(frozen=True)
class Horizons:
    """The delivery times that each forecast issue covers, and the data at those times."""

    tables: Sequence[Table]
    #: The time of each issue, in Unix seconds.
    issued_s: Ints
    #: The start of each period in Unix seconds, with axes (issue, period of the horizon).
    time_s: Ints
    period_s: int
    #: The number of days left out because the clocks change on them.
    skipped: int = 0

    def measured(self, column: str, time_s: Ints) -> Floats:
        """Return the column's values at `time_s` from any issue, with NaN where there is none."""
        table = find_table(self.tables, column)
        known = ~np.isnan(table.values[column])
        return _looked_up(table.start_s[known], table.values[column][known], time_s)

    def forecast(self, column: str) -> Floats:
        """Return the column's values as each issue gave them, with axes (issue, period)."""
        table = find_table(self.tables, column)
        if table.issued_s is None:
            return self.measured(column, self.time_s)
        given = pd.Series(table.values[column], [table.issued_s, table.start_s])
        wanted = [np.repeat(self.issued_s, self.time_s.shape[1]), self.time_s.ravel()]
        found = given.reindex(pd.MultiIndex.from_arrays(wanted))
        return np.asarray(found, dtype=float).reshape(self.time_s.shape)


def find_table(tables: Sequence[Table], column: str) -> Table:
    """Return the table that has the column. Raise `InputError` unless exactly one has it."""
    owners = [table for table in tables if column in table.values]
    if len(owners) > 1:
        raise InputError(f"{column!r} is in several files. For bands, join them into one.")
    if not owners:
        near = suggest(column, [name for table in tables for name in table.values])
        raise InputError(
            f"the data has no column {column!r}. {near} To rename one, use "
            "--set columns.forecast=NAME --set columns.production=NAME."
        )
    return owners[0]


def read_horizons(
    tables: Sequence[Table], column: str, zone: str, horizon_hours: float | None
) -> Horizons:
    """Arrange the issues of a forecast column on a common horizon.

    Parameters
    ----------
    tables
        The data, which must include `production` at the same resolution as the forecast.
    column
        The name of the forecast column.
    zone
        The time zone that defines the days, for a table without issue times.
    horizon_hours
        The length of the horizon, in hours. None uses the most common length among the issues, or
        24 hours if there are no issue times.
    """
    table = find_table(tables, column)
    period_s = int(table.length_s.min())
    if (
        np.median(find_table(tables, "production").length_s) != period_s
        or np.median(table.length_s) != period_s
    ):
        raise InputError("its rows differ in length. For bands, give all at one resolution.")
    if table.issued_s is None:
        first, last = (local_day(s, zone) for s in (table.start_s[0], table.start_s[-1]))
        calendar = Calendar(Market(timezone=zone), first, last)
        issued_s = calendar.start_s[calendar.whole_days(slice(0, len(calendar)))[:, 0]]
        offset_s = (table.start_s[0] - issued_s[0]) % period_s if issued_s.size else 0
        lead_s = offset_s
        span_s = 24 * HOUR_S
        skipped = calendar.day_count - len(issued_s)
    else:
        issued_s, firsts = np.unique(table.issued_s, return_index=True)
        ends_s = np.maximum.reduceat(table.start_s, firsts) + period_s - issued_s
        lead_s = _commonest(table.start_s[firsts] - issued_s)
        skipped = 0
        span_s = _commonest(ends_s) - lead_s
        is_other = ends_s - lead_s != span_s
        if not horizon_hours and is_other.mean() > _UNEVEN_SHARE:
            other = int(is_other.argmax())
            # The last issues are cut short where the data ends, so ignore the shortest few.
            common_s = np.quantile(ends_s, _SHORT_SHARE, method="lower") - lead_s
            raise InputError(
                f"its horizons are uneven: the commonest is {span_s / HOUR_S:g} hours, but the "
                f"issue of {utc_text(issued_s[other])} has {(ends_s[other] - lead_s) / HOUR_S:g}. "
                "Cut them to one length with "
                f"--set horizon_hours={common_s / HOUR_S:g}."
            )
    span_s = round(horizon_hours * HOUR_S) if horizon_hours else span_s
    if len(issued_s) * span_s / period_s > _MOST_CELLS:
        raise InputError(
            f"the number of issues times the periods in each is past the limit of {_MOST_CELLS:,}. "
            "Use fewer issues or a shorter horizon."
        )
    time_s = issued_s[:, None] + lead_s + np.arange(0, span_s, period_s)
    return Horizons(tables, issued_s, time_s, period_s, skipped)


def _commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _looked_up(keys: Ints, values: Floats, wanted: Ints) -> Floats:
    """Return the value for each wanted key, or NaN where the key is absent."""
    if not len(keys):
        return np.full(wanted.shape, np.nan)
    order = np.argsort(keys, kind="stable")
    nearest = order.take(keys[order].searchsorted(wanted), mode="clip")
    return np.where(keys[nearest] == wanted, values[nearest], np.nan)
