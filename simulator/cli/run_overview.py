"""Print the results of `windbid run`: what was simulated, the ranking and the verdict.

The sentences come from `simulator.verdicts`, and the tables for `--details` from `run_details`.
"""

from textwrap import wrap
from typing import Any

from markets.errors import counted
from simulator.analysis.statistics.standing import leader, ranking
from simulator.cli.console import LOOKS_AHEAD, figure, marked, note_synthetic, say, table
from simulator.cli.paper_tables import show_paper_table
from simulator.cli.run_details import show_details
from simulator.results.result import Result
from simulator.verdicts.answers import answers
from simulator.verdicts.assumptions import settlement_text
from simulator.verdicts.baseline import baseline_words
from simulator.verdicts.runs import clear_loser, interval_text, unpaired_note, verdict
from simulator.verdicts.wording import UNCORRECTED

_MOST_ROWS = 13
_MOST_LINES = 35
_OTHER_LINES = 18  # lines taken by the heading, the notes and the closing lines


def show_run(result: Result, *, details: bool) -> None:
    """Print a run's results.

    Without `details` or a paper's table, the output fits in 35 lines of 80 columns.
    """
    _show_heading(result)
    _show_ranking(result)
    show_paper_table(result)
    headline, sentences = verdict(result.comparison, result.info)
    if details:
        show_details(result)
        for sentence in sentences:
            say(sentence, wraps=True)
        say("")
    if result.info["synthetic"]:
        headline += " (Synthetic data.)"
    say(headline, "bold", wraps=True)
    say("")
    if not details:
        _show_answers(result, headline)
        say("Add --details for more tables.")


def _show_answers(result: Result, headline: str) -> None:
    """Print as many further findings as fit on the screen."""
    lines = min(len(result.summary), _MOST_ROWS) + len(wrap(headline, 80)) + _OTHER_LINES
    for text in [
        *clear_loser(result.comparison, result.info),
        *answers(result.comparison, result.info),
    ]:
        lines += len(wrap(text, 80)) + 1
        if lines <= _MOST_LINES:
            say(f"{text}\n", wraps=True)


def _show_heading(result: Result) -> None:
    scenario = result.info["scenario"]
    summary = result.summary
    market = scenario["market"]
    say(f"{result.info['name']}: {scenario['start']} to {scenario['end']}", "bold")
    say(
        f"{counted(len(summary), 'agent')}, {summary['periods'].iloc[0]:,} periods of "
        f"{market['period']}, {settlement_text(market)} settlement, money in {market['currency']}"
    )
    note_synthetic(result.info["synthetic"])
    say("")


def _show_ranking(result: Result) -> None:
    summary = result.summary
    rows = ranking(result.comparison).join(summary[["revenue", "imbalance_cost"]])
    # Always show the baseline, the agent that the headline names, and the worst agent.
    named = {summary["agent"][0], (leader(result.comparison) or {}).get("agent")}
    named.update(rows.query("not looks_ahead")["agent"].tail(1))
    kept = rows["agent"].isin(named).sort_values(ascending=False, kind="stable")[:_MOST_ROWS]
    shown = rows[rows.index.isin(kept.index)]
    headings = ["Agent", "Revenue", "Imbalance\ncost"]
    if len(rows) > 1:
        headings += ["Gain", "95 % interval", "Finding"]
    table(headings, (_cells(row)[: len(headings)] for row in shown.to_dict("records")))
    notes = unpaired_note(summary)
    if len(rows) > 1:
        notes.insert(0, f"Gain is the extra revenue compared with {baseline_words(result.info)}.")
    if (shown["finding"] == "unclear").any():
        notes.insert(
            1, "unclear: not statistically significant, allowing for multiple comparisons."
        )
    if rows["gain_low"].count() > 1:
        notes.append(UNCORRECTED)
    if len(rows) > len(shown):
        notes.append(f"summary.csv has all {len(rows):,} agents.")
    if shown["looks_ahead"].any():
        notes.append(LOOKS_AHEAD)
    for note in notes:
        say(note, wraps=True)
    if notes:
        say("")


def _cells(row: dict[Any, Any]) -> list[str]:
    return [
        marked(row["agent"], row["looks_ahead"]),
        figure(row["revenue"]),
        figure(row["imbalance_cost"]),
        figure(row["revenue_gain"], "+,.0f"),
        interval_text(row) or "-",
        row["finding"],
    ]
