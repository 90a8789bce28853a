"""Charts of a shared market's resource cost, and of the merit order of a cleared market."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simulator.analysis.totals.system_cost import COST_COMPONENTS
from simulator.report.charts import INK, PALETTE, axis, chart, label
from simulator.report.page import Chart
from simulator.report.view import View

_OTHERS = "Other providers"
_GREY = "#9aa5b1"


def system_cost_chart(view: View) -> Iterator[Chart]:
    """Yield the system cost by component. Results of earlier releases have none."""
    totals = view.tables["system_summary"].iloc[0]
    if "system_cost" not in totals:
        return
    shown = {name: words for name, words in COST_COMPONENTS.items() if totals[name]}
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "y": [*shown.values(), "System cost"],
        "x": [*(float(totals[name]) for name in shown), 0],
        "measure": ["relative"] * len(shown) + ["total"],
        "increasing": {"marker": {"color": PALETTE[5]}},
        "decreasing": {"marker": {"color": PALETTE[0]}},
        "totals": {"marker": {"color": INK}},
    }
    yield chart(
        "System cost by component",
        [trace],
        axis(view.currency),
        axis("", type="category", autorange="reversed"),
        "These are real resource costs, so payments between parties do not count. The energy that "
        "the agents sold replaces other generation, and counts as a saving.",
        showlegend=False,
    )


def merit_order_chart(view: View) -> Iterator[Chart]:
    """Yield one period's balancing offers as steps, with the agents' offers in their colours."""
    rows = view.tables.get("merit_order", pd.DataFrame())
    if rows.empty:
        return
    signs = np.where(rows["direction"] == "up", 1, -1)
    ends_mw = signs * rows.groupby("direction")["mw"].cumsum()
    rows = rows.assign(start_mw=ends_mw - signs * rows["mw"], end_mw=ends_mw)
    providers = rows["agent"].fillna("").astype(str)
    # Agents that the report does not show by name share one colour.
    providers = providers.where(providers.isin(["", *view.colours]), "Other agents")
    traces = [_steps(str(name), offers, view) for name, offers in rows.groupby(providers)]
    need_mw = float(rows["need_mw"].iloc[0])
    prices = [float(rows["price"].min()), float(rows["price"].max())]
    line = {"color": INK, "dash": "dot", "width": 1.5}
    traces.append({"mode": "lines", "name": "Need", "x": [need_mw] * 2, "y": prices, "line": line})
    time = pd.Timestamp(rows["time"].iloc[0])
    yield chart(
        "Balancing merit order",
        traces,
        axis("Regulation, MW (downward is negative)"),
        axis(f"Offer price, {view.currency} per MWh"),
        f"The offers of the period from {time:%Y-%m-%d %H:%M} UTC, in which the agents' offers or "
        "imbalances were largest. The offers between zero and the need were activated.",
    )


def _steps(agent: str, offers: pd.DataFrame, view: View) -> dict[str, Any]:
    """Return a trace with a horizontal line for each offer."""
    gaps = np.full(len(offers), np.nan)
    colour = view.colours.get(agent, PALETTE[3]) if agent else _GREY
    return {
        "mode": "lines+markers" if agent else "lines",
        "name": label(agent or _OTHERS),
        "x": np.column_stack([offers["start_mw"], offers["end_mw"], gaps]).ravel(),
        "y": np.column_stack([offers["price"], offers["price"], gaps]).ravel(),
        "line": {"color": colour, "width": 6 if agent else 3},
    }
