"""Reads one `[[data]]` source of a scenario into tables of UTC intervals and numbers.

This is the entry point of `scenarios.readers`: it opens the files, and calls the other modules to
select rows, parse times and numbers, merge duplicates and convert units. `scenarios.alignment` then
maps the tables onto the market's periods.
"""

import glob
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path

import numpy as np

from markets import Market
from markets.arrays import Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError, located, suggest
from markets.settings import DAY_S, duration_s
from scenarios.readers.duplicates import empty_parts, merged_rows
from scenarios.readers.formats.containers import frame_sheet, open_sheets
from scenarios.readers.formats.encoding import read_bytes
from scenarios.readers.formats.json_tables import missing_records
from scenarios.readers.limits import MOST_BYTES
from scenarios.readers.numbers import failed_formulas, read_numbers
from scenarios.readers.rows import (
    chosen_rows,
    data_rows,
    refuse_several_areas,
    refuse_several_auctions,
)
from scenarios.readers.sheet import Sheet
from scenarios.readers.timeline.clock_changes import (
    check_skipped_hour,
    refuse_local_times_marked_utc,
)
from scenarios.readers.timeline.evidence import refuse_disagreeing_times
from scenarios.readers.timeline.parts import with_time_columns
from scenarios.readers.timeline.spacing import row_lengths, spacer_rows
from scenarios.readers.timeline.times import read_times
from scenarios.readers.timeline.zones import zone_in
from scenarios.readers.values import converted, value_parts
from scenarios.schema import MOST_YEARS, Source

_STRAY_S = 300 * DAY_S
_NO_DATA_SUFFIXES = (".py", ".ipynb", ".toml", ".md")


@dataclass(frozen=True)
class Table:
    """The data of one file or sheet, sorted by issue time and then by time, without duplicates."""

    #: The name of the file or sheet in messages.
    label: str
    #: The start of each row's interval, in UTC seconds since 1970.
    start_s: Ints
    #: The length of each row's interval, in seconds.
    length_s: Ints
    #: When each row was published, in UTC seconds. None if the file has no such column.
    issued_s: Ints | None
    #: The values of each series by row, with NaN for gaps.
    values: dict[str, Floats]
    #: The source's `known` key: when each series becomes known.
    known: dict[str, str] = field(default_factory=dict)
    #: The time zone that was used and the reason, for display.
    zone_text: str = "UTC"
    sha256: str = ""
    warnings: tuple[str, ...] = ()
    #: The heading, unit and factor behind each series.
    origins: dict[str, str] = field(default_factory=dict)
    #: The rule for issue times, such as "18:00 D-1", if the scenario gives one instead of a column.
    issued: str | None = None
    #: The time of the first row, as written in the file.
    first_time: str = ""
    #: How far the actual values may lag before `bid` reports them as stale, if set.
    stale_after: str | None = None
    is_synthetic: bool = False


def read_source(
    source: Source, folder: Path, market: Market, number: int, capacity_mw: float | None = None
) -> Iterator[Table]:
    """Yield a table for each file or sheet of a source, or one table for its DataFrame.

    Parameters
    ----------
    source
        The scenario's `[[data]]` entry.
    folder
        The folder that relative paths start from.
    market
        Supplies the default time zone, the period length and the expected currency.
    number
        The source's position in the scenario, which names a DataFrame in messages.
    capacity_mw
        The capacity that converts load factors and percentages to MW.
    """
    if source.path is None:
        label = f"data[{number}]"
        with located(label):
            table = read_sheet(frame_sheet(source.frame), source, market, label, capacity_mw)
        arrays = (table.start_s, *table.values.values())
        yield replace(table, sha256=sha256(b"".join(a.tobytes() for a in arrays)).hexdigest())
        return
    tables = []
    pages = []
    for path, name in _files(source.path, folder, source.download_from):
        with located(name):
            content = read_bytes(path, MOST_BYTES)
        digest = sha256(content).hexdigest()
        for label, sheet in open_sheets(content, name, source.sheet):
            with located(label):
                table = read_sheet(sheet, source, market, label, capacity_mw)
            tables.append(replace(table, sha256=digest))
            pages.append(((path.parent, sheet.total_rows), len(sheet.rows)))
    held: Counter[tuple[Path, int]] = Counter()
    for request, rows in pages:
        held[request] += rows
    # Replies in one folder that state the same total may be the pages of one request.
    for table, (request, _) in zip(tables, pages, strict=True):
        missing = missing_records(held[request], request[1])
        labelled = [f"{table.label}: {warning}" for warning in missing]
        yield replace(table, warnings=(*table.warnings, *labelled))


def read_sheet(
    sheet: Sheet, source: Source, market: Market, label: str, capacity_mw: float | None = None
) -> Table:
    """Parse a sheet's times and numbers, and return them as a `Table`.

    `label` names the sheet in warnings. The other parameters are as in `read_source`.
    """
    sheet, time_columns = with_time_columns(sheet, source)
    sheet = chosen_rows(data_rows(sheet, time_columns[0]), source.where)
    if not len(sheet.rows):
        raise InputError("it has no rows of data. Check that the whole file was saved.")
    refuse_several_areas(sheet, source.where)
    refuse_several_auctions(sheet, source.where)
    issued = _issued_column(sheet, source)
    if issued is not None and source.issued:
        raise InputError("it has a column of issue times, and an `issued` key too. Remove one.")
    parts = value_parts(sheet, source, {*time_columns, issued})
    values = {part: read_numbers(sheet, part.column, source.decimal) for part in parts}
    issued_s = (
        None if issued is None else _issue_times(sheet, issued, time_columns[0], source, market)
    )

    def row_key(row: int) -> tuple[Hashable, Hashable]:
        content = np.array([column[row] for column in values.values()]).tobytes()
        return (None if issued_s is None else issued_s[row]), content

    times = read_times(sheet, time_columns, source, market.timezone, row_key)
    if len(time_columns) == 1:
        refuse_disagreeing_times(sheet, time_columns[0], source, market.timezone)
    time_s, skipped, lone_repeats = times.instants
    stated_s = times.length_s
    ends_rows = times.ends_rows
    warnings = times.warnings
    warnings += check_skipped_hour(sheet, time_columns[0], times, list(values.values()))
    warnings += failed_formulas(sheet, [part.column for part in parts])
    rows = np.flatnonzero(~skipped)
    sort_keys = [time_s[rows]]
    if issued_s is not None:
        sort_keys.append(issued_s[rows])  # lexsort sorts by its last key first
    rows = rows[np.lexsort(sort_keys)]
    _refuse_stray_year(sheet, time_s, rows)
    if issued_s is None and not source.add_rows:
        refuse_local_times_marked_utc(time_s[rows], values, rows, market.timezone)
    if source.add_rows:
        warnings += empty_parts(sheet, values)
    rows, values = merged_rows(sheet, rows, time_s, issued_s, values, add=source.add_rows)
    if stated_s is None and issued_s is None:
        is_spacer = spacer_rows(time_s[rows], list(values.values()))
        if is_spacer.any():
            rows = rows[~is_spacer]
            values = {part: column[~is_spacer] for part, column in values.items()}
            warnings.append(
                "its values come at a longer step than its rows, so the empty rows were dropped "
                "and each value covers the longer step."
            )
    stated_s = None if stated_s is None else stated_s[rows]
    length_s = row_lengths(
        time_s[rows] * (-1 if ends_rows else 1), stated_s, duration_s(market.period)
    )
    series, origins, value_warnings = converted(
        values, sheet, source, length_s, capacity_mw, market.currency
    )
    value_warnings += [
        f"row {sheet.rows[row]} is in the hour that comes twice as the clocks go back, "
        "but the file has it once. It was read as the first; the second is a gap."
        for row in np.flatnonzero(lone_repeats)[:1]
    ]
    return Table(
        label,
        time_s[rows] - length_s * ends_rows,
        length_s,
        None if issued_s is None else issued_s[rows],
        series,
        dict(source.known),
        f"{times.zone_text}; times end their periods" if ends_rows else times.zone_text,
        warnings=tuple(
            f"{label}: {warning}" for warning in (*sheet.warnings, *warnings, *value_warnings)
        ),
        origins=origins,
        issued=None if source.use_at_gate else source.issued,
        stale_after=source.stale_after,
        is_synthetic=source.synthetic,
        first_time=" ".join(str(sheet.columns[c][int(rows[0])].as_py())[:60] for c in time_columns),
    )


def _files(pattern: str, folder: Path, download_from: str | None) -> list[tuple[Path, str]]:
    """Return the path and display name of each file that matches the pattern."""
    path = folder / Path(pattern).expanduser()
    if path.is_file():
        return [(path, pattern)]
    if path.is_dir():
        raise InputError(f'{pattern} is a folder. Name its files, as in "{pattern}/*.csv".')
    names = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    # Skip the lock files that Excel creates next to an open workbook.
    names = [n for n in names if (folder / n).is_file() and not Path(n).name.startswith("~$")]
    if not names and download_from:
        raise InputError(
            f"there is no file {pattern!r}. Download it from {download_from}, and save it in "
            f"{path.parent.resolve()}."
        )
    if not names:
        files = (file for file in path.parent.glob("*") if file.is_file())
        nearby = [file.name for file in files if file.suffix not in _NO_DATA_SUFFIXES]
        raise InputError(
            f"there is no file {pattern!r}. Paths start from the scenario's folder. "
            + (suggest(path.name, sorted(nearby)) if nearby else "Correct the path.")
        )
    return [(folder / name, name) for name in sorted(names)]


def _issued_column(sheet: Sheet, source: Source) -> int | None:
    if source.columns and "issued" in source.columns:
        return sheet.find(source.columns["issued"][0])
    return sheet.find("issued") if sheet.matches("issued") else None


def _issue_times(
    sheet: Sheet, column: int, time_column: int, source: Source, market: Market
) -> Ints:
    """Return each row's issue time in UTC seconds.

    A time in the repeated hour of a clock change is read as the later one, so that no forecast
    becomes available too early.
    """
    source = source.model_copy(update={"time_label": "start"})
    if zone_in(sheet.headings[column]) not in (None, zone_in(sheet.headings[time_column])):
        # The `timezone` key describes the delivery times, and this column names another zone.
        source = source.model_copy(update={"timezone": None})
    instants = read_times(sheet, [column], source, market.timezone, lambda row: (row, None))[0]
    return instants.utc_s + np.where(instants.lone_repeats, 3600, 0)


def _refuse_stray_year(sheet: Sheet, time_s: Ints, rows: Ints) -> None:
    """Raise `InputError` if one row is so far from the others that its year is probably a typo."""
    if not rows.size:
        raise InputError("all its times are in an hour that the clocks skip. Check the time zone.")
    distinct_s = np.unique(time_s[rows])
    stray = rows[np.abs(time_s[rows] - np.median(distinct_s)).argmax()]
    nearest_s = np.abs(distinct_s[distinct_s != time_s[stray]] - time_s[stray]).min(initial=2**62)
    if np.ptp(distinct_s) > MOST_YEARS * 366 * DAY_S:
        cause = f"which makes the data span more than the limit of {MOST_YEARS} years"
    elif len(distinct_s) > 10 and nearest_s > max(_STRAY_S, 10 * np.median(np.diff(distinct_s))):
        cause = f"{nearest_s // DAY_S:,} days from any other row"
    else:
        return
    raise InputError(
        f"row {sheet.rows[stray]} is at {utc_text(time_s[stray])}, {cause}. Correct its year."
    )
