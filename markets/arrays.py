"""The array types that every package shares."""

from decimal import Decimal
from numbers import Real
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


def real_numbers(values: object) -> Floats:
    """A copy as floats, with NaN for None. Raises `TypeError` or `ValueError` for anything else.

    NumPy by itself would take true for 1, text for its number and a complex one for its real part.
    """
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, real_numbers(values.data))
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    kinds = {type(item) for item in array.flat} if array.dtype.kind == "O" else {array.dtype.type}
    for kind in kinds:
        if issubclass(kind, bool | np.timedelta64) or not issubclass(kind, Real | Decimal | None):
            raise TypeError(f"{kind.__name__.strip('_0123456789')} values")
    return array.astype(float)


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
