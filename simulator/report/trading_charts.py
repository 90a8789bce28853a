"""The "Intraday trading" section of a run's report.

It shows the volume and cost of trades at each venue, and how a position changes between day-ahead
gate closure and delivery.
"""

from collections.abc import Iterator

import pandas as pd

from simulator.report.charts import (
    GREY,
    INK,
    PALETTE,
    axis,
    chart,
    series,
    stacked_bars,
    time_axis,
)
from simulator.report.page import Chart, Table
from simulator.report.view import View

_MOST_TRADERS = 2


def trading_charts(view: View) -> Iterator[Chart | Table]:
    """Yield the section's charts and table, if a charted agent has any settled trades."""
    trades = view.tables.get("trades")
    if trades is None:
        return
    trades = trades[trades["agent"].isin(view.names) & (trades["status"] == "settled")]
    if not len(trades):
        return
    sold_mwh = view.energy_mwh(trades["sold_mw"])
    day_ahead_price = view.market["day_ahead_price"].reindex(trades["time"]).to_numpy()
    trades = trades.assign(
        sold=sold_mwh.clip(lower=0),
        bought=-sold_mwh.clip(upper=0),
        gain=trades["revenue"] - trades["fees"] - sold_mwh * day_ahead_price,
    )
    sums = trades.groupby(["agent", "venue"])[["sold", "bought", "revenue", "fees", "gain"]].sum()
    yield _by_venue(view, sums["gain"].unstack(fill_value=0))
    money = view.currency
    columns = {
        "agent": ("Agent", ""),
        "venue": ("Venue", ""),
        "sold": ("Sold, MWh", ",.0f"),
        "bought": ("Bought, MWh", "z,.0f"),
        "revenue": (f"Revenue, {money}", "z,.0f"),
        "fees": (f"Trading cost, {money}", ",.0f"),
        "gain": (f"Against the day-ahead price, {money}", "+z,.0f"),
    }
    yield Table("Trades at each venue", sums.reset_index(), columns, "", view.colours)
    for name in [name for name in view.strategies if name in sums.index][:_MOST_TRADERS]:
        yield _position(view, name, trades[trades["agent"] == name])


def _by_venue(view: View, gains: pd.DataFrame) -> Chart:
    """Return a chart that splits each agent's imbalance cost by venue."""
    costs = -gains.reindex(view.strategies, fill_value=0)
    total = view.summary.set_index("agent")["imbalance_cost"][view.strategies]
    parts = {str(venue): cost for venue, cost in costs.items()}
    wear = view.summary.set_index("agent")["wear"][view.strategies]
    parts["Balancing and its fees"] = total - costs.sum(axis=1) - wear
    if wear.any():
        parts["Battery wear"] = wear
    unit = f"Cost against selling all day-ahead, {view.currency}"
    note = "A venue's cost is the loss on its trades against day-ahead prices, plus trading costs."
    return stacked_bars("Money by venue", view.strategies, parts, unit, note)


def _position(view: View, name: str, trades: pd.DataFrame) -> Chart:
    """Return a chart of an agent's position after each venue, in the order that they close."""
    ledger = view.ledgers[name]
    held_mw = ledger["bid_mw"]
    traces = [series("Sold day-ahead", GREY, held_mw)]
    lead = (
        (trades["time"] - trades["gate"])
        .groupby(trades["venue"])
        .mean()
        .sort_values(ascending=False)
    )
    for number, venue in enumerate(lead.index):
        sold_mw = trades[trades["venue"] == venue].set_index("time")["sold_mw"]
        held_mw = held_mw + sold_mw.reindex(held_mw.index, fill_value=0)
        traces.append(series(f"After {venue}", PALETTE[number % len(PALETTE)], held_mw))
    traces.append(series("Delivered", INK, ledger["production_mw"], dash="dot"))
    day = trades["sold_mw"].abs().groupby(trades["time"].dt.floor("D")).sum().idxmax()
    x = time_axis(ledger.index) | {"range": [f"{day:%Y-%m-%d} 00:00", f"{day:%Y-%m-%d} 23:59"]}
    note = "The chart opens on the day with the largest traded volume. Drag to see other days."
    return chart(
        f"{name}: from the gate to delivery",
        traces,
        x,
        axis("MW"),
        note,
        is_wide=True,
        hovermode="x unified",
        dragmode="pan",
    )
