"""Run `windbid reconcile`: read the inputs, settle, compare and save the result."""

from collections.abc import Mapping, Sequence
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from markets.errors import InputError, located, suggest, within_memory
from scenarios.agent_specs import AgentSpec
from scenarios.loading import ScenarioLike, open_document
from scenarios.study import Study, prepare_study
from simulator.reconciliation.conventions import SIGNED_COLUMNS, fees_in_amount, flipped, recognise
from simulator.reconciliation.differences import compare
from simulator.reconciliation.expected import (
    choose_agent,
    expected_settlement,
    refuse_simulated_outcomes,
)
from simulator.reconciliation.result import Reconciliation
from simulator.reconciliation.rows import FileOrFrame
from simulator.reconciliation.statement import read_statement
from simulator.reconciliation.trades import read_trades
from simulator.results.folder import staged
from simulator.results.manifest import REPORT, read_manifest, write_manifest
from simulator.results.provenance import manifest, resolved_scenario
from simulator.results.table_files import write_csv
from simulator.verdicts.reconciliation import convention_sentences

KIND = "reconciliation"
TABLE_FILE = "reconciliation.csv"
_FEES = ("imbalance_fee", "production_fee")


@within_memory()
def reconcile(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    trades: FileOrFrame,
    statement: FileOrFrame,
    agent: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    tolerance: float = 0.01,
    tolerance_mwh: float = 0.001,
    flip: Sequence[str] = (),
    report: bool = True,
) -> Reconciliation:
    """Recompute the imbalance settlement from real trades, and compare it with a statement.

    The meter data, the prices and the rules come from the scenario. No price impact applies,
    because real prices already contain the producer. Invalid input raises `InputError`.

    Parameters
    ----------
    scenario
        The path of a scenario file, the name of a preset, or the scenario's tables as a dict.
    out
        The folder for the results. By default no file is written.
    trades
        A file or a DataFrame with `time`, `venue`, `sold_mw` and `price`, and optionally the
        product's length in `minutes`. A purchase is negative.
    statement
        A file or a DataFrame with `time`, `imbalance_mwh` (a surplus is positive) and the `amount`
        received, and optionally the `fees` charged.
    agent
        The agent whose plant the statement is for. It is needed only if the plants differ.
    overrides
        Scenario values to change, by dotted key, as with `--set`.
    tolerance
        The largest difference in money that agrees, for each row of the statement.
    tolerance_mwh
        The largest difference in volume that agrees, in MWh, for each row of the statement.
    flip
        The statement's columns that are known to have the opposite sign.
    report
        Whether to write `report.html`.
    """
    for name, value in (("tolerance", tolerance), ("tolerance_mwh", tolerance_mwh)):
        if not (isinstance(value, int | float) and isfinite(value) and value >= 0):
            raise InputError(f"{name} is {value!r}. Give zero or a positive number.")
    study, spec = _prepare(scenario, overrides or {}, agent)
    traded = read_trades(trades, study)
    stated = read_statement(statement, study.archive)
    expected = expected_settlement(study, spec, traded)
    if not stated.periods.index.isin(expected.index).any():
        raise InputError(
            f"{stated.rows.label}: no row is within the scenario's days, {study.scenario.start} to "
            f"{study.scenario.end}. Change start and end."
        )

    flips = _columns_to_flip(flip, stated.periods)
    invoiced = flipped(stated.periods, flips)
    convention = recognise(invoiced, expected)
    invoiced = convention.undone(invoiced)
    checked = _on_covered_days(expected, invoiced, study)
    fees = _FEES if "fees" in invoiced else fees_in_amount(invoiced, checked)
    table = compare(invoiced, checked, fees, tolerance, tolerance_mwh)

    settings = {
        "agent": spec.name,
        "tolerance": tolerance,
        "tolerance_mwh": tolerance_mwh,
        "flip": flips,
        "late_s": convention.late_s,
        "opposite": list(convention.opposite),
        "scenario": resolved_scenario(study),
    }
    warnings = [
        *convention_sentences(settings),
        *traded.warnings,
        *stated.warnings,
        *_fee_warnings(checked, fees, has_column="fees" in invoiced),
        *_scenario_warnings(study, spec),
    ]
    info = manifest(KIND, study.label, study.scenario.is_synthetic, study.tables, warnings)
    info["inputs"] |= {r.label: r.sha256 for r in (traded.rows, stated.rows) if r.sha256}
    result = Reconciliation(info | {KIND: settings}, table.assign(synthetic=info["synthetic"]))
    if out is not None:
        _save(result, Path(out), report=report)
    return result


def _prepare(
    scenario: ScenarioLike, overrides: Mapping[str, Any], agent: str | None
) -> tuple[Study, AgentSpec]:
    """Read the scenario and its data, and return them with the agent to settle."""
    document = open_document(scenario).changed(overrides)
    settings = document.scenario()
    with located(document.label):
        refuse_simulated_outcomes(settings)
    if settings.market.price_impact:  # it is not used, and an estimate needs a long history
        document = document.changed({"market.price_impact": 0})
    study = prepare_study(document, may_end_early=True)
    with located(document.label):
        return study, choose_agent(study, agent)


def _columns_to_flip(flip: Sequence[str], statement: pd.DataFrame) -> list[str]:
    names = list(dict.fromkeys([flip] if isinstance(flip, str) else flip))
    choices = [name for name in SIGNED_COLUMNS if name in statement]
    for name in names:
        if name not in choices:
            raise InputError(f"flip: the statement has no {name!r}. {suggest(name, choices)}")
    return names


def _on_covered_days(expected: pd.DataFrame, invoiced: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return `expected` from the first to the last day that has a trade or a statement row."""
    calendar = study.archive.calendar
    days = calendar.day_of[calendar.start_s.searchsorted(expected.index.to_numpy())]
    is_covered = expected.index.isin(invoiced.index) | (expected["traded_periods"] > 0).to_numpy()
    first = int(days.searchsorted(days[is_covered].min()))
    stop = int(days.searchsorted(days[is_covered].max(), "right"))
    return expected.iloc[first:stop]


def _fee_warnings(expected: pd.DataFrame, fees: Sequence[str], *, has_column: bool) -> list[str]:
    if has_column:
        return []
    warnings = []
    for name in _FEES:
        if name in fees:
            warnings.append(
                f"The statement has no fees column, and its amounts fit best after market.{name}. "
                "That fee was deducted from the expected amounts too."
            )
        elif total := expected[name].sum():
            warnings.append(
                f"The statement has no fees column, so market.{name}, {total:,.2f} in all, was "
                "not checked."
            )
    return warnings


def _scenario_warnings(study: Study, spec: AgentSpec) -> list[str]:
    """Return the warnings about the scenario's data. Those about forecasts do not matter here."""
    warnings = [warning for warning in study.warnings if warning not in study.cautions]
    for farm in spec.producer.farm_assets:
        if farm.scale != 1:
            warnings.append(
                f"The meter data is {farm.production} multiplied by {farm.scale:.6g}, because of "
                "data_capacity. The trades are not scaled. For a real meter, remove data_capacity."
            )
    return list(dict.fromkeys(warnings))


def _save(result: Reconciliation, folder: Path, *, report: bool) -> None:
    earlier = read_manifest(folder.expanduser())
    if earlier and earlier["kind"] != KIND:
        raise InputError(f"{folder} holds other results. Choose another folder with --out.")
    with staged(folder, KIND, [TABLE_FILE, *([REPORT] if report else [])]) as stage:
        write_csv(result.table, stage / TABLE_FILE)
        if report:
            result.write_report(stage / REPORT)
        write_manifest(stage, result.info)
