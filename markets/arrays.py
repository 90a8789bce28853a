"""NumPy type aliases and small array helpers, used by all windbid packages.

A missing value (a gap) is NaN throughout. Most helpers here handle gaps, and are faster than
NumPy's general functions on arrays of one day's length.
"""

from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]

#: Differences below this many MW are treated as solver or floating-point error.
ROUNDING_MW = 1e-6

_Array = TypeVar("_Array", bound=NDArray[Any])


class Bounds(NamedTuple):
    """Lower and upper bounds in MW. Both broadcast against the values that they limit."""

    low_mw: Floats
    high_mw: Floats

    def clip(self, values_mw: Floats) -> Floats:
        """Return the values within the bounds. NaN stays NaN."""
        return np.minimum(np.maximum(values_mw, self.low_mw), self.high_mw)

    def of(self, account: int) -> "Bounds":
        """Return one account's bounds as a column, from those of all accounts."""
        column = slice(account, account + 1)
        return Bounds(self.low_mw[:, column], self.high_mw[:, column])


def read_only(array: _Array) -> _Array:
    """Make `array` read-only in place, and return it."""
    array.setflags(write=False)
    return array


def real_numbers(values: object) -> Floats:
    """Return a float copy of `values`, with NaN for None and for masked entries.

    Raises `TypeError` or `ValueError` unless all values are real numbers. This is stricter than
    NumPy, which would convert booleans, numeric strings and complex numbers.
    """
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return values.astype(float)
    if type(values) is list and all(type(item) is float for item in values):
        return np.array(values, dtype=float)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, real_numbers(values.data))
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    kinds = {type(item) for item in array.flat} if array.dtype.kind == "O" else {array.dtype.type}
    for kind in kinds:
        if issubclass(kind, bool | np.timedelta64) or not issubclass(kind, Real | Decimal | None):
            raise TypeError(f"{kind.__name__.strip('_0123456789')} values")
    return array.astype(float)


def column_sums(values: NDArray[Any]) -> Floats:
    """Return each column's sum, ignoring NaN. On one day's rows it is twice as fast as `nansum`."""
    return np.asarray(np.add.reduce(values, axis=0, dtype=float, where=values == values))


def values_at(series: Floats, periods: slice | Ints) -> Floats:
    """Return `series` at the given period indices, with NaN for indices outside the series.

    The result may be a view of `series`.
    """
    if isinstance(periods, slice):
        first = periods.start or 0
        stop = len(series) if periods.stop is None else periods.stop
        if 0 <= first <= stop <= len(series) or periods.step:
            return series[periods]
        periods = np.arange(first, stop)
    if not len(series):
        return np.full(np.shape(periods), np.nan)
    periods = np.asarray(periods)
    if periods.ndim and periods.size and periods.min() >= 0 and periods.max() < len(series):
        return series[periods]
    return np.where(
        (periods >= 0) & (periods < len(series)), series.take(periods, mode="clip"), np.nan
    )


def with_lookback(periods: slice, count: int) -> slice:
    """Return `periods` extended backwards by `count` periods."""
    return slice(periods.start - count, periods.stop)


def with_gaps_of(values: ArrayLike, *others: Floats | float) -> Floats:
    """Return `values` with NaN wherever any of `others` is NaN. All arguments broadcast."""
    return np.where(np.isnan(sum(others[1:], others[0])), np.nan, values)


def without_gaps(values: Floats) -> Floats:
    """Return `values` with zero for NaN. On one day's rows, `nan_to_num` is five times slower."""
    return np.where(np.isnan(values), 0.0, values)


def nan_mean(values: Floats) -> Floats:
    """Return the mean along the last axis, ignoring NaN. All-NaN gives NaN, without a warning."""
    is_known = values == values
    if is_known.all() and values.size:
        return np.asarray(values.sum(axis=-1) / values.shape[-1])
    count = is_known.sum(axis=-1)
    return np.asarray(np.where(is_known, values, 0).sum(axis=-1) / np.where(count, count, np.nan))


def shares_of(weights: Floats, fallback: Floats | float = 0.0) -> Floats:
    """Return `weights` scaled to sum to 1 along the last axis.

    Where the sum is not positive, the result is `fallback`.
    """
    total = weights.sum(axis=-1, keepdims=True)
    return np.where(total > 0, weights / np.where(total > 0, total, 1), fallback)


def data_end(series: Floats) -> int:
    """Return the index after the last value that is not NaN, or 0 if there is none."""
    known = np.flatnonzero(~np.isnan(series))
    return int(known[-1]) + 1 if known.size else 0
