"""Run one scenario and assemble its results.

`run` is the public entry point. It connects a `Simulation` from `engine` to the collectors in
`analysis`, and writes the output files through `results`. Sweeps reuse `tabulate`, which computes
only the totals.
"""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from markets.errors import InputError, located, within_memory
from scenarios.agent_specs import AgentSpec
from scenarios.impact_estimate import estimate_impact
from scenarios.loading import ScenarioLike, open_document
from scenarios.study import Study, prepare_study
from simulator.analysis.statistics.comparison import compare
from simulator.analysis.statistics.quotes import missing_seasons, quotes
from simulator.analysis.statistics.standing import speculating_agents
from simulator.analysis.totals.assets import AssetAccounts
from simulator.analysis.totals.band_days import with_band_days
from simulator.analysis.totals.daily import Daily
from simulator.analysis.totals.reserves import ReserveAccounts, availability_warnings
from simulator.analysis.totals.summary import Totals
from simulator.analysis.totals.system import DAILY_PARTIES, DAILY_PARTY_ENERGY, SystemAccounts
from simulator.analysis.what_if.battery_value import BatteryValues
from simulator.analysis.what_if.netting import Netting
from simulator.analysis.what_if.replays import Replays
from simulator.analysis.what_if.speculation import Speculation
from simulator.analysis.what_if.vendors import vendor_values
from simulator.engine.parallel import run_to_end
from simulator.engine.simulation import Simulation
from simulator.engine.trace import Trace
from simulator.results.folder import staged
from simulator.results.ledger import LedgerWriter, unreconciled
from simulator.results.manifest import REPORT, write_manifest
from simulator.results.provenance import describe_run
from simulator.results.records import collect_records, write_records
from simulator.results.result import Result
from simulator.results.table_files import write_tables
from simulator.results.trades import TradeLog

Progress = Callable[[int, int], None]


@within_memory()
def run(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    trace: bool = False,
    report: bool = True,
    progress: Progress | None = None,
    workers: int | None = None,
) -> Result:
    """Simulate a scenario, and return each agent's results and a comparison with the first agent.

    Invalid input raises `InputError`.

    Parameters
    ----------
    scenario
        The path of a scenario file, the name of a preset, or the scenario's tables as a dict.
    out
        The folder for the results. By default no file is written.
    overrides
        Scenario values to change, by dotted key, as with `--set`.
    trace
        Whether to write the event log, `trace.csv`.
    report
        Whether to write `report.html`.
    progress
        Called with the number of days finished and the total number of days.
    workers
        The maximum number of processes. By default all cores are used if that saves time.

    Examples
    --------
    >>> import simulator
    >>> week = {"start": "2025-01-01", "end": "2025-01-07", "synthetic": {"history_days": 2}}
    >>> week["agents"] = [{"strategy": "expected-value"}]
    >>> result = simulator.run(week, overrides={"market.settlement": "single"})
    >>> len(result.ledger)  # a row for each hour
    168
    """
    if workers is not None and workers < 0:
        raise InputError(f"workers is {workers}. Give 1 or more.")
    if trace and out is None:
        raise InputError(
            "trace=True writes the event log to a file. Give out= a folder, or leave out "
            "trace=True."
        )
    study = prepare_study(open_document(scenario).changed(overrides or {}))
    if out is None:
        return simulate(study, None, progress=progress, workers=workers)
    names = ["ledger.parquet", "summary.csv", "comparison.csv"]
    if report:
        names.append(REPORT)
    with staged(Path(out), "run", names) as stage:
        result = simulate(study, stage, trace=trace, progress=progress, workers=workers)
        write_tables(result._tables, stage)
        write_records(result.records, stage)
        if report:
            result.write_report(stage / REPORT)
        write_manifest(stage, result.info)
    return Result(result._tables, result.records, result.info, Path(out).expanduser().resolve())


def simulate(
    study: Study,
    stage: Path | None,
    *,
    trace: bool = False,
    progress: Progress | None = None,
    workers: int | None = 1,
) -> Result:
    """Run a prepared study and return its results.

    The ledger is streamed to a file in the folder `stage`, or to memory if `stage` is None. The
    keyword arguments are those of `run`.
    """
    sink: Any = stage / "ledger.parquet" if stage else pa.BufferOutputStream()
    calendar = study.archive.calendar
    if trace:
        workers = 1
    with located(study.label), ExitStack() as stack:
        simulation = Simulation(study)
        if trace and stage:
            file = stack.enter_context((stage / "trace.csv").open("w", encoding="utf-8"))
            simulation.on_event.append(Trace(file, simulation.state))
            simulation.reset()
        participants = simulation.participants
        ledger = LedgerWriter(sink, calendar, participants, synthetic=study.scenario.is_synthetic)
        stack.enter_context(ledger)
        daily = Daily(study, participants)
        replays = Replays(simulation.state)
        trades = TradeLog(study, participants)
        assets = AssetAccounts(simulation.state)
        simulation.on_day += [ledger.add, daily.add, replays.add, trades.add, assets.add]
        value_batteries = stack.enter_context(BatteryValues(simulation).running(workers))
        tables, warnings = tabulate(simulation, workers, progress)
        batteries, battery_warnings = value_batteries()

    for name in (DAILY_PARTIES, DAILY_PARTY_ENERGY):
        tables.pop(name, None)
    tables |= daily.tables() | trades.tables() | assets.tables()
    comparison = compare(tables["daily"], tables["summary"], study.scenario.seed)
    speculation = Speculation(study, replays)
    comparison = comparison.join(speculation.columns(comparison)).join(
        quotes(tables["daily"], study.scenario.seed)
    )
    tables["comparison"] = comparison
    if len(batteries):
        tables["comparison"] = comparison.join(batteries, on="agent")
        rows = tables["asset_summary"]
        battery_owners = rows["agent"].where(rows["asset"] == "battery")
        payback_years = battery_owners.map(batteries["payback_years"])
        tables["asset_summary"] = rows.assign(payback_years=payback_years)
    if len(vendors := vendor_values(study)):
        tables["vendors"] = vendors
    tables["comparison"]["in_group"] = [_is_partner(spec, study.specs[0]) for spec in study.specs]
    info = describe_run(study, [*warnings, *speculation.warnings(), *battery_warnings])
    info["missing_seasons"] = missing_seasons(tables["daily"])
    for name in sorted(tables.keys() & {"groups", "vendors"}):
        info[name] = tables[name].to_dict("records")
    if not speculating_agents(tables["comparison"]).empty:
        with suppress(InputError):
            info["suggested_impact"] = str(estimate_impact(study.archive))
    records = with_band_days(collect_records(participants), study)
    result = Result(tables, records, info, stage or sink.getvalue())
    if column := unreconciled(result._ledger_source(), result.summary):
        raise RuntimeError(f"the ledger's {column} does not add up to the summary's")
    return result


def _is_partner(spec: AgentSpec, baseline: AgentSpec) -> bool:
    """Return whether the agent runs a different farm from the baseline, in a balance group.

    Such an agent is not a competing strategy for the baseline's farm.
    """
    return (
        spec.producer.group is not None and spec.producer.production != baseline.producer.production
    )


def tabulate(
    simulation: Simulation, workers: int | None = 1, progress: Progress | None = None
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Run the simulation to its end, and return the tables of totals by name and the warnings."""
    study = simulation.study
    totals = Totals(study, simulation.participants)
    system = SystemAccounts(study)
    netting = Netting(simulation.state)
    reserves = ReserveAccounts(simulation.state)
    simulation.on_day += [totals.add, system.add, netting.add, reserves.add]
    run_to_end(simulation, workers, progress)
    tables = {**netting.tables(totals.table()), **system.tables(simulation.state.prices.true)}
    tables |= reserves.tables(tables["summary"])
    return tables, [
        *study.warnings,
        *totals.warnings(),
        *system.warnings(tables),
        *availability_warnings(tables["summary"]),
    ]
