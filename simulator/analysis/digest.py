"""A sweep's rows boiled down: copies of an agent pooled, and replications averaged."""

import pandas as pd

from markets.errors import counted
from simulator.analysis.significance import LEVEL
from simulator.analysis.system import FIGURES


def swept_keys(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """The keys, without those whose value follows from an earlier key's."""
    kept: list[str] = []
    for key in keys:
        if not any(table.groupby(other)[key].nunique().max() == 1 for other in kept):
            kept.append(key)
    return kept


def producers(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Revenue and imbalance cost per MWh for each variant and `[[agents]]` table."""
    cells = _runs(table, keys).groupby([*keys, "entry"], sort=False)
    return cells.mean().assign(standard_error=cells["imbalance_cost"].sem()).reset_index()


def system(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The system's figures for each variant; no columns but the keys if markets are isolated."""
    rows, keys = _finished(table), keys or ["variant"]
    names = [f"system_{name}" for name in FIGURES if f"system_{name}" in rows]
    runs = rows.assign(variant=1).drop_duplicates([*keys, "replication"])
    means = runs.groupby(keys, sort=False)[names].mean().dropna(axis=1, how="all")
    return means.rename(columns=lambda name: name.removeprefix("system_")).reset_index()


def _runs(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    runs = (
        _finished(table)
        .groupby([*keys, "entry", "replication"], sort=False)
        .agg({"revenue": "sum", "imbalance_cost": "sum", "energy_mwh": "sum", "looks_ahead": "max"})
        .astype(float)
    )
    return runs.assign(
        **{name: runs[name] / runs["energy_mwh"] for name in ("revenue", "imbalance_cost")}
    )


def _finished(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[table["error"].isna()]
    return rows if "replication" in rows else rows.assign(replication=1)


def best(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """In each variant with rivals: the agent with the most revenue per MWh, and its lead."""
    from scipy.special import stdtr

    found = []
    runs = _runs(table, keys).query("looks_ahead == 0").reset_index().assign(variant=1)
    for _, part in runs.groupby(keys or ["variant"], sort=False):
        wide = part.pivot_table("revenue", "replication", "entry")
        if len(wide.columns) > 1:
            first, second = wide.mean().nlargest(2).index
            lead = wide[first] - wide[second]
            is_clear = stdtr(len(lead) - 1, -lead.mean() / (lead.sem() or 1e-12)) < LEVEL / 2
            finding = "more than luck" if is_clear else "within chance"
            found.append(
                {key: part[key].iloc[0] for key in keys}
                | {
                    "best": first,
                    "lead": lead.mean(),
                    "finding": finding if len(lead) > 2 else "too few replications to tell",
                }
            )
    return pd.DataFrame(found)


def headline(winners: pd.DataFrame) -> str:
    """Who is best, and how often that is more than luck."""
    if winners.empty:
        return "No variant has two strategies to compare."
    counts = ", ".join(
        f"{name} in {count:,}" for name, count in winners["best"].value_counts().items()
    )
    clear = f"The lead is more than luck in {(winners['finding'] == 'more than luck').sum():,}."
    if winners["finding"].str.startswith("too few").all():
        clear = "Telling a lead from luck needs three or more replications."
    return f"Of {counted(len(winners), 'setting')}, the best strategy is {counts}. {clear}"
