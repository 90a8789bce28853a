"""A sweep's rows boiled down: copies of an agent pooled, and replications averaged."""

import pandas as pd

from simulator.result import SweepResult
from simulator.system import FIGURES


def swept_keys(result: SweepResult) -> list[str]:
    """The keys, without those whose value follows from an earlier key's."""
    kept: list[str] = []
    for key in result.info["keys"]:
        if not any(result.table.groupby(other)[key].nunique().max() == 1 for other in kept):
            kept.append(key)
    return kept


def producers(result: SweepResult) -> pd.DataFrame:
    """Revenue and imbalance cost per MWh for each variant and `[[agents]]` table."""
    rows, keys = _finished(result), swept_keys(result)
    runs = rows.groupby([*keys, "entry", "replication"], sort=False).agg(
        {"revenue": "sum", "imbalance_cost": "sum", "energy_mwh": "sum", "looks_ahead": "max"}
    )
    runs["revenue"] /= runs["energy_mwh"]
    runs["imbalance_cost"] /= runs["energy_mwh"]
    cells = runs.astype(float).groupby([*keys, "entry"], sort=False)
    return cells.mean().assign(standard_error=cells["imbalance_cost"].sem()).reset_index()


def system(result: SweepResult) -> pd.DataFrame:
    """The system's figures for each variant; no columns but the keys if markets are isolated."""
    rows, keys = _finished(result), swept_keys(result) or ["variant"]
    names = [f"system_{name}" for name in FIGURES if f"system_{name}" in rows]
    runs = rows.assign(variant=1).drop_duplicates([*keys, "replication"])
    means = runs.groupby(keys, sort=False)[names].mean().dropna(axis=1, how="all")
    return means.rename(columns=lambda name: name.removeprefix("system_")).reset_index()


def _finished(result: SweepResult) -> pd.DataFrame:
    rows = result.table[result.table["error"].isna()]
    return rows if "replication" in rows else rows.assign(replication=1)
