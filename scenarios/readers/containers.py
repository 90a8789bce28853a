"""Open a file or a DataFrame as sheets of cells. A file's kind is told by content, not by name."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from markets.errors import InputError
from scenarios.encoding import decode
from scenarios.readers.delimited import read_delimited
from scenarios.readers.limits import refuse_large_table
from scenarios.readers.sheet import Sheet


def open_sheet(content: bytes) -> Sheet:
    """The table in a file's bytes."""
    if content.startswith(b"PAR1"):
        return _read_parquet(content)
    return read_delimited(decode(content))


def frame_sheet(frame: Any) -> Sheet:
    """The table in a DataFrame. An index of times counts as a column."""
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
    # pandas stores a nameless index under this name; only one of times is data.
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
