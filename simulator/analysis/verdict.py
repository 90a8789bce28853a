"""A comparison in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from markets.errors import counted
from simulator.analysis.significance import LEAST_DAYS, LEVEL, SPIKE_DAYS

_MOST_SENTENCES = 12


class Verdict(NamedTuple):
    """The finding, and a sentence for each agent, best first."""

    headline: str
    sentences: list[str]


def verdict(comparison: pd.DataFrame, info: Mapping[str, Any] | None = None) -> Verdict:
    """Agents that look ahead have no part in it. `info` is the run's manifest."""
    info, baseline = info or {}, comparison.iloc[0]
    currency = info["scenario"]["market"]["currency"] if info else ""
    name = baseline["agent"] + " (which looks ahead)" * bool(baseline["looks_ahead"])
    rows = _rivals(comparison)
    sentences, bets = [], set(betting_agents(comparison)["agent"])
    for row in rows[:_MOST_SENTENCES]:
        sentences.append(" ".join([_sentence(row, name, currency), *_why_it_loses(row)]))
        if row["agent"] in bets:
            sentences[-1] += " " + _bet(row, baseline, currency, info.get("suggested_impact"))
    groups = [
        f"The group {group['group']} of {counted(group['members'], 'agent')} earns "
        f"{group['revenue']:z,.0f} {currency}. Netting saves it {group['netting_gain']:z,.0f} "
        f"{currency}."
        for group in info.get("groups", ())[:_MOST_SENTENCES]
    ]
    sentences += groups
    if not rows and groups:
        headline = sentences.pop(0)
    elif not rows:
        headline = f"No other strategy was set against {name}. Add one to compare."
    elif best := clear_winner(comparison):
        standing = (
            "does best" if best["agent"] == rows[0]["agent"] else "has the largest clear gain"
        )
        headline = (
            f"{best['agent']} {standing}: {_size(best, currency)} {name}, which is more than luck."
        )
        if best["agent"] in bets:
            headline += " That gain rests on deliberate imbalance."
    elif all(pd.isna(row["p_value"]) for row in rows):
        days = counted(int(max(row["days"] for row in rows)), "day")
        headline = f"With {days}, the run is too short to tell. A test needs {LEAST_DAYS}."
    else:
        headline = f"No strategy beats {name} by more than luck."
    return with_cautions(Verdict(headline, sentences), info.get("cautions", ()))


def with_cautions(finding: Verdict, cautions: Sequence[str]) -> Verdict:
    """The finding, with what puts it in doubt."""
    doubt = " But the data may let agents see the future." if cautions else ""
    return Verdict(
        finding.headline + doubt, [*finding.sentences, *(f"Caution: {text}" for text in cautions)]
    )


def clear_winner(comparison: pd.DataFrame) -> dict[Any, Any] | None:
    """The row with the largest gain of those that are more than luck."""
    return next(
        (r for r in _rivals(comparison) if is_more_than_luck(r) and r["revenue_gain"] > 0), None
    )


def betting_agents(comparison: pd.DataFrame) -> pd.DataFrame:
    """The rivals whose gain comes mostly from bidding away from their own forecast."""
    if "position_gain" not in comparison:
        return comparison[:0]
    return comparison[1:].query(
        "not looks_ahead and revenue_gain > 0 and 2 * position_gain > revenue_gain"
    )


def _rivals(comparison: pd.DataFrame) -> list[dict[Any, Any]]:
    rivals = comparison[1:].query(
        "not looks_ahead" + " and not in_group" * ("in_group" in comparison)
    )
    return rivals.sort_values(["gain_pct", "revenue_gain"], ascending=False).to_dict("records")


def _bet(row: Any, baseline: Any, currency: str, suggested: str | None) -> str:
    share = row["position_gain"] / row["revenue_gain"]
    text = (
        f"{'All' if share > 0.995 else f'{100 * share:.0f} %'} of the gain is from deliberate "
        "imbalance, which a balance agreement may forbid."
    )
    if pd.notna(row["break_even_impact"]):
        text += (
            f" It vanishes at a price impact of {row['break_even_impact']:.3g} per MW, and the "
            "data "
        )
        text += f"suggests {suggested}." if suggested else "cannot tell what the impact is."
    return text + (
        f" Its worst days cost {row['daily_cvar']:z,.0f} {currency} each, against "
        f"{baseline['daily_cvar']:z,.0f} for the baseline."
    )


def _why_it_loses(row: Any) -> Iterator[str]:
    if row.get("decided_by_spikes"):
        yield f"{SPIKE_DAYS} days of spikes decide this figure, so do not lean on it."
    if (
        row.get("all_or_nothing_share", 0) > 0.5
        and row["position_gain"] < row["revenue_gain"] / 2 < 0
    ):
        yield (
            f"It bids all or nothing in {100 * row['all_or_nothing_share']:.0f} % of the "
            "periods, as if "
            "its price forecast were sure and its bids could not move the price. price-maker and "
            "adaptive allow for their impact."
        )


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


def _size(row: Any, currency: str) -> str:
    share = abs(row["gain_pct"])
    if (
        not share <= 100 or row.get("baseline_revenue", 1) <= 0
    ):  # a percentage of that would mislead
        per_mwh = abs(row["gain_per_mwh"])
        amount = (
            f"{per_mwh:,.2f} {currency} a MWh"
            if per_mwh >= 0
            else f"{abs(row['revenue_gain']):,.0f} {currency}"
        )
    else:
        amount = "under 0.01 %" if share < 0.005 else f"{share:,.{2 if share < 1 else 1}f} %"
    return f"{amount} {'more' if row['revenue_gain'] > 0 else 'less'} than"


def _sentence(row: Any, baseline: str, currency: str) -> str:
    if not row["days"]:
        return f"{row['agent']} has no settled period in common with {baseline}."
    if row["revenue_gain"] == 0:
        return f"{row['agent']} earns the same as {baseline}."
    if pd.isna(row["p_value"]):
        finding = "the run is too short to tell"
    else:
        finding = "that is more than luck" if is_more_than_luck(row) else "that is within chance"
    return f"{row['agent']} earns {_size(row, currency)} {baseline}; {finding}."
