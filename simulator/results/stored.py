"""Load a saved results folder, and rebuild its report.

The files are verified against the checksums in `run.json`, and then returned as one of the objects
in `result`. Folders written by earlier releases can still be read.
"""

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from markets.errors import InputError, located
from simulator.results.folder import staged
from simulator.results.ledger import unreconciled
from simulator.results.manifest import FORMAT_VERSION, MANIFEST, REPORT, is_changed, write_manifest
from simulator.results.order_sheet import RESERVE_START, START
from simulator.results.records import PREFIX
from simulator.results.result import BandResult, Bids, EquilibriumResult, Result, SweepResult
from simulator.results.table_files import LONG_TABLES, read_csv

Stored = Result | SweepResult | EquilibriumResult | BandResult | Bids

_DAMAGED = (OSError, ValueError, KeyError, TypeError, AttributeError, pa.ArrowException)
_ADVICE = "Copy the whole folder again, or repeat the run."


def load(folder: str | PathLike[str]) -> Stored:
    """Load the saved results of `run`, `sweep`, `equilibrium`, `bands` or `bid`.

    Returns the same type of object as the function that wrote the folder, also if an earlier
    release wrote it. Changed or missing files raise `InputError`.

    Parameters
    ----------
    folder
        The folder that was given as `out` or `--out`.
    """
    path = Path(folder).expanduser()
    with located(str(folder)):
        if not (path / MANIFEST).is_file():
            if (path / "variants").is_dir():
                advice = "Run the sweep again to finish it."
            else:
                advice = "Name a folder that --out wrote."
            raise InputError(f"it has no {MANIFEST}, so it holds no finished results. {advice}")
        try:
            info = json.loads((path / MANIFEST).read_bytes())
            _check(path, info)
            return _open(path, info)
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(f"the results are damaged ({str(error)[:120]}). {_ADVICE}") from None


def rebuild_report(folder: Path, days: Sequence[str] = ()) -> Path:
    """Rewrite the folder's report and return its path. A run's `days` are charted in detail."""
    result = load(folder)
    folder = folder.expanduser()
    if isinstance(result, Bids):
        raise InputError(f"{folder} holds offers, which have no report. Open bids.csv instead.")
    if days and not isinstance(result, Result):
        raise InputError(f"{folder} has no results for single days. Use --day only with a run.")
    stored = json.loads((folder / MANIFEST).read_bytes())
    with staged(folder, stored["kind"], [REPORT], adds=True) as stage:
        try:
            if isinstance(result, Result):
                result.write_report(stage / REPORT, days)
            else:
                result.write_report(stage / REPORT)
        except (OSError, InputError):
            raise
        except _DAMAGED as error:
            message = f"cannot make a report in {folder}: {str(error)[:120]}. {_ADVICE}"
            raise InputError(message) from None
        write_manifest(stage, stored)
    return folder / REPORT


def _check(path: Path, info: dict[str, Any]) -> None:
    """Raise `InputError` for a format or kind that cannot load, or a missing or changed file."""
    if info["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"its format {info['format_version']} is newer than this windbid's {FORMAT_VERSION}. "
            "Upgrade windbid."
        )
    if info["kind"] == "reconciliation":
        raise InputError(
            "it holds a reconciliation, which cannot be loaded. Read reconciliation.csv, or run "
            "reconcile again."
        )
    for name in set(info["files"]) - {REPORT, "trace.csv"}:
        if Path(name).name != name or not (path / name).is_file():
            raise InputError(f"{name} is missing. {_ADVICE}")
        if name.endswith(".parquet"):
            with located(name):
                try:
                    pq.read_metadata(path / name)
                except pa.ArrowException:
                    raise InputError(f"it is damaged or cut short. {_ADVICE}") from None
        if is_changed(path, name, info):
            raise InputError(f"{name} was changed or cut short after the run. {_ADVICE}")


def _open(path: Path, info: dict[str, Any]) -> Stored:
    def table(name: str) -> pd.DataFrame:
        return read_csv(
            path / name,
            [
                "agent",
                "entry",
                "provider",
                "error",
                "worst_day",
                "judged_from",
                "asset",
                "group",
                "note",
                "forecast",
                "venue",
                "against",
                "mix",
                "best_change",
                "end",
                START,
                RESERVE_START,
            ],
        )

    match info["kind"]:
        case "sweep" | "equilibrium":
            kind = SweepResult if info["kind"] == "sweep" else EquilibriumResult
            names = (name for name in info["files"] if name.endswith(".csv"))
            return kind(info, {Path(name).stem: table(name) for name in names})
        case "bands":
            details = json.loads((path / "bands.json").read_bytes())
            return BandResult(info, details, table("bands.csv"))
        case "bids":
            sheets = {agent: table(name) for agent, name in info.get("sheets", {}).items()}
            limits = {agent: table(name) for agent, name in info.get("limit_orders", {}).items()}
            texts = {name: (path / name).read_text("utf-8") for name in info.get("documents", ())}
            return Bids(info, table("bids.csv"), sheets, limits, texts)
    tables = {}
    records = {}
    for name in info["files"]:
        stem = Path(name).stem
        if name.startswith(PREFIX):
            records[stem.removeprefix(PREFIX)] = pd.read_parquet(path / name)
        elif stem in LONG_TABLES:
            tables[stem] = pd.read_parquet(path / name)
        elif name.endswith(".csv") and stem != "trace":
            tables[stem] = table(name)
    # Format 1 has no checksum for the ledger, so compare its totals with the summary instead.
    ledger = "ledger.parquet"
    if ledger not in info["checksums"] and unreconciled(path / ledger, tables["summary"]):
        raise InputError(f"{ledger} was changed after the run. {_ADVICE}")
    return Result(tables, records, {"cautions": []} | info, path.resolve())
