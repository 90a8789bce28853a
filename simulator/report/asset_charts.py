"""Farms and batteries: each one's money, and a battery's state of charge."""

from collections.abc import Iterator

import pandas as pd

from simulator.report.charts import axis, chart, series, stacked_bars, time_axis
from simulator.report.page import Chart, Table
from simulator.report.view import View

_MOST_ROWS = 200


def asset_charts(view: View) -> Iterator[Chart | Table]:
    """Nothing, unless there are groups, portfolios or batteries."""
    money = view.currency
    amounts = {
        "revenue": "Revenue",
        "imbalance_cost": "Imbalance cost",
        "netting_gain": "Netting gain",
    }
    amounts = {name: f"{text}, {money}" for name, text in amounts.items()}
    pools = view.summary.dropna(subset="netting_gain") if "netting_gain" in view.summary else ()
    note = (
        "The netting gain is the farms' costs, each settled alone on its forecast, less their "
        "sum's."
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
    figures = {"energy_mwh": "Energy, MWh", "curtailed_mwh": "Held back, MWh", "cycles": "Cycles"}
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
        f"Money is in {money}, and adds up to each agent's.",
        view.colours,
        _MOST_ROWS,
    )
    batteries = totals[(totals["asset"] == "battery") & totals["agent"].isin(view.names)]
    if len(batteries):
        yield from _values(view)
        yield _sources(batteries, money)
        rows = view.tables["assets"].query("asset == 'battery'").set_index("time")
        lines = [
            series(name, view.colours[name], rows[rows["agent"] == name]["stored_mwh"])
            for name in batteries["agent"]
        ]
        yield chart(
            "State of charge",
            lines,
            time_axis(rows.index),
            axis("Stored, MWh"),
            "At the end of each period.",
            is_wide=True,
            dragmode="pan",
        )


def _values(view: View) -> Iterator[Table]:
    if "battery_gain" not in view.comparison:  # older results lack it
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
    note = f"In {view.currency} per MW of battery and year, against a run without the battery."
    yield Table(
        "Does the battery pay?",
        rows,
        {"agent": ("Agent", "")} | columns,
        note,
        view.colours,
        _MOST_ROWS,
    )


def _sources(batteries: pd.DataFrame, money: str) -> Chart:
    parts = {
        "Energy moved, at day-ahead prices": batteries["day_ahead_value"],
        "Imbalance cost saved": -batteries["imbalance_cost"],
        "Wear": -batteries["wear"],
    }
    if "reserves" in batteries:
        parts["Reserves"] = batteries["reserves"]
    note = "As it is booked, at the price that its account's imbalance got. The diamond is the sum."
    return stacked_bars(
        "Where the battery's money came from", batteries["agent"], parts, f"Gain, {money}", note
    )
