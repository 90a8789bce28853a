"""A sweep in sentences: who gains, who pays, by how much, and how sure."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from markets.errors import counted
from simulator.analysis.statistics.digest import swept_keys
from simulator.analysis.statistics.rivals import best_strategies
from simulator.analysis.statistics.significance import LEAST_DAYS
from simulator.analysis.statistics.standing import is_more_than_luck
from simulator.verdicts.answers import reserve_caveats
from simulator.verdicts.assumptions import key_words
from simulator.verdicts.runs import Verdict, with_cautions

_MOST_VARIANTS, _MOST_AGENTS, _MOST_TUNINGS = 6, 4, 6
#: Each metric's words, and its unit.
WORDS = {
    "revenue_per_mwh": ("revenue", "{money} a MWh"),
    "imbalance_cost_per_mwh": ("imbalance cost", "{money} a MWh"),
    "operator_surplus": ("the operator's surplus", "{money}"),
    "imbalance_rms_mw": ("the system's imbalance", "MW RMS"),
    "day_ahead_price": ("the day-ahead price", "{money} a MWh"),
    "price_swing": ("the day-ahead price's swing within a day", "{money} a MWh"),
    "activation_premium": ("the cost of regulation", "{money}"),
    "support": ("the support paid", "{money}"),
}
SYSTEM_METRICS = list(WORDS)[2:]
_PARTY_WORDS = {
    "producers": "the producers",
    "rest of system": "the rest of the system",
    "reserves": "the providers of reserves",
    "operator": "the operator",
    "buyers": "the buyers",
    "exchange": "the exchange",
    "support": "the support scheme",
    "wear": "the batteries' wear account",
}


class SweepFindings:
    """A sweep's tables, read for the terminal and the report. Variants count from 1."""

    def __init__(self, info: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        self.info, self.tables = info, tables
        self.money: str = info["scenario"]["market"]["currency"]
        self.keys = swept_keys(tables["sweep"], info["keys"])
        self.settings = dict(
            enumerate(tables["sweep"][info["keys"]].drop_duplicates().to_dict("records"), 1)
        )
        empty = pd.DataFrame(columns=["agent", "metric", "variant", "looks_ahead"])
        effects = tables.get("effects", empty)
        self.system = effects[effects["agent"].isna()]
        self.parties = tables.get("parties", pd.DataFrame(columns=["party", "variant"]))
        self.entries = tables.get("pooled_effects", empty).query("looks_ahead == False")

    def axis_title(self, key: str) -> str:
        """A swept key's words and unit."""
        words, unit = key_words(key, self.info["scenario"])
        return _capital(words) + (f", {unit}" if unit else "")

    def changed_keys(self, variant: int) -> list[str]:
        """Where a variant differs from the first."""
        return [key for key in self.keys if self.settings[variant][key] != self.settings[1][key]]

    def change(self, variant: int, *, with_base: bool = False) -> str:
        """How a variant differs from the first, in words."""
        parts = []
        for key in self.changed_keys(variant) or self.keys:
            words, unit = key_words(key, self.info["scenario"])
            new, old = (value_text(self.settings[number][key]) for number in (variant, 1))
            text = f"{words} {'set to ' if with_base else ''}{new} {unit}".strip()
            parts.append(f"the {text} instead of {old}" if with_base else text)
        return (" and " if with_base else ", ").join(parts)

    def lead_metric(self, rows: pd.DataFrame, prefix: str = "") -> str:
        """The imbalance cost where that is all that moves revenue, and otherwise revenue.

        A shock that changes the energy changes its mean price too, which says nothing of a rule.
        """
        energy = rows.query(f"metric == '{prefix}energy_mwh' and difference != 0")
        for variant in set(energy["variant"]):
            if any(key.startswith("shocks") for key in self.changed_keys(variant)):
                return "imbalance_cost_per_mwh"
        revenue, cost = (
            rows.query(f"metric == '{prefix}{name}'")["difference"].to_numpy()
            for name in list(WORDS)[:2]
        )
        is_cost = np.nansum(np.abs(revenue + cost)) <= 0.25 * np.nansum(np.abs(revenue))
        return "imbalance_cost_per_mwh" if is_cost else "revenue_per_mwh"

    def verdict(self, *, is_brief: bool = False) -> Verdict:
        """The effect of the first swept key leads, unless the sweep only tunes agents.

        A brief one speaks of one variant for each swept key, and of no single agent.
        """
        if self.tables["sweep"]["error"].notna().all():
            return Verdict("Every variant failed.", [])
        if "effects" not in self.tables:
            return Verdict(
                "This sweep was stored without daily results. Run it again to test its effects.", []
            )
        variants, tunings = self._telling_variants(), self._tunings()
        chosen = self.tables["tuning"]["tuned"] if "tuning" in self.tables else ()
        tuned = {key for keys in chosen for key in keys.split(", ")}
        variants = [number for number in variants if not set(self.changed_keys(number)) <= tuned]
        if is_brief:
            variants = variants[: len(self.keys)]
        sentences = self._battery_steps()
        for number in variants[: 1 if sentences else None]:
            lead, system, agents = self._paragraph(number)
            sentences.append(" ".join([lead, *system[:1]]))
            if number == variants[0]:
                more = () if is_brief else (agents, system[1:3])
                sentences += [" ".join(part) for part in more if part]
                sentences += who_pays(self.parties.query(f"variant == {number}"), self.money)
        sentences += tunings + self._best() + self.info.get("notes", [])
        sentences += reserve_caveats(self.info)
        headline = sentences.pop(0) if sentences else ""
        headline = headline or "There is nothing to compare. Sweep a key, or add a second strategy."
        return with_cautions(Verdict(headline, sentences), self.info["cautions"])

    def _telling_variants(self) -> list[int]:
        """Each key's last value first, then its others, then the variants that change several."""
        tested = {*self.entries["variant"], *self.system["variant"]}

        def rank(number: int) -> tuple[int, bool, int, int]:
            changed = self.changed_keys(number) or self.keys
            is_last = (
                self.settings[number][changed[0]] == self.settings[len(self.settings)][changed[0]]
            )
            return len(changed), not is_last, self.keys.index(changed[0]), number

        return sorted(tested, key=rank)[:_MOST_VARIANTS]

    def _paragraph(self, variant: int) -> tuple[str, list[str], list[str]]:
        """The lead, the clear consequences for the system by size, and those for each agent."""
        system, entries = (rows[rows["variant"] == variant] for rows in (self.system, self.entries))
        by_metric = {row["metric"]: row for row in system.to_dict("records")}
        metric = self.lead_metric(system, "producers_") if by_metric else self.lead_metric(entries)
        rows = entries[entries["metric"] == metric].to_dict("records")
        rows.sort(key=lambda row: row["difference"] == 0)
        words = WORDS[metric][0]
        parties = [(f"the {words} of {row['agent']}", row) for row in rows[:_MOST_AGENTS]]
        if by_metric:
            everybody = f"the producers' {words}", by_metric[f"producers_{metric}"]
            parties = [everybody, *(parties if len(rows) > 1 else [])]
        clear = [
            (WORDS[name][0], by_metric[name], name)
            for name in SYSTEM_METRICS
            if name in by_metric and is_clear_effect(by_metric[name])
        ]
        clear.sort(key=lambda each: -abs(each[1]["difference"]) / (abs(each[1]["base"]) + 1e-9))
        return (
            f"With {self.change(variant, with_base=True)}, "
            f"{self._clause(*parties[0], metric, is_lead=True)}",
            [_capital(self._clause(*each)) for each in clear],
            [_capital(self._clause(*party, metric)) for party in parties[1:]],
        )

    def _clause(self, subject: str, row: Any, metric: str, *, is_lead: bool = False) -> str:
        base = row["base"]
        difference = row["difference"]
        unit = WORDS[metric][1].format(money=self.money)
        if pd.isna(difference):
            return f"{subject} cannot be compared, as no day was settled alike."
        form = "z,.0f" if unit == self.money else "z,.2f"
        if unit != self.money and 0 < abs(difference) < 0.01:
            form = "z,.4f"
        if not difference:
            return f"{subject} stays at {base:{form}} {unit}."
        text = (
            f"{subject} {'rises' if difference > 0 else 'falls'} from {base:{form}} to "
            f"{base + difference:{form}} {unit}"
        )
        return text + how_sure(row["low"], row["high"], row["p_value"], form, is_lead)

    def _battery_steps(self) -> list[str]:
        steps = self.tables.get("battery_steps", pd.DataFrame()).head(_MOST_VARIANTS)
        clauses = [
            f"{row['difference']:z,.0f} {self.money} from {row['from_mwh']:g} to "
            f"{row['to_mwh']:g} MWh"
            + (f" ({row['low']:z,.0f} to {row['high']:z,.0f})" if pd.notna(row["low"]) else "")
            for row in steps.to_dict("records")
            if row["agent"] == steps["agent"][0]
        ]
        if not clauses:
            return []
        return [
            f"Over these days, each further MWh of battery earns {steps['agent'][0]} "
            f"{'; '.join(clauses)}. "
            "The brackets are 95 % intervals."
        ]

    def _tunings(self) -> list[str]:
        sentences = []
        for row in self.tables.get("tuning", pd.DataFrame()).head(_MOST_TUNINGS).to_dict("records"):
            tuned = row["tuned"].split(", ")
            choice = " and ".join(
                f"{key.rpartition('.')[2]} = {value_text(row[key])}" for key in tuned
            )
            where = [
                f"{key_words(key, self.info['scenario'])[0]} {value_text(row[key])}"
                for key in self.keys
                if key not in tuned
            ]
            gain = row["revenue_gain"]
            result = (
                f"{abs(gain):,.0f} {self.money} {'more' if gain > 0 else 'less'} than"
                if gain
                else "the same as"
            )
            sentences.append(
                f"For {row['agent']}{' with ' if where else ''}{', '.join(where)}, the days before "
                f"{row['judged_from']} choose "
                f"{choice}. On the later days that earns {result} its default"
                + (
                    how_sure(row["gain_low"], row["gain_high"], row["p_value"], "z,.0f", True)
                    if gain
                    else "."
                )
            )
        return sentences

    def _best(self) -> list[str]:
        best = best_strategies(self.tables["comparison"])
        if not best:
            return []
        if self.tables["comparison"]["p_value"].isna().all():
            return [f"Telling the best strategy from luck needs {LEAST_DAYS} days."]
        counts = Counter(name for name in best.values() if name)
        total = counted(len(best), "setting")
        if not counts and len(best) == 1:
            return ["No strategy is best by more than luck."]
        if not counts:
            return [f"No strategy is best by more than luck in any of the {total} with rivals."]
        wins = ", ".join(f"{name} in {count:,}" for name, count in counts.most_common())
        if len(best) == 1:
            return [f"The best strategy is {next(iter(counts))}, by more than luck."]
        text = (
            "The best strategy changes. "
            if len(counts) > 1
            else "The best strategy does not clearly change. "
        )
        text += f"Of {total}, the best strategy is {wins}, by more than luck"
        return [text + ("." if counts.total() == len(best) else "; in the rest no lead is clear.")]


def who_pays(parties: pd.DataFrame, money: str) -> list[str]:
    """Name the largest winner and the largest loser among one variant's rows of `parties.csv`."""
    rows = parties.to_dict("records")
    moved = sorted(
        (row for row in rows if abs(row["difference"]) > 0), key=lambda row: row["difference"]
    )
    if len(moved) < 2:
        return []
    sentences = []
    for role, row in (("winner", moved[-1]), ("loser", moved[0])):
        amount = f"{row['difference']:+z,.0f} {money}"
        party = _PARTY_WORDS.get(row["party"], repr(row["party"]))
        text = f"The largest {role} is {party}, with {amount}"
        sentences.append(text + how_sure(row["low"], row["high"], row["p_value"], "z,.0f", False))
    if {moved[0]["party"], moved[-1]["party"]} & {"buyers", "reserves"}:
        sentences.append("That counts money alone, and not the energy that it pays for.")
    for row in moved:
        after = row["base"] + row["difference"]
        if row["party"] == "operator" and row["base"] > -0.5 > after:
            sentences.append(f"That leaves the operator with a deficit of {-after:,.0f} {money}.")
    return [" ".join(sentences)]


def value_text(value: Any) -> str:
    """A swept value as a reader would write it."""
    return f"{value:,.6g}" if isinstance(value, float) else str(value)


def is_clear_effect(row: Any) -> bool:
    """The same two conditions as for a run's gain."""
    return is_more_than_luck(
        {"p_value": row["p_value"], "gain_low": row["low"], "gain_high": row["high"]}
    )


def how_sure(low: float, high: float, p_value: float, form: str, is_lead: bool) -> str:
    """Return the end of a sentence on a change: its interval, and whether it is more than luck."""
    if pd.isna(p_value):
        return f", but a test needs {LEAST_DAYS} days."
    interval = f"{low:+{form}} to {high:+{form}}"
    interval = f" (95 % interval of the change: {interval})" if is_lead else f" ({interval})"
    if not is_clear_effect({"low": low, "high": high, "p_value": p_value}):
        return f"{interval}, which is within chance."
    return f"{interval}, which is more than luck." if is_lead else f"{interval}."


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
