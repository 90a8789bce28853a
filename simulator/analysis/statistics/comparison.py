"""Builds `comparison.csv`: each agent's gain over the baseline, with its significance and risk.

The baseline is the scenario's first agent. The daily gains come from `totals.daily`, and the tests
from `significance`.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from markets.arrays import Floats
from simulator.analysis.statistics.significance import (
    holm,
    is_decided_by_spikes,
    judge,
    without_rounding,
)
from simulator.analysis.totals.reserves import is_unreliable

_TAIL = 0.05
_BEST_DAYS = 10


def compare(daily: pd.DataFrame, summary: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return the comparison table, with one row for each agent and the baseline first.

    Parameters
    ----------
    daily
        One row for each agent and day, grouped by agent in the order of `summary`.
    summary
        The run's totals, with one row for each agent.
    seed
        The seed for the bootstrap confidence intervals.
    """
    shape = (len(summary), -1)
    columns = {
        str(name): daily[name].to_numpy().reshape(shape) for name in daily.columns.drop("agent")
    }
    rows = [
        _row({name: values[agent] for name, values in columns.items()}, seed)
        for agent in range(len(summary))
    ]
    table = pd.concat([summary[["agent"]], pd.DataFrame(rows)], axis=1)
    # Correct the benchmarks' p-values separately, so that adding a benchmark does not make a real
    # strategy's gain less significant.
    for looks_ahead in (False, True):
        family = (summary["looks_ahead"] == looks_ahead) & (table.index > 0)
        table.loc[family, "p_value"] = holm(table.loc[family, "p_value"].to_numpy())
    if summary["reserve_target_pct"].notna().any():
        table = table.join(summary[["reserve_availability_pct", "reserve_target_pct"]])
        table["is_unreliable"] = is_unreliable(summary)
    energy_mwh = summary["energy_mwh"].where(summary["energy_mwh"] > 0)
    return table.assign(
        captured_price=summary["revenue"] / energy_mwh,
        cost_per_mwh=summary["imbalance_cost"] / energy_mwh,
        gain_per_mwh=table["revenue_gain"] / energy_mwh,
        looks_ahead=summary["looks_ahead"],
        synthetic=summary["synthetic"],
    )


def daily_cvar(costs: Floats) -> float:
    """Return the conditional value at risk: the mean cost of the worst 5 % of the days."""
    return float(np.sort(costs)[-math.ceil(_TAIL * len(costs)) :].mean())


def _row(days: dict[str, Any], seed: int) -> dict[str, Any]:
    """Return one agent's gain and risk figures, from its columns of the daily table."""
    paired = ~np.isnan(days["gain"])
    gains = without_rounding(days["gain"][paired], days["baseline_revenue"][paired])
    gain, low, high, p_value = judge(gains, seed)
    settled = paired | (days["energy_mwh"] != 0)
    costs = np.sort(days["imbalance_cost"][settled]) if settled.any() else np.full(1, np.nan)
    worst = np.where(settled, days["imbalance_cost"], -np.inf).argmax()
    cumulative_gain = np.append(0, gains.cumsum())
    return {
        "revenue_gain": gain,
        "gain_low": low,
        "gain_high": high,
        "p_value": p_value,
        "p_value_uncorrected": p_value,
        "gain_pct": 100 * gain / (abs(days["baseline_revenue"].sum()) or np.nan),
        "baseline_revenue": days["baseline_revenue"].sum(),
        "days": len(gains),
        "daily_cvar": daily_cvar(costs),
        "worst_day": str(days["day"][worst])[:10],
        "worst_day_cost": costs[-1],
        "max_drawdown": (np.maximum.accumulate(cumulative_gain) - cumulative_gain).max(),
        "best_days_share": np.sort(gains)[-_BEST_DAYS:].sum() / gain if gain > 0 else np.nan,
        "decided_by_spikes": is_decided_by_spikes(gains),
        "foresight_share": gain / (days["foresight_gain"].sum() or np.nan),
        "baseline_cost": days["baseline_cost"].sum(),
    }
