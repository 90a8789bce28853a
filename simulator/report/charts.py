"""Colours, axes and traces that give all of the report's charts the same style.

The other chart modules build on these functions. Traces and layouts are plain dicts in Plotly's
format, so that writing a report does not need to import Plotly.
"""

import html
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from simulator.report.page import Chart

INK = "#1f2933"
GREY = "#6b7785"
PALE = "#e6eaee"
# From Okabe and Ito's and Paul Tol's palettes, which colour-blind readers can tell apart.
PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#332288",
    "#999933",
    "#882255",
    "#44AA99",
    "#DDCC77",
)
LOSS_TO_GAIN = [[0, "#f0a35e"], [0.5, "#f7f7f7"], [1, "#7fb8de"]]
DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
MOST_AGENTS = len(PALETTE) + 1
_FIRST_VIEW_DAYS = 7
_MOST_POINTS = 120_000


def label(text: object) -> str:
    """Return text with HTML escaped, because Plotly would interpret tags in users' names."""
    return html.escape(str(text), quote=False)


def colours(names: Iterable[str]) -> dict[str, str]:
    """Return a colour for each name. The first name, which is the baseline, gets grey."""
    return dict(zip(dict.fromkeys(names), cycle([GREY, *PALETTE]), strict=False))


def tint(colour: str, opacity: float = 0.25) -> str:
    """Return a translucent version of a `#rrggbb` colour, for filling an area."""
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def axis(title: str, **more: Any) -> dict[str, Any]:
    """Return a Plotly axis. The title should give the unit, and `more` overrides the style."""
    style = {
        "gridcolor": PALE,
        "zerolinecolor": "#b8c1cb",
        "automargin": True,
        "hoverformat": ",.2f",
    }
    if more.get("type") == "date":
        del style["hoverformat"]
    return {"title": {"text": label(title), "standoff": 10}, **style, **more}


DAY_AXIS = axis("Delivery day", type="date")


def chart(
    title: str,
    traces: list[dict[str, Any]],
    x: dict[str, Any],
    y: dict[str, Any],
    note: str = "",
    *,
    is_wide: bool = False,
    **more: Any,
) -> Chart:
    """Return a chart with the report's standard layout.

    Parameters
    ----------
    title
        The heading, which is also the chart's key in a result's `figures`.
    traces
        Plotly traces, such as those from `line` and `series`.
    x, y
        The axes, from `axis`.
    note
        The caption under the heading.
    is_wide
        Whether the chart takes the full width of the page.
    more
        Plotly layout keys that override the standard ones.
    """
    layout = {
        "xaxis": x,
        "yaxis": y,
        "height": 380,
        "font": {
            "family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif",
            "size": 12,
            "color": INK,
        },
        "margin": {"l": 10, "r": 16, "t": 10, "b": 10},
        "legend": {
            "orientation": "h",
            "y": 1.02,
            "yanchor": "bottom",
            "x": 0,
            "font": {"size": 11},
        },
        "showlegend": True,
        "plot_bgcolor": "white",
        "hoverlabel": {"namelength": -1},
    }
    return Chart(title, traces, layout | more, note, is_wide)


def line(
    name: object, colour: str, x: Any, y: Any, dash: str = "solid", **more: Any
) -> dict[str, Any]:
    """Return a line trace. If `x` is None, `more` must give Plotly's `x0` and `dx` instead."""
    trace = {"type": "scatter", "mode": "lines", "name": label(name), "y": np.asarray(y, float)}
    trace |= {"line": {"color": colour, "width": 1.8, "dash": dash}}
    if x is not None:
        trace["x"] = np.asarray(x)
    return trace | more


def error_bars(middle: Any, low: Any, high: Any, colour: str) -> dict[str, Any]:
    """Return error bars from `low` to `high`, which may be asymmetric. NaN draws no bar."""
    above, below = np.nan_to_num([np.subtract(high, middle), np.subtract(middle, low)])
    return {"array": above, "arrayminus": below, "color": colour, "thickness": 2.5, "width": 0}


def series(name: object, colour: str, values: "pd.Series[float]", **more: Any) -> dict[str, Any]:
    """Return a line trace of values indexed by evenly spaced UTC times.

    Consecutive values of a very long series are averaged, to limit the size of the page.
    """
    times = pd.DatetimeIndex(values.index).tz_convert(None)
    values_per_point = -(-len(values) // _MOST_POINTS)
    step_ms = (
        (times[1] - times[0]).total_seconds() * 1000 * values_per_point if len(times) > 1 else 1
    )
    means = (
        values.groupby(np.arange(len(values)) // values_per_point).mean()
        if values_per_point > 1
        else values
    )
    return line(name, colour, None, means, x0=str(times[0]), dx=step_ms, **more)


def time_axis(times: Any) -> dict[str, Any]:
    """Return a UTC time axis that has zoom buttons and initially shows the first week."""
    first, last = (time.tz_convert(None) for time in (times.min(), times.max()))
    buttons: list[dict[str, Any]] = [
        {"count": days, "step": "day", "stepmode": "backward", "label": text}
        for days, text in ((1, "Day"), (7, "Week"), (30, "Month"))
    ]
    view = [str(first), str(min(last, first + pd.Timedelta(days=_FIRST_VIEW_DAYS)))]
    selector = {
        "buttons": [*buttons, {"step": "all", "label": "All"}],
        "x": 0,
        "y": -0.15,
        "yanchor": "top",
    }
    return axis("Time, UTC", type="date", range=view, rangeselector=selector)


def band_chart(title: str, colour: str, band: pd.DataFrame, note: str = "") -> Chart:
    """Return a chart of production, its forecast and the band around the forecast.

    `band` is indexed by evenly spaced times, and has the columns `lower_mw`, `centre_mw`,
    `upper_mw` and `production_mw`.
    """
    edge = {"line": {"width": 0, "color": colour}, "legendgroup": "band"}
    traces = [
        series("Lower edge", colour, band["lower_mw"], showlegend=False, **edge),
        series("Band", colour, band["upper_mw"], fill="tonexty", fillcolor=tint(colour), **edge),
        series("Forecast", colour, band["centre_mw"]),
        series("Production", INK, band["production_mw"]),
    ]
    return chart(
        title, traces, time_axis(band.index), axis("MW"), note, is_wide=True, hovermode="x unified"
    )


def stacked_bars(
    title: str, names: Iterable[str], parts: Mapping[str, Any], unit: str, note: str
) -> Chart:
    """Return a chart of horizontal stacked bars, with a diamond at each bar's total.

    Parameters
    ----------
    names
        The label of each bar.
    parts
        For each component, its value in each bar, in the order of `names`.
    unit
        The title of the value axis.
    """
    rows = [label(name) for name in names]
    bars: list[dict[str, Any]] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": label(part),
            "x": np.asarray(values, float),
            "y": rows,
            "marker": {"color": colour},
        }
        for (part, values), colour in zip(parts.items(), cycle(PALETTE))
    ]
    marker = {"size": 11, "symbol": "diamond", "color": INK}
    total = {"type": "scatter", "mode": "markers", "name": "Total", "marker": marker, "y": rows}
    bars.append(total | {"x": np.sum([bar["x"] for bar in bars], axis=0)})
    y = axis("", type="category", autorange="reversed")
    return chart(
        title,
        bars,
        axis(unit),
        y,
        note,
        is_wide=True,
        barmode="relative",
        height=140 + 40 * len(rows),
    )
