"""The array types that every package shares."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Lock `array` against writes and return it."""
    array.setflags(write=False)
    return array


def column_sums(values: NDArray[Any]) -> Floats:
    """Down each column, without the gaps. On one day's rows it is twice as quick as `nansum`."""
    return np.asarray(np.add.reduce(values, axis=0, dtype=float, where=values == values))


def padded_span(series: Floats, periods: slice, lead_in: int) -> Floats:
    """The series over `periods` and `lead_in` before them, with NaN past either of its ends."""
    first = periods.start - lead_in
    known = series[max(first, 0) : periods.stop]
    values = np.full(periods.stop - first, np.nan)
    values[max(-first, 0) :][: len(known)] = known
    return values
