"""One day's offers. The simulation runs up to that gate, so they are the ones that it submits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from markets.arrays import Floats
from markets.calendar import utc_text
from markets.errors import InputError, counted, listing, located
from markets.settings import DAY_S, read_day
from markets.timetable import DAY_AHEAD
from markets.venues.offers import product_bids_mw
from scenarios.loading import ScenarioLike, open_document
from scenarios.study import Study, prepare_study
from simulator.engine.day_accounts import DayAccounts
from simulator.engine.participant import Participant, in_scenario_order
from simulator.engine.simulation import Simulation
from simulator.results.folder import replaceable_files, staged
from simulator.results.manifest import write_manifest
from simulator.results.provenance import describe_run
from simulator.results.result import Bids
from simulator.results.table_files import write_csv
from simulator.runner import Progress


def bid(
    scenario: ScenarioLike,
    day: date | str,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Bids:
    """Every agent's offers for the delivery day. The data may end at its gate."""
    with located("day"):
        day = read_day(day)
    if out is not None:
        replaceable_files(Path(out).expanduser(), "bids", [])  # refuse before the work
    document = open_document(scenario).changed(overrides or {})
    given = document.scenario()
    days = {"start": min(given.start, day), "end": max(given.end, day)}
    study = prepare_study(document.changed(days), may_end_early=True)
    number, first = study.archive.calendar.day_number(day), study.days.start
    with located(study.label):
        warnings = [*study.warnings, *_check_freshness(study, number)]
        simulation = Simulation(study)
        if blind := _blind(study, simulation.participants, number):
            warnings.append(f"Left out, as they need the day's outcomes: {listing(blind)}.")
            study = replace(study, specs=[e for e in study.specs if e.name not in blind])
            simulation = Simulation(study)
        while (decision := simulation.decision) and decision.day < day:
            simulation.step()
            if progress and decision.booked and decision.venue == DAY_AHEAD:
                progress((decision.day - study.scenario.start).days + 1, number - first)
        accounts = simulation.close_gate()
    limits_mw = simulation.exchange.limits_mw(accounts)
    participants = in_scenario_order(study, simulation.participants)
    for participant in participants:
        if count := int(accounts.fallback[:, participant.column].sum()):
            warnings.append(
                f"{participant.spec.name!r} fell back in {counted(count, 'period')} of the day."
            )
    table = pd.concat(
        [_rows(study, accounts, participant, limits_mw) for participant in participants],
        ignore_index=True,
    )
    bids = Bids(describe_run(study, warnings) | {"kind": "bids", "day": str(day)}, table)
    if out is not None:
        with staged(Path(out), "bids", ["bids.csv"]) as stage:
            write_csv(table, stage / "bids.csv")
            write_manifest(stage, bids.info)
    return bids


def _check_freshness(study: Study, day: int) -> Iterator[str]:
    calendar, columns = study.archive.calendar, study.archive.columns
    closes_s = study.archive.timetable.day_ahead.closes_s[day]
    ahead = [
        c.values[calendar.periods_of(day)] for c in columns.values() if c.timing == "day-ahead"
    ]
    if ahead and np.isnan(ahead).all():
        raise InputError(
            f"the data has no forecast for {calendar.date_of(day)} from before its gate, "
            f"{utc_text(closes_s)}. Add that day's rows, or check --day."
        )
    for name in dict.fromkeys(spec.producer.production for spec in study.specs):
        known_s = calendar.start_s[~np.isnan(columns[name].values)]
        if known_s.size and known_s[-1] < closes_s - DAY_S:
            yield f"{name} ends at {utc_text(known_s[-1])}, over a day before the gate. Update it."


def _blind(study: Study, participants: Sequence[Participant], day: int) -> list[str]:
    """The agents that look ahead to outcomes that the data lacks."""
    periods, columns = study.archive.calendar.periods_of(day), study.archive.columns
    ahead = (participant.spec for participant in participants if participant.looks_ahead)
    blind = [
        e.name for e in ahead if np.isnan(columns[e.producer.production].values[periods]).all()
    ]
    if len(blind) == len(participants):
        raise InputError("every agent looks ahead, so none can bid for a day to come. Add another.")
    return blind


def _rows(
    study: Study, accounts: DayAccounts, participant: Participant, limits_mw: tuple[Floats, Floats]
) -> pd.DataFrame:
    low_mw, high_mw = (limit_mw[:, [participant.column]] for limit_mw in limits_mw)
    if curves := accounts.curves.get(participant.column):
        prices, bids_mw = curves.prices, np.clip(curves.quantities_mw, low_mw, high_mw)
        if (low_mw > 0).any():  # the least that it must sell, it sells at any price
            prices = np.hstack([np.full_like(low_mw, accounts.market.price_floor), prices])
            bids_mw = np.hstack([low_mw, bids_mw])
    else:
        least_mw, most_mw = participant.spec.producer.position_limits_mw
        plain_mw = product_bids_mw(
            accounts.market, accounts.offered_mw[:, [participant.column]], most_mw, least_mw
        )
        bids_mw = np.clip(plain_mw, low_mw, high_mw)
        prices = np.full_like(bids_mw, np.nan)
    start_s = np.repeat(study.archive.calendar.start_s[accounts.periods], bids_mw.shape[1])
    table = pd.DataFrame(
        {
            "time": pd.to_datetime(start_s, unit="s", utc=True),
            "agent": participant.spec.name,
            "price": prices.ravel(),
            "bid_mw": bids_mw.ravel(),
            "looks_ahead": participant.looks_ahead,
            "synthetic": study.scenario.is_synthetic,
        }
    )
    return table.drop_duplicates(["time", "price"], keep="last").drop_duplicates(["time", "bid_mw"])
