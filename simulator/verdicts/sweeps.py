"""Write the verdict of a sweep: what each swept value changes, and who gains or pays.

Every variant is compared with the first. The effects and their significance come from
`simulator.analysis.statistics`. The terminal and the report both read them through `SweepFindings`.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from markets.errors import counted
from simulator.analysis.statistics.digest import swept_keys
from simulator.analysis.statistics.rivals import best_strategies
from simulator.analysis.statistics.significance import LEAST_DAYS
from simulator.verdicts.answers import reserve_caveats
from simulator.verdicts.assumptions import key_words, setting_text, toml_value_text
from simulator.verdicts.assumptions import value_text as value_text
from simulator.verdicts.runs import Verdict, with_cautions
from simulator.verdicts.system_cost import cost_clause, metric_row, required_reserves, who_pays
from simulator.verdicts.wording import UNCORRECTED, how_sure, is_clear_effect

_MOST_VARIANTS = 6
_MOST_AGENTS = 4
_MOST_TUNINGS = 6
#: The name and unit of each metric. The names are also used in chart titles, so they must stay.
WORDS = {
    "revenue": ("revenue", "{money}"),
    "revenue_per_mwh": ("revenue", "{money} per MWh"),
    "imbalance_cost_per_mwh": ("imbalance cost", "{money} per MWh"),
    "operator_surplus": ("the operator's surplus", "{money}"),
    "imbalance_rms_mw": ("the system's imbalance", "MW RMS"),
    "day_ahead_price": ("the day-ahead price", "{money} per MWh"),
    "price_swing": ("the day-ahead price's swing within a day", "{money} per MWh"),
    "activation_premium": ("the cost of regulation", "{money}"),
    "support": ("the support paid", "{money}"),
}
#: The metrics that describe the whole system, and not one producer.
SYSTEM_METRICS = list(WORDS)[3:]


class SweepFindings:
    """The results of a sweep, prepared for the terminal and the report.

    A variant is one combination of swept values. Variants are numbered from 1.

    Parameters
    ----------
    info
        The sweep's manifest, as stored in run.json.
    tables
        The result tables by name, such as "sweep", "effects" and "comparison".
    """

    def __init__(self, info: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        self.info = info
        self.tables = tables
        self.money: str = info["scenario"]["market"]["currency"]
        self.keys = swept_keys(tables["sweep"], info["keys"])
        swept_values = tables["sweep"][info["keys"]].drop_duplicates().to_dict("records")
        #: The values of the swept keys, by variant.
        self.settings = dict(enumerate(swept_values, 1))
        empty = pd.DataFrame(columns=["agent", "metric", "variant", "looks_ahead"])
        effects = tables.get("effects", empty)
        #: Effects on the whole system.
        self.system = effects[effects["agent"].isna()]
        #: Changes in the money that each party receives.
        self.parties = tables.get("parties", pd.DataFrame(columns=["party", "variant"]))
        #: Effects on each `[[agents]]` entry, with its copies pooled and benchmarks left out.
        self.entries = tables.get("pooled_effects", empty).query("looks_ahead == False")

    def axis_title(self, key: str) -> str:
        """Return the label and unit of a swept key, for an axis or a table heading."""
        words, unit = key_words(key, self.info["scenario"])
        return _capital(words) + (f", {unit}" if unit else "")

    def changed_keys(self, variant: int) -> list[str]:
        """Return the swept keys in which a variant differs from the first variant."""
        return [key for key in self.keys if self.settings[variant][key] != self.settings[1][key]]

    def change(self, variant: int, *, with_base: bool = False) -> str:
        """Describe how a variant differs from the first variant.

        The result is a short label, such as "imbalance fee 2 EUR/MWh". If `with_base` is true, it
        is a phrase for a sentence: "the imbalance fee set to 2 EUR/MWh instead of 0".
        """
        keys = self.changed_keys(variant) or self.keys
        values = {key: self.settings[variant][key] for key in keys}
        if not with_base:
            return self.values_text(values)
        return " and ".join(
            f"{setting_text(key, value, self.info['scenario'])} instead of "
            f"{toml_value_text(self.settings[1][key])}"
            for key, value in values.items()
        )

    def label(self, variant: int) -> str:
        """Return a label with all of a variant's swept values."""
        return self.values_text({key: self.settings[variant][key] for key in self.keys})

    def values_text(self, values: Mapping[str, Any]) -> str:
        """Return values of swept keys as a label, such as "imbalance fee 2 EUR/MWh"."""
        parts = []
        for key, value in values.items():
            words, unit = key_words(key, self.info["scenario"])
            parts.append(f"{words} {value_text(value)} {unit}".strip())
        return ", ".join(parts)

    def lead_metric(self, rows: pd.DataFrame, prefix: str = "") -> str:
        """Return the metric to report first: imbalance cost or revenue, per MWh of wind.

        Imbalance cost is chosen if it explains most of the change in revenue. It is also chosen if
        a swept shock changes the energy produced, because revenue per MWh then changes for reasons
        unrelated to the market rules. If there is no wind energy, it is the total revenue.

        Parameters
        ----------
        rows
            Rows of an effects table.
        prefix
            The prefix of the metrics in `rows`: "producers_" for the total of all producers.
        """
        if rows.loc[rows["metric"] == f"{prefix}revenue_per_mwh", "base"].isna().all():
            return "revenue"
        energy = rows.query(f"metric == '{prefix}energy_mwh' and difference != 0")
        for variant in set(energy["variant"]):
            if any(key.startswith("shocks") for key in self.changed_keys(variant)):
                return "imbalance_cost_per_mwh"
        revenue, cost = (
            rows.query(f"metric == '{prefix}{name}'")["difference"].to_numpy()
            for name in ("revenue_per_mwh", "imbalance_cost_per_mwh")
        )
        is_cost = np.nansum(np.abs(revenue + cost)) <= 0.25 * np.nansum(np.abs(revenue))
        return "imbalance_cost_per_mwh" if is_cost else "revenue_per_mwh"

    def verdict(self, *, is_brief: bool = False) -> Verdict:
        """Return the verdict of the sweep.

        In a shared market, the headline is the first swept key's effect on the system cost.
        Otherwise it is that key's effect on the agents, unless the sweep only tunes agents or sizes
        a battery. A brief verdict covers one variant for each swept key, and leaves out the effects
        on individual agents.
        """
        if self.tables["sweep"]["error"].notna().all():
            return Verdict("Every variant failed.", [])
        if "effects" not in self.tables:
            return Verdict(
                "This sweep was stored without daily results. Run it again to test its effects.", []
            )
        sentences = self._effects(is_brief=is_brief) + self._tunings() + self._best()
        if sentences and self.tables["effects"]["low"].notna().any():
            sentences.append(UNCORRECTED)
        sentences += self.info.get("notes", [])
        sentences += reserve_caveats(self.info)
        headline = sentences.pop(0) if sentences else ""
        headline = headline or "There is nothing to compare. Sweep a key, or add a second strategy."
        return with_cautions(Verdict(headline, sentences), self.info["cautions"])

    def _effects(self, *, is_brief: bool) -> list[str]:
        """Return the paragraphs on the variants, starting with the system cost if there is one."""
        ranked = self._variants_to_describe()
        chosen = self.tables["tuning"]["tuned"] if "tuning" in self.tables else ()
        tuned = {key for keys in chosen for key in keys.split(", ")}
        variants = [number for number in ranked if not set(self.changed_keys(number)) <= tuned]
        if is_brief:
            variants = variants[: len(self.keys)]
        opening = next((n for n in [*variants, *ranked] if self._system_cost(n)), None)
        sentences = []
        if opening:
            sentences += self._system_cost(opening)
            sentences += who_pays(self._parties_of(opening), self.money)
        if steps := self._battery_steps():  # these already cover the other variants
            sentences += steps
            variants = variants[:1]
        for number in variants:
            lead, system, agents = self._paragraph(number)
            is_first = number == variants[0]
            if number == opening and is_first and not steps:  # the variant was just named
                paragraph = [_capital(lead)]
            elif number != opening and (cost := self._system_cost(number)):
                paragraph = [*cost, _capital(lead)]
            else:
                paragraph = [f"With {self.change(number, with_base=True)}, {lead}"]
            sentences.append(" ".join([*paragraph, *system[:1]]))
            if is_first and not is_brief:
                sentences += [" ".join(part) for part in (agents, system[1:3]) if part]
            if is_first and not opening:
                sentences += who_pays(self._parties_of(number), self.money)
        return sentences

    def _parties_of(self, variant: int) -> pd.DataFrame:
        return self.parties[self.parties["variant"] == variant]

    def _system_cost(self, variant: int) -> list[str]:
        """Return sentences on a variant's system cost and required reserves, if it has them."""
        effects = self.system[self.system["variant"] == variant]
        row = metric_row(effects, "system_cost")
        if row is None:
            return []
        cost = cost_clause(row, self._parties_of(variant), self.money)
        return [f"With {self.change(variant, with_base=True)}, {cost}", *required_reserves(effects)]

    def _variants_to_describe(self) -> list[int]:
        """Return the variants to describe, most informative first.

        The last value of each key comes first, then its other values, and then the variants that
        change several keys.
        """
        tested = {*self.entries["variant"], *self.system["variant"]}

        def rank(number: int) -> tuple[int, bool, int, int]:
            changed = self.changed_keys(number) or self.keys
            is_last = (
                self.settings[number][changed[0]] == self.settings[len(self.settings)][changed[0]]
            )
            return len(changed), not is_last, self.keys.index(changed[0]), number

        return sorted(tested, key=rank)[:_MOST_VARIANTS]

    def _paragraph(self, variant: int) -> tuple[str, list[str], list[str]]:
        """Describe one variant's effects.

        Returns the clause on the producers, the significant effects on the system (largest relative
        change first), and the effects on each agent.
        """
        system, entries = (rows[rows["variant"] == variant] for rows in (self.system, self.entries))
        by_metric = {row["metric"]: row for row in system.to_dict("records")}
        metric = self.lead_metric(system, "producers_") if by_metric else self.lead_metric(entries)
        rows = entries[entries["metric"] == metric].to_dict("records")
        # An agent with no wind energy, such as a lone battery, has no figure per MWh.
        totals = {
            row["agent"]: row for row in entries.query("metric == 'revenue'").to_dict("records")
        }
        rows = [totals[row["agent"]] if pd.isna(row["base"]) else row for row in rows]
        rows.sort(key=lambda row: row["difference"] == 0)
        parties = [
            (f"the {WORDS[row['metric']][0]} of {row['agent']}", row, row["metric"])
            for row in rows[:_MOST_AGENTS]
        ]
        if by_metric:
            subject = f"the producers' {WORDS[metric][0]}"
            everybody = subject, by_metric[f"producers_{metric}"], metric
            parties = [everybody, *(parties if len(rows) > 1 else [])]
        significant = [
            (
                "the TSO's surplus" if name == "operator_surplus" else WORDS[name][0],
                by_metric[name],
                name,
            )
            for name in SYSTEM_METRICS
            if name in by_metric and is_clear_effect(by_metric[name])
        ]
        significant.sort(key=lambda effect: -_relative_change(effect[1]))
        return (
            self._clause(*parties[0], is_lead=True),
            [_capital(self._clause(*effect)) for effect in significant],
            [_capital(self._clause(*party)) for party in parties[1:]],
        )

    def _clause(self, subject: str, row: Any, metric: str, *, is_lead: bool = False) -> str:
        """Describe how `subject` changes in one row of effects, and whether that is significant."""
        base = row["base"]
        difference = row["difference"]
        unit = WORDS[metric][1].format(money=self.money)
        if pd.isna(difference):
            return f"{subject} cannot be compared, because no day has the same settled periods."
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
        """Return a sentence on the marginal value of storage, if the sweep varies its size."""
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
            f"Over the simulated days, each extra MWh of battery earns {steps['agent'][0]} "
            f"{'; '.join(clauses)}. "
            "The brackets are 95 % intervals."
        ]

    def _tunings(self) -> list[str]:
        """Return each agent's best setting on the earlier days, and its gain on the later days."""
        sentences = []
        for row in self.tables.get("tuning", pd.DataFrame()).head(_MOST_TUNINGS).to_dict("records"):
            tuned = row["tuned"].split(", ")
            choice = " and ".join(
                f"{key.rpartition('.')[2]} = {toml_value_text(row[key])}" for key in tuned
            )
            subject = row["agent"]
            conditions = [
                setting_text(key, row[key], self.info["scenario"])
                for key in self.keys
                if key not in tuned
            ]
            if conditions:
                subject += f" with {' and '.join(conditions)}"
            text = (
                f"For {subject}, the best setting on the days before {row['judged_from']} is "
                f"{choice}. On the later days, that setting earns "
            )
            if gain := row["revenue_gain"]:
                direction = "more" if gain > 0 else "less"
                text += f"{abs(gain):,.0f} {self.money} {direction} than the default"
                text += how_sure(row["gain_low"], row["gain_high"], row["p_value"], "z,.0f", True)
            else:
                text += "the same as the default."
            sentences.append(text)
        return sentences

    def _best(self) -> list[str]:
        """Return a sentence on which strategy is best, and in how many of the settings."""
        best = best_strategies(self.tables["comparison"])
        if not best:
            return []
        if self.tables["comparison"]["p_value"].isna().all():
            return [f"A significance test for the best strategy needs {LEAST_DAYS} days."]
        counts = Counter(name for name in best.values() if name)
        total = counted(len(best), "setting")
        margin = "by a statistically significant margin"
        if not counts and len(best) == 1:
            return [f"No strategy is best {margin}."]
        if not counts:
            return [f"No strategy is best {margin} in any of the {total} with several strategies."]
        if len(best) == 1:
            return [f"The best strategy is {next(iter(counts))}, {margin}."]
        if len(counts) > 1:
            text = "The best strategy depends on the setting. "
        else:
            text = "There is no evidence that the best strategy depends on the setting. "
        wins = ", ".join(f"{name} in {count:,}" for name, count in counts.most_common())
        text += f"Of {total}, the best strategy is {wins}, {margin}."
        if counts.total() < len(best):
            text += " In the other settings, no lead is statistically significant."
        return [text]


def _relative_change(row: Any) -> float:
    return float(abs(row["difference"]) / (abs(row["base"]) + 1e-9))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
