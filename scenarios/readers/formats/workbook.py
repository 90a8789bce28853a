"""Reads Excel and OpenDocument workbooks into sheets.

Formulas are not evaluated; the values saved with them are used. `containers` imports this module
only when it meets a workbook.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from markets.errors import InputError, listing, suggest
from scenarios.readers.header import HEAD_ROWS, find_header, looks_like_date
from scenarios.readers.limits import refuse_large_table
from scenarios.readers.sheet import Cells, Sheet, name_key, sheet_under

Rows = list[list[Any]]

_ERROR_CELL = re.compile(rb'<c r="([A-Z]+\d+)"[^>]* t="e"[^>]*>(?:<f.*?)?<v>#(?!N/A)([^<]*)')


def read_workbook(content: bytes, wanted: str | None) -> Iterator[tuple[str, Sheet]]:
    """Yield the name and cells of each selected worksheet.

    `wanted` is a sheet name, "*" for all sheets with data, or None if only one sheet has data. The
    yielded name is empty when a single sheet is read.

    A sheet counts as having data if at least three of its first rows hold a date.
    """
    try:
        warnings = _inspect_xlsx(content) if content.startswith(b"PK") else ()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [
            n for n in book.sheet_names if wanted in (None, "*") or name_key(n) == name_key(wanted)
        ]
        if not names:
            raise InputError(
                f"it has no sheet {wanted!r}. {suggest(str(wanted), book.sheet_names)}"
            )
        tables = {name: _rows(book.get_sheet_by_name(name)) for name in names}
    except (CalamineError, zipfile.BadZipFile, OSError):
        raise InputError("the workbook is damaged or has a password. Save it again.") from None
    dated = [name for name in names if _dated_rows(tables[name]) > 2] or names[:1]
    if len(dated) > 1 and wanted is None:
        raise InputError(
            f'the sheets {listing(dated)} all hold data. Pick one with sheet = "{dated[0]}" under '
            '[[data]], or join them with sheet = "*".'
        )
    for name in dated:
        yield name if len(dated) > 1 else "", replace(_sheet(tables[name]), warnings=warnings)


def _inspect_xlsx(content: bytes) -> tuple[str, ...]:
    """Check the size of each sheet before loading it, and return warnings for formula errors."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    warnings = []
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            xml = archive.read(name)
            column_letters = {b"Z", *re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>]*[^/]>', xml)}
            width = max(
                sum((c - 64) * 26**p for p, c in enumerate(w[::-1])) for w in column_letters
            )
            last_cell_start = xml.rfind(b"<c r=", 0, xml.rfind(b"</c>"))
            last = re.match(rb'<c r="[A-Z]+(\d+)', xml[last_cell_start:][:30])
            refuse_large_table(int(last[1]) if last else 0, width)
            if failed := _ERROR_CELL.search(xml):
                warnings.append(
                    f"cell {failed[1].decode()} holds the error #{failed[2].decode()}. "
                    "Such cells are read as gaps; correct their formulas."
                )
    return tuple(warnings)


def _rows(sheet: Any) -> Rows:
    refuse_large_table(sheet.total_height, sheet.total_width)
    rows: Rows = sheet.to_python(skip_empty_area=False)
    return rows


def _dated_rows(rows: Rows) -> int:
    return sum(any(looks_like_date(_text(cell)) for cell in row) for row in rows[:HEAD_ROWS])


def _sheet(rows: Rows) -> Sheet:
    header = find_header([[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]])
    columns = list(zip(*rows[header.row_count :], strict=True))
    for heading, cells in zip(header.headings, columns, strict=False):
        _refuse_half_converted_dates(heading, cells)
    return sheet_under(header, [_column(cells) for cells in columns])


def _column(cells: tuple[Any, ...]) -> Cells:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    return pa.array(map(_text, cells), pa.string())


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # Add a fourth decimal, so that the point in 1.234 is not read as a thousands separator.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime):  # filling down leaves rounding errors, so round to a second
        return str((cell + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell)


def _refuse_half_converted_dates(heading: str, cells: tuple[Any, ...]) -> None:
    """Raise `InputError` if a spreadsheet seems to have swapped day and month.

    A spreadsheet with the wrong date order converts days 1 to 12 and leaves later days as text.
    """
    typed = [cell for cell in cells if isinstance(cell, date)]
    if typed and len(typed) < len(cells) and all(cell.day <= 12 for cell in typed):
        texts = (cell for cell in cells if isinstance(cell, str) and looks_like_date(cell))
        if (text := next(texts, None)) and not re.match(r"\d{4}", text):
            raise InputError(
                f"in column {heading!r}, days up to the 12th are dates but {text!r} is text. The "
                "spreadsheet has probably swapped day and month. Use the file as downloaded."
            )
