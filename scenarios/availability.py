"""The availability columns of a run, from the keys `available_share` and `outages`.

`split_shares` takes the columns of shares out of the data, so that no model uses them as features.
`with_availability` combines them with the declared outages into one column for each
`markets.availability.Availability`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats, read_only
from markets.availability import Availability, Outage, share_as_of
from markets.calendar import utc_text
from markets.errors import InputError, suggest
from markets.information import MARKET_COLUMNS, Archive, Column, Issues
from scenarios.agent_specs import AgentSpec
from scenarios.alignment import build_archive
from scenarios.readers.table import Table

#: The issue time, in Unix seconds, of a plan that has none. It comes before every gate.
_IN_ADVANCE_S = 1
_ROUNDING = 1e-9
#: How far the meter may read above the available capacity, as a share of the whole capacity.
_METER_MARGIN = 0.05


def availabilities(producers: Iterable[Producer]) -> list[Availability]:
    """Return the distinct availabilities of the producers' farms and batteries."""
    found: list[Availability | None] = []
    for producer in producers:
        found += [farm.availability for farm in producer.parts.values()]
        found.append(producer.battery_availability)
    return [plan for plan in dict.fromkeys(found) if plan]


def split_shares(
    tables: Sequence[Table], plans: Iterable[Availability]
) -> tuple[Sequence[Table], list[Table]]:
    """Return the tables without the columns of shares, and tables of those columns alone.

    Raises `InputError` if such a column is missing, or has a value outside 0 to 1.
    """
    names = {plan.source for plan in plans if plan.source}
    if not names:
        return tables, []
    given = [name for table in tables for name in table.values]
    for name in sorted(names):
        if name not in given:
            raise InputError(
                f"available_share: the data has no column {name!r}. {suggest(name, given)} "
                "To rename a file's column, use `columns` under [[data]]."
            )
        if name in MARKET_COLUMNS:
            raise InputError(f"available_share: {name!r} is no share. Name a column from 0 to 1.")
    others = []
    shares = []
    for table in tables:
        if values := {name: v for name, v in table.values.items() if name not in names}:
            known = {name: timing for name, timing in table.known.items() if name not in names}
            others.append(replace(table, values=values, known=known))
        shares += [_share_table(table, name) for name in table.values if name in names]
    return others, shares


def _share_table(table: Table, name: str) -> Table:
    """Return one column of shares as a table of forecasts, with 1 in its blank cells."""
    share = np.where(np.isnan(table.values[name]), 1.0, table.values[name])
    is_wrong = (share < -_ROUNDING) | (share > 1 + _ROUNDING)
    if is_wrong.any():
        advice = "Give the share of the capacity that can run."
        if share.min() >= 0 and share.max() <= 100:
            advice = f"If it is in percent, add factors = {{ {name} = 0.01 }} under [[data]]."
        raise InputError(
            f"available_share: {name} in {table.label} is {share[is_wrong][0]:g} at "
            f"{utc_text(table.start_s[is_wrong][0])}, which is outside 0 to 1. {advice}"
        )
    if table.known.get(name, "day-ahead") != "day-ahead":
        raise InputError(
            f"available_share: {name} is published like a forecast. Remove it from `known`, and "
            "say when it became known with `issued`."
        )
    if table.issued is None and table.issued_s is None:
        table = replace(table, issued_s=np.full(len(share), _IN_ADVANCE_S))
    return replace(table, values={name: share.clip(0, 1)}, known={name: "day-ahead"})


def with_availability(
    archive: Archive, share_tables: Sequence[Table], plans: Sequence[Availability]
) -> Archive:
    """Return the archive with a column for each availability, which agents' lists leave out."""
    if not plans:
        return archive
    sources = build_archive(share_tables, archive.market, archive.calendar).columns
    gate_s = archive.information.publication_s("day-ahead")
    columns = {}
    for plan in plans:
        issues = _issues(archive, plan, sources[plan.source].issues if plan.source else None)
        at_gate = share_as_of(issues, np.arange(len(gate_s)), gate_s)
        columns[plan.column] = Column(read_only(at_gate), "day-ahead", gate_s, issues)
    return replace(archive, columns={**archive.columns, **columns}, sums=archive.sums | {*columns})


def without_outage_readings(
    archive: Archive, share_tables: Sequence[Table], farms: Sequence[Producer]
) -> Archive:
    """Return the archive with no production during outages, for checks against the forecast."""
    with_shares = with_availability(archive, share_tables, availabilities(farms))
    for farm in farms:
        if plan := farm.availability:
            is_out = _final_share(with_shares, plan.column) < 1
            metered_mw = archive.columns[farm.production].values
            archive = archive.with_values({farm.production: np.where(is_out, np.nan, metered_mw)})
    return archive


def _issues(archive: Archive, plan: Availability, source: Issues | None) -> Issues:
    """Return the versions of an asset's share, for the periods in which it is ever below 1."""
    outages = [_outage_issues(archive, outage, plan.capacity_mw) for outage in plan.outages]
    changes = [np.array([issues.issued_s, issues.period]) for issues in outages]
    if source:
        affected = np.hstack([source.period[source.value < 1], *(o.period for o in outages)])
        changes.append(np.array(source[:2])[:, np.isin(source.period, affected)])
    issued_s, period = np.unique(np.hstack(changes), axis=1)
    share = share_as_of(source, period, issued_s) if source else np.ones(len(period))
    for issues in outages:
        share = share - (1 - share_as_of(issues, period, issued_s))
    return Issues(issued_s, period, share.clip(0, 1))


def _outage_issues(archive: Archive, outage: Outage, capacity_mw: float) -> Issues:
    """Return the share that one outage leaves. A period that it partly covers gets the mean."""
    calendar = archive.calendar
    zone = ZoneInfo(archive.market.timezone)
    first_s = np.maximum(calendar.start_s, min(_readings_s(outage.start, zone)))
    last_s = np.minimum(calendar.start_s + calendar.period_s, max(_readings_s(outage.end, zone)))
    period = np.flatnonzero(last_s > first_s)
    covered = (last_s - first_s)[period] / calendar.period_s
    issued_s = max(_readings_s(outage.issued, zone)) if outage.issued else _IN_ADVANCE_S
    return Issues(np.full(len(period), issued_s), period, 1 - covered * outage.mw / capacity_mw)


def _readings_s(time: datetime, zone: ZoneInfo) -> list[int]:
    """Return both readings of a time in Unix seconds. They differ only as the clocks change."""
    aware = time.replace(tzinfo=time.tzinfo or zone)
    return [int(aware.replace(fold=fold).timestamp()) for fold in (0, 1)]


def availability_warnings(archive: Archive, specs: Iterable[AgentSpec]) -> Iterator[str]:
    """Warn if the meter contradicts an outage, or if a benchmark cannot plan around one."""
    start_s = archive.calendar.start_s
    for spec in specs:
        for farm in spec.producer.farm_assets:
            if not farm.available_share:
                continue
            share = _final_share(archive, farm.available_share)
            load = archive.columns[farm.production].values * farm.scale / farm.capacity_mw
            is_above = (share < 1) & (load > share + _METER_MARGIN)
            if is_above.any():
                yield (
                    f"{farm.production} is above the available capacity, first at "
                    f"{utc_text(start_s[is_above][0])}. available_share and outages do not change "
                    "metered production. Check their times or, to simulate an outage that did not "
                    'happen, add a shock with kind = "outage".'
                )
        producer = spec.producer
        is_planned = spec.strategy_name == "perfect-foresight" and not producer.dispatch
        if is_planned and producer.battery_availability:
            yield (
                f"{spec.name!r} plans its battery at full power, so it is no upper bound on days "
                "with a battery outage."
            )


def _final_share(archive: Archive, column: str) -> Floats:
    issues = archive.columns[column].issues
    assert issues is not None
    return share_as_of(
        issues, np.arange(len(archive.calendar)), int(issues.issued_s.max(initial=0))
    )
