"""One `[[data]]` source as tables of UTC intervals and numbers."""

import glob
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from markets import Market
from markets.arrays import Bools, Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError, listing, located, suggest
from markets.settings import DAY_S, column_name, duration_s
from scenarios.encoding import read_bytes
from scenarios.readers.containers import frame_sheet, open_sheet
from scenarios.readers.limits import MOST_BYTES
from scenarios.readers.numbers import holds_numbers, is_gap, read_numbers
from scenarios.readers.rows import chosen_rows, data_rows
from scenarios.readers.sheet import Sheet, as_text, is_text
from scenarios.readers.spacing import row_lengths
from scenarios.readers.times import read_times, time_columns
from scenarios.schema import MOST_YEARS, Source


@dataclass(frozen=True)
class Table:
    """Rows in order of issue and time, with no duplicates."""

    label: str
    start_s: Ints
    length_s: Ints
    issued_s: Ints | None
    values: dict[str, Floats]
    known: dict[str, str] = field(default_factory=dict)
    zone_text: str = "UTC"
    sha256: str = ""
    warnings: tuple[str, ...] = ()


def read_source(source: Source, folder: Path, market: Market, number: int) -> Iterator[Table]:
    """A table for each file of the source."""
    if source.path is None:
        label = f"data[{number}]"
        with located(label):
            table = read_sheet(frame_sheet(source.frame), source, market, label)
        arrays = (table.start_s, *table.values.values())
        yield replace(table, sha256=sha256(b"".join(a.tobytes() for a in arrays)).hexdigest())
        return
    for path, label in _files(source.path, folder):
        with located(label):
            content = read_bytes(path, MOST_BYTES)
            table = read_sheet(open_sheet(content), source, market, label)
        yield replace(table, sha256=sha256(content).hexdigest())


def read_sheet(sheet: Sheet, source: Source, market: Market, label: str) -> Table:
    """Understand a sheet's cells."""
    clocks = time_columns(sheet, source.time)
    sheet = chosen_rows(data_rows(sheet, clocks[0]), source.where)
    if not len(sheet.rows):
        raise InputError("it has no rows of data. Check that the whole file was saved.")
    issued = _issued_column(sheet, source)
    chosen = _value_columns(sheet, source, {*clocks, issued})
    values = {name: read_numbers(sheet, column, source.decimal) for name, column in chosen.items()}
    issued_s = None if issued is None else _issue_times(sheet, issued, source, market)

    def row_key(row: int) -> tuple[Hashable, Hashable]:
        content = np.array([column[row] for column in values.values()]).tobytes()
        return (None if issued_s is None else issued_s[row]), content

    (start_s, skipped, lone), stated_s, zone_text = read_times(
        sheet, clocks, source, market.timezone, row_key
    )
    _refuse_values_in_skipped_hour(sheet, clocks[0], skipped, values, zone_text)
    rows = np.flatnonzero(~skipped)
    rows = rows[np.lexsort((start_s[rows],) + (() if issued_s is None else (issued_s[rows],)))]
    _refuse_long_span(sheet, start_s, rows)
    rows, values = _without_duplicates(sheet, rows, start_s, issued_s, values)
    stated_s = None if stated_s is None else stated_s[rows]
    warnings = [
        f"{label}: row {sheet.rows[row]} is in the hour that comes twice as the clocks go back, "
        "but the file has it once. It was read as the first; the second is a gap."
        for row in np.flatnonzero(lone)[:1]
    ]
    return Table(
        label,
        start_s[rows],
        row_lengths(start_s[rows], stated_s, duration_s(market.period)),
        None if issued_s is None else issued_s[rows],
        values,
        dict(source.known),
        zone_text,
        warnings=tuple(warnings),
    )


def _files(pattern: str, folder: Path) -> list[tuple[Path, str]]:
    path = folder / Path(pattern).expanduser()
    if path.is_file():
        return [(path, pattern)]
    if path.is_dir():
        raise InputError(f'{pattern} is a folder. Name its files, as in "{pattern}/*.csv".')
    names = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    # A spreadsheet that is open leaves a lock file beside itself.
    names = [n for n in names if (folder / n).is_file() and not Path(n).name.startswith("~$")]
    if not names:
        nearby = [file.name for file in path.parent.glob("*") if file.is_file()]
        raise InputError(
            f"there is no file {pattern!r}. Paths start from the scenario's folder. "
            + (suggest(path.name, sorted(nearby)) if nearby else "Correct the path.")
        )
    return [(folder / name, name) for name in sorted(names)]


def _issued_column(sheet: Sheet, source: Source) -> int | None:
    if source.columns and "issued" in source.columns:
        return sheet.find(source.columns["issued"])
    return sheet.find("issued") if sheet.matches("issued") else None


def _issue_times(sheet: Sheet, column: int, source: Source, market: Market) -> Ints:
    """When each row came out. In an hour that comes twice, the later reading is the safe one."""
    instants = read_times(sheet, [column], source, market.timezone, lambda row: (row, None))[0]
    return instants.utc_s + np.where(instants.lone_repeats, 3600, 0)


def _value_columns(sheet: Sheet, source: Source, taken: set[int | None]) -> dict[str, int]:
    if source.columns:
        return {n: sheet.find(heading) for n, heading in source.columns.items() if n != "issued"}
    chosen = {}
    for column, heading in enumerate(sheet.headings):
        if heading and column not in taken and holds_numbers(sheet.columns[column]):
            twins = [h for h in sheet.headings if column_name(h) == column_name(heading)]
            if len(set(twins)) > 1:
                raise InputError(f"the columns {listing(twins)} have one name. Rename all but one.")
            chosen[column_name(heading)] = sheet.find(heading)
    if not chosen:
        raise InputError("it has no column of numbers. Check its separator and its header row.")
    return chosen


def _refuse_values_in_skipped_hour(
    sheet: Sheet, column: int, skipped: Bools, values: dict[str, Floats], zone_text: str
) -> None:
    for row in np.flatnonzero(skipped):
        if any(not np.isnan(series[row]) for series in values.values()):
            raise InputError(
                f"{sheet.place(int(row), column)}: this time does not exist in {zone_text}: the "
                'clocks skip it. If the times are in UTC, set timezone = "UTC" under [[data]].'
            )


def _refuse_long_span(sheet: Sheet, start_s: Ints, rows: Ints) -> None:
    times_s = start_s[rows]
    if not rows.size or np.ptp(times_s) > MOST_YEARS * 366 * DAY_S:
        stray = rows[np.abs(times_s - np.median(times_s)).argmax()] if rows.size else 0
        raise InputError(
            f"row {sheet.rows[stray]} is at {utc_text(start_s[stray])}, which makes the data span "
            f"more than the limit of {MOST_YEARS} years. Correct that row's year."
        )


def _without_duplicates(
    sheet: Sheet, rows: Ints, start_s: Ints, issued_s: Ints | None, values: dict[str, Floats]
) -> tuple[Ints, dict[str, Floats]]:
    """Merge rows of one time. They must agree wherever both have a value."""
    is_new = np.diff(start_s[rows], prepend=-1) != 0
    if issued_s is not None:
        is_new |= np.diff(issued_s[rows], prepend=-1) != 0
    if is_new.all():
        return rows, {name: series[rows] for name, series in values.items()}
    firsts = np.flatnonzero(is_new)
    merged = {}
    for name, series in values.items():
        low, high = np.fmin.reduceat(series[rows], firsts), np.fmax.reduceat(series[rows], firsts)
        clashes = np.flatnonzero(~np.isclose(low, high, rtol=1e-9, atol=0, equal_nan=True))
        if clashes.size:
            group = rows[np.cumsum(is_new) - 1 == clashes[0]]
            pair = sorted(int(group[pick(series[group])]) for pick in (np.nanargmin, np.nanargmax))
            raise InputError(
                f"rows {sheet.rows[pair[0]]} and {sheet.rows[pair[1]]} are both for "
                f"{utc_text(start_s[pair[0]])}, but {name} is {series[pair[0]]:.10g} in one and "
                f"{series[pair[1]]:.10g} in the other. {_cure_for_clash(sheet, pair)}"
            )
        merged[name] = low
    return rows[firsts], merged


def _cure_for_clash(sheet: Sheet, pair: list[int]) -> str:
    for heading, cells in zip(sheet.headings, sheet.columns, strict=True):
        if is_text(cells) and not holds_numbers(cells) and cells[pair[0]] != cells[pair[1]]:
            kinds = sorted(pc.unique(as_text(cells.filter(~is_gap(cells)))).to_pylist())
            if len(kinds) <= 100:
                return (
                    f"The column {heading!r} holds {listing(kinds)}. Pick one with "
                    f'where = {{ "{heading}" = "{kinds[0]}" }} under [[data]].'
                )
    return "Remove the wrong row; if they are forecast vintages, add an `issued` column."
