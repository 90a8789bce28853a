"""Save the orders from `bid`, and find earlier orders again.

The latest orders are at the top level of the output folder. The orders of every delivery day and
gate are also kept in a subfolder, from which `sent` reconstructs the real position.
"""

import shutil
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

import pandas as pd

from markets.errors import write_failure
from markets.timetable import DAY_AHEAD
from markets.venues.moments import read_moment
from simulator.results.folder import staged
from simulator.results.manifest import MANIFEST, checksum, read_manifest, write_manifest
from simulator.results.order_sheet import agent_files
from simulator.results.result import Bids
from simulator.results.stored import load
from simulator.results.table_files import write_csv

_REPLACED = ".replaced-"


def save_orders(bids: Bids, folder: Path) -> None:
    """Write the orders to the subfolder for their day and gate, and then to `folder` itself."""
    try:
        _keep_top(folder)
        subfolder = folder / subfolder_name(bids)
        tables = _tables_by_file(bids)
        with staged(folder, "bids", [*tables, *bids.documents]) as stage:
            for name, table in tables.items():
                write_csv(table, stage / name)
            for name, text in bids.documents.items():
                (stage / name).write_text(text, encoding="utf-8", newline="\n")
            write_manifest(stage, bids.info)
            _copy(stage, subfolder)
    except OSError as error:
        raise write_failure(f"orders to {folder}", error) from None


def file_names(bids: Bids) -> dict[str, object]:
    """Return the entries of `run.json` that name the orders' files.

    `sheets` has the same names at every gate. The names in `gate_sheets` and `limit_orders` start
    with the day and the gate, so they stay distinct wherever the files are copied.
    """
    gate = subfolder_name(bids)
    return {
        "sheets": agent_files(bids.sheets, "orders-", ".csv"),
        "gate_sheets": agent_files(bids.sheets, f"{gate}_orders-", ".csv"),
        "limit_orders": agent_files(bids.limit_orders, f"{gate}_limits-", ".csv"),
        "documents": list(bids.documents),
    }


def subfolder_name(bids: Bids) -> str:
    """Return the name of the orders' subfolder, such as `2025-02-01_ida1`.

    In continuous trading, the name ends with the product's start in local time.
    """
    market = bids.info["scenario"]["market"]
    gate = bids.info.get("gate", DAY_AHEAD)
    name = f"{bids.info['day']}_{gate.rstrip('. ')}"
    for venue in (*market.get("intraday", ()), *market.get("reserves", ())):
        if venue["name"] == gate and read_moment(venue["closes"]).clock is None:
            name += f"_{bids.table['time'].min().tz_convert(market['timezone']):%H%M%z}"
    return name


def earlier_orders(folder: Path, days: set[str]) -> Iterator[Bids]:
    """Yield the saved orders for the ISO dates in `days`: top level first, then subfolders."""
    subfolders = (path for path in sorted(folder.iterdir()) if _REPLACED not in path.name)
    for path in (folder, *subfolders):
        info = read_manifest(path)
        if info and info.get("day") in days and isinstance(bids := load(path), Bids):
            yield bids


def earlier_mfrr_bids(folders: Iterable[Path], day: str) -> Iterator[tuple[int, str, str]]:
    """Yield the start, part and id of every mFRR bid saved for an ISO date, even if replaced."""
    for folder in filter(Path.is_dir, folders):
        for path in (folder, *folder.glob(f"{day}_*")):
            info = read_manifest(path) or {}
            yield from map(tuple, info.get("mfrr_bids", ()))


def _tables_by_file(bids: Bids) -> dict[str, pd.DataFrame]:
    tables = {"bids.csv": bids.table}
    for key in ("sheets", "gate_sheets"):
        tables |= {name: bids.sheets[agent] for agent, name in bids.info[key].items()}
    for agent, name in bids.info["limit_orders"].items():
        tables[name] = bids.limit_orders[agent]
    return tables


def _keep_top(folder: Path) -> None:
    """Copy top-level orders to their subfolder if it is missing, as with earlier releases."""
    info = read_manifest(folder)
    if info and all((folder / name).is_file() for name in info["files"]):
        bids = load(folder)
        if isinstance(bids, Bids) and not (folder / subfolder_name(bids)).exists():
            _copy(folder, folder / subfolder_name(bids))


def _copy(source: Path, target: Path) -> None:
    """Copy saved orders to `target`.

    Different orders already in `target` may have been sent, so that folder is renamed instead of
    deleted.
    """
    info = read_manifest(source)
    assert info is not None
    names = info["files"]
    if target.exists():
        kept = read_manifest(target) or {}
        if kept.get("files") == names and all(
            (target / n).is_file() and checksum(target / n) == checksum(source / n) for n in names
        ):
            return
        backups = (target.with_name(f"{target.name}{_REPLACED}{number}") for number in count(1))
        target.rename(next(backup for backup in backups if not backup.exists()))
    with staged(target, "bids", names) as stage:
        for name in (*names, MANIFEST):
            shutil.copyfile(source / name, stage / name)
