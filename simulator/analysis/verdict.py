"""A comparison in plain words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from markets.errors import counted
from simulator.analysis.significance import LEAST_DAYS, LEVEL

_MOST_SENTENCES = 12


class Verdict(NamedTuple):
    """The finding, and a sentence for each agent, best first."""

    headline: str
    sentences: list[str]


def verdict(comparison: pd.DataFrame, cautions: Sequence[str] = ()) -> Verdict:
    """Agents that look ahead have no part in it. `cautions` put it in doubt."""
    headline, sentences = _findings(comparison)
    if cautions:
        headline += " But the data may let agents see the future."
    return Verdict(headline, [*sentences, *(f"Caution: {text}" for text in cautions)])


def _findings(comparison: pd.DataFrame) -> Verdict:
    baseline = comparison.iloc[0]
    name = baseline["agent"] + " (which looks ahead)" * bool(baseline["looks_ahead"])
    rivals = comparison[1:].query("not looks_ahead").sort_values("gain_pct", ascending=False)
    if rivals.empty:
        return Verdict(f"No other strategy was set against {name}. Add one to compare.", [])
    rows = rivals.to_dict("records")
    winners = [row for row in rows if is_more_than_luck(row) and row["revenue_gain"] > 0]
    if winners:
        best = winners[0]
        standing = "does best" if best is rows[0] else "has the largest clear gain"
        headline = f"{best['agent']} {standing}: {_size(best)} {name}, which is more than luck."
    elif rivals["p_value"].isna().all():
        days = counted(int(rivals["days"].max()), "day")
        headline = f"With {days}, the run is too short to tell. A test needs {LEAST_DAYS}."
    else:
        headline = f"No strategy beats {name} by more than luck."
    return Verdict(headline, [_sentence(row, name) for row in rows[:_MOST_SENTENCES]])


def unpaired_note(summary: pd.DataFrame) -> list[str]:
    """The sentence that must stand beside totals over different periods, if they are."""
    if "unpaired" not in summary or not summary["unpaired"].any():
        return []
    return [
        "These totals cover different periods, so do not compare them. "
        "Gains and cuts are taken over the periods that both agents settled."
    ]


def is_more_than_luck(row: Any) -> bool:
    """Both the corrected test and the interval must say so."""
    return bool(row["p_value"] < LEVEL and row["gain_low"] * row["gain_high"] > 0)


def _size(row: Any) -> str:
    share = abs(row["gain_pct"])
    if pd.isna(share):
        amount = f"{abs(row['revenue_gain']):,.0f}"
    else:
        amount = "under 0.01 %" if share < 0.005 else f"{share:,.{2 if share < 1 else 1}f} %"
    return f"{amount} {'more' if row['revenue_gain'] > 0 else 'less'} than"


def _sentence(row: Any, baseline: str) -> str:
    if not row["days"]:
        return f"{row['agent']} has no settled period in common with {baseline}."
    if row["revenue_gain"] == 0:
        return f"{row['agent']} earns the same as {baseline}."
    if pd.isna(row["p_value"]):
        finding = "the run is too short to tell"
    else:
        finding = "that is more than luck" if is_more_than_luck(row) else "that is within chance"
    return f"{row['agent']} earns {_size(row)} {baseline}; {finding}."
