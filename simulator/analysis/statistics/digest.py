"""Condenses the rows of `sweep.csv` to one absolute result for each variant.

Copies of an agent are pooled, replications are averaged, and failed runs are dropped. The sweep's
report shows these levels, whereas `effects` tests the differences between variants.
"""

import pandas as pd

from simulator.analysis.totals.system_figures import FIGURES


def swept_keys(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """Return the keys, omitting any whose value is determined by an earlier key."""
    kept: list[str] = []
    for key in keys:
        if not any(table.groupby(other)[key].nunique().max() == 1 for other in kept):
            kept.append(key)
    return kept


def producers(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return revenue and imbalance cost for each variant and `[[agents]]` table.

    As in `effects`, both are per MWh of available wind energy, before curtailment and storage, over
    all replications. They are NaN for an agent that has no wind energy, such as a lone battery.
    """
    rows = _finished(table)
    if "available_mwh" not in rows:  # stored by an earlier release
        rows = rows.assign(available_mwh=rows["energy_mwh"] + rows["curtailed_mwh"])
    totals = dict.fromkeys(("revenue", "imbalance_cost", "available_mwh"), "sum")
    cells = rows.groupby([*keys, "entry"], sort=False).agg(totals | {"looks_ahead": "max"})
    cells = cells.astype(float)
    wind_mwh = cells["available_mwh"].where(cells["available_mwh"] > 0)
    for name in ("revenue", "imbalance_cost"):
        cells[name] /= wind_mwh
    return cells.reset_index()


def system(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return each variant's system figures. With isolated markets, only the keys remain."""
    rows = _finished(table)
    keys = keys or ["variant"]
    names = [f"system_{name}" for name in FIGURES if f"system_{name}" in rows]
    runs = rows.assign(variant=1).drop_duplicates([*keys, "replication"])
    means = runs.groupby(keys, sort=False)[names].mean().dropna(axis=1, how="all")
    return means.rename(columns=lambda name: name.removeprefix("system_")).reset_index()


def _finished(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[table["error"].isna()]
    return rows if "replication" in rows else rows.assign(replication=1)
