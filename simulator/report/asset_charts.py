"""The "Farms and batteries" section of a run's report.

It shows the gain from netting imbalances, each asset's revenue, and each battery's value and state
of charge. The figures come from `analysis.totals.assets` and `analysis.what_if`.
"""

from collections.abc import Iterator

import pandas as pd

from simulator.report.charts import axis, chart, series, stacked_bars, time_axis
from simulator.report.page import Chart, Table
from simulator.report.view import View
from simulator.verdicts.wording import UNCORRECTED

_MOST_ROWS = 200


def asset_charts(view: View) -> Iterator[Chart | Table]:
    """Yield the section's items, if the run has balance groups, portfolios or batteries."""
    money = view.currency
    amounts = {
        "revenue": "Revenue",
        "imbalance_cost": "Imbalance cost",
        "netting_gain": "Netting gain",
    }
    amounts = {name: f"{text}, {money}" for name, text in amounts.items()}
    pools = view.summary.dropna(subset="netting_gain") if "netting_gain" in view.summary else ()
    note = (
        "The netting gain is the imbalance cost saved by settling the farms together instead of "
        "separately, when each farm bids its forecast."
    )
    for title, key, rows in (
        ("Balance groups", "group", view.tables.get("groups", ())),
        ("Netting", "agent", pools),
    ):
        if isinstance(rows, pd.DataFrame) and len(rows):
            columns = {
                key: (key.capitalize(), ""),
                **{name: (text, "z,.0f") for name, text in amounts.items()},
            }
            yield Table(title, rows, columns, note, view.colours, _MOST_ROWS)
    if (totals := view.tables.get("asset_summary")) is None:
        return
    figures = {"energy_mwh": "Energy, MWh", "curtailed_mwh": "Curtailed, MWh", "cycles": "Cycles"}
    figures |= {
        "day_ahead_value": "At day-ahead prices",
        "imbalance_cost": "Imbalance cost",
        "support": "Support",
        "wear": "Wear",
        "revenue": "Revenue",
    }
    columns = {
        "agent": ("Agent", ""),
        "asset": ("Asset", ""),
        **{n: (text, "z,.0f") for n, text in figures.items()},
    }
    yield Table(
        "Each asset",
        totals,
        columns,
        f"Amounts are in {money}. The rows of an agent's assets add up to that agent's totals.",
        view.colours,
        _MOST_ROWS,
    )
    batteries = totals[(totals["asset"] == "battery") & totals["agent"].isin(view.names)]
    if len(batteries):
        yield from _battery_values(view)
        yield _battery_revenue_sources(batteries, money)
        rows = view.tables["assets"].query("asset == 'battery'").set_index("time")
        lines = [
            series(name, view.colours[name], rows[rows["agent"] == name]["stored_mwh"])
            for name in batteries["agent"]
        ]
        yield chart(
            "State of charge",
            lines,
            time_axis(rows.index),
            axis("State of charge, MWh"),
            "The energy stored at the end of each period.",
            is_wide=True,
            dragmode="pan",
        )


def _battery_values(view: View) -> Iterator[Table]:
    """Yield the table of each battery's gain over a run without that battery."""
    if "battery_gain" not in view.comparison:  # results from older versions lack this column
        return
    parts = {
        "gain": "Gain",
        "gain_low": "95 % from",
        "gain_high": "to",
        "arbitrage": "Arbitrage, after wear",
        "avoided_imbalance": "Avoided imbalance",
    }
    columns = {f"battery_{name}_per_mw_year": (text, "z,.0f") for name, text in parts.items()}
    rows = view.comparison.dropna(subset="battery_gain")
    if rows.empty:
        return
    if rows["battery_reserves_per_mw_year"].any():
        columns["battery_reserves_per_mw_year"] = "Reserves", "z,.0f"
    if rows["payback_years"].notna().any():
        columns["payback_years"] = "Payback, years", ",.1f"
    note = f"In {view.currency} per MW of battery per year, compared with a run without it."
    if len(rows) > 1:
        note += f" {UNCORRECTED}"
    yield Table(
        "Does the battery pay?",
        rows,
        {"agent": ("Agent", "")} | columns,
        note,
        view.colours,
        _MOST_ROWS,
    )


def _battery_revenue_sources(batteries: pd.DataFrame, money: str) -> Chart:
    """Return a chart that splits each battery's booked revenue by source."""
    parts = {
        "Energy moved, at day-ahead prices": batteries["day_ahead_value"],
        "Imbalance cost saved": -batteries["imbalance_cost"],
        "Wear": -batteries["wear"],
    }
    if "reserves" in batteries:
        parts["Reserves"] = batteries["reserves"]
    note = (
        "Amounts are as booked: the battery's imbalance is valued at the price that its whole "
        "account was settled at. The diamond marks the total."
    )
    return stacked_bars(
        "Where the battery's money came from", batteries["agent"], parts, f"Gain, {money}", note
    )
