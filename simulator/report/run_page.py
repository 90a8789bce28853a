"""The report of a single run.

This module puts the sections in order, and builds those on ranking, risk, bids and the system. The
`*_charts` modules build the others. All of them read the run through a `View`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from simulator.analysis.statistics.standing import is_significant
from simulator.analysis.totals.system_figures import FIGURES
from simulator.report.agent_charts import agent_charts
from simulator.report.asset_charts import asset_charts
from simulator.report.charts import (
    INK,
    PALETTE,
    axis,
    chart,
    error_bars,
    label,
    line,
    series,
    time_axis,
    tint,
)
from simulator.report.day_charts import day_charts
from simulator.report.key_figures import key_figures
from simulator.report.page import Chart, Page, Table
from simulator.report.quote_tables import quote_tables
from simulator.report.reserve_charts import AVAILABILITY_TITLE, reserve_charts
from simulator.report.revenue_charts import revenue_charts
from simulator.report.system_charts import merit_order_chart, system_cost_chart
from simulator.report.time_charts import monthly_cost, time_charts
from simulator.report.trading_charts import trading_charts
from simulator.report.view import View
from simulator.verdicts.assumptions import settlement_text
from simulator.verdicts.baseline import baseline_words
from simulator.verdicts.runs import unpaired_note, verdict
from simulator.verdicts.wording import UNCORRECTED, UNCORRECTED_CLAUSE

_MOST_ROWS = 200


def run_page(view: View, days: Sequence[date] = ()) -> Page:
    """Return the report page of a run. `days` are charted in addition to the worst days."""
    scenario = view.info["scenario"]
    rules = view.rules
    subtitle = (
        f"{scenario['start']} to {scenario['end']} · {rules['period']} periods · "
        f"{settlement_text(rules)} settlement · {rules['interaction']} market · {view.currency}"
    )
    if len(view.names) < len(view.summary):
        subtitle += f" · charts show {len(view.names)} of {len(view.summary):,} agents"
    sections: dict[str, list[Chart | Table]] = {
        "Ranking": [*_gains(view), *_ranking(view)],
        "Over time": list(time_charts(view)),
        "Revenue": list(revenue_charts(view)),
        "Risk and value": list(_risk(view)),
        "Single days": list(day_charts(view, days)),
        "Quotes and forecasts": list(quote_tables(view)),
        "Bids and prices": [_timeline(view)],
        "Intraday trading": list(trading_charts(view)),
        "Reserves": list(reserve_charts(view)),
        "Farms and batteries": list(asset_charts(view)),
        "System": list(_system(view)),
        "Inside the agents": list(agent_charts(view)),
    }
    headline, sentences = verdict(view.comparison, view.info)
    figures = key_figures(view)
    return Page(
        view.info,
        subtitle,
        headline,
        sentences,
        sections,
        figures,
        lambda: _compatibility_charts(view),
    )


def _compatibility_charts(view: View) -> Iterator[Chart]:
    """Yield the charts that users' programs look up in `figures` under earlier titles."""
    yield monthly_cost(view)
    for gains in _gains(view):
        yield replace(gains, title=f"Gain over {view.names[0]}")
        former_words = baseline_words(view.info, names_lone_battery=False)
        yield replace(gains, title=f"Gain over {former_words}")
    for item in reserve_charts(view):
        if isinstance(item, Chart) and item.title == AVAILABILITY_TITLE:
            yield replace(item, title="Availability against the promise")


def _gains(view: View) -> Iterator[Chart]:
    """Yield a chart of each strategy's gain over the baseline, unless all gains are zero."""
    shown = view.ranking[view.ranking["agent"].isin(view.strategies)].fillna({"revenue_gain": 0})
    if shown["revenue_gain"].any():
        yield chart(
            f"Gain over {view.baseline_words}",
            [_dot(row, view.colours[row["agent"]]) for row in shown.to_dict("records")],
            axis(f"Revenue gain, {view.currency}", zerolinecolor=INK, rangemode="tozero"),
            axis("", type="category", autorange="reversed"),
            f"Bars are 95 % confidence intervals{UNCORRECTED_CLAUSE}. A filled dot marks a "
            "difference that is statistically significant after that correction.",
            is_wide=True,
            height=110 + 34 * len(shown),
            showlegend=False,
        )


def _ranking(view: View) -> Iterator[Table]:
    """Yield the ranking of the strategies, and that of the benchmarks that look ahead."""
    money = view.currency
    totals = view.summary[["revenue", "imbalance_cost", "unsettled", "fallbacks"]]
    rows = view.ranking.join(totals)
    columns = {
        "agent": ("Agent", ""),
        "revenue_gain": (f"Gain, {money}", "+z,.0f"),
        "finding": ("Finding", ""),
        "gain_low": ("95 % from", "+z,.0f"),
        "gain_high": ("to", "+z,.0f"),
        "p_value": ("p", "p"),
        "revenue": (f"Revenue, {money}", "z,.0f"),
        "imbalance_cost": (f"Imbalance cost, {money}", "z,.0f"),
        "unsettled": ("Unsettled", ",.0f"),
        "fallbacks": ("Fallbacks", ",.0f"),
    }
    for title, part, note in (
        (
            "Strategies",
            rows.query("not looks_ahead"),
            "Gains compare each agent with the baseline for the same energy, over the periods "
            "settled for both. p is the probability of a difference at least this large if "
            f"neither strategy were better. {UNCORRECTED}",
        ),
        (
            "Benchmarks",
            rows.query("looks_ahead"),
            "These agents use data that is not yet known at gate closure, so no real trader "
            "could follow them.",
        ),
    ):
        if len(part):
            note = " ".join([*unpaired_note(view.summary), note])
            yield Table(title, part, columns, note, view.colours, _MOST_ROWS)


def _dot(row: Any, colour: str) -> dict[str, Any]:
    """Return a gain's marker and interval. It is filled if significant and not unreliable."""
    fill = colour if is_significant(row) and not row.get("is_unreliable") else "white"
    return {
        "type": "scatter",
        "mode": "markers",
        "name": "",
        "cliponaxis": False,
        "x": np.array([row["revenue_gain"]]),
        "y": [label(row["agent"])],
        "marker": {"size": 12, "color": fill, "line": {"color": colour, "width": 2.5}},
        "error_x": error_bars([row["revenue_gain"]], [row["gain_low"]], [row["gain_high"]], colour),
    }


def _risk(view: View) -> Iterator[Chart | Table]:
    """Yield the charts and tables of daily costs, expected revenue and sources of gain."""
    money = view.currency
    daily = view.daily
    boxes = [
        {
            "type": "box",
            "name": label(name),
            "x": daily.loc[
                (daily["agent"] == name) & (daily["energy_mwh"] != 0), "imbalance_cost"
            ].to_numpy(),
            "marker": {"color": view.colours[name], "size": 3},
            "fillcolor": tint(view.colours[name]),
            "line": {"width": 1.3},
        }
        for name in view.strategies
    ]
    y = axis("", type="category", autorange="reversed")
    note = "Each box covers the middle 50 % of the days. Dots are outliers."
    yield chart(
        "Daily results", boxes, axis(f"Daily imbalance cost, {money}"), y, note, showlegend=False
    )
    lines = []
    for name in view.names:
        rows = view.ledgers[name][["expected_revenue", "revenue"]].dropna()
        if len(rows):
            sums = rows.resample("D").sum().cumsum().tz_convert(None)
            lines.append(view.line(name, sums.index, sums["revenue"], legendgroup=label(name)))
            lines.append(
                lines[-1]
                | line(
                    f"{name}, expected",
                    view.colours[name],
                    sums.index,
                    sums["expected_revenue"],
                    "dash",
                )
            )
    if lines:
        yield chart(
            "Expected against real revenue",
            lines,
            axis("Day, UTC", type="date"),
            axis(f"Cumulative revenue, {money}"),
            "Only agents that report an expected revenue are shown.",
        )
    columns = {
        "agent": ("Agent", ""),
        "captured_price": (f"Captured price, {money}/MWh", "z,.2f"),
        "cost_per_mwh": (f"Imbalance cost, {money}/MWh", "z,.2f"),
        "foresight_share": ("Share of perfect-foresight gain", "z.1%"),
        "daily_cvar": (f"Daily CVaR, {money}", "z,.0f"),
        "worst_day": ("Worst day", ""),
        "worst_day_cost": (f"Worst day's cost, {money}", "z,.0f"),
        "max_drawdown": (f"Largest drawdown, {money}", "z,.0f"),
        "best_days_share": ("Gain from ten best days", "z.0%"),
    }
    if "position_gain" in view.comparison:
        parts = {
            "agent": ("Agent", ""),
            "forecast_gain": (f"From forecasts, trades and assets, {money}", "+z,.0f"),
            "position_gain": (f"From deliberate imbalance, {money}", "+z,.0f"),
            "break_even_impact": ("Break-even price impact, per MW", ".3g"),
            "all_or_nothing_share": ("Bids of zero or full capacity", ".0%"),
        }
        note = "Deliberate imbalance means bidding more or less than the agent's own forecast."
        competitors = view.comparison[1:].query("not looks_ahead")
        title = "Gain from skill and from speculation"
        if view.info.get("imbalance_never_pays"):
            title = "Gain from skill and from hedging"
            parts["position_gain"] = (f"From a hedge, {money}", "+z,.0f")
            note = "A hedge moves the bid from the agent's forecast towards the cheaper imbalance."
        if competitors["revenue_gain"].any():
            yield Table(title, competitors, parts, note, view.colours, _MOST_ROWS)
    note = (
        "CVaR is the mean imbalance cost of the worst 5 % of days. Drawdown is the fall from its "
        "peak of the cumulative gain over the baseline."
    )
    rows = view.comparison.query("not looks_ahead")
    yield Table("Risk and value of each strategy", rows, columns, note, view.colours, _MOST_ROWS)


def _timeline(view: View) -> Chart:
    """Return the chart of bids, production and prices in every period."""
    first = view.names[0]
    baseline = view.ledgers[first]
    traces = []
    for name in view.names:
        rows = view.ledgers[name]
        more = {
            "visible": True if name in view.in_focus else "legendonly",
            "legendgroup": label(name),
        }
        traces.append(series(f"{name}: bid", view.colours[name], rows["bid_mw"], **more))
        if not rows["production_mw"].equals(baseline["production_mw"]):
            traces.append(
                series(
                    f"{name}: production",
                    view.colours[name],
                    rows["production_mw"],
                    dash="dot",
                    showlegend=False,
                    **more,
                )
            )
    traces += [
        series("Production", INK, baseline["production_mw"]),
        series("Day-ahead price", INK, view.market["day_ahead_price"], yaxis="y2", dash="dash"),
        series(
            f"Imbalance price of {first}",
            view.colours[first],
            baseline["imbalance_price"],
            yaxis="y2",
        ),
    ]
    return chart(
        "Bids, production and prices",
        traces,
        time_axis(baseline.index) | {"anchor": "y2"},
        axis("MW", domain=[0.42, 1]),
        "Drag to move through time, and click a name to show that agent's bids.",
        is_wide=True,
        height=600,
        yaxis2=axis(f"{view.currency} per MWh", domain=[0, 0.36]),
        hovermode="x unified",
        dragmode="pan",
    )


def _system(view: View) -> Iterator[Chart | Table]:
    """Yield the system imbalance and the system's totals, which only shared markets have."""
    periods = view.tables.get("system")
    totals = view.tables.get("system_summary")
    if periods is None or totals is None:
        return
    periods = periods.set_index("time")
    traces = [
        series("Whole system", INK, periods["system_imbalance_mw"]),
        series("These producers", PALETTE[0], periods["producers_imbalance_mw"]),
    ]
    yield chart(
        "System imbalance", traces, time_axis(periods.index), axis("Surplus, MW"), is_wide=True
    )
    yield from system_cost_chart(view)
    yield from merit_order_chart(view)
    values = totals.reindex(columns=list(FIGURES)).iloc[0]  # older results lack some columns
    rows = pd.DataFrame({"figure": list(FIGURES.values()), "value": values.tolist()})
    columns = {"figure": ("Figure", ""), "value": ("Value", "z,.2f")}
    yield Table(
        "The system's totals",
        rows.dropna(),
        columns,
        f"Amounts are in {view.currency}, and prices are per MWh.",
    )
    if "parties" in view.tables:
        columns = {"party": ("Party", ""), "item": ("Item", ""), "amount": ("Receives", "+z,.0f")}
        note = f"In {view.currency}. The amounts add up to zero."
        yield Table("Who pays", view.tables["parties"].query("amount != 0"), columns, note)
