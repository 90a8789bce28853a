"""Write the verdict of one run: which strategy beats the baseline, and by how much.

`simulator.analysis.statistics.standing` ranks the agents and decides what is significant. `Verdict`
and `with_cautions` are shared with the verdicts of the other kinds of result.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from markets.errors import counted
from simulator.analysis.statistics.significance import LEAST_DAYS, SPIKE_DAYS
from simulator.analysis.statistics.standing import (
    clear_winner,
    cost_share,
    finding,
    is_significant,
    leader,
    rivals,
    speculating_agents,
)
from simulator.verdicts.answers import answers
from simulator.verdicts.baseline import baseline_words
from simulator.verdicts.wording import UNCORRECTED_CLAUSE, p_note, significance_text
from simulator.verdicts.wording import p_text as p_text

_MOST_SENTENCES = 12
#: If more agents than this have no significant difference, they share one sentence.
_MOST_INSIGNIFICANT = 2
_HEDGE = (
    "Most of the gain is from a hedge: the agent bids away from its forecast, to the side on "
    "which an error costs less. Under these rules, no position can beat an exact forecast."
)


class Verdict(NamedTuple):
    """The main finding in a headline, and the sentences that support it."""

    headline: str
    sentences: list[str]


def verdict(comparison: pd.DataFrame, info: Mapping[str, Any] | None = None) -> Verdict:
    """Return the verdict of a run, with the sentences on the agents in order of their gain.

    Benchmark agents that look ahead are left out.

    Parameters
    ----------
    comparison
        The run's comparison table: one row for each agent, with the baseline first.
    info
        The run's manifest, as stored in run.json. Without it, the verdict has no currency,
        cautions or answers on batteries and forecasts.
    """
    info = info or {}
    baseline = comparison.iloc[0]
    currency = info["scenario"]["market"]["currency"] if info else ""
    name = baseline_words(info) if info else baseline["agent"]
    if baseline["looks_ahead"]:
        name += " (which looks ahead)"
    sentences = list(_agent_sentences(comparison, name, currency, info))
    sentences += [
        f"The group {group['group']} of {counted(group['members'], 'agent')} earns "
        f"{group['revenue']:z,.0f} {currency}. Netting saves it {group['netting_gain']:z,.0f} "
        f"{currency}."
        for group in info.get("groups", ())[:_MOST_SENTENCES]
    ]
    if rivals(comparison):
        headline = _headline(comparison, name, currency, bool(info.get("imbalance_never_pays")))
    elif sentences:
        headline = sentences.pop(0)
    else:
        headline = f"There is no other strategy to compare with {name}. Add an agent."
    if info:
        sentences += answers(comparison, info)
    return with_cautions(Verdict(headline, sentences), info.get("cautions", ()))


def _headline(comparison: pd.DataFrame, baseline: str, currency: str, is_hedge: bool) -> str:
    """Return the main finding: which strategy earns most, and whether the gain is significant."""
    rows = rivals(comparison)
    if all(pd.isna(row["p_value"]) for row in rows):
        days = counted(int(max(row["days"] for row in rows)), "day")
        return (
            f"With {days}, the run is too short to tell which strategy is better. "
            f"A significance test needs {LEAST_DAYS} days."
        )
    best = leader(comparison)
    unreliable = [row for row in rows if row.get("is_unreliable")]
    candidates = "strategy that meets its reserve commitments" if unreliable else "strategy"
    no_winner = f"No {candidates} beats {baseline} by a statistically significant margin."
    if best is None and unreliable:
        return f"{no_winner} {_gain_sentence(unreliable[0], baseline, currency)}"
    if best is None or not abs(best["revenue_gain"]) > 0:
        return no_winner
    name = best["agent"]
    size = _size(best, currency)
    interval = f"95 % interval: {interval_text(best)}"
    if len(rows) > 1:
        interval += UNCORRECTED_CLAUSE
    if clear_winner(comparison):
        rank = "does best" if name == rows[0]["agent"] else "has the largest significant gain"
        text = (
            f"{name} {rank}. It earns {size} than {baseline}, which is statistically significant "
            f"({interval})."
        )
    else:
        subject = f"The best alternative, {name}," if len(rows) > 1 else name
        if pd.isna(best["p_value"]):
            text = f"{no_winner} {subject} earns {size}, over too few days for a test."
        else:
            significance = significance_text(is_significant(best), best["p_value"])
            text = f"{no_winner} {subject} earns {size} ({interval}), which is {significance}."
    sentences = [text, *_in_proportion(best, currency), *_spikes(best)]
    if pd.notna(availability := best.get("reserve_availability_pct")):
        sentences.append(
            f"Its reserves were available in {availability:.1f} % of the accepted periods. Its "
            "offers are assumed not to lower the capacity price."
        )
    if name in set(speculating_agents(comparison)["agent"]):
        source = "a hedge" if is_hedge else "deliberate imbalance"
        sentences.append(f"That gain comes mostly from {source}.")
    return " ".join(sentences)


def _agent_sentences(
    comparison: pd.DataFrame, baseline: str, currency: str, info: Mapping[str, Any]
) -> Iterator[str]:
    """Yield a sentence for each agent, grouping those with no significant difference."""
    speculators = set(speculating_agents(comparison)["agent"])
    winner = (clear_winner(comparison) or {}).get("agent")
    texts = {}
    insignificant = {}  # p-value by agent
    for row in rivals(comparison)[:_MOST_SENTENCES]:
        name = row["agent"]
        notes = [*_spikes(row), *_all_or_nothing(row)]
        if name in speculators and info.get("imbalance_never_pays"):
            notes.append(_HEDGE)
        elif name in speculators:
            impact = info.get("suggested_impact")
            notes.append(_speculation_note(row, comparison.iloc[0], currency, impact))
        if notes or name != winner:  # the headline already gives the winner's gain
            texts[name] = " ".join([_gain_sentence(row, baseline, currency), *notes])
        if not notes and finding(row) == "unclear" and row["revenue_gain"]:
            insignificant[name] = row["p_value"]
    if len(insignificant) <= _MOST_INSIGNIFICANT:
        insignificant = {}
    yield from (text for name, text in texts.items() if name not in insignificant)
    if insignificant:
        *first, last = (f"{name} {p_note(p_value)}" for name, p_value in insignificant.items())
        yield (
            "The difference from the baseline is not statistically significant for "
            f"{', '.join(first)} and {last}."
        )


def with_cautions(finding: Verdict, cautions: Sequence[str]) -> Verdict:
    """Return the verdict with `cautions` added: warnings that the data may leak the future."""
    headline = finding.headline
    if cautions:
        headline += " However, the data may let agents see the future."
    return Verdict(headline, [*finding.sentences, *(f"Caution: {text}" for text in cautions)])


def clear_loser(comparison: pd.DataFrame, info: Mapping[str, Any]) -> list[str]:
    """Return a sentence on the largest significant loss from all-or-nothing bids, if any."""
    losers = [
        row for row in rivals(comparison) if finding(row) == "worse" and [*_all_or_nothing(row)]
    ]
    currency = info["scenario"]["market"]["currency"]
    return [
        " ".join([_gain_sentence(row, baseline_words(info), currency), *_all_or_nothing(row)])
        for row in losers[-1:]
    ]


def _speculation_note(row: Any, baseline: Any, currency: str, suggested_impact: str | None) -> str:
    """Describe how much of a gain is from deliberate imbalance, and the risks of that."""
    share = row["position_gain"] / row["revenue_gain"]
    part = "All" if share > 0.995 else f"{100 * share:.0f} %"
    text = f"{part} of the gain is from deliberate imbalance, which a BRP agreement may forbid."
    if pd.notna(row["break_even_impact"]):
        evidence = "gives no estimate of the impact"
        if suggested_impact:
            evidence = f"suggests {suggested_impact}"
        text += (
            f" The gain vanishes at a price impact of {row['break_even_impact']:.3g} per MW, "
            f"and the data {evidence}."
        )
    return text + (
        f" The agent's worst days cost {row['daily_cvar']:z,.0f} {currency} each, against "
        f"{baseline['daily_cvar']:z,.0f} for the baseline."
    )


def _spikes(row: Any) -> Iterator[str]:
    """Yield a warning if a few days of price spikes decide the result."""
    if row.get("decided_by_spikes"):
        yield f"Just {SPIKE_DAYS} days of spikes decide this figure, so treat it with caution."


def _all_or_nothing(row: Any) -> Iterator[str]:
    """Yield an explanation if the agent mostly bids zero or full capacity, and loses by it."""
    if (
        row.get("all_or_nothing_share", 0) > 0.5
        and row["position_gain"] < row["revenue_gain"] / 2 < 0
    ):
        yield (
            f"It bids all or nothing in {100 * row['all_or_nothing_share']:.0f} % of the "
            "periods, as if its price forecast were certain and its bids could not move the "
            "price. The price-maker and adaptive strategies allow for their price impact."
        )


def unpaired_note(summary: pd.DataFrame) -> list[str]:
    """Return a warning if the agents' totals cover different periods, and otherwise nothing."""
    if "unpaired" not in summary or not summary["unpaired"].any():
        return []
    return [
        "These totals cover different periods, so do not compare them. "
        "Gains and reductions are computed over the periods that both agents settled."
    ]


def per_mwh_decimals(gain_per_mwh: float) -> int:
    """Return the number of decimals for a gain per MWh: 2, or 3 if its size is below 0.1."""
    return 2 if abs(gain_per_mwh) >= 0.1 else 3


def interval_text(row: Any) -> str:
    """Format the 95 % interval of a comparison row's gain, or return '' if there is none."""
    if pd.isna(row["gain_low"]):
        return ""
    return f"{row['gain_low']:+z,.0f} to {row['gain_high']:+z,.0f}"


def _size(row: Any, currency: str) -> str:
    """Format a gain as "120 EUR more" or "120 EUR less"."""
    gain = row["revenue_gain"]
    return f"{_amount(abs(gain), 0)} {currency}".strip() + (" more" if gain > 0 else " less")


def _amount(size: float, decimals: int) -> str:
    """Format a positive amount, as "under 0.01" for example if it would round to zero."""
    step = 10**-decimals
    return f"under {step}" if size < step / 2 else f"{size:,.{decimals}f}"


def _in_proportion(row: Any, currency: str) -> Iterator[str]:
    """Yield the gain per MWh and as a share of the baseline's imbalance cost, where known."""
    parts = []
    if (per_mwh := abs(row.get("gain_per_mwh", float("nan")))) >= 0:
        parts.append(f"{_amount(per_mwh, per_mwh_decimals(per_mwh))} {currency} per MWh")
    if (share := abs(cost_share(row))) >= 0:
        size = f"{share:,.1f} times" if share > 1.05 else f"{_amount(100 * share, 1)} % of"
        parts.append(f"{size} the baseline's imbalance cost")
    if parts:
        yield f"That is {', or '.join(parts)}."


def _gain_sentence(row: Any, baseline: str, currency: str) -> str:
    if not row["days"]:
        return f"{row['agent']} has no settled period in common with {baseline}."
    if row.get("is_unreliable"):
        return (
            f"{row['agent']} had its reserves available in only "
            f"{np.floor(10 * row['reserve_availability_pct']) / 10:.1f} % of the accepted periods, "
            f"below its target of {row['reserve_target_pct']:g} %. It earns "
            f"{_size(row, currency)} than {baseline}, but do not rely on that figure."
        )
    if row["revenue_gain"] == 0:
        return f"{row['agent']} earns the same as {baseline}."
    text = f"{row['agent']} earns {_size(row, currency)} than {baseline}"
    if pd.isna(row["p_value"]):
        return f"{text}, but the run is too short to tell whether that is significant."
    return f"{text}, which is {significance_text(is_significant(row), row['p_value'])}."
