"""Read a trades file or a statement with the readers of `scenarios`, keeping every row.

`scenarios.readers.table` merges the rows that share a time, which would lose trades. This module
uses the same readers for formats, numbers and times, and leaves out that step.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from markets.arrays import Bools, Floats, Ints
from markets.calendar import utc_time
from markets.errors import InputError, located, suggest
from markets.market import Market
from markets.settings import HOUR_S
from scenarios.readers.formats.containers import frame_sheet, open_sheets
from scenarios.readers.formats.encoding import read_bytes
from scenarios.readers.limits import MOST_BYTES
from scenarios.readers.numbers import failed_formulas, read_numbers
from scenarios.readers.rows import areas, data_rows
from scenarios.readers.sheet import Sheet, as_text, name_key
from scenarios.readers.timeline.parts import with_time_columns
from scenarios.readers.timeline.times import Times, read_times
from scenarios.readers.units import stated_currency
from scenarios.schema import Source

FileOrFrame = str | PathLike[str] | pd.DataFrame

_UNIT = re.compile(r"\s*[(\[]((?i:MWh?)|([A-Z]{3}|[€£$])( ?/ ?MWh)?)[)\]]$")
_MONEY_COLUMNS = ("price", "amount", "fees")


@dataclass(frozen=True)
class Rows:
    """The rows of one file, in the file's order."""

    #: The name of the file in messages.
    label: str
    #: The number of each row as the user sees it.
    numbers: Ints
    #: Each row's time in UTC seconds. It is the end of the row's interval if `ends_rows` is True.
    time_s: Ints
    ends_rows: bool
    #: The length of each row's interval in seconds, or 0 where the file does not state it.
    stated_s: Ints
    values: dict[str, Floats]
    #: Each row's venue, or "" if the file has no venues.
    venues: list[str]
    warnings: list[str]
    sha256: str = ""

    @property
    def inside_s(self) -> Ints:
        """An instant within each row's interval, in UTC seconds."""
        return self.time_s - int(self.ends_rows)

    def refuse(self, is_wrong: Bools, message: str) -> None:
        """Raise `InputError` with `message` for the first row at which `is_wrong` is True."""
        if is_wrong.any():
            raise InputError(f"{self.label}: row {self.numbers[is_wrong.argmax()]} {message}")


def read_rows(
    given: FileOrFrame, kind: str, market: Market, required: Sequence[str], optional: Sequence[str]
) -> Rows:
    """Read the times and the named columns of a file or a DataFrame.

    Parameters
    ----------
    given
        A path, relative to the working folder, or a DataFrame.
    kind
        "trades" or "statement", for messages.
    market
        Supplies the default time zone and the currency.
    required, optional
        The columns besides the time. All hold numbers, except `venue`.
    """
    label, sheet, digest = _open(given, kind)
    with located(label):
        rows = _parse(sheet, label, market, required, optional)
    return replace(rows, sha256=digest, warnings=[f"{label}: {text}" for text in rows.warnings])


def _open(given: FileOrFrame, kind: str) -> tuple[str, Sheet, str]:
    """Return the input's label, its sheet, and its SHA-256 if it is a file."""
    if isinstance(given, pd.DataFrame):
        with located(kind):
            return kind, frame_sheet(given), ""
    if not isinstance(given, str | PathLike):
        raise InputError(f"{kind} is a {type(given).__name__}. Give a path or a DataFrame.")
    path = Path(given).expanduser()
    if not path.is_file():
        raise InputError(f"{kind}: there is no file {str(given)!r}. Correct the path.")
    with located(str(given)):
        content = read_bytes(path, MOST_BYTES)
    sheets = list(open_sheets(content, str(given), None))
    if len(sheets) != 1:
        raise InputError(f"{given}: it holds {len(sheets)} tables. Give a file with only one.")
    label, sheet = sheets[0]
    return label, sheet, sha256(content).hexdigest()


def _parse(
    sheet: Sheet, label: str, market: Market, required: Sequence[str], optional: Sequence[str]
) -> Rows:
    headings = _headings(sheet, required, optional)
    source = Source(
        path=label,
        columns={name: (heading,) for name, heading in headings.items()},
        # The readers would take a statement that is one period late for a list of period ends.
        time_label="start" if sheet.matches("time") else None,
    )
    sheet, time_columns = with_time_columns(sheet, source)
    sheet = data_rows(sheet, time_columns[0])
    if not len(sheet.rows):
        raise InputError("it has no rows of data. Check that the whole file was saved.")
    heading, found_areas = areas(sheet)
    if len(set(map(name_key, found_areas))) > 1:
        raise InputError(f"the column {heading!r} holds several areas. Keep the rows of one.")

    columns = {name: sheet.find(heading) for name, heading in headings.items()}
    venues = [""] * len(sheet.rows)
    if "venue" in columns:
        venues = as_text(sheet.columns[columns.pop("venue")]).to_pylist()
    values = {name: read_numbers(sheet, column, None) for name, column in columns.items()}
    _refuse_other_currency(sheet, columns, market.currency)

    repeated: set[int] = set()

    def row_key(row: int) -> tuple[Hashable, Hashable]:
        repeated.add(row)  # the readers ask only about local times in the repeated autumn hour
        return venues[row], np.array([column[row] for column in values.values()]).tobytes()

    times = read_times(sheet, time_columns, source, market.timezone, row_key)
    warnings = [*sheet.warnings, *times.warnings, *failed_formulas(sheet, [*columns.values()])]
    warnings += _check_repeated_hour(sheet, times, venues, sorted(repeated))
    is_kept = ~times.instants.skipped
    has_values = np.any([np.nan_to_num(column) != 0 for column in values.values()], axis=0)
    if (is_impossible := has_values & ~is_kept).any():
        raise InputError(
            f"{sheet.place(int(is_impossible.argmax()), time_columns[0])}: this time does not "
            f"exist in {times.zone}, where the clocks skip it. If the times are in UTC, call the "
            "column 'time (UTC)'."
        )
    stated_s = np.zeros(len(is_kept), dtype=np.int64)
    if times.length_s is not None:
        # Across a clock change, the written start and end give a length that is an hour off.
        stated_s = (times.length_s - 1) % HOUR_S + 1
        is_at_change = _is_at_clock_change(times)
        stated_s = np.where(is_at_change, stated_s, times.length_s)
    return Rows(
        label=label,
        numbers=sheet.rows[is_kept],
        time_s=times.instants.utc_s[is_kept],
        ends_rows=times.ends_rows,
        stated_s=stated_s[is_kept],
        values={name: column[is_kept] for name, column in values.items()},
        venues=[venue for venue, keeps in zip(venues, is_kept, strict=True) if keeps],
        warnings=warnings,
    )


def _headings(sheet: Sheet, required: Sequence[str], optional: Sequence[str]) -> dict[str, str]:
    """Return the heading of each column that the sheet has. A unit in brackets is ignored."""
    by_key = {name_key(_UNIT.sub("", heading)): heading for heading in sheet.headings}
    for name in required:
        if name_key(name) not in by_key:
            raise InputError(
                f"it has no column {name!r}. It needs time, {', '.join(required)}. "
                + suggest(name, filter(None, sheet.headings))
            )
    names = (name for name in (*required, *optional) if name_key(name) in by_key)
    return {name: by_key[name_key(name)] for name in names}


def _refuse_other_currency(sheet: Sheet, columns: dict[str, int], currency: str) -> None:
    for name in _MONEY_COLUMNS:
        stated = stated_currency(sheet, columns[name]) if name in columns else None
        if stated not in (None, currency):
            raise InputError(
                f"{name} is in {stated}, but market.currency is {currency}. Convert one of them."
            )


def _is_at_clock_change(times: Times) -> Bools:
    """Return a mask of the rows within an hour of a change of the clocks."""
    offsets = []
    for step_s in (-HOUR_S, HOUR_S):
        utc = pd.to_datetime(times.instants.utc_s + step_s, unit="s", utc=True)
        offsets.append(utc.tz_convert(times.zone).tz_localize(None) - utc.tz_localize(None))
    return np.asarray(offsets[0] != offsets[1])


def _check_repeated_hour(
    sheet: Sheet, times: Times, venues: list[str], repeated: list[int]
) -> list[str]:
    """Check the rows whose local time occurs twice as the clocks go back, and return warnings.

    Two rows with the same time and venue are the two occurrences. More than two raise `InputError`.
    """
    clocks = {
        row: f"{utc_time(times.instants.utc_s[row]).astimezone(times.zone):%Y-%m-%d %H:%M}"
        for row in repeated
    }
    counts = Counter((clock, venues[row]) for row, clock in clocks.items())
    advice = "Add the offset from UTC to the times, as in 02:00+02:00 and 02:00+01:00."
    warnings = []
    for row, clock in clocks.items():
        count = counts[clock, venues[row]]
        cause = f"row {sheet.rows[row]} is at {clock}, which comes twice as the clocks go back"
        if count > 2:
            raise InputError(f"{cause}, and {count} rows share that time. {advice}")
        if times.instants.lone_repeats[row]:
            warnings.append(f"{cause}. It was read as the first. {advice}")
        elif count == 2 and venues[row] not in ("", "day-ahead"):
            warnings.append(f"{cause}. One of its two trades was put in each hour. {advice}")
    return warnings[:1]
