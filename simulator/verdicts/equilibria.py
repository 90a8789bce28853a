"""Write the verdict of `windbid equilibrium`: which mixes of strategies are stable.

A mix says how many producers use each strategy. Its regret is the most that one producer could gain
by switching strategy alone, so an equilibrium has no regret. `simulator.equilibria` solves one game
for each variant of the rules, and this module describes and compares the solutions.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from simulator.analysis.statistics.significance import LEAST_DAYS
from simulator.verdicts.answers import reserve_caveats
from simulator.verdicts.assumptions import key_words, setting_text
from simulator.verdicts.runs import Verdict, with_cautions
from simulator.verdicts.sweeps import WORDS, value_text
from simulator.verdicts.system_cost import cost_clause, metric_row, required_reserves, who_pays
from simulator.verdicts.wording import UNCORRECTED, how_sure, is_clear_effect

_MOST_GAMES = 8
_MOST_MIXES = 4
#: The name and unit of each metric on which the variants are compared.
COMPARED = {
    "producers_imbalance_cost_per_mwh": ("the producers' imbalance cost", "{money} per MWh"),
    "imbalance_rms_mw": WORDS["imbalance_rms_mw"],
}
#: The label of each value of the `reaction` column.
REACTIONS = {"none": "With no reaction", "equilibrium": "At equilibrium"}


class EquilibriumFindings:
    """The results of `equilibrium`, prepared for the terminal and the report.

    Each variant of the swept rules is one game. Variants are numbered from 1.

    Parameters
    ----------
    info
        The manifest, as stored in run.json.
    tables
        The result tables by name, including "equilibria", "effects" and "parties".
    """

    def __init__(self, info: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        self.info = info
        self.tables = tables
        self.money: str = info["scenario"]["market"]["currency"]
        self.games: dict[int, dict[str, Any]] = dict(enumerate(info["games"], 1))

    def rules(self, variant: int) -> str:
        """Return a variant's swept values as a label for charts and tables, or '' if none."""
        parts = []
        for key, value in self.games[variant]["values"].items():
            words, unit = key_words(key, self.info["scenario"])
            parts.append(f"{words} {value_text(value)} {unit}".strip())
        return ", ".join(parts)

    def _settings(self, variant: int) -> str:
        """Return a variant's swept values as a phrase that can follow "with" in a sentence."""
        values = self.games[variant]["values"]
        scenario = self.info["scenario"]
        return " and ".join(setting_text(key, value, scenario) for key, value in values.items())

    def mixes(self) -> pd.DataFrame:
        """Return a row for each variant and listed mix, with its regret and its `finding`.

        The finding is "no equilibrium" if the regret is positive, "clear" if the regret's 95 %
        interval has no positive values, and otherwise "doubtful".
        """
        columns = ["regret", "regret_low", "regret_high"]
        by_mix = self.tables["equilibria"].groupby(["variant", "equilibrium", "mix"], sort=False)
        rows = by_mix[columns].max().reset_index()
        rows["rules"] = [self.rules(variant) for variant in rows["variant"]]
        rows["finding"] = [_finding(row) for row in rows.to_dict("records")]
        return rows

    def verdict(self, *, is_brief: bool = False) -> Verdict:
        """Return the verdict. A brief verdict compares only the last variant with the first.

        It says first whether the result is undetermined, then what each rule does to the system
        cost, and then which mixes are stable.
        """
        mixes = self.mixes()
        shown = list(self.games)[:_MOST_GAMES]
        compared = shown[1:]
        if is_brief:
            compared = compared[-1:]
        costed = [n for n in compared if metric_row(self._rows("effects", n), "system_cost")]
        sentences = self.undetermined()
        for variant in costed:
            cost, *details = self._system_cost(variant)
            sentences += [cost, " ".join([*details, *self._comparison(variant, lead="")])]
        sentences += self._abandoned(mixes)
        sentences += [self._game(n, mixes[mixes["variant"] == n]) for n in shown]
        if len(self.games) > len(shown):
            sentences.append(f"equilibria.csv has all {len(self.games):,} variants.")
        sentences += self._completeness()
        for variant in [n for n in compared if n not in costed]:
            effects = self._comparison(variant, lead=f"{self._against_first(variant)}, ")
            transfers = who_pays(self._rows("parties", variant), self.money)
            sentences.append(" ".join([*effects, *transfers]))
        if compared and self.tables["equilibria"]["equilibrium"].max() > 1:
            sentences.append(
                "Where a variant has several equilibria, the comparison uses the first."
            )
        if mixes["regret_high"].notna().any():
            sentences.append(UNCORRECTED)
        sentences += reserve_caveats(self.info)
        sentences = [sentence for sentence in sentences if sentence]
        return with_cautions(Verdict(sentences[0], sentences[1:]), self.info["cautions"])

    def undetermined(self) -> list[str]:
        """Return a sentence that the result is undetermined, if other mixes are not ruled out."""
        mixes = self.mixes()
        is_settled = (mixes["finding"] == "clear") | (mixes["regret_low"] > 0)
        doubtful = {n for n, game in self.games.items() if game["not_ruled_out"]}
        doubtful.update(mixes.loc[~is_settled, "variant"])
        if doubtful:
            reason = "the data cannot rule out other mixes of strategies"
            if len(self.games) > 1:
                reason += f" in {len(doubtful):,} of the {len(self.games):,} variants"
        elif not all(game["is_complete"] for game in self.games.values()):
            reason = "the search cannot rule out the mixes that it did not test"
        elif len(self.games) > 1 and mixes["equilibrium"].max() > 1:
            reason = (
                "a variant has several equilibria, and the effects depend on which one is reached"
            )
        else:
            return []
        return [f"The result is undetermined: {reason}."]

    def _rows(self, table: str, variant: int, reaction: str = "equilibrium") -> pd.DataFrame:
        """Return one variant's rows of the table "effects" or "parties"."""
        return self.tables[table].query(f"variant == {variant} and reaction == '{reaction}'")

    def _against_first(self, variant: int) -> str:
        return f"With {self._settings(variant)}, compared with {self._settings(1)}"

    def _system_cost(self, variant: int) -> Iterator[str]:
        """Yield a variant's change in system cost, in required reserves and in who pays."""
        effects = self._rows("effects", variant)
        parties = self._rows("parties", variant)
        cost = cost_clause(metric_row(effects, "system_cost"), parties, self.money)
        yield f"{self._against_first(variant)}, at equilibrium {cost}"
        if fixed := metric_row(self._rows("effects", variant, "none"), "system_cost"):
            change = f"{fixed['difference']:+z,.0f}" if fixed["difference"] else "exactly 0"
            yield f"If no producer switched strategy, it would change by {change} {self.money}."
        yield from required_reserves(effects)
        yield from who_pays(parties, self.money)

    def _abandoned(self, mixes: pd.DataFrame) -> Iterator[str]:
        """For each strategy used in variant 1, name the first variant whose equilibria drop it."""
        rows = self.tables["equilibria"]
        used = rows.groupby("variant")["agent"].agg(set)
        is_stable = mixes.groupby("variant")["regret"].max() == 0
        sentences = []
        for name in rows.query("variant == 1")["agent"].unique()[:_MOST_MIXES]:
            if without := [n for n in self.games if name not in used[n] and is_stable[n]]:
                is_sure = (mixes[mixes["variant"] == without[0]]["finding"] == "clear").all()
                sentences.append(
                    f"The first variant in which no producer uses {name} is the one with "
                    + self._settings(without[0])
                    + ("." if is_sure else ", although that result is uncertain.")
                )
        yield " ".join(sentences)

    def _game(self, variant: int, mixes: pd.DataFrame) -> str:
        """Describe one variant's equilibria, or its most stable mix if it has none."""
        rows = mixes.to_dict("records")
        game = self.games[variant]
        first = rows[0]
        if first["regret"] > 0:
            none = "there is no equilibrium" if game["is_complete"] else "no equilibrium was found"
            text = (
                f"{none}. The most stable mix is {first['mix']}, where one producer gains "
                f"{first['regret']:,.0f} {self.money} by switching strategy{_interval(first)}."
            )
        elif len(rows) == 1:
            only = "the only equilibrium" if game["is_complete"] else "the equilibrium found"
            text = f"{only} is {first['mix']}."
        else:
            text = (
                f"there are {len(rows):,} equilibria: {_list_mixes([row['mix'] for row in rows])}."
            )
        if game["values"]:
            text = f"With {self._settings(variant)}, {text}"
        text = text[0].upper() + text[1:]
        return " ".join([text, *self._uncertainties(rows, game["not_ruled_out"])])

    def _uncertainties(self, rows: list[dict[Any, Any]], not_ruled_out: list[str]) -> Iterator[str]:
        """Yield the conclusions about one game that sampling error leaves open."""
        if pd.isna(rows[0]["regret_high"]):
            yield f"This result is untested, because a significance test needs {LEAST_DAYS} days."
            return
        for row in [row for row in rows if row["finding"] == "doubtful"][:_MOST_MIXES]:
            yield (
                f"The data cannot tell whether {row['mix']} is stable: a producer that switches "
                f"strategy may gain up to {row['regret_high']:,.0f} {self.money}."
            )
        if rows[0]["regret"] > 0 and not rows[0]["regret_low"] > 0:
            not_ruled_out = [rows[0]["mix"], *not_ruled_out]
        if not_ruled_out:
            yield f"The data cannot rule out an equilibrium at {_list_mixes(not_ruled_out)}."

    def _completeness(self) -> Iterator[str]:
        """Yield a warning if the search may have missed an equilibrium."""
        games = self.games.values()
        if not all(game["tried_every_mix"] for game in games):
            yield (
                "The search was not complete: it followed best responses from several starting "
                "mixes, so there may be other equilibria."
            )
        elif not all(game["is_complete"] for game in games):
            yield (
                "The search was not complete: it tried every mix, but not every assignment of "
                "its strategies to the producers, which are not identical."
            )

    def _comparison(self, variant: int, lead: str) -> Iterator[str]:
        """Compare a variant with the first, with and without the producers' reactions.

        The first sentence starts with `lead`.
        """
        effects = self.tables["effects"].query(f"variant == {variant}")
        for metric, (words, unit) in COMPARED.items():
            rows = {
                row["reaction"]: row
                for row in effects.query(f"metric == '{metric}'").to_dict("records")
            }
            if row := rows.get("equilibrium"):
                change = f"{row['difference']:+z,.2f} {unit.format(money=self.money)}"
                text = f"{lead}{words} changes by {change} at equilibrium"
                yield (
                    text[0].upper()
                    + text[1:]
                    + how_sure(row["low"], row["high"], row["p_value"], "z,.2f", False)
                )
                lead = ""
            if row and (fixed := rows.get("none")):
                is_opposite = row["difference"] * fixed["difference"] < 0 and is_clear_effect(row)
                yield (
                    "If no producer switched strategy, it would change by "
                    f"{fixed['difference']:+z,.2f}"
                    + (", which is the opposite sign." if is_opposite else ".")
                )


def _finding(row: dict[Any, Any]) -> str:
    if row["regret"] > 0:
        return "no equilibrium"
    return "clear" if row["regret_high"] <= 0 else "doubtful"


def _interval(row: dict[Any, Any]) -> str:
    if pd.isna(row["regret_low"]):
        return ""
    return f" (95 % interval: {row['regret_low']:,.0f} to {row['regret_high']:,.0f})"


def _list_mixes(mixes: list[str]) -> str:
    rest = len(mixes) - _MOST_MIXES
    return "; ".join(mixes[:_MOST_MIXES]) + (f"; and {rest:,} more" if rest > 0 else "")
