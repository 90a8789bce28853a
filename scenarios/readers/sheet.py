"""The `Sheet`: a file's raw cells and headings, before times and numbers are parsed.

Every reader in `formats` produces a `Sheet`, so the rest of `scenarios.readers` does not depend on
the file format. Columns are pyarrow arrays.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.arrays import Bools, Ints
from markets.errors import InputError, suggest
from scenarios.readers.header import Header

Cells = Any  # a pyarrow array; the library has no type information


def name_key(name: str) -> str:
    """Return a name normalised for comparison: lower case, without spaces or underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_text(cells: Cells) -> bool:
    """Return whether the cells have a string type."""
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def as_text(cells: Cells) -> Cells:
    """Return the cells as trimmed strings, with '' for missing cells."""
    try:
        return pc.utf8_trim_whitespace(pc.fill_null(pc.cast(cells, pa.string()), ""))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array(["" if cell is None else str(cell) for cell in cells.to_pylist()])


def as_bools(flags: Cells) -> Bools:
    """Convert a pyarrow mask to a NumPy array, with False for nulls."""
    return np.array(pc.fill_null(flags, False).to_numpy(zero_copy_only=False), dtype=bool)


@dataclass(frozen=True)
class Sheet:
    """A table of raw cells, stored by column."""

    headings: list[str]
    columns: list[Cells]
    #: The number of each row as the user sees it in the file, for messages.
    rows: Ints
    #: The text above the header, or the top-level fields of a JSON file.
    title: str = ""
    #: The unit of each column, if the file lists units apart from the headings.
    units: Sequence[str] = ()
    warnings: tuple[str, ...] = ()
    #: The cell separator, if the file is delimited text.
    separator: str = ""
    #: The total number of rows in all pages, if the file is a paged reply that states it.
    total_rows: int = 0
    #: True if the columns are the fields of nested records.
    is_nested: bool = False

    def described(self, column: int) -> str:
        """Return a column's heading, followed by its unit if the file lists one."""
        return " ".join([self.headings[column], *self.units[column : column + 1]]).strip()

    def head(self, column: int, rows: int = 60) -> list[str]:
        """Return the non-empty cells among a column's first `rows` rows, as text."""
        return [cell for cell in as_text(self.columns[column].slice(0, rows)).to_pylist() if cell]

    @cached_property
    def first_words(self) -> dict[int, str]:
        """The first cell of each text column, by column index, if that cell has no digits."""
        texts = (column for column, cells in enumerate(self.columns) if is_text(cells))
        firsts = {column: "".join(self.head(column, 1)) for column in texts}
        return {c: cell for c, cell in firsts.items() if cell and not any(map(str.isdecimal, cell))}

    def matches(self, name: str) -> list[int]:
        """Return the indices of the columns called `name`, preferring exact to loose matches."""
        exact = [i for i, heading in enumerate(self.headings) if heading == name]
        loose = [i for i, h in enumerate(self.headings) if name_key(h) == name_key(name)]
        if not (exact or loose) and self.is_nested:  # a field may be named with its parents
            return [i for i, h in enumerate(self.headings) if name.endswith(f".{h}")]
        return exact or loose

    def find(self, name: str) -> int:
        """Return the index of the column `name`. Raise `InputError` if missing or ambiguous."""
        found = self.matches(name)
        if not found:
            choices = [heading for heading in self.headings if heading]
            raise InputError(f"it has no column {name!r}. {suggest(name, choices)}")
        if any(not self.columns[other].equals(self.columns[found[0]]) for other in found[1:]):
            raise InputError(
                f"{len(found)} different columns are called {name!r}. Rename all but one."
            )
        return found[0]

    def first_rows(self, count: int) -> "Sheet":
        """Return a sheet with only the first `count` rows."""
        return replace(
            self, columns=[c.slice(0, count) for c in self.columns], rows=self.rows[:count]
        )

    def keep(self, rows: Bools) -> "Sheet":
        """Return a sheet with only the rows where the mask is True."""
        if rows.all():
            return self
        mask = pa.array(rows)
        return replace(self, columns=[c.filter(mask) for c in self.columns], rows=self.rows[rows])

    def place(self, position: int, column: int) -> str:
        """Return a cell's location for messages, such as "row 5, column 'price'"."""
        return f"row {self.rows[position]}, column {self.headings[column] or column + 1!r}"


def sheet_under(header: Header, columns: list[Cells]) -> Sheet:
    """Build a sheet from a header and the columns of cells below it."""
    rows = np.arange(len(columns[0]) if columns else 0) + header.row_count + 1
    headings = [*header.headings, *[""] * len(columns)][: len(columns)]
    return Sheet(headings, columns, rows, header.title, header.units)
