"""Reads CSV, TSV and similar text files, detecting the separator from the content.

Regular files are parsed by pyarrow for speed. Files with uneven rows or unusual quoting fall back
to the `csv` module. `markup` reuses `sheet_from_rows` for HTML tables.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from operator import itemgetter

import pyarrow as pa
from pyarrow import csv as arrow_csv

from markets.errors import InputError
from scenarios.readers.formats.across import runs_across, with_periods_down
from scenarios.readers.header import HEAD_ROWS, Header, Row, find_header
from scenarios.readers.limits import MOST_COLUMNS, refuse_large_table
from scenarios.readers.sheet import Sheet, sheet_under

# In a tie the first wins: a comma may be a decimal mark, and a bar part of a name like BZN|DK1.
_SEPARATORS = "\t;,|"
_HEAD_CHARACTERS = 2_000_000


def read_delimited(text: str) -> Sheet:
    """Parse delimited text into a sheet of text cells."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\n', text)  # Excel's separator declaration
    if declared:
        text = text[declared.end() - 1 :]
    head = text[:_HEAD_CHARACTERS]
    separator = declared[1] if declared else _separator(head)
    padding = separator * MOST_COLUMNS
    if padding + "\n" in head:  # a spreadsheet can save every one of its empty columns
        text = "\n".join(line.rstrip(separator) for line in text.split("\n"))
        head = text[:_HEAD_CHARACTERS]
    head_rows = _rows(head, separator, HEAD_ROWS)
    refuse_large_table(text.count("\n"), max(map(len, head_rows), default=0))
    if runs_across(head_rows):
        return replace(sheet_from_rows(_rows(text, separator, None)), separator=separator)
    header = find_header(head_rows)
    try:
        sheet = _read_regular(text, separator, header)
    except pa.ArrowInvalid:
        rows = _rows(text, separator, None)
        _refuse_uneven_rows(rows, header, is_cut=not text.endswith("\n"))
        sheet = sheet_from_rows(rows, header)
    return replace(sheet, separator=separator)


def sheet_from_rows(rows: Sequence[Row], header: Header | None = None) -> Sheet:
    """Build a sheet from rows of text, padding short rows. The header is detected if not given.

    If no header is given, a table with a column for each period of the day is first reshaped to a
    row for each period.
    """
    refuse_large_table(len(rows), max(map(len, rows), default=0))
    if header is None and runs_across(rows):
        rows = with_periods_down(rows)
    header = header or find_header(rows[:HEAD_ROWS])
    body = zip_longest(header.headings, *rows[header.row_count :], fillvalue="")
    return sheet_under(header, [pa.array(column[1:], pa.string()) for column in body])


def _rows(text: str, separator: str, most: int | None) -> list[list[str]]:
    lines: Iterable[str] = io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return list(islice(reader, most))
    except csv.Error:
        raise InputError(
            f"a cell near row {reader.line_num} never ends. Look for a stray quote above it."
        ) from None


def _separator(head: str) -> str:
    """Return the separator that gives the most rows of equal width, including a heading row."""

    def rows_alike(separator: str) -> float:
        rows = [row for row in _rows(head, separator, HEAD_ROWS) if len(row) > 1]
        width, count = max(Counter(map(len, rows)).items(), key=itemgetter(1), default=(0, 0))
        named = (row for row in rows if not re.search(r"\d[-./:]\d", "".join(row)))
        return count if any(len(row) >= width - 1 for row in named) else count / 2

    scores = {separator: rows_alike(separator) for separator in _SEPARATORS}
    return next(s for s in _SEPARATORS if scores[s] >= 0.8 * max(scores.values()))


def _read_regular(text: str, separator: str, header: Header) -> Sheet:
    """Parse with pyarrow. Raises `ArrowInvalid` unless every row is as wide as the header."""
    if f'{separator} "' in text[:_HEAD_CHARACTERS] or text.count('"') % 2:
        raise pa.ArrowInvalid("this quoting needs the csv module")
    lines = io.StringIO(text[:_HEAD_CHARACTERS])
    list(islice(csv.reader(lines, delimiter=separator), header.row_count))
    names = [str(number) for number in range(len(header.headings))]
    table = arrow_csv.read_csv(
        pa.BufferReader(text[lines.tell() :].encode()),
        arrow_csv.ReadOptions(column_names=names),
        arrow_csv.ParseOptions(
            delimiter=separator, ignore_empty_lines=False, newlines_in_values=True
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return sheet_under(header, [column.combine_chunks() for column in table.columns])


def _refuse_uneven_rows(rows: list[list[str]], header: Header, *, is_cut: bool) -> None:
    """Raise `InputError` for uneven rows whose values could be under the wrong headings."""
    width = len(header.headings)
    body = rows[header.row_count :]
    usual = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    for number, row in enumerate(body, header.row_count + 1):
        if len(row) > width and any(cell.strip() for cell in row[width:]) and row[0][:1].isdigit():
            raise InputError(
                f"row {number} has {len(row)} cells, but the header has {width}. Put quotes "
                "around numbers with commas, or save the file with semicolons."
            )
        if any("\n" in cell for cell in row) and len(row) != usual:
            raise InputError(f"a quote in row {number} is never closed. Remove it.")
    if is_cut and body and len(body[-1]) < min(usual, width) and body[-1][0][:1].isdigit():
        raise InputError(f"its last row, {len(rows)}, is cut short. Download or save it again.")
