"""Write and read result tables: Parquet for the long tables, and CSV for the others.

In CSV files, text that a spreadsheet would treat as a formula is prefixed with an apostrophe.
`read_csv` removes the prefix again.
"""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

LONG_TABLES = ("system", "daily", "market", "trades", "assets")
_FORMULA_START = r"^(?='*[=+\-@\t\r])"


def write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    """Write each table to `folder`, as Parquet if it is in `LONG_TABLES` and otherwise as CSV."""
    for name, table in tables.items():
        if name in LONG_TABLES:
            table.to_parquet(folder / f"{name}.parquet", index=False)
        else:
            write_csv(table, folder / f"{name}.csv")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file, escaping text that a spreadsheet would treat as a formula."""

    def escaped(cells: "pd.Series[Any]") -> "pd.Series[Any]":
        if cells.dtype.kind != "O":
            return cells
        is_text = cells.map(lambda cell: isinstance(cell, str)).astype(bool)
        quoted = (
            cells.astype(object).where(is_text, "").str.replace(_FORMULA_START, "'", regex=True)
        )
        return cells.astype(object).mask(is_text, quoted)

    safe = pd.DataFrame({name: escaped(table[name]) for name in table})
    headings = pd.Series(table.columns, dtype=object)
    is_number = headings.astype(str).str.fullmatch(r"-\d+(\.\d+)?")  # an order sheet's prices
    safe.columns = pd.Index(headings.where(is_number, escaped(headings)))
    safe.to_csv(path, index=False, lineterminator="\n")


def read_csv(path: Path, text_columns: list[str]) -> pd.DataFrame:
    """Read a file from `write_csv` and undo its escaping. `text_columns` are read as text."""
    options = arrow_csv.ConvertOptions(
        column_types=dict.fromkeys(text_columns, pa.string()),
        null_values=[""],
        strings_can_be_null=True,
    )
    read = arrow_csv.read_csv(path, None, arrow_csv.ParseOptions(newlines_in_values=True), options)
    empty = [field.name for field in read.schema if pa.types.is_null(field.type)]
    table: pd.DataFrame = read.to_pandas().astype(dict.fromkeys(empty, float))
    for name in table:
        if pd.api.types.infer_dtype(table[name]) == "string":
            table[name] = table[name].str.replace("^'" + _FORMULA_START[1:], "", regex=True)
    return table
