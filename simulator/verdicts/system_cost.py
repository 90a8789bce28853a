"""Word what a rule does to a shared market: its real cost, its reserves and its transfers.

Sweeps and equilibrium studies both open with these sentences, in that order.
"""

from typing import Any

import pandas as pd

from simulator.verdicts.wording import how_sure

_DIRECTIONS = {"required_up_mw": "upward", "required_down_mw": "downward"}
_PARTY_WORDS = {
    "producers": "the producers",
    "rest of system": "the rest of the system",
    "reserves": "the reserve providers",
    "operator": "the TSO",
    "buyers": "the buyers",
    "exchange": "the exchange",
    "support": "the support scheme",
    "wear": "the batteries' wear account",
}


def metric_row(effects: pd.DataFrame, metric: str) -> dict[Any, Any] | None:
    """Return a metric's row among one variant's system effects, or None if it was not compared."""
    rows = effects[effects["metric"] == metric].to_dict("records")
    return rows[0] if rows and pd.notna(rows[0]["difference"]) else None


def cost_clause(row: Any, parties: pd.DataFrame, money: str) -> str:
    """Describe the change in system cost, as the end of a sentence.

    Parameters
    ----------
    row
        One variant's effect on `system_cost`.
    parties
        The same variant's rows of the parties table.
    money
        The currency.
    """
    difference = row["difference"]
    if _is_unchanged(row):
        interval = "" if pd.isna(row["low"]) else " (95 % interval: 0 to 0)"
        text = f"the system cost changes by exactly 0 {money}{interval}"
        if (parties["difference"].abs() > 0).any():
            return f"{text}: the change only moves money between the parties."
        return f"{text}."
    form = "z,.0f" if abs(difference) >= 1 else "z,.2f"
    direction = "rises" if difference > 0 else "falls"
    text = f"the system cost {direction} by {abs(difference):{form}} {money}"
    return text + how_sure(row["low"], row["high"], row["p_value"], form, True)


def required_reserves(effects: pd.DataFrame) -> list[str]:
    """Return a sentence on the change in required reserves, from one variant's system effects."""
    rows = {
        direction: row
        for metric, direction in _DIRECTIONS.items()
        if (row := metric_row(effects, metric))
    }
    if not rows:
        return []
    if all(map(_is_unchanged, rows.values())):
        levels = [f"{row['base']:z,.1f} MW {direction}" for direction, row in rows.items()]
        return [f"The required reserves stay at {' and '.join(levels)}."]
    changes = []
    for direction, row in rows.items():
        text = f"{row['difference']:+z,.1f} MW {direction}"
        if pd.notna(row["low"]):
            text += f" ({row['low']:+z,.1f} to {row['high']:+z,.1f})"
        changes.append(text)
    return [f"The required reserves change by {' and '.join(changes)}."]


def who_pays(parties: pd.DataFrame, money: str) -> list[str]:
    """Name the largest winner and the largest loser among one variant's rows of `parties.csv`."""
    moved = [row for row in parties.to_dict("records") if abs(row["difference"]) > 0]
    moved.sort(key=lambda row: row["difference"])
    if len(moved) < 2:
        return []
    sentences = []
    for role, row in (("winner", moved[-1]), ("loser", moved[0])):
        amount = f"{row['difference']:+z,.0f} {money}"
        party = _PARTY_WORDS.get(row["party"], repr(row["party"]))
        text = f"The largest {role} is {party}, with {amount}"
        sentences.append(text + how_sure(row["low"], row["high"], row["p_value"], "z,.0f", False))
    if "money_difference" in parties:
        if ((parties["difference"] - parties["money_difference"]).abs() >= 0.5).any():
            sentences.append("These figures include the value of the change in energy received.")
    elif {moved[0]["party"], moved[-1]["party"]} & {"buyers", "reserves"}:  # older stored results
        sentences.append(
            "These figures count only payments, not the value of the energy delivered."
        )
    for row in moved:
        after = row["base"] + row.get("money_difference", row["difference"])
        if row["party"] == "operator" and row["base"] > -0.5 > after:
            sentences.append(f"That leaves the TSO with a deficit of {-after:,.0f} {money}.")
    return [" ".join(sentences)]


def _is_unchanged(row: Any) -> bool:
    """Return whether an effect is exactly zero, with no spread between days."""
    return not row["difference"] and not row["high"] > row["low"]
