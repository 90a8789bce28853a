"""The `bid` function, which returns the orders for one gate closure of one delivery day.

It simulates up to that gate and collects the orders that the agents submit there. Before that,
`sent`, `positions` and `holdings` replace simulated positions with real ones. `freshness` checks
the inputs, `documents` formats the orders for an exchange or a TSO, and `kept` saves them.
"""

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
from simulator.bidding.documents import Documents
from simulator.bidding.freshness import Freshness, require_forecast
from simulator.bidding.gates import find_gate
from simulator.bidding.holdings import assumptions, enter_holdings, measured_charges
from simulator.bidding.kept import earlier_mfrr_bids, file_names, save_orders
from simulator.bidding.orders import GateOrders, gate_orders
from simulator.bidding.positions import read_positions
from simulator.bidding.reserve_cover import uncovered_down_reserve
from simulator.bidding.sent import SentOrders
from simulator.engine.simulation import Simulation
from simulator.engine.state import State
from simulator.results.folder import replaceable_files
from simulator.results.order_sheet import NOTICE, RESERVE_NOTICE
from simulator.results.provenance import describe_run
from simulator.results.result import Bids
from simulator.runner import Progress

_MOST_NAMED = 6
_NO_MARGIN_NOTICE = (
    "An order without a price of its own has the market's floor or cap as its limit price. Set "
    "orders.intraday_margin for a closer limit."
)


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
    """Return every agent's orders for one gate closure. Data published later is not needed.

    Parameters
    ----------
    scenario
        The path of a scenario file, the name of a preset, or the scenario's tables as a dict.
    day
        The delivery day, which may be "today" or "tomorrow".
    out
        A folder for the orders. A copy is kept in a subfolder for this day and gate.
    overrides
        Scenario values to change, by dotted key, as with `--set`.
    progress
        Called with the number of days finished and the total number of days.
    gate
        "day-ahead", or another venue's name.
    delivery
        In continuous trading, the product's start in local time, such as "14:00".
    position
        The folder of earlier orders or, at an intraday gate, a file of the MW already sold.
    strict
        Whether a missing or stale input raises `InputError`. By default it gives a warning.
    charge_mwh
        The battery's measured state of charge at gate closure, in MWh. Defaults to the simulated
        state of charge.
    """
    position = None if position is None else Path(position).expanduser()
    if gate == DAY_AHEAD and (delivery or (position and not position.is_dir())):
        raise InputError(
            "--delivery, and --position with a file, are for an intraday gate. Add --gate NAME."
        )
    document = open_document(scenario).changed(overrides or {})
    configured = document.scenario()
    with located("day"):
        day = read_day_or_word(day, today(configured.market.timezone))
    if out is not None:
        replaceable_files(Path(out).expanduser(), "bids", [])  # check the folder first
    days = {"start": min(configured.start, day), "end": max(configured.end, day)}
    study = prepare_study(document.changed(days), may_end_early=True)
    with located(study.label):
        documents = Documents(study, gate)
        state, orders, warnings, missing = _orders_at_gate(
            study, day, gate, delivery, position, charge_mwh, progress
        )
    if strict and missing:
        more = ""
        if len(missing) > _MOST_NAMED:
            more = f" {len(missing) - _MOST_NAMED} more are missing."
        raise InputError(
            f"{' '.join(missing[:_MOST_NAMED])}{more} No orders were written. Fill the gaps, or "
            "leave out --strict."
        )
    folders = [Path(folder).expanduser() for folder in (out, position) if folder is not None]
    with located(study.label):
        documents.write(state, orders, earlier_mfrr_bids(folders, str(day)))
    bids = _as_bids(state.study, day, gate, orders, documents, [*warnings, *missing])
    if out is not None:
        save_orders(bids, Path(out).expanduser())
    return bids


def _as_bids(
    study: Study,
    day: date,
    gate: str,
    orders: GateOrders,
    documents: Documents,
    warnings: list[str],
) -> Bids:
    """Return the result of `bid`, with the description that goes into `run.json`."""
    info = describe_run(study, [*study.warnings, *documents.warnings, *warnings])
    info |= {"kind": "bids", "day": str(day), "gate": gate}
    is_synthetic = info["synthetic"]
    is_reserve = gate in [venue.name for venue in study.scenario.market.reserves]
    notices = [RESERVE_NOTICE if is_reserve else NOTICE]
    notices += list(orders.crowded_sheets())[:_MOST_NAMED]
    limit_orders = {}
    if gate != DAY_AHEAD and not is_reserve:
        limit_orders = orders.limit_orders(is_synthetic)
        settings = study.scenario.orders
        if settings is None or settings.intraday_margin is None:
            notices.append(_NO_MARGIN_NOTICE)
    info["notice"] = " ".join([*notices, *documents.notices])
    if documents.offered:
        info["mfrr_bids"] = sorted(documents.offered)
    sheets = orders.sheets(is_synthetic)
    bids = Bids(info, orders.table(is_synthetic), sheets, limit_orders, documents.files)
    info |= file_names(bids)
    return bids


def _orders_at_gate(
    study: Study,
    day: date,
    gate: str,
    delivery: str | None,
    position: Path | None,
    charge_mwh: float | None,
    progress: Progress | None,
) -> tuple[State, GateOrders, list[str], list[str]]:
    """Simulate up to the gate and collect the orders.

    Returns the state of a simulation of the agents that can bid, their orders, general warnings,
    and messages about missing inputs.
    """
    number = study.archive.calendar.day_number(day)
    warnings: list[str] = []
    closes_s, periods = find_gate(study, gate, number, delivery)
    # A reserve gate may close before the day-ahead forecast is published.
    if closes_s >= study.archive.timetable.day_ahead.closes_s[number]:
        require_forecast(study, number)
    simulation = _simulation_of_bidders(replace(study, now_s=closes_s), number, warnings)
    study = simulation.study
    state = simulation.state
    # Validate the user's input before the slow simulation starts.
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
    if gate == DAY_AHEAD:
        warnings += uncovered_down_reserve(state, orders)
    missing = [*Freshness(study, periods, read).warnings(), *orders.fallbacks()]
    return state, orders, warnings, missing


def _step_to(
    simulation: Simulation, venue: str, closes_s: int, day: date, progress: Progress | None
) -> None:
    """Advance the simulation until the requested gate is open."""
    start = simulation.study.scenario.start
    wanted = (venue, utc_time(closes_s), day)
    while (now := simulation.decision) and (now.venue, now.time, now.day) != wanted:
        simulation.step()
        if progress and start <= now.day < day and now.venue == DAY_AHEAD:
            progress((now.day - start).days + 1, (day - start).days)


def _simulation_of_bidders(study: Study, day: int, warnings: list[str]) -> Simulation:
    """Return a simulation without the look-ahead agents whose production is not known yet.

    A warning that names those agents is appended to `warnings`.
    """
    simulation = Simulation(study)
    periods = study.archive.calendar.periods_of(day)
    columns = study.archive.columns
    look_ahead_specs = (
        participant.spec for participant in simulation.participants if participant.looks_ahead
    )
    excluded = [
        spec.name
        for spec in look_ahead_specs
        if np.isnan(columns[spec.producer.production].values[periods]).all()
    ]
    if not excluded:
        return simulation
    if len(excluded) == len(study.specs):
        raise InputError(
            "every agent looks ahead, so none can bid for a future day. Add an agent that uses "
            "only published data."
        )
    warnings.append(f"Left out, as they need the day's outcomes: {listing(excluded)}.")
    return Simulation(
        replace(study, specs=[spec for spec in study.specs if spec.name not in excluded])
    )
