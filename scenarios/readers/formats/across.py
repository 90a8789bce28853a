"""Reshapes wide tables, with one column per period of the day, to one row per period.

`delimited` applies this to CSV and HTML tables before it looks for the header.
"""

import re
from collections.abc import Sequence
from itertools import zip_longest

from markets.errors import InputError
from scenarios.readers.header import HEAD_ROWS, Row, looks_like_date

_FEWEST_PERIODS = 23
_PLACE_IN_DAY = re.compile(r"\d:\d\d|\dT\d|^[\d.]+$(?<!\.\d{4})|^\d\d? ?- ?\d\d?$")
_PERIOD_NUMBER = re.compile(r"(?i)(?:he?|hour|q|period)? ?0?(\d{1,3})")


def runs_across(rows: Sequence[Row]) -> bool:
    """Return whether the table has one column per period of the day.

    This is so if a row numbers the periods and the rows below have no time of day.
    """
    head = rows[:HEAD_ROWS]
    top = next((i for i, row in enumerate(head) if _period_columns(row)), None)
    if top is None:
        return False
    # Numbered columns can also be turbines or ensemble members. Each row then has a time or period.
    labels = [cell for row in head[top + 1 :] for cell in row[: _period_columns(head[top]).start]]
    return not any(_PLACE_IN_DAY.search(cell.strip()) for cell in labels)


def with_periods_down(rows: Sequence[Row]) -> list[list[str]]:
    """Return the table with a header row and one row per date and period.

    Each input row takes its date from its leading cells, or otherwise from the title.
    """
    by_day_and_name = _series_of_days(rows)
    days = list(dict.fromkeys(day for day, _ in by_day_and_name))
    names = list(dict.fromkeys(name for _, name in by_day_and_name))
    table = [["Date", "Period", *names]]
    for day in days:
        series = [by_day_and_name.get((day, name), []) for name in names]
        for period, cells in enumerate(zip_longest(*series, fillvalue=""), 1):
            # The 25th hour's column is empty on all days but one.
            if any(cell.strip() for cell in cells):
                table.append([day, str(period), *cells])
    return table


def _series_of_days(rows: Sequence[Row]) -> dict[tuple[str, str], list[str]]:
    """Return each row's values, keyed by its date and a name built from its other labels."""
    top = next(number for number, row in enumerate(rows) if _period_columns(row))
    columns = _period_columns(rows[top])
    title_cells = (cell.strip() for row in rows[:top] for cell in row)
    title_dates = set(filter(looks_like_date, title_cells))
    found: dict[tuple[str, str], list[str]] = {}
    for number, row in enumerate(rows[top + 1 :], top + 2):
        cells = [*row[columns.start : columns.stop], *[""] * len(columns)][: len(columns)]
        if not any(cell.strip() for cell in cells):
            continue
        labels = [cell.strip() for cell in row[: columns.start] if cell.strip()]
        dates = set(filter(looks_like_date, labels)) or title_dates
        if len(dates) != 1:
            raise InputError(
                f"its periods run across the columns, but row {number} has no single date. "
                "Put the delivery date at the start of each row."
            )
        (day,) = dates
        name = " ".join(label for label in labels if label != day) or "value"
        if found.setdefault((day, name), cells) != cells:
            raise InputError(
                f"row {number} repeats {name!r} for {day} with different values. Remove one."
            )
    return found


def _period_columns(row: Row) -> range:
    """Return the columns that number a day's periods from 1, or an empty range."""
    if len(row) <= _FEWEST_PERIODS or any(looks_like_date(cell) for cell in row[:3]):
        return range(0)
    found = [_PERIOD_NUMBER.fullmatch(cell.strip()) for cell in row]
    numbers = [int(match[1]) for match in found if match]
    first = next((i for i, match in enumerate(found) if match), 0)
    is_a_day = len(numbers) in (23, 24, 25, 46, 48, 50, 92, 96, 100)
    is_counting = numbers == list(range(1, len(numbers) + 1))
    if not (first and is_a_day and is_counting and all(found[first : first + len(numbers)])):
        return range(0)
    return range(first, first + len(numbers))
