"""Finds the header row of a table, below any title rows.

The data starts at the first row that holds a date or mostly numbers, and the headings are in the
row above. Two heading rows are joined if one alone would leave columns unnamed or with the same
name. The readers in `formats` use the resulting `Header` to build a `Sheet`.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from markets.errors import InputError

Row = Sequence[str]

HEAD_ROWS = 100
_DATE = re.compile(
    r"\d{1,4}[-./ ]{1,2}(\d{1,2}|[a-z]{3,9})[-./ ]{1,2}\d{2,4}(\D.*)?|(19|20)\d{6}([T ].*)?", re.I
)
_NUMBER = re.compile(r"[-+−]?[\d.,' ]*\d(e[-+]?\d+)?", re.I)
_UNIT = re.compile(
    r"|[-%$€£]|[(\[].*[)\]]|[kmg]wh?|eur|dkk|gbp|utc|°c?|\S{1,4} ?/ ?([kmg]wh?|s)", re.I
)
_TIME_HEADINGS = ("time", "date", "datetime", "timestamp")


class Header(NamedTuple):
    """A table's headings, title text and row of units. `row_count` rows precede the data."""

    headings: list[str]
    title: str
    row_count: int
    units: Row = ()


def looks_like_date(cell: str) -> bool:
    """Return whether the text starts with a date, and is not a number such as 1.234.567."""
    is_thousands = re.fullmatch(r"\d{1,3}([. ]\d{3})+(,\d+)?", cell)
    return bool(_DATE.fullmatch(cell)) and not is_thousands


def find_header(head: Sequence[Row]) -> Header:
    """Return the header found in a table's first rows, or raise `InputError` if there is none."""
    rows = [[" ".join(cell.split()) for cell in row] for row in head]
    filled = [number for number, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError("it is empty. Save it again with a header row and the data.")
    last = _last_heading_row(rows, filled)
    first = last - 1 if last and _is_upper_row(rows[last - 1], rows[last]) else last
    headings = _joined(rows[first], rows[last]) if first < last else rows[last]
    units: Row = ()
    if last and _is_units_row(rows[last]) and _filled(rows[last - 1]) >= _filled(rows[last]):
        first = last - 1
        headings = rows[first]
        units = rows[last]
    elif any(below := rows[last + 1]) and _is_units_row(below) and not _is_data(below):
        last += 1
        units = below
    title = "\n".join(" ".join(filter(None, row)) for row in rows[:first] if any(row))
    return Header(list(headings), title, last + 1, units)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _is_data(row: Row) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row)
    return any(map(looks_like_date, row)) or numbers * 2 >= max(1, _filled(row))


def _last_heading_row(rows: list[list[str]], filled: list[int]) -> int:
    """Return the index of the heading row above the main data. Titles can contain dates too."""
    runs: dict[int, int] = {}
    heading = None
    for number in filled:
        row = rows[number]
        if not _is_data(row):
            is_stray = heading is not None and _filled(row) < 2 <= _filled(rows[heading])
            # A repeated heading is a page break or a second export, not a new table.
            if not is_stray and (heading is None or row != rows[heading]):
                heading = number
        elif heading is not None:
            runs[heading] = runs.get(heading, 0) + 1
    if not runs:
        cause = "no header row" if _is_data(rows[filled[0]]) else "no rows with a date"
        raise InputError(
            f"it has {cause}. It needs a row of column names, then a row for each time, "
            "such as 2024-01-31 13:00."
        )
    # Prefer the first table with a time heading, so that a bad row further down cannot hide it.
    for number in runs:
        if any(cell.casefold() in _TIME_HEADINGS for cell in rows[number]):
            return number
    widest = max(_filled(rows[number]) for number in runs)
    return next(n for n in runs if runs[n] > 3 or _filled(rows[n]) == widest)


def _is_units_row(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row[1:])


def _is_upper_row(upper: Row, lower: Row) -> bool:
    """Return whether `upper` is the first row of a two-row header."""
    if _is_data(upper) or not any(upper[1:]):
        return False
    names = [cell for cell in lower if cell]
    is_alike = len(set(names)) < len(names)
    has_nameless = any(above and not below for above, below in zip(upper, lower, strict=False))
    return is_alike or has_nameless or not upper[0] or _filled(upper) == len(names) > 2


def _joined(upper: Row, lower: Row) -> list[str]:
    """Join two heading rows. An upper cell also applies to the empty cells on its right."""
    headings = []
    group = ""
    for position in range(max(len(upper), len(lower))):
        above, below = (row[position] if position < len(row) else "" for row in (upper, lower))
        group = above or group
        headings.append(f"{group} {below}".strip() if below else above)
    return headings
