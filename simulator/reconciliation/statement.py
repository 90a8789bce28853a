"""Read an imbalance statement, and add up its rows by imbalance settlement period."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from markets.arrays import Ints
from markets.calendar import utc_text
from markets.errors import InputError, counted
from markets.information import Archive
from markets.settings import HOUR_S, MINUTE_S
from simulator.reconciliation.grid import imbalance_period_s, imbalance_period_start_s, is_off_grid
from simulator.reconciliation.rows import FileOrFrame, Rows, read_rows

#: With fewer rows than this, all may be on the hour by chance.
_LEAST_HOURLY_ROWS = 6


class Statement(NamedTuple):
    """A statement's rows and their sums."""

    rows: Rows
    #: `imbalance_mwh`, `amount`, the number of `rows` and any `fees`, indexed by the start of the
    #: imbalance settlement period in UTC seconds.
    periods: pd.DataFrame
    warnings: list[str]


def read_statement(given: FileOrFrame, archive: Archive) -> Statement:
    """Read a statement. Rows of the same period, such as a correction, are added up."""
    rows = read_rows(given, "statement", archive.market, ("imbalance_mwh", "amount"), ("fees",))
    rows.refuse(
        is_off_grid(archive, rows.time_s, archive.calendar.period_s),
        f"is not at the start of a period of {archive.market.period}. Correct its time, or set a "
        "shorter market.period.",
    )
    _refuse_long_rows(rows, archive)
    warnings = list(rows.warnings)
    times_s, counts = np.unique(rows.time_s, return_counts=True)
    if (repeated_s := times_s[counts > 1]).size:
        warnings.append(
            f"{rows.label}: it has several rows for {counted(len(repeated_s), 'period')}, first at "
            f"{utc_text(repeated_s[0])}. They were added up. Check that none is billed twice."
        )
    lines = pd.DataFrame(rows.values).assign(rows=1)
    if "fees" in lines:
        lines["fees"] = lines["fees"].fillna(0.0)
    start_s: Ints = imbalance_period_start_s(archive, rows.inside_s)
    has_gap = lines.isna().groupby(start_s).any()
    return Statement(rows, lines.groupby(start_s).sum().mask(has_gap), warnings)


def _refuse_long_rows(rows: Rows, archive: Archive) -> None:
    """Raise `InputError` if the rows are sums over several imbalance settlement periods."""
    settled_s = imbalance_period_s(archive, rows.inside_s)
    is_short = settled_s < HOUR_S
    is_hourly = not is_off_grid(archive, rows.time_s[is_short], HOUR_S).any()
    if (rows.stated_s > settled_s).any() or (is_hourly and is_short.sum() >= _LEAST_HOURLY_ROWS):
        raise InputError(
            f"{rows.label}: its rows are longer than the scenario's imbalance period of "
            f"{settled_s.min() // MINUTE_S} minutes. Give a row for each period, or set "
            'market.imbalance_period = "1h" if imbalances are settled by the hour.'
        )
