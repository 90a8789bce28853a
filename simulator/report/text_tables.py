"""Choose the rows and columns of the tables that results offer as LaTeX and Markdown.

Each table is a readable extract of the CSV file of the same name. `markup` writes it.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simulator.analysis.statistics import digest
from simulator.report.markup import Row, TextTable
from simulator.verdicts.equilibria import REACTIONS, EquilibriumFindings
from simulator.verdicts.runs import unpaired_note
from simulator.verdicts.sweeps import SweepFindings
from simulator.verdicts.wording import UNCORRECTED, p_text

_MONEY = "z,.0f"
_RATE = "z,.2f"
#: The label and number format of the metrics that are shown, in the order of the rows.
_SYSTEM_METRICS = {
    "system_cost": ("System cost, {money}", _MONEY),
    "required_up_mw": ("Required up reserve, MW", _RATE),
    "required_down_mw": ("Required down reserve, MW", _RATE),
    "imbalance_rms_mw": ("System imbalance, MW RMS", _RATE),
    "operator_surplus": ("TSO's surplus, {money}", _MONEY),
    "producers_revenue": ("Producers' revenue, {money}", _MONEY),
    "producers_imbalance_cost_per_mwh": ("Producers' imbalance cost, {money}/MWh", _RATE),
}
_AGENT_METRICS = {
    "revenue": ("revenue, {money}", _MONEY),
    "imbalance_cost_per_mwh": ("imbalance cost, {money}/MWh", _RATE),
}
_PER_MWH = "Figures per MWh are per MWh of available wind energy."


def run_tables(
    info: Mapping[str, Any], comparison: pd.DataFrame, summary: pd.DataFrame
) -> dict[str, TextTable]:
    """Return a run's comparison table, by name."""
    money = info["scenario"]["market"]["currency"]
    records = comparison.join(summary[["revenue", "imbalance_cost"]]).to_dict("records")
    rows = []
    for place, row in enumerate(records):
        totals = [_number(row[name], _MONEY) for name in ("revenue", "imbalance_cost")]
        gain = _gain_cells(row) if place else ["baseline", "", ""]
        rows.append(Row("", _agent(row), [*totals, *gain]))
    headings = ["Agent", "Revenue", "Imbalance cost", "Gain", "95 % interval", "p"]
    note = _note(
        info,
        f"Amounts are in {money}. Gains are over the baseline, for the same wind energy.",
        *unpaired_note(summary),
        UNCORRECTED,
        "The p-values are Holm-corrected for the number of agents.",
    )
    return {"comparison": TextTable("Comparison of the strategies", headings, rows, note)}


def sweep_tables(findings: SweepFindings) -> dict[str, TextTable]:
    """Return a sweep's tables that have rows, by name. The first is the default."""
    if findings.tables["sweep"]["error"].notna().all():
        return {}
    labels = {variant: findings.label(variant) for variant in findings.settings}
    entries = findings.tables.get("pooled_effects", findings.entries)
    effects = []
    parties = []
    for variant, label in labels.items():
        system = findings.system[findings.system["variant"] == variant]
        effects += _system_rows(label, system, findings.money)
        effects += _agent_rows(label, entries[entries["variant"] == variant], findings.money)
        parties += _party_rows(label, findings.parties[findings.parties["variant"] == variant])
    tables = {
        "effects": _effects(findings, effects, labels[1]),
        "parties": _parties(findings, parties, labels[1]),
        "comparison": _strategies(findings, labels),
        "sweep": _levels(findings),
    }
    return {name: table for name, table in tables.items() if table.rows}


def equilibrium_tables(findings: EquilibriumFindings) -> dict[str, TextTable]:
    """Return an equilibrium study's tables that have rows, by name. The first is the default."""
    effects = []
    parties = []
    for variant in list(findings.games)[1:]:
        for reaction, words in reversed(REACTIONS.items()):
            label = f"{findings.rules(variant)}, {words.lower()}"
            chosen = f"variant == {variant} and reaction == '{reaction}'"
            effects += _system_rows(label, findings.tables["effects"].query(chosen), findings.money)
            parties += _party_rows(label, findings.tables["parties"].query(chosen))
    base = f"the equilibrium with {findings.rules(1)}"
    tables = {
        "effects": _effects(findings, effects, base),
        "parties": _parties(findings, parties, base),
        "equilibria": _mixes(findings),
    }
    return {
        name: table._replace(note=" ".join([*findings.undetermined(), table.note]))
        for name, table in tables.items()
        if table.rows
    }


def _system_rows(variant: str, effects: pd.DataFrame, money: str) -> list[Row]:
    by_metric = {row["metric"]: row for row in effects.to_dict("records")}
    return [
        Row(variant, label.format(money=money), _effect_cells(by_metric[metric], form))
        for metric, (label, form) in _SYSTEM_METRICS.items()
        if metric in by_metric and pd.notna(by_metric[metric]["base"])
    ]


def _agent_rows(variant: str, effects: pd.DataFrame, money: str) -> list[Row]:
    rows = []
    for row in effects.to_dict("records"):
        if row["metric"] in _AGENT_METRICS and pd.notna(row["base"]):
            words, form = _AGENT_METRICS[row["metric"]]
            label = f"{_agent(row)}: {words.format(money=money)}"
            rows.append(Row(variant, label, _effect_cells(row, form)))
    return rows


def _party_rows(variant: str, parties: pd.DataFrame) -> list[Row]:
    rows = []
    for row in parties.to_dict("records"):
        money_difference = row.get("money_difference", row["difference"])
        if row["difference"] or money_difference:
            money = _number(money_difference, f"+{_MONEY}")
            rows.append(Row(variant, str(row["party"]), [money, *_effect_cells(row, _MONEY)[1:]]))
    return rows


def _effects(
    findings: SweepFindings | EquilibriumFindings, rows: list[Row], base: str
) -> TextTable:
    note = _note(
        findings.info,
        f"Changes are from the base: {base}.",
        _PER_MWH,
        UNCORRECTED,
        "The p-values are Holm-corrected for the number of variants.",
    )
    headings = ["Quantity", "Base", "Change", "95 % interval", "p"]
    return TextTable("Effects of each variant", headings, rows, note)


def _parties(
    findings: SweepFindings | EquilibriumFindings, rows: list[Row], base: str
) -> TextTable:
    meaning = "The gain counts only payments."
    if "money_difference" in findings.tables.get("parties", ()):
        meaning = "The gain adds the day-ahead value of the change in energy received."
    note = _note(
        findings.info,
        f"Amounts are in {findings.money}, compared with {base}.",
        meaning,
        UNCORRECTED,
        "The p-values are Holm-corrected for the number of variants.",
    )
    headings = ["Party", "Change in money", "Gain", "95 % interval", "p"]
    return TextTable("Transfers between the parties", headings, rows, note)


def _strategies(findings: SweepFindings, labels: Mapping[int, str]) -> TextTable:
    rows = [
        Row(
            labels[row["variant"]],
            _agent(row),
            ["baseline", "", ""] if row["is_baseline"] else _gain_cells(row),
        )
        for row in findings.tables.get("comparison", pd.DataFrame()).to_dict("records")
    ]
    note = _note(
        findings.info,
        f"Gains are in {findings.money}, over the baseline and for the same wind energy.",
        UNCORRECTED,
        "The p-values are Holm-corrected for the number of agents and variants.",
    )
    headings = ["Agent", "Gain", "95 % interval", "p"]
    return TextTable("Comparison of the strategies in each variant", headings, rows, note)


def _levels(findings: SweepFindings) -> TextTable:
    table = findings.tables["sweep"]
    rows = [
        Row(
            findings.values_text({key: row[key] for key in findings.keys}),
            _agent(row | {"agent": row["entry"]}),
            [_number(row[name], _RATE) for name in ("revenue", "imbalance_cost")],
        )
        for row in digest.producers(table, findings.keys).to_dict("records")
    ]
    note = _note(findings.info, f"In {findings.money} per MWh of wind.", *unpaired_note(table))
    return TextTable("Results of each variant", ["Agent", "Revenue", "Imbalance cost"], rows, note)


def _mixes(findings: EquilibriumFindings) -> TextTable:
    rows = [
        Row(
            row["rules"],
            row["mix"],
            [
                _number(row["regret"], _MONEY),
                _interval(row["regret_low"], row["regret_high"], _MONEY),
                row["finding"],
            ],
        )
        for row in findings.mixes().to_dict("records")
    ]
    note = _note(
        findings.info,
        f"Regret is the most that one producer gains by switching alone, in {findings.money}.",
        UNCORRECTED,
    )
    return TextTable("Equilibria", ["Mix", "Regret", "95 % interval", "Finding"], rows, note)


def _effect_cells(row: Any, form: str) -> list[str]:
    return [
        _number(row["base"], form),
        _number(row["difference"], f"+{form}"),
        _interval(row["low"], row["high"], f"+{form}"),
        p_text(row["p_value"]),
    ]


def _gain_cells(row: Any) -> list[str]:
    return [
        _number(row["revenue_gain"], f"+{_MONEY}"),
        _interval(row["gain_low"], row["gain_high"], f"+{_MONEY}"),
        p_text(row["p_value"]),
    ]


def _agent(row: Any) -> str:
    return f"{row['agent']} (looks ahead)" if row["looks_ahead"] else str(row["agent"])


def _number(value: float, form: str) -> str:
    return "–" if pd.isna(value) else format(value, form)


def _interval(low: float, high: float, form: str) -> str:
    return "–" if pd.isna(low) else f"{low:{form}} to {high:{form}}"


def _note(info: Mapping[str, Any], *sentences: str) -> str:
    """Join a table's notes, and add the cautions about its data."""
    notes = list(sentences)
    if info.get("cautions"):
        notes.append("The data may let agents see the future.")
    if info["synthetic"]:
        notes.append("The data is synthetic: these figures describe no real market.")
    return " ".join(notes)
