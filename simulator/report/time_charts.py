"""The "Over time" section of a run's report.

It charts each strategy's gain over the baseline (cumulative, by month and as drawdown), and the
imbalance cost by hour of the day.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simulator.report.charts import DAY_AXIS, LOSS_TO_GAIN, axis, chart, label, tint
from simulator.report.page import Chart
from simulator.report.view import View

_MOST_LABELLED_MONTHS = 14
_LINES_SHOWN = 3


def time_charts(view: View) -> Iterator[Chart]:
    """Yield the section's charts. If all gains are zero, monthly costs replace the gains."""
    gains = view.daily[view.daily["agent"].isin(view.names[1:])]
    gains = gains.pivot(index="day", columns="agent", values="gain")
    competitors = [name for name in view.ranking["agent"] if name in gains]
    competitors = [name for name in competitors if name not in view.benchmarks] or competitors
    if view.comparison["revenue_gain"].any():
        running = gains.fillna(0).cumsum()
        yield _cumulative_gain(view, running)
        yield _monthly_gain(view, gains[competitors])
        yield _drawdown(view, running[competitors])
    else:
        yield monthly_cost(view)
    hours = axis(f"Hour of the day, {view.rules['timezone']}", dtick=3, hoverformat="d")
    yield _cost_by(view, "hour", _local_times(view).hour.to_numpy(), hours)


def monthly_cost(view: View) -> Chart:
    """Return a chart of each agent's imbalance cost per MWh, by month."""
    months = _local_times(view).to_numpy().astype("datetime64[M]")
    return _cost_by(view, "month", months, axis("Month", type="date", tickformat="%b %Y"))


def _cumulative_gain(view: View, running: pd.DataFrame) -> Chart:
    return chart(
        "Cumulative gain",
        [view.line(name, running.index, running[name]) for name in view.names[1:]],
        DAY_AXIS,
        axis(f"Gain, {view.currency}"),
        "A gain that comes from a few jumps may not be repeatable, and a steady gain may still "
        "come from speculation. Click a name to hide or show its line.",
        is_wide=True,
        height=440,
    )


def _monthly_gain(view: View, gains: pd.DataFrame) -> Chart:
    months = gains.resample("MS").sum(min_count=1)
    sizes = np.abs(np.nan_to_num(months.to_numpy()))
    # Cap the colour scale, so that one agent's large loss does not wash out the other cells.
    limit = float(np.quantile(sizes, 0.8) or sizes.max() or 1)
    heat_map: dict[str, Any] = {
        "type": "heatmap",
        "x": [f"{month:%b %Y}" for month in months.index],
        "y": [label(name) for name in months.columns],
        "z": months.to_numpy().T,
        "zmin": -limit,
        "zmax": limit,
        "colorscale": LOSS_TO_GAIN,
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x}: %{z:+,.0f}<extra></extra>",
    }
    if len(months) <= _MOST_LABELLED_MONTHS:
        heat_map["texttemplate"] = "%{z:+,.0f}"
    return chart(
        "Gain by month",
        [heat_map],
        axis("", type="category", showgrid=False),
        axis("", type="category", autorange="reversed", showgrid=False),
        f"In {view.currency}, against {view.baseline_words}. Blue is a gain, and orange a loss.",
        is_wide=True,
        height=80 + 32 * len(months.columns),
        showlegend=False,
    )


def _drawdown(view: View, running: pd.DataFrame) -> Chart:
    """Return a chart of how far each cumulative gain is below its earlier peak."""
    below_peak = running - running.cummax().clip(lower=0)
    lines = [
        view.line(name, below_peak.index, below_peak[name])
        | {"visible": place == 0 or "legendonly"}
        for place, name in enumerate(below_peak.columns)
    ]
    lines[0] |= {"fill": "tozeroy", "fillcolor": tint(view.colours[running.columns[0]], 0.15)}
    return chart(
        "Drawdown",
        lines,
        DAY_AXIS,
        axis(f"Fall from peak cumulative gain, {view.currency}"),
        "How far the cumulative gain is below its earlier peak. Click a name to show its line.",
    )


def _cost_by(view: View, title: str, key: Any, x: dict[str, Any]) -> Chart:
    """Return a chart of imbalance cost per MWh, with the periods grouped by `key`."""
    lines = []
    for name in view.strategies:
        rows = view.ledgers[name]
        energy_mwh = view.energy_mwh(rows["production_mw"].where(rows["revenue"].notna()))
        cost = rows["imbalance_cost"].groupby(key).sum() / energy_mwh.groupby(key).sum()
        is_shown = name in view.in_focus or len(view.strategies) <= _LINES_SHOWN
        lines.append(
            view.line(name, cost.index, cost, mode="lines+markers")
            | {"visible": is_shown or "legendonly"}
        )
    y = axis(f"{view.currency} per MWh produced")
    note = "Click a name to hide or show its line."
    return chart(f"Imbalance cost by {title}", lines, x, y, note)


def _local_times(view: View) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(view.market.index).tz_convert(view.rules["timezone"]).tz_localize(None)
