"""One day's offers. The simulation runs up to that gate, so they are the ones that it submits."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from markets.calendar import today, utc_time
from markets.errors import InputError, listing, located
from markets.settings import read_day_or_word
from markets.timetable import DAY_AHEAD
from scenarios.loading import ScenarioLike, open_document
from scenarios.study import Study, prepare_study
from simulator.bidding.freshness import Freshness, require_forecast
from simulator.bidding.gates import find_gate
from simulator.bidding.holdings import assumptions, enter_holdings, measured_charges
from simulator.bidding.kept import save_orders
from simulator.bidding.orders import GateOrders, gate_orders
from simulator.bidding.positions import read_positions
from simulator.bidding.sent import SentOrders
from simulator.engine.simulation import Simulation
from simulator.results.folder import replaceable_files
from simulator.results.order_sheet import NOTICE, RESERVE_NOTICE, sheet_files
from simulator.results.provenance import describe_run
from simulator.results.result import Bids
from simulator.runner import Progress

_MOST_NAMED = 6


def bid(
    scenario: ScenarioLike,
    day: date | str,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    gate: str = DAY_AHEAD,
    delivery: str | None = None,
    position: str | PathLike[str] | None = None,
    strict: bool = False,
    charge_mwh: float | None = None,
) -> Bids:
    """Return every agent's orders at one gate. The data may end at that gate.

    Parameters
    ----------
    scenario
        A scenario's file, a preset's name, or its tables as a dict.
    day
        The delivery day, which may be "today" or "tomorrow".
    out
        A folder for the orders. They are also kept in a subfolder for this day and gate.
    overrides
        Dotted keys to change, as `--set` does.
    progress
        Called with the days done and the days in all.
    gate
        "day-ahead", or another venue's name.
    delivery
        In continuous trading, the local start of the product, such as "14:00".
    position
        The folder of earlier orders or, at an intraday gate, a file of the MW already sold.
    strict
        Raise `InputError` if an input is missing or stale. Otherwise that is a warning.
    charge_mwh
        What the battery holds at the gate. By default it is the simulated charge.
    """
    position = None if position is None else Path(position).expanduser()
    if gate == DAY_AHEAD and (delivery or (position and not position.is_dir())):
        raise InputError(
            "--delivery, and --position with a file, are for an intraday gate. Add --gate NAME."
        )
    document = open_document(scenario).changed(overrides or {})
    given = document.scenario()
    with located("day"):
        day = read_day_or_word(day, today(given.market.timezone))
    if out is not None:
        replaceable_files(Path(out).expanduser(), "bids", [])  # refuse before the work
    days = {"start": min(given.start, day), "end": max(given.end, day)}
    study = prepare_study(document.changed(days), may_end_early=True)
    with located(study.label):
        study, orders, warnings, missing = _orders_at_gate(
            study, day, gate, delivery, position, charge_mwh, progress
        )
    if strict and missing:
        more = f" {len(missing) - _MOST_NAMED} more are missing." * (len(missing) > _MOST_NAMED)
        raise InputError(
            f"{' '.join(missing[:_MOST_NAMED])}{more} No orders were written. Fill the gaps, or "
            "leave out --strict."
        )
    info = describe_run(study, [*study.warnings, *warnings, *missing])
    info |= {"kind": "bids", "day": str(day), "gate": gate}
    is_reserve = gate in [venue.name for venue in given.market.reserves]
    info["notice"] = " ".join(
        [RESERVE_NOTICE if is_reserve else NOTICE, *list(orders.crowded_sheets())[:_MOST_NAMED]]
    )
    bids = Bids(info, orders.table(info["synthetic"]), orders.sheets(info["synthetic"]))
    info["sheets"] = sheet_files(bids.sheets)
    if out is not None:
        save_orders(bids, Path(out).expanduser())
    return bids


def _orders_at_gate(
    study: Study,
    day: date,
    gate: str,
    delivery: str | None,
    position: Path | None,
    charge_mwh: float | None,
    progress: Progress | None,
) -> tuple[Study, GateOrders, list[str], list[str]]:
    """The study of the agents that can bid, their orders, the warnings, and the missing inputs."""
    number = study.archive.calendar.day_number(day)
    warnings: list[str] = []
    closes_s, periods = find_gate(study, gate, number, delivery)
    # A reserve gate may close before the day-ahead forecast is out.
    if closes_s >= study.archive.timetable.day_ahead.closes_s[number]:
        require_forecast(study, number)
    simulation = _without_blind(replace(study, now_s=closes_s), number, warnings)
    study, state = simulation.study, simulation.state
    # Faults in what the user gave show before the work.
    charges = measured_charges(state, charge_mwh)
    sent = SentOrders(position, simulation, number) if position and position.is_dir() else None
    held = read_positions(study, position, periods) if position and not sent else {}

    if sent:
        simulation.exchange.replace_orders = sent.replace
    _step_to(simulation, gate, closes_s, day, progress)
    is_intraday = gate in [venue.name for venue in study.archive.market.intraday]
    if sent:
        warnings += sent.check(periods, needs_day_ahead=is_intraday)
    enter_holdings(state, periods, held, charges)
    read: set[str] = set()
    state.prices.columns_read = read
    orders = gate_orders(simulation)
    warnings += assumptions(orders, is_intraday, sent.agents if sent else held, charges)
    return (
        study,
        orders,
        warnings,
        [*Freshness(study, periods, read).warnings(), *orders.fallbacks()],
    )


def _step_to(
    simulation: Simulation, venue: str, closes_s: int, day: date, progress: Progress | None
) -> None:
    start, wanted = simulation.study.scenario.start, (venue, utc_time(closes_s), day)
    while (now := simulation.decision) and (now.venue, now.time, now.day) != wanted:
        simulation.step()
        if progress and start <= now.day < day and now.venue == DAY_AHEAD:
            progress((now.day - start).days + 1, (day - start).days)


def _without_blind(study: Study, day: int, warnings: list[str]) -> Simulation:
    """The simulation, without the agents that look ahead to outcomes that the data lacks."""
    simulation = Simulation(study)
    periods, columns = study.archive.calendar.periods_of(day), study.archive.columns
    ahead = (each.spec for each in simulation.participants if each.looks_ahead)
    blind = [
        e.name for e in ahead if np.isnan(columns[e.producer.production].values[periods]).all()
    ]
    if not blind:
        return simulation
    if len(blind) == len(study.specs):
        raise InputError("every agent looks ahead, so none can bid for a day to come. Add another.")
    warnings.append(f"Left out, as they need the day's outcomes: {listing(blind)}.")
    return Simulation(replace(study, specs=[e for e in study.specs if e.name not in blind]))
