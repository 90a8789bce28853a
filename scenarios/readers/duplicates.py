"""Rows that share a time: they must agree, unless they are to be added up."""

import numpy as np
import pyarrow.compute as pc

from markets.arrays import Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError, listing
from scenarios.readers.numbers import holds_numbers, is_gap
from scenarios.readers.sheet import Sheet, as_text, is_text
from scenarios.readers.values import Part


def merged_rows(
    sheet: Sheet,
    rows: Ints,
    start_s: Ints,
    issued_s: Ints | None,
    values: dict[Part, Floats],
    *,
    add: bool,
) -> tuple[Ints, dict[Part, Floats]]:
    """One of the sorted `rows` for each time and issue, and its values."""
    is_new = np.diff(start_s[rows], prepend=-1) != 0
    if issued_s is not None:
        is_new |= np.diff(issued_s[rows], prepend=-1) != 0
    if is_new.all():
        return rows, {part: series[rows] for part, series in values.items()}
    firsts = np.flatnonzero(is_new)
    if add:  # a time with a row more or less than the others has no true sum
        counts = np.diff(firsts, append=len(rows))
        whole = np.where(counts == np.bincount(counts).argmax(), 1, np.nan)
        return rows[firsts], {
            p: np.add.reduceat(s[rows], firsts) * whole for p, s in values.items()
        }
    merged = {}
    for part, series in values.items():
        low, high = np.fmin.reduceat(series[rows], firsts), np.fmax.reduceat(series[rows], firsts)
        clashes = np.flatnonzero(~np.isclose(low, high, rtol=1e-9, atol=0, equal_nan=True))
        if clashes.size:
            group = rows[np.cumsum(is_new) - 1 == clashes[0]]
            pair = sorted(int(group[pick(series[group])]) for pick in (np.nanargmin, np.nanargmax))
            raise InputError(
                f"rows {sheet.rows[pair[0]]} and {sheet.rows[pair[1]]} are both for "
                f"{utc_text(start_s[pair[0]])}, but {part.name} is {series[pair[0]]:.10g} in one "
                f"and {series[pair[1]]:.10g} in the other. "
                + _cure_for_clash(sheet, pair, {part.column for part in values})
            )
        merged[part] = low
    return rows[firsts], merged


def _cure_for_clash(sheet: Sheet, pair: list[int], read: set[int]) -> str:
    """Name a column that tells the rows apart. Only the user knows which value is right."""
    labels, flags = [], []
    for column, cells in enumerate(sheet.columns):
        if column in read or cells[pair[0]] == cells[pair[1]]:
            continue
        kinds = sorted(pc.unique(as_text(cells.filter(~is_gap(cells)))).to_pylist())
        if is_text(cells) and not holds_numbers(cells) and len(kinds) <= 100:
            labels.append((sheet.headings[column], kinds))
        elif len(kinds) <= 5 and all(kind.isdigit() for kind in kinds):
            flags.append((sheet.headings[column], kinds))
    if labels or flags:
        heading, kinds = (labels + flags)[0]
        return (
            f"The column {heading!r} holds {listing(kinds)}. Under [[data]], pick one with "
            f'where = {{ "{heading}" = "..." }}, or set add_rows = true.'
        )
    return (
        "Remove the wrong row; if they are forecast vintages, add an `issued` column. If other "
        'columns give the period, name them under [[data]], as in time = ["Date", "Hour"].'
    )
