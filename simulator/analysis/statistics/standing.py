"""Ranks the agents of a comparison, and labels each result by its statistical significance.

The functions read the tables that `comparison` and `rivals` build, whose first row is the baseline.
The verdicts and the report both use them, so that they agree on the winner.
"""

from typing import Any

import pandas as pd

from simulator.analysis.statistics.significance import LEVEL

_LEAST_COST = 0.005  # a smaller cost is only rounding error


def clear_winner(comparison: pd.DataFrame) -> dict[Any, Any] | None:
    """Return the row with the largest significant gain in per cent, or None."""
    return next((row for row in rivals(comparison) if finding(row) == "better"), None)


def leader(comparison: pd.DataFrame) -> dict[Any, Any] | None:
    """Return the row that the verdict describes, or None if no strategy qualifies.

    It is the clear winner if there is one. Otherwise it has the largest gain among the agents that
    did not miss their reserve availability target.
    """
    reliable = (row for row in rivals(comparison) if not row.get("is_unreliable"))
    return clear_winner(comparison) or next(reliable, None)


def ranking(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return the rows sorted by gain, with benchmarks last and a `finding` column added.

    The baseline's gain, interval and p-value are set to NaN.
    """
    findings = ["baseline", *map(finding, comparison[1:].to_dict("records"))]
    rows = comparison.assign(finding=findings).sort_values(
        ["looks_ahead", "gain_pct", "revenue_gain"], ascending=[True, False, False], kind="stable"
    )
    rows.loc[0, ["revenue_gain", "gain_low", "gain_high", "p_value"]] = float("nan")
    return rows


def finding(row: Any) -> str:
    """Return the label for an agent's result against the baseline.

    "better" and "worse" are statistically significant, and "unclear" is not. "too short" means too
    few days to test, and "unreliable" a missed reserve availability target. "in a group" marks a
    different farm in a balance group, which does not compete with the baseline.
    """
    if row.get("in_group"):
        return "in a group"
    if row.get("is_unreliable"):
        return "unreliable"
    if is_significant(row):
        return "better" if row["revenue_gain"] > 0 else "worse"
    return "too short" if pd.isna(row["p_value"]) else "unclear"


def speculating_agents(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return the strategies that owe more than half of their gain to deliberate imbalance."""
    if "position_gain" not in comparison:
        return comparison[:0]
    return comparison[1:].query(
        "not looks_ahead and revenue_gain > 0 and 2 * position_gain > revenue_gain"
    )


def rivals(comparison: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return the rows that compete with the baseline, the largest gain first."""
    others = comparison[1:]
    rows = others[~(others["looks_ahead"] | others.get("in_group", False))]
    return rows.sort_values(["gain_pct", "revenue_gain"], ascending=False).to_dict("records")


def is_significant(row: Any) -> bool:
    """Return whether a gain or loss is statistically significant.

    The corrected p-value must be below 5 %, and the confidence interval must exclude zero.
    """
    return bool(row["p_value"] < LEVEL and row["gain_low"] * row["gain_high"] > 0)


def cost_share(row: Any) -> float:
    """Return the gain as a share of the baseline's imbalance cost.

    The result is NaN if that cost is not positive, or if the agent has a battery or offers
    reserves, because their gains are not savings in imbalance cost.
    """
    if pd.notna(row.get("battery_gain")) or pd.notna(row.get("reserve_availability_pct")):
        return float("nan")
    cost = row.get("baseline_cost", 0)  # results from older versions lack this column
    return float(row["revenue_gain"] / cost) if cost > _LEAST_COST else float("nan")
