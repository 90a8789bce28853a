"""Alignment of data tables of any resolution to the market's periods.

This turns the tables from `scenarios.readers` or `scenarios.synthetic` into the `Archive` that the
simulator reads, and records when each value is published. A period's value is the time-weighted
mean of the rows that cover it, so finer series are averaged and coarser ones repeated. A period
that is only partly covered becomes a gap (NaN).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from markets import Market
from markets.arrays import Bools, Floats, Ints, read_only
from markets.calendar import Calendar, utc_text
from markets.errors import InputError, located, suggest
from markets.information import (
    MARKET_COLUMNS,
    TIMING_TEXT,
    Archive,
    Column,
    Information,
    Issues,
    Timing,
    default_timing,
)
from markets.timetable import Gates
from markets.venues.moments import read_moment
from scenarios.readers.table import Table

_ALWAYS_S = 0  # marks a forecast with no issue time, which counts as issued at gate closure


class _Piece(NamedTuple):
    """One column's values from one or more tables, with an entry per issue and period.

    Gaps are left out. `until_s` is the end of the last source row behind each value, and `table` is
    the index of the source table.
    """

    issued_s: Ints
    period: Ints
    value: Floats
    until_s: Ints
    table: Ints

    def take(self, rows: Ints | Bools) -> "_Piece":
        return _Piece._make(part[rows] for part in self)


def build_archive(tables: Sequence[Table], market: Market, calendar: Calendar) -> Archive:
    """Return an archive with every column of the tables, aligned to the calendar's periods.

    Raises `InputError` if overlapping tables disagree about a value.
    """
    timings = _timings(tables)
    information = Information(market, calendar)
    pieces = defaultdict(list)
    for number, table in enumerate(tables):
        for name, piece in _pieces(table, number, calendar):
            pieces[name].append(piece)
    columns = {}
    for name, timing in timings.items():
        owners = [table for table in tables if name in table.values]
        is_issued = any(table.issued_s is not None or table.issued for table in owners)
        piece = _Piece(*map(np.concatenate, zip(*pieces.pop(name), strict=True)))
        if timing != "day-ahead":
            piece = piece._replace(issued_s=np.full_like(piece.issued_s, _ALWAYS_S))
        if is_issued or len(owners) > 1:
            piece = _merged(piece, name, tables, calendar)
        columns[name] = _column(piece, timing, is_issued and timing == "day-ahead", information)
    return Archive(market, information, columns)


def with_venues(archive: Archive) -> Archive:
    """Return the archive with each venue's auction columns published with that venue's results.

    Raises `InputError` if a venue's column is missing, or if an activation column would be public
    before delivery.
    """
    columns = dict(archive.columns)
    market = archive.market
    timetable = archive.timetable
    results: dict[str, list[Gates]] = defaultdict(list)
    for venue in market.venues:
        for name in venue.auction_columns:
            _require_column(archive, venue.name, name)
            results[name].append(timetable.venues[venue.name])
        for name in venue.outcome_columns:
            _require_column(archive, venue.name, name)
            if columns[name].timing != "outcome" and name not in MARKET_COLUMNS:
                raise InputError(
                    f"{name!r} describes the activation at {venue.name!r}, so it is known only "
                    "after delivery. Remove it from `known`, or give it another name."
                )
    for name in results.keys() - {*MARKET_COLUMNS}:
        values = columns[name].values
        published_s = archive.information.venue_publication_s(results[name], values)
        columns[name] = Column(values, "outcome", published_s)
    return replace(archive, columns=columns)


def _require_column(archive: Archive, venue: str, name: str) -> None:
    if name not in archive.columns:
        raise InputError(
            f"the venue {venue!r} needs the column {name!r}. {suggest(name, archive.columns)} "
            "To rename a column, use `columns` under [[data]]."
        )


def _timings(tables: Sequence[Table]) -> dict[str, Timing]:
    """Return when each column becomes public, from its name and the tables' `known` keys."""
    timings = {name: default_timing(name) for table in tables for name in table.values}
    declared: dict[str, str] = {}
    for table in tables:
        for name, timing in table.known.items():
            with located(f"{table.label}: known"):
                if name not in timings:
                    raise InputError(f"there is no column {name!r}. {suggest(name, timings)}")
                if name in MARKET_COLUMNS and timing != default_timing(name):
                    raise InputError(
                        f"{name!r} is always known {TIMING_TEXT[default_timing(name)]}. Remove it "
                        "from `known`; to study foresight, use an agent that declares it."
                    )
                if declared.setdefault(name, timing) != timing:
                    raise InputError(f"{name!r} is declared in two ways. Keep one.")
            timings[name] = cast(Timing, timing)
    for table in tables:
        if table.issued and all(timings[name] != "day-ahead" for name in table.values):
            raise InputError(
                f"{table.label}: `issued` is for forecasts, but this table has no forecast column. "
                'Map one, as in columns = { forecast = "update" }.'
            )
    return timings


def _pieces(table: Table, number: int, calendar: Calendar) -> Iterator[tuple[str, _Piece]]:
    """Yield the name of each column of the table, and its time-weighted means per period."""
    origin_s = int(calendar.start_s[0])
    period_s = calendar.period_s
    start_s = table.start_s - origin_s
    end_s = table.start_s + table.length_s - origin_s
    first = np.clip(start_s // period_s, 0, len(calendar))
    counts = np.clip(-(-end_s // period_s), 0, len(calendar)) - first

    # Cut each row at the periods' edges.
    row = np.repeat(np.arange(len(counts)), counts)
    period = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    share_s = np.minimum(end_s[row], (period + 1) * period_s)
    share_s -= np.maximum(start_s[row], period * period_s)
    issued_s = np.full(len(row), _ALWAYS_S) if table.issued_s is None else table.issued_s[row]

    # Group the parts by issue and period. `edges` has the index of each group's first part.
    edges = np.flatnonzero(
        (np.diff(period, prepend=-1) != 0) | (np.diff(issued_s, prepend=-1) != 0)
    )
    is_whole = np.add.reduceat(share_s, edges) == period_s
    until_s = np.maximum.reduceat(end_s[row], edges) + origin_s
    weight = share_s / period_s
    issued_s = issued_s[edges]
    period = period[edges]
    if table.issued:
        # A period's mean is available only once its last row has been issued.
        last_start_s = np.maximum.reduceat(table.start_s[row], edges)
        issued_s = issue_times_s(table.issued, calendar, period, last_start_s)
    for name, values in table.values.items():
        if len(edges) == len(row):
            mean = values[row]
        else:
            mean = np.add.reduceat(values[row] * weight, edges)
        kept = is_whole & ~np.isnan(mean)
        origin = np.full(kept.sum(), number)
        yield name, _Piece(issued_s[kept], period[kept], mean[kept], until_s[kept], origin)


def issue_times_s(moment: str, calendar: Calendar, periods: Ints, start_s: Ints) -> Ints:
    """Return the time at which each row is issued, in Unix seconds.

    Parameters
    ----------
    moment
        The table's `issued` key, such as "08:00 D" or "1h before".
    calendar, periods
        The market's calendar, and the number of each row's period in it.
    start_s
        The start of each row, in Unix seconds.
    """
    clock, days_before, lead_s = read_moment(moment)
    if clock is None:
        return start_s - lead_s
    # When the clocks go back, a local time occurs twice. Take the later one to avoid look-ahead.
    days = range(-days_before, calendar.day_count - days_before)
    readings = [calendar.instants_s(days, clock.replace(fold=fold)) for fold in (0, 1)]
    return np.asarray(np.maximum(*readings)[calendar.day_of[periods]])


def _merged(piece: _Piece, name: str, tables: Sequence[Table], calendar: Calendar) -> _Piece:
    """Return one value per issue and period, or raise `InputError` if duplicates disagree."""
    # Different `issued` keys, such as "06:00 D" and "5h before", can give the same issue time for
    # one period of the day. That is not a conflict: the later table takes precedence.
    moments = list(dict.fromkeys(table.issued for table in tables if name in table.values))
    moment = np.array([moments.index(t.issued) if t.issued in moments else 0 for t in tables])
    piece = piece.take(
        np.lexsort((-piece.until_s, -moment[piece.table], piece.period, piece.issued_s))
    )
    is_repeat = (np.diff(piece.period, prepend=-1) == 0) & (
        np.diff(piece.issued_s, prepend=-1) == 0
    )
    clashes = is_repeat & ~np.isclose(piece.value, np.roll(piece.value, 1), rtol=1e-6, atol=1e-9)
    is_stated = np.array([table.issued is not None for table in tables])[piece.table]
    clashes &= ~(is_stated & np.roll(is_stated, 1) & (np.diff(moment[piece.table], prepend=0) != 0))
    if clashes.any():
        row = int(clashes.argmax())
        one, other = (tables[piece.table[index]].label for index in (row - 1, row))
        raise InputError(
            f"{name} for {utc_text(calendar.start_s[piece.period[row]])} is "
            f"{piece.value[row - 1]:.10g} in {one} but {piece.value[row]:.10g} in "
            f"{'another of its issues' if one == other else other}. Remove one of them, or "
            "choose each file's columns with `columns` under [[data]]."
        )
    return piece.take(~is_repeat)


def _column(piece: _Piece, timing: Timing, has_vintages: bool, information: Information) -> Column:
    """Return the archive's column for the merged values.

    For a forecast with several issues, the column's values are the latest ones issued by the
    day-ahead gate closure, and all issues are kept alongside.
    """
    calendar = information.calendar
    rows = np.arange(len(piece.period))
    issues = None
    if has_vintages:
        gate_s = information.publication_s("day-ahead")[piece.period]
        issued_s = np.where(piece.issued_s == _ALWAYS_S, gate_s, piece.issued_s)
        order = np.argsort(issued_s, kind="stable")
        piece = piece._replace(issued_s=issued_s).take(order)
        is_in_time = (issued_s <= gate_s)[order]
        issues = Issues(piece.issued_s, piece.period, piece.value)
        in_time = rows[is_in_time]
        if rows.size and not in_time.size:
            timing = "intraday"
        latest = np.full(len(calendar), -1)
        np.maximum.at(latest, piece.period[in_time], in_time)
        rows = latest[latest >= 0]
    values = np.full(len(calendar), np.nan)
    values[piece.period[rows]] = piece.value[rows]
    until_s = calendar.start_s + calendar.period_s
    until_s[piece.period[rows]] = piece.until_s[rows]
    return Column(read_only(values), timing, information.publication_s(timing, until_s), issues)
