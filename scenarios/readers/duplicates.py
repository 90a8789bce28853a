"""Merges rows that have the same time and issue time.

Such rows must have equal values, unless the source sets `add_rows` to sum them. When they conflict,
the error suggests a `where` filter that would resolve the conflict. `table` calls this module after
sorting the rows.
"""

import numpy as np
import pyarrow.compute as pc

from markets.arrays import Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError, listing
from scenarios.readers.header import looks_like_date
from scenarios.readers.sheet import Sheet, as_text, is_text
from scenarios.readers.values import Part

_MOST_LABELS = 300


def merged_rows(
    sheet: Sheet,
    rows: Ints,
    start_s: Ints,
    issued_s: Ints | None,
    values: dict[Part, Floats],
    *,
    add: bool,
) -> tuple[Ints, dict[Part, Floats]]:
    """Return one row for each time and issue time, and the merged values of those rows.

    Parameters
    ----------
    sheet
        The sheet, used for error messages.
    rows
        Positions of the rows to merge, sorted by issue time and then by time.
    start_s, issued_s
        The time and issue time of every row of the sheet, in UTC seconds. `issued_s` is None if the
        sheet has no issue times.
    values
        The numbers of each value column, for every row of the sheet.
    add
        If True, sum the rows of each time. If False, raise `InputError` where they differ.
    """
    is_new = np.diff(start_s[rows], prepend=-1) != 0
    if issued_s is not None:
        is_new |= np.diff(issued_s[rows], prepend=-1) != 0
    if is_new.all():
        return rows, {part: series[rows] for part, series in values.items()}
    firsts = np.flatnonzero(is_new)
    if add:
        # A time with more or fewer rows than usual would have a wrong sum, so it becomes a gap.
        counts = np.diff(firsts, append=len(rows))
        one_if_complete = np.where(counts == np.bincount(counts).argmax(), 1, np.nan)
        return rows[firsts], {
            p: np.add.reduceat(s[rows], firsts) * one_if_complete for p, s in values.items()
        }
    merged = {}
    for part, series in values.items():
        low = np.fmin.reduceat(series[rows], firsts)
        high = np.fmax.reduceat(series[rows], firsts)
        clashes = np.flatnonzero(~np.isclose(low, high, rtol=1e-9, atol=0, equal_nan=True))
        if clashes.size:
            group = rows[np.cumsum(is_new) - 1 == clashes[0]]
            pair = sorted(int(group[pick(series[group])]) for pick in (np.nanargmin, np.nanargmax))
            raise InputError(
                f"rows {sheet.rows[pair[0]]} and {sheet.rows[pair[1]]} are both for "
                f"{utc_text(start_s[pair[0]])}, but {part.name} is {series[pair[0]]:.10g} in one "
                f"and {series[pair[1]]:.10g} in the other. "
                + _conflict_advice(sheet, pair, rows, np.cumsum(is_new), values)
            )
        merged[part] = low
    return rows[firsts], merged


def empty_parts(sheet: Sheet, values: dict[Part, Floats]) -> list[str]:
    """Return a warning if a label's rows are mostly empty, which leaves gaps in `add_rows` sums."""
    gaps = {part: np.isnan(series) for part, series in values.items() if np.isnan(series).any()}
    labels = _labels(sheet, values) if gaps else []
    for part, is_empty in gaps.items():
        for heading, kinds, codes in labels:
            shares = np.bincount(codes, is_empty) / np.bincount(codes)
            if shares.max() > 0.5 > shares.min():
                empty = [kind for kind, share in zip(kinds, shares, strict=True) if share > 0.5]
                return [
                    f"{heading} {listing(empty)} has no {part.name} in most rows, so the sum is "
                    "missing there too. Fill in its values, or list the other labels in "
                    f'where = {{ "{heading}" = [...] }}.'
                ]
    return []


def _labels(sheet: Sheet, values: dict[Part, Floats]) -> list[tuple[str, list[str], Ints]]:
    """Find unread columns that could label the rows: text columns first, then numeric flags.

    Each entry holds the heading, the distinct labels, and the index of each row's label.
    """
    labels = []
    flags = []
    read = {part.column for part in values}
    for column, cells in enumerate(sheet.columns):
        coded = pc.dictionary_encode(as_text(cells))
        if column in read or not 1 < len(coded.dictionary) <= _MOST_LABELS:
            continue
        kinds = coded.dictionary.to_pylist()
        found = sheet.headings[column], kinds, coded.indices.to_numpy()
        if all(kind.isdigit() for kind in kinds):
            flags.append(found)
        elif is_text(cells) and not any(map(looks_like_date, kinds)):
            labels.append(found)
    return labels + flags


def _conflict_advice(
    sheet: Sheet, pair: list[int], rows: Ints, time_numbers: Ints, values: dict[Part, Floats]
) -> str:
    """Return advice for two conflicting rows, suggesting `where` only if a trial filter works."""
    all_labels = _labels(sheet, values)
    differing = [label for label in all_labels if label[2][pair[0]] != label[2][pair[1]]]
    matching = [label for label in all_labels if label[2][pair[0]] == label[2][pair[1]]]
    choices = [[label] for label in differing] + [
        [one, other] for one in differing for other in differing + matching if other is not one
    ]
    for chosen in choices[:_MOST_LABELS]:
        is_kept = np.all([codes[rows] == codes[pair[0]] for _, _, codes in chosen], axis=0)
        kept = rows[is_kept]
        times = time_numbers[is_kept]
        is_repeat = np.diff(times) == 0
        has_clash = any(
            (is_repeat & (np.abs(np.diff(series[kept])) > 0)).any() for series in values.values()
        )
        if has_clash or 2 * len(np.unique(times)) < time_numbers[-1]:
            continue
        holds = " and ".join(
            f"{heading!r} holds {listing(sorted(kinds))}" for heading, kinds, _ in chosen
        )
        where = ", ".join(f'"{heading}" = "..."' for heading, _, _ in chosen)
        can_add = not any("price" in part.name or "state" in part.name for part in values)
        ending = ", or set add_rows = true." if can_add else "."
        return f"The column {holds}. Under [[data]], pick one with where = {{ {where} }}{ending}"
    return (
        "Remove the wrong row; if they are forecast vintages, add an `issued` column. If other "
        'columns give the period, name them under [[data]], as in time = ["Date", "Hour"].'
    )
