"""Opens a file or a DataFrame as sheets of cells.

The file format is detected from the content, not from the file name. Parquet files and DataFrames
are read here, and other formats by the neighbouring modules.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from markets.errors import InputError, located
from scenarios.readers.formats.delimited import read_delimited
from scenarios.readers.formats.encoding import decode
from scenarios.readers.formats.entsoe_xml import is_market_document, read_market_document
from scenarios.readers.formats.json_tables import is_json, read_json
from scenarios.readers.formats.markup import read_html
from scenarios.readers.formats.packing import unpacked
from scenarios.readers.limits import refuse_large_table
from scenarios.readers.sheet import Sheet


def open_sheets(content: bytes, label: str, wanted: str | None) -> Iterator[tuple[str, Sheet]]:
    """Yield each table in a file, as its name for messages and its `Sheet`.

    Parameters
    ----------
    content
        The file's bytes, which may be a gzip or zip archive.
    label
        The file's name in messages.
    wanted
        The workbook sheet to read, "*" for all, or None for the only one with data.
    """
    with located(label):
        members = list(unpacked(content))
    for name, member in members:
        place = f"{label}/{name}" if name else label
        with located(place):
            sheets = _sheets(member, wanted)
        for title, sheet in sheets:
            yield f"{place}[{title}]" if title else place, sheet


def _sheets(content: bytes, wanted: str | None) -> list[tuple[str, Sheet]]:
    if content.startswith((b"PK", b"\xd0\xcf\x11\xe0")) and b"\0" in content[:30]:
        from scenarios.readers.formats.workbook import read_workbook

        return list(read_workbook(content, wanted))
    if content.startswith(b"PAR1"):
        return [("", _read_parquet(content))]
    text = decode(content)
    if is_market_document(text):
        return [("", read_market_document(text))]
    if re.match(r"\s*<(\?xml|!|html|table|head|body|meta|div|style)", text[:1000], re.I):
        return [("", read_html(text))]
    return [("", read_json(text) if is_json(text) else read_delimited(text))]


def frame_sheet(frame: Any) -> Sheet:
    """Convert a DataFrame to a sheet. A named or non-integer index becomes a column."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}. Give a pandas DataFrame.")
    refuse_large_table(*frame.shape)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        if frame.index.nlevels == 1 and frame.index.name is None:
            frame = frame.rename_axis("time")
        frame = frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
    columns = []
    for _, series in frame.items():
        if isinstance(series.dtype, pd.PeriodDtype):
            series = series.dt.start_time
        try:
            columns.append(pa.array(series, from_pandas=True))
        except pa.ArrowException:  # mixed kinds of cell
            columns.append(pa.array(["" if pd.isna(cell) else str(cell) for cell in series]))
    return _typed_sheet([str(name) for name in frame.columns], columns)


def _read_parquet(content: bytes) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        refuse_large_table(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    except (pa.ArrowException, OSError):
        raise InputError("the Parquet file is damaged. Download or save it again.") from None
    # pandas saves an unnamed index as __index_level_N__. An integer index is only a row counter.
    kept = [
        (name, cells)
        for name, cells in zip(table.column_names, table.columns, strict=True)
        if not (name.startswith("__index_level_") and pa.types.is_integer(cells.type))
    ]
    names = ["time" if name == "__index_level_0__" else name for name, _ in kept]
    return _typed_sheet(names, [cells for _, cells in kept])


def _typed_sheet(headings: list[str], columns: list[Any]) -> Sheet:
    columns = [c.combine_chunks() if isinstance(c, pa.ChunkedArray) else c for c in columns]
    columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in columns]
    return Sheet(headings, columns, np.arange(len(columns[0]) if columns else 0) + 1)
