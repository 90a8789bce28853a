"""Size limits for data files, which stop a wrong or damaged file from exhausting memory.

The readers in `formats` and the download client enforce them. They are documented in
docs/reference/data-files.md.
"""

from markets.errors import InputError

MOST_BYTES = 500_000_000
MOST_MEMBERS = 1_000
MOST_XML_BYTES = 100_000_000
MOST_XML_DEPTH = 20
MOST_ROWS = 5_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 100_000_000


def refuse_large_table(rows: int, columns: int) -> None:
    """Raise `InputError` if a table of this size would exceed the row, column or cell limit."""
    for count, most, noun in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"it has {count:,} {noun}, past the limit of {most:,}. "
                "Split it into several files, or leave out what is not needed."
            )
