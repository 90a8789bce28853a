"""The "Revenue" section of a run's report.

It splits each agent's revenue into the day-ahead value of the delivered energy and the gains and
losses on top of that value, using the ledger rows in a `View`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simulator.report.charts import INK, PALETTE, axis, chart
from simulator.report.page import Chart, Table
from simulator.report.view import View

_VALUE = "Day-ahead value"
_REVENUE = "Revenue"
_GAIN_COLOUR = PALETTE[0]
_LOSS_COLOUR = PALETTE[5]


def revenue_charts(view: View) -> Iterator[Chart | Table]:
    """Yield waterfall charts for the baseline and the leader, and a table of all agents."""
    parts = pd.DataFrame({name: _parts(view, name) for name in view.names}).T
    steps = [name for name in parts.columns[1:-1] if (parts[name].abs() >= 0.5).any()]
    parts = parts[[_VALUE, *steps, _REVENUE]]
    levels = parts.loc[view.in_focus].iloc[:, :-1].cumsum(axis=1)
    # Farms may differ in size, so the charts have different ranges, but they share one scale.
    span = float((levels.max(axis=1) - levels.min(axis=1)).max()) or 1.0
    for name in view.in_focus:
        yield _steps(view, name, parts.loc[name], levels.max(axis=1)[name], span)
    columns = {name: (name, "+z,.0f" if name in steps else "z,.0f") for name in parts.columns}
    note = (
        f"In {view.currency}. The day-ahead value is the delivered energy at day-ahead prices. "
        "Surpluses, shortfalls, trades and activations show the gain or loss against those prices."
    )
    rows = parts.rename_axis("agent").reset_index()
    yield Table(
        "Revenue of each agent", rows, {"agent": ("Agent", "")} | columns, note, view.colours
    )


def _parts(view: View, name: str) -> dict[str, float]:
    """Return the components of an agent's revenue in the settled periods, and then the total."""
    rows = view.ledgers[name].dropna(subset="revenue")

    def value(column: str) -> "pd.Series[float]":
        return view.energy_mwh(rows[column]) * rows["day_ahead_price"]

    balancing = rows["balancing_revenue"] - value("imbalance_mw")
    return {
        _VALUE: value("production_mw").sum(),
        "Surpluses": balancing[rows["imbalance_mw"] > 0].sum(),
        "Shortfalls": balancing[rows["imbalance_mw"] < 0].sum(),
        "Intraday trades": (rows["intraday_revenue"] - value("intraday_mw")).sum(),
        "Reserve capacity": (rows["reserve_capacity_revenue"] - rows["reserve_penalty"]).sum(),
        "Activation": (rows["reserve_energy_revenue"] - value("reserve_activated_mw")).sum(),
        "Fees": -rows["fees"].sum(),
        "Battery wear": -rows["wear"].sum(),
        "Support": rows["support"].sum(),
        _REVENUE: rows["revenue"].sum(),
    }


def _steps(view: View, name: str, parts: Any, highest: float, span: float) -> Chart:
    """Return a waterfall chart. Totals are markers, so the axis need not start at zero."""
    steps = parts.iloc[1:-1]
    totals = parts.iloc[[0, -1]]
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": list(steps.index),
        "x": steps.to_numpy(float),
        "base": np.cumsum(parts.to_numpy(float))[: len(steps)],
        "text": [f"{step:+z,.0f}" for step in steps],
        "textposition": "auto",
        "marker": {"color": [_GAIN_COLOUR if step > 0 else _LOSS_COLOUR for step in steps]},
        "hoverinfo": "y+text",
    }
    marks = {
        "type": "scatter",
        "mode": "markers+text",
        "y": list(totals.index),
        "x": totals.to_numpy(float),
        "text": [f"{total:z,.0f}" for total in totals],
        "textposition": ["top center", "bottom center"],
        "marker": {"size": 12, "symbol": "diamond", "color": INK},
        "hoverinfo": "y+text",
        "cliponaxis": False,
    }
    x = axis(view.currency, range=[highest - 1.25 * span, highest + 0.25 * span])
    y = axis("", type="category", categoryarray=list(parts.index), range=[len(parts) - 0.2, -0.8])
    return chart(
        f"{name}: revenue in steps",
        [bars, marks],
        x,
        y,
        height=110 + 42 * len(parts),
        showlegend=False,
    )
