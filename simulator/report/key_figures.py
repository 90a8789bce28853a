"""The headline figures that `run_page` shows above the verdict."""

import pandas as pd

from simulator.analysis.statistics.standing import cost_share, finding
from simulator.report.page import KeyFigure
from simulator.report.view import View
from simulator.verdicts.runs import interval_text, per_mwh_decimals


def key_figures(view: View) -> list[KeyFigure]:
    """Return the leading strategy's gain, and the baseline's imbalance cost.

    The gain is given as a total, per MWh, and either per MW of battery or as a share of the
    imbalance cost. If there is no leader, or its gain is zero, the baseline's energy and revenue
    are shown instead.
    """
    money = view.currency
    row = view.leader
    baseline = view.summary.iloc[0]
    cost_per_mwh = view.comparison["cost_per_mwh"].iloc[0]
    cost = KeyFigure(
        "Baseline's imbalance cost",
        f"{baseline['imbalance_cost']:z,.0f} {money}",
        f"{cost_per_mwh:z,.2f} {money} per MWh" if pd.notna(cost_per_mwh) else "",
    )
    if row is None or not abs(row["revenue_gain"]) > 0:
        return [
            KeyFigure("Baseline's energy", f"{baseline['energy_mwh']:z,.0f} MWh", ""),
            KeyFigure("Baseline's revenue", f"{baseline['revenue']:z,.0f} {money}", ""),
            cost,
        ]
    interval = interval_text(row)
    figures = [
        KeyFigure("Best competing strategy", row["agent"], f"Finding: {finding(row)}"),
        KeyFigure(
            "Gain over the baseline",
            f"{row['revenue_gain']:+z,.0f} {money}",
            interval and f"95 % interval: {interval}",
        ),
    ]
    if pd.notna(per_mwh := row["gain_per_mwh"]):
        decimals = per_mwh_decimals(per_mwh)
        figures.append(KeyFigure("Gain", f"{per_mwh:+z,.{decimals}f} {money}", "per MWh"))
    if pd.notna(per_mw := row.get("battery_gain_per_mw_year")):
        figures.append(
            KeyFigure("Gain from the battery", f"{per_mw:+z,.0f} {money}", "per MW per year")
        )
    elif abs(share := cost_share(row)) <= 1:
        figures.append(KeyFigure("Gain", f"{100 * share:+z,.1f} %", "of the imbalance cost"))
    return [*figures, cost]
