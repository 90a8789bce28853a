"""Charts of the absolute results of a sweep's variants, available only through `figures`.

Users' programs look these charts up by title, so the titles must not change. The HTML report from
`sweep_page` draws the differences between variants instead, because only differences have
confidence intervals.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simulator.analysis.statistics import digest
from simulator.analysis.totals.system_figures import FIGURES
from simulator.report.charts import INK, MOST_AGENTS, axis, chart, colours, label, line
from simulator.report.page import Chart
from simulator.verdicts.sweeps import SweepFindings

_MOST_KEYS = 4
_PRODUCERS = {"imbalance_cost": "Imbalance cost", "revenue": "Revenue"}
_SYSTEM = ("imbalance_rms_mw", "activation_premium", "operator_surplus", "day_ahead_price")


def level_charts(findings: SweepFindings) -> Iterator[Chart]:
    """Yield line charts of results by swept key, and heat maps over the first two keys.

    Each point is the mean over the keys that the chart does not show.
    """
    table = findings.tables["sweep"]
    keys = findings.keys
    money = findings.money
    if not keys:
        return
    rows = digest.producers(table, keys)
    shades = colours(rows["entry"])
    rows = rows.query("looks_ahead == 0")
    entries = {str(name): part for name, part in rows.groupby("entry", sort=False)}
    entries = dict(list(entries.items())[:MOST_AGENTS])
    for key in keys[:_MOST_KEYS]:
        for column, title in _PRODUCERS.items():
            lines = [
                _means(name, shades[name], part, key, column) for name, part in entries.items()
            ]
            yield chart(f"{title} by {key}", lines, axis(key), axis(f"{money} per MWh"))
    for name, part in entries.items():
        yield from _grid(f"{name}: imbalance cost", part, keys, "imbalance_cost")
    if len(entries) > 1:
        yield _highest_revenue(rows, keys, shades)
    system = digest.system(table, keys)
    for name in _SYSTEM:
        if name in system and np.ptp(system[name]) >= 1e-6:
            title = FIGURES[name]
            means = _means("", INK, system, keys[0], name)
            yield chart(f"{title}, by {keys[0]}", [means], axis(keys[0]), axis(title))
            yield from _grid(title, system, keys, name)


def _means(name: str, colour: str, rows: pd.DataFrame, key: str, column: str) -> dict[str, Any]:
    """Return a line of a column's mean at each value of a swept key."""
    is_numeric = rows[key].dtype.kind in "if"
    means = rows.groupby(key, sort=is_numeric)[column].mean()
    x = means.index if is_numeric else [*map(label, means.index)]
    return line(name, colour, x, means, mode="lines+markers")


def _grid(title: str, rows: pd.DataFrame, keys: list[str], column: str) -> Iterator[Chart]:
    """Yield a heat map of a column over the first two keys, if at least two are swept."""
    if len(keys) > 1:
        grid = rows.pivot_table(column, keys[1], keys[0], sort=False)
        trace = {"type": "heatmap", "z": grid.to_numpy(float), "colorscale": "Cividis"}
        trace |= {"x": [*map(label, grid.columns)], "y": [*map(label, grid.index)]}
        x, y = (axis(key, type="category") for key in keys[:2])
        yield chart(title, [trace], x, y)


def _highest_revenue(rows: pd.DataFrame, keys: list[str], shades: dict[str, str]) -> Chart:
    """Return a chart that marks the strategy with the highest revenue in each variant."""
    best = rows.sort_values("revenue", ascending=False, kind="stable").drop_duplicates(keys)
    traces = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": label(name),
            "x": [*map(label, part[keys[0]])],
            "y": [label(", ".join(map(str, values))) for values in part[keys[1:]].to_numpy()],
            "marker": {"size": 24, "symbol": "square-open", "color": shades[str(name)]},
        }
        for name, part in best.sort_index().groupby("entry", sort=False)
    ]
    x = axis(
        f"{keys[0]}. Marks show the highest revenue, not tested for significance", type="category"
    )
    y = axis(", ".join(keys[1:]), type="category")
    return chart("Where the best strategy changes", traces, x, y)
