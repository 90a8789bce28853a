"""Save the orders from `bid`, and find earlier orders again.

The latest orders are at the top level of the output folder. The orders of every delivery day and
gate are also kept in a subfolder, from which `sent` reconstructs the real position.
"""

import shutil
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from markets.errors import write_failure
from markets.timetable import DAY_AHEAD
from markets.venues.moments import read_moment
from simulator.results.folder import staged
from simulator.results.manifest import MANIFEST, checksum, read_manifest, write_manifest
from simulator.results.result import Bids
from simulator.results.stored import load
from simulator.results.table_files import write_csv

_REPLACED = ".replaced-"


def save_orders(bids: Bids, folder: Path) -> None:
    """Write the orders to the subfolder for their day and gate, and then to `folder` itself."""
    try:
        _keep_top(folder)
        subfolder = folder / subfolder_name(bids)
        with staged(folder, "bids", ["bids.csv", *bids.info["sheets"].values()]) as stage:
            write_csv(bids.table, stage / "bids.csv")
            for agent, name in bids.info["sheets"].items():
                write_csv(bids.sheets[agent], stage / name)
            write_manifest(stage, bids.info)
            _copy(stage, subfolder)
    except OSError as error:
        raise write_failure(f"orders to {folder}", error) from None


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
        if all(
            (target / n).is_file() and checksum(target / n) == checksum(source / n) for n in names
        ):
            return
        backups = (target.with_name(f"{target.name}{_REPLACED}{number}") for number in count(1))
        target.rename(next(backup for backup in backups if not backup.exists()))
    with staged(target, "bids", names) as stage:
        for name in (*names, MANIFEST):
            shutil.copyfile(source / name, stage / name)
