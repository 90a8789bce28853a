"""Recognise a statement with opposite signs, shifted times, or fees within its amounts.

Each reading is scored by its mismatch with the expected settlement. The mismatch of one period is
at most 1, so a few large errors in a statement cannot outweigh all the other periods.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from markets.arrays import Floats
from markets.settings import HOUR_S

#: The statement's columns that may have the opposite sign.
SIGNED_COLUMNS = ("imbalance_mwh", "amount", "fees")
#: Another reading is accepted only if it leaves less than this share of the mismatch.
_MOST_LEFT = 0.3
#: The fewest mismatched periods that can show a convention. One is just an error.
_LEAST_PERIODS = 2
_ROUNDING = 0.01


class Convention(NamedTuple):
    """How a statement differs from the way that windbid writes a settlement."""

    #: The number of seconds by which the statement's times are late.
    late_s: int
    #: The columns that have the opposite sign.
    opposite: tuple[str, ...]

    def undone(self, statement: pd.DataFrame) -> pd.DataFrame:
        """Return the statement with its times and signs corrected."""
        return flipped(statement, self.opposite).set_axis(statement.index - self.late_s)


def flipped(statement: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """Return the statement with the opposite sign in the named columns."""
    return statement.assign(**{name: 0.0 - statement[name] for name in columns})


def recognise(statement: pd.DataFrame, expected: pd.DataFrame) -> Convention:
    """Return the statement's convention. Both tables are indexed by UTC seconds."""
    expected = expected.assign(fees=expected["imbalance_fee"] + expected["production_fee"])
    late_s = _lateness_s(statement, expected)
    ours = expected.reindex(statement.index - late_s)
    opposite = [
        name
        for name in SIGNED_COLUMNS
        if name in statement
        and _is_better(
            _mismatch(-statement[name], ours[name]), _mismatch(statement[name], ours[name])
        )
    ]
    return Convention(late_s, tuple(opposite))


def fees_in_amount(statement: pd.DataFrame, expected: pd.DataFrame) -> tuple[str, ...]:
    """Return the fees that were deducted from the amounts of a statement without a fee column."""
    ours = expected.reindex(statement.index)

    def matching_periods(fees: tuple[str, ...]) -> int:
        net = ours["amount"] - ours[list(fees)].sum(axis=1)
        return int(((statement["amount"] - net).abs() <= _ROUNDING * statement["rows"]).sum())

    choices = [(), ("imbalance_fee",), ("production_fee",), ("imbalance_fee", "production_fee")]
    return max(choices, key=matching_periods)


def _lateness_s(statement: pd.DataFrame, expected: pd.DataFrame) -> int:
    """Return the shift that explains most of the mismatch: one period, one hour or two, or 0."""
    period_s = int(np.diff(expected.index).min(initial=HOUR_S))
    best_s = 0
    least_left = _MOST_LEFT
    for size_s in sorted({period_s, HOUR_S, 2 * HOUR_S}):
        for late_s in (size_s, -size_s):
            as_read = _unsigned_mismatch(statement, expected.reindex(statement.index))
            shifted = _unsigned_mismatch(statement, expected.reindex(statement.index - late_s))
            # Leave out the edges, where a shift would hide an error by pushing it out of range.
            is_shared = ~np.isnan(as_read + shifted)
            is_shared &= (statement.index + late_s).isin(statement.index)
            if np.count_nonzero(as_read[is_shared]) < _LEAST_PERIODS:
                continue
            left = shifted[is_shared].sum() / as_read[is_shared].sum()
            if left < least_left:
                best_s = late_s
                least_left = left
    return best_s


def _unsigned_mismatch(statement: pd.DataFrame, ours: pd.DataFrame) -> Floats:
    """Return each period's mismatch in volume and amount, each with the sign that fits better."""
    total = np.zeros(len(statement))
    for name in ("imbalance_mwh", "amount"):
        readings = [_mismatch(sign * statement[name], ours[name]) for sign in (1, -1)]
        total += min(readings, key=lambda mismatch: float(np.nansum(mismatch)))
    return total


def _mismatch(theirs: "pd.Series[float]", ours: "pd.Series[float]") -> Floats:
    """Return each period's relative difference: 0 for equal values, and 1 for opposite signs."""
    gap = np.abs(theirs.to_numpy() - ours.to_numpy())
    size = np.abs(theirs.to_numpy()) + np.abs(ours.to_numpy())
    return np.where(gap <= _ROUNDING, 0.0, gap / np.maximum(size, _ROUNDING))


def _is_better(other: Floats, as_read: Floats) -> bool:
    is_enough = (as_read > 0).sum() >= _LEAST_PERIODS
    return bool(is_enough and np.nansum(other) < _MOST_LEFT * np.nansum(as_read))
