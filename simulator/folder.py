"""A results folder. Results appear whole or not at all, and replace only earlier results.

Files are written to a hidden folder first and moved in at the end. The manifest lists them. It is
the first file to go and the last to come, so a folder that has one is complete.
"""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from markets.errors import InputError

FORMAT_VERSION = 1
MANIFEST, REPORT = "run.json", "report.html"
LONG_TABLES = ("system", "daily", "market")
_FORMULA_START = r"^(?='*[=+\-@\t\r])"


@contextmanager
def staged(folder: Path, expected: list[str]) -> Iterator[Path]:
    """A place to write files, which move into `folder` if no exception comes."""
    folder = folder.expanduser()
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    stage = None
    try:
        refuse_foreign_files(folder, expected)
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".windbid-", dir=folder))
        (stage / "new").mkdir()
        yield stage / "new"
        _move_in(stage, folder)
    except OSError as error:
        raise InputError(
            f"cannot write results to {folder}: {error.strerror or error}. "
            "Close any program that has them open, or choose another folder with --out."
        ) from None
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
        for path in missing:
            with suppress(OSError):
                path.rmdir()  # only if it is still empty


def write_manifest(stage: Path, content: dict[str, Any]) -> None:
    """Write `run.json`, with the names of the files beside it."""
    files = sorted(path.name for path in stage.iterdir())
    checksums = {name: checksum(stage / name) for name in files if name.endswith((".csv", ".json"))}
    write_json(content | {"files": files, "checksums": checksums}, stage / MANIFEST)


def checksum(path: Path) -> str:
    """Of a text file, which unlike Parquet cannot tell by itself that it was cut short."""
    return sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def write_json(content: dict[str, Any], path: Path) -> None:
    """Write strict JSON, in which a missing number is null."""
    plain = json.loads(json.dumps(content, default=str), parse_constant=lambda _: None)
    path.write_text(json.dumps(plain, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    """Write the long tables as Parquet, and the short ones for spreadsheets."""
    for name, table in tables.items():
        if name in LONG_TABLES:
            table.to_parquet(folder / f"{name}.parquet", index=False)
        else:
            write_csv(table, folder / f"{name}.csv")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table whose text no spreadsheet takes for a formula."""

    def inert(cells: "pd.Series[Any]") -> "pd.Series[Any]":
        if cells.dtype.kind != "O":
            return cells
        is_text = cells.map(lambda cell: isinstance(cell, str)).astype(bool)
        quoted = (
            cells.astype(object).where(is_text, "").str.replace(_FORMULA_START, "'", regex=True)
        )
        return cells.astype(object).mask(is_text, quoted)

    safe = pd.DataFrame({name: inert(table[name]) for name in table})
    safe.columns = pd.Index(inert(pd.Series(table.columns, dtype=object)))
    safe.to_csv(path, index=False, lineterminator="\n")


def read_csv(path: Path, text_columns: list[str]) -> pd.DataFrame:
    """The table that `write_csv` wrote."""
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


def _earlier_files(folder: Path) -> list[str]:
    """The files that an earlier run wrote here, the manifest first."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
        names = manifest["files"] if "windbid" in manifest["versions"] else None
        return [MANIFEST, *(name for name in names if Path(name).name == name != "..")]  # type: ignore[union-attr]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def refuse_foreign_files(folder: Path, names: list[str]) -> None:
    """Raise if one of the names is a file that no earlier run wrote."""
    earlier = _earlier_files(folder)
    for name in (MANIFEST, *names):
        if (folder / name).exists() and (name not in earlier or (folder / name).is_dir()):
            raise InputError(
                f"{folder / name} is not listed as part of an earlier run, so it will not be "
                "replaced. Move it, or choose another folder with --out."
            )


def _move_in(stage: Path, folder: Path) -> None:
    new = sorted((path.name for path in (stage / "new").iterdir()), key=MANIFEST.__eq__)
    refuse_foreign_files(folder, new)
    old = [name for name in _earlier_files(folder) if (folder / name).is_file()]
    moves = [(folder / name, stage / name) for name in old]
    moves += [(stage / "new" / name, folder / name) for name in new]
    done = []
    try:
        for source, target in moves:
            done.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(done):
            if not source.exists():
                target.replace(source)
        raise
