"""Print the results of `windbid sweep`.

The sentences and the effects come from `simulator.verdicts.sweeps`.
"""

from math import isnan
from textwrap import fill
from typing import Any

from markets.errors import counted
from simulator.analysis.statistics import digest
from simulator.cli.console import (
    LOOKS_AHEAD,
    UNCORRECTED_HEADING,
    figure,
    marked,
    note_synthetic,
    say,
    table,
)
from simulator.results.result import SweepResult
from simulator.verdicts.runs import unpaired_note
from simulator.verdicts.sweeps import WORDS, SweepFindings, value_text

_MOST_ROWS = 60
_SHORT_ROWS = 12
_SYSTEM = {
    "imbalance_rms_mw": ("Imbalance\nRMS, MW", ",.1f"),
    "activated_mwh": ("Activated\nMWh", ",.0f"),
    "activation_premium": ("Activation\npremium", ",.0f"),
    "past_end_hours": ("Hours past\nthe end", ",.0f"),
    "day_ahead_price": ("Day-ahead\nprice", ",.2f"),
    "operator_surplus": ("TSO's\nsurplus", ",.0f"),
}


def show_sweep(result: SweepResult, *, details: bool = False) -> None:
    """Print the verdict and one short table or, with `details`, every finding and table."""
    info = result.info
    counts = f"{counted(info['variants'], 'variant')}, {info['reused']:,} resumed"
    say(f"{info['name']}: {counts}, {result.failed:,} failed", "bold")
    note_synthetic(info["synthetic"])
    say("")
    findings = result._findings()
    headline, sentences = findings.verdict(is_brief=not details)
    say(headline, "bold", wraps=True)
    for sentence in sentences:
        say(f"\n{sentence}", wraps=True)
    say("")
    if result.failed == len(result.table):
        return
    if details or findings.entries.empty:
        _show_levels(result, findings, _MOST_ROWS if details else _SHORT_ROWS)
    elif findings.system["metric"].eq("system_cost").any():
        _show_system_cost(findings)
    else:
        _show_changes(findings)
    for note in unpaired_note(result.table):
        say(note, "yellow")
    if details:
        _show_system_cost(findings, _MOST_ROWS)
        _show_system(result, findings)
    else:
        say("Add --details for more findings and tables.")


def _show_system_cost(findings: SweepFindings, most_rows: int = _SHORT_ROWS) -> None:
    """Print each variant's change in system cost, if that was compared."""
    rows = findings.system[findings.system["metric"] == "system_cost"]
    if rows.empty:
        return
    say(f"The change in system cost, in {findings.money}:")
    first = [value_text(findings.settings[1][key]) for key in findings.keys]
    lines = [[*first, "base", ""]]
    for row in rows.head(most_rows - 1).to_dict("records"):
        values = [value_text(row[key]) for key in findings.keys]
        lines.append([*values, figure(row["difference"], "+,.0f"), _interval(row, "+,.0f")])
    headings = [fill(findings.axis_title(key), 14) for key in findings.keys]
    table([*headings, "Change", UNCORRECTED_HEADING], lines, len(findings.keys))
    if len(rows) >= most_rows:
        say("The other variants are in effects.csv.")


def _interval(row: Any, form: str) -> str:
    if isnan(row["low"]):
        return "-"
    return f"{figure(row['low'], form)} to {figure(row['high'], form)}"


def _show_changes(findings: SweepFindings) -> None:
    """Print each variant's change in the lead metric, for all producers or for the first agent."""
    rows = findings.system
    prefix = "producers_"
    owner = "the producers"
    if rows.empty:
        owner = findings.entries["agent"].iloc[0]
        rows = findings.entries[findings.entries["agent"] == owner]
        prefix = ""
    metric = findings.lead_metric(rows, prefix)
    rows = rows[rows["metric"] == prefix + metric]
    words, unit = WORDS[metric]
    say(f"The {words} of {owner}, in {unit.format(money=findings.money)}:")
    first = [value_text(findings.settings[1][key]) for key in findings.keys]
    lines = [[*first, figure(rows["base"].iloc[0], ",.2f"), "", ""]]
    for row in rows.head(_SHORT_ROWS - 1).to_dict("records"):
        lines.append(
            [
                *(value_text(row[key]) for key in findings.keys),
                figure(row["base"] + row["difference"], ",.2f"),
                figure(row["difference"], "+,.2f"),
                _interval(row, "+,.2f"),
            ]
        )
    headings = [fill(findings.axis_title(key), 14) for key in findings.keys]
    table([*headings, "Level", "Change", UNCORRECTED_HEADING], lines, len(findings.keys))
    if len(rows) >= _SHORT_ROWS:
        say("The other variants are in sweep.csv.")


def _show_levels(result: SweepResult, findings: SweepFindings, most_rows: int) -> None:
    """Print each agent's revenue and imbalance cost per MWh in each variant."""
    keys = findings.keys
    headings = [fill(findings.axis_title(key), 14) for key in keys]
    rows = digest.producers(result.table, keys)
    names = {
        "revenue": "Revenue per\nMWh of wind",
        "imbalance_cost": "Imbalance cost\nper MWh of wind",
    }
    table(
        [*headings, "Agent", *names.values()],
        (
            [
                *(value_text(row[k]) for k in keys),
                marked(row["entry"], row["looks_ahead"]),
                *(figure(row[n], ",.2f") for n in names),
            ]
            for row in rows.head(most_rows).to_dict("records")
        ),
        len(keys) + 1,
    )
    if len(rows) > most_rows:
        say("The other variants are in sweep.csv.")
    if rows["looks_ahead"].any():
        say(LOOKS_AHEAD)


def _show_system(result: SweepResult, findings: SweepFindings) -> None:
    """Print the system's totals in each variant, if the market is shared."""
    keys = findings.keys
    headings = [fill(findings.axis_title(key), 14) for key in keys]
    if "imbalance_rms_mw" in (system := digest.system(result.table, keys)):
        table(
            [*headings, *(heading for heading, _ in _SYSTEM.values())],
            (
                [
                    *(value_text(row[k]) for k in keys),
                    *(figure(row[n], form) for n, (_, form) in _SYSTEM.items()),
                ]
                for row in system.head(_MOST_ROWS).to_dict("records")
            ),
            len(keys),
        )
