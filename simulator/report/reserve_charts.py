"""The "Reserves" section of a run's report.

It shows revenue by market, and how often committed reserves were available compared with the
target. The figures come from `analysis.totals.reserves`.
"""

from collections.abc import Iterator
from typing import Any

from simulator.analysis.totals.reserves import is_unreliable
from simulator.report.charts import INK, PALETTE, axis, chart, label, stacked_bars
from simulator.report.page import Chart, Table
from simulator.report.view import View

AVAILABILITY_TITLE = "Reserve availability against target"
_MOST_ROWS = 200


def reserve_charts(view: View) -> Iterator[Chart | Table]:
    """Yield the section's charts and table, if any agent offers reserves."""
    if not len(view.tables.get("reserves", ())):
        return
    rows = view.tables["reserves"]
    money = view.currency
    summary = view.summary.set_index("agent").loc[view.names]
    earned = rows.assign(net=rows["capacity_revenue"] - rows["penalty"] + rows["energy_revenue"])
    by_venue = earned.pivot_table("net", "agent", "venue", sort=False).reindex(view.names).fillna(0)
    parts = {"Energy markets and support": summary["revenue"] - by_venue.sum(axis=1)}
    parts |= {str(venue): amounts for venue, amounts in by_venue.items()}
    note = "Reserve revenue is the payment for capacity and activated energy, minus penalties."
    yield stacked_bars("Revenue by market", view.names, parts, money, note)

    offering = summary.dropna(subset="reserve_availability_pct")
    names = [*map(label, offering.index)]
    achieved = offering["reserve_availability_pct"]
    target = offering["reserve_target_pct"]
    colours = [PALETTE[5] if is_short else PALETTE[0] for is_short in is_unreliable(offering)]
    marks = {"size": 26, "symbol": "line-ns-open", "color": INK, "line": {"width": 3}}
    traces: list[dict[str, Any]] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": "Available",
            "x": achieved.to_numpy(),
            "y": names,
            "marker": {"color": colours},
            "texttemplate": "%{x:.1f} %",
            "insidetextanchor": "start",
            "showlegend": False,
        },
        {
            "type": "scatter",
            "mode": "markers",
            "name": "Target",
            "x": target.to_numpy(),
            "y": names,
            "marker": marks,
        },
    ]
    if names:
        x = axis("Accepted periods without a shortfall, %", range=[0, 100])
        y = axis("", type="category", autorange="reversed")
        yield chart(
            AVAILABILITY_TITLE,
            traces,
            x,
            y,
            "An orange bar means that the agent's availability was below its target.",
            is_wide=True,
            height=130 + 36 * len(names),
        )
    columns = {
        "agent": ("Agent", ""),
        "venue": ("Venue", ""),
        "capacity_revenue": (f"Capacity, {money}", "z,.0f"),
        "penalty": (f"Penalty, {money}", "z,.0f"),
        "energy_revenue": (f"Activated energy, {money}", "z,.0f"),
        "activated_mwh": ("Activated, MWh", "z,.0f"),
        "accepted_periods": ("Accepted periods", ",.0f"),
        "availability_pct": ("Available, %", ".1f"),
    }
    yield Table(
        "Each venue",
        rows,
        columns,
        "The agents' offers are assumed not to lower reserve prices.",
        view.colours,
        _MOST_ROWS,
    )
