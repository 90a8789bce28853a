"""A sweep's report: lines along each key, heat maps over two, and the best strategy in each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from markets.errors import counted
from simulator.analysis import digest
from simulator.analysis.system import FIGURES
from simulator.report.charts import INK, MOST_AGENTS, axis, chart, colours, label, line
from simulator.report.page import Chart, Page, Table

_MOST_ROWS, _MOST_KEYS = 400, 4
_SYSTEM = ("imbalance_rms_mw", "activation_premium", "operator_surplus", "day_ahead_price")


def sweep_page(info: dict[str, Any], table: pd.DataFrame) -> Page:
    """The page of one sweep."""
    keys, failed = digest.swept_keys(table, info["keys"]), table["error"].notna().sum()
    subtitle = f"{counted(info['variants'], 'variant')} · {failed:,} failed"
    if failed == len(table):
        return Page(info, subtitle, "Every variant failed.", [], {})
    money = info["scenario"]["market"]["currency"]
    rows, system, best = (
        digest.producers(table, keys),
        digest.system(table, keys),
        digest.best(table, keys),
    )
    shades = colours(rows["entry"])
    names = {key: (key, "") for key in keys}
    columns = {
        "entry": ("Agent", ""),
        **names,
        "revenue": (f"Revenue, {money}/MWh", "z,.2f"),
        "imbalance_cost": (f"Imbalance cost, {money}/MWh", "z,.2f"),
        "standard_error": ("Its standard error", ",.2f"),
    }
    marked = rows.assign(entry=rows["entry"] + np.where(rows["looks_ahead"], " (looks ahead)", ""))
    leads = {
        "best": ("Best", ""),
        **names,
        "lead": (f"Lead, {money}/MWh", ",.3f"),
        "finding": ("Finding", ""),
    }
    note = "The lead over the runner-up is tested across replications, for each variant by itself."
    sections: dict[str, list[Chart | Table]] = {
        "The best strategy": [
            *_best_map(best, keys, shades),
            Table("In each variant", best, leads, note, shades, _MOST_ROWS),
        ]
        if len(best)
        else [],
        "Producers": [
            *_producers(rows, keys, shades, money),
            Table("Each variant", marked, columns, "", shades, _MOST_ROWS),
        ],
        "System": list(_system(system, keys, money)),
    }
    return Page(info, subtitle, digest.headline(best), [], sections)


def _ticks(values: Any) -> list[str]:
    return [label(value) for value in values]


def _key_axis(key: str, values: "pd.Series[Any]") -> dict[str, Any]:
    if values.dtype.kind in "if":
        return axis(key)
    return axis(key, type="category")


def _mean_line(name: str, colour: str, rows: pd.DataFrame, key: str, column: str) -> dict[str, Any]:
    is_numeric = rows[key].dtype.kind in "if"
    means = rows.groupby(key, sort=is_numeric)[column].mean()
    x = means.index.to_numpy() if is_numeric else _ticks(means.index)
    return line(name, colour, x, means, mode="lines+markers")


def _averaged(keys: list[str], shown: int) -> str:
    return "The mean over the other keys." if len(keys) > shown else ""


def _heat(title: str, rows: pd.DataFrame, keys: list[str], column: str, unit: str) -> Chart:
    grid = rows.pivot_table(column, keys[1], keys[0], sort=False)
    trace = {
        "type": "heatmap",
        "x": _ticks(grid.columns),
        "y": _ticks(grid.index),
        "z": grid.to_numpy(float),
        "colorscale": "Cividis",
        "colorbar": {"title": {"text": label(unit), "side": "right"}, "thickness": 12},
        "texttemplate": "%{z:,.3~r}",
        "xgap": 2,
        "ygap": 2,
        "name": "",
    }
    x, y = (axis(key, type="category", showgrid=False) for key in keys[:2])
    return chart(title, [trace], x, y, _averaged(keys, 2), showlegend=False)


def _producers(
    rows: pd.DataFrame, keys: list[str], shades: dict[str, str], money: str
) -> Iterator[Chart]:
    entries = list(rows.query("looks_ahead == 0").groupby("entry", sort=False))[:MOST_AGENTS]
    for key in keys[:_MOST_KEYS]:
        for column, title in (("imbalance_cost", "Imbalance cost"), ("revenue", "Revenue")):
            lines = [_mean_line(str(n), shades[str(n)], part, key, column) for n, part in entries]
            yield chart(
                f"{title} by {key}",
                lines,
                _key_axis(key, rows[key]),
                axis(f"{money} per MWh"),
                _averaged(keys, 1),
            )
    for name, part in entries if len(keys) > 1 else ():
        yield _heat(f"{name}: imbalance cost", part, keys, "imbalance_cost", f"{money} per MWh")


def _system(rows: pd.DataFrame, keys: list[str], money: str) -> Iterator[Chart | Table]:
    if "imbalance_rms_mw" not in rows:
        return
    for name in _SYSTEM if keys else ():
        unit = "MW" if name.endswith("_mw") else money + " per MWh" * name.endswith("_price")
        if np.ptp(rows[name]) < 1e-6:
            continue
        yield chart(
            f"{FIGURES[name]}, by {keys[0]}",
            [_mean_line("", INK, rows, keys[0], name)],
            _key_axis(keys[0], rows[keys[0]]),
            axis(unit),
            _averaged(keys, 1),
            showlegend=False,
        )
        if len(keys) > 1:
            yield _heat(FIGURES[name], rows, keys, name, unit)
    columns = {key: (key, "") for key in keys} | {
        n: (text, "z,.1f") for n, text in FIGURES.items() if n in rows
    }
    yield Table(
        "The system in each variant", rows, columns, f"Money is in {money}.", most_rows=_MOST_ROWS
    )


def _best_map(best: pd.DataFrame, keys: list[str], shades: dict[str, str]) -> Iterator[Chart]:
    if not keys:
        return
    rest = (
        best[keys[1:]].astype(str).agg(", ".join, axis=1) if keys[1:] else pd.Series("", best.index)
    )
    traces = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": label(name),
            "x": _ticks(part[keys[0]]),
            "y": _ticks(rest[part.index]),
            "marker": {
                "size": 24,
                "color": shades[str(name)],
                "symbol": [
                    "square" if finding == "more than luck" else "square-open"
                    for finding in part["finding"]
                ],
                "line": {"width": 3, "color": shades[str(name)]},
            },
        }
        for name, part in best.groupby("best", sort=False)
    ]
    x, y = (
        axis(title, type="category", categoryorder="array", categoryarray=_ticks(values.unique()))
        for title, values in ((keys[0], best[keys[0]]), (", ".join(keys[1:]), rest))
    )
    note = "By revenue per MWh. A filled square is a lead that is more than luck."
    yield chart(
        "Where the best strategy changes",
        traces,
        x,
        y,
        note,
        is_wide=True,
        height=min(150 + 40 * rest.nunique(), 900),
    )
