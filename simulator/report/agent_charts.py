"""Charts of what the agents recorded while bidding: coefficients, weights, bands and price fits.

They form the "Inside the agents" section of `run_page`. A chart appears only if an agent wrote the
record that it needs.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd

from simulator.analysis.totals.price_skill import PRICE_SKILL_TERMS
from simulator.report.charts import (
    DASHES,
    DAY_AXIS,
    GREY,
    INK,
    PALETTE,
    axis,
    band_chart,
    chart,
    line,
    tint,
)
from simulator.report.page import Chart, Table
from simulator.report.view import View

_MOST_LINES = 8
_MOST_DOTS = 2500
_MOST_BANDS = 2


def agent_charts(view: View) -> Iterator[Chart | Table]:
    """Yield the charts of the agents' records, and the table of price forecast accuracy."""
    yield from _newsvendors(view)
    yield from _adaptive(view)
    yield from _impact(view)
    bands = view.record("bands", "time", "lower_mw", "centre_mw", "upper_mw")
    for name, rows in bands[:_MOST_BANDS]:
        band = view.ledgers[name][["production_mw"]].join(
            rows.drop_duplicates("time").set_index("time")
        )
        yield band_chart(f"{name}: its band", view.colours[name], band)
    if view.record("band_days", "anomalous", "promised"):
        yield _band_coverage(view)
    skill = view.summary.dropna(subset="price_rmse")
    if len(skill):
        unit = f"{view.currency}/MWh"
        columns = {
            "agent": ("Agent", ""),
            "price_rmse": (f"RMSE, {unit}", ",.2f"),
            "price_right_share": ("Right direction", ".1%"),
            "price_mean_win": (f"Mean win, {unit}", ",.2f"),
            "price_mean_loss": (f"Mean loss, {unit}", ",.2f"),
            "price_criterion": (f"Mean gain of a position, {unit}", "z,.2f"),
        }
        yield Table(
            "Imbalance price forecasts",
            skill[skill["agent"].isin(view.names)],
            columns,
            PRICE_SKILL_TERMS,
            view.colours,
        )


def _band_coverage(view: View) -> Table:
    """Return a table of each band's target and actual share of anomalous days."""
    days = pd.concat(rows for _, rows in view.record("band_days", "anomalous", "promised"))
    columns = {
        "agent": ("Agent", ""),
        "promised": ("Target share of days outside", ".1%"),
        "anomalous": ("Actual share of days outside", ".1%"),
        "width": ("Width, share of capacity", ".1%"),
    }
    means = days.groupby("agent", sort=False)[list(columns)[1:]].mean().reset_index()
    note = "A day counts as outside if its off-band energy, as a share of capacity, exceeds theta."
    return Table("Band coverage against target", means, columns, note, view.colours)


def _newsvendors(view: View) -> Iterator[Chart]:
    """Yield charts of the newsvendor agents' fitted coefficients and critical fractiles."""
    for name, rows in view.record("coefficients", "feature", "coefficient"):
        wide = rows.pivot_table("coefficient", "day", "feature", sort=False).drop(
            columns="constant", errors="ignore"
        )
        shades = zip(
            wide.columns[:_MOST_LINES], cycle((view.colours[name], INK, GREY, INK)), cycle(DASHES)
        )
        lines = [
            line(feature, colour, wide.index, wide[feature], dash)
            for feature, colour, dash in shades
        ]
        yield chart(f"{name}: coefficients", lines, DAY_AXIS, axis("MW per unit of the feature"))
    for name, rows in view.record("fractiles", "a", "critical_fractile"):
        lines = [
            line("Factor a", view.colours[name], rows["day"], rows["a"]),
            line(
                "Critical fractile R",
                INK,
                rows["day"],
                rows["critical_fractile"],
                "dot",
                yaxis="y2",
            ),
        ]
        right = axis(
            "R, share of the costs", overlaying="y", side="right", showgrid=False, tickmode="auto"
        )
        note = "R rises when surpluses become more expensive. The bid factor a should rise with it."
        yield chart(
            f"{name}: a against R",
            lines,
            DAY_AXIS,
            axis("a, ratio of bid to forecast"),
            note,
            yaxis2=right,
        )


def _adaptive(view: View) -> Iterator[Chart]:
    """Yield charts of the weight that an adaptive agent gave each candidate over time."""
    for name, rows in view.record("reliance", "stage", "candidate", "weight"):
        for stage, part in rows.groupby("stage", sort=False):
            wide = part.pivot_table("weight", "day", "candidate", sort=False).fillna(0)
            areas = [
                line(
                    candidate,
                    colour,
                    wide.index,
                    100 * wide[candidate],
                    stackgroup="all",
                    fillcolor=tint(colour, 0.6),
                )
                for candidate, colour in zip(wide.columns, cycle((GREY, *PALETTE)))
            ]
            note = "Each candidate is weighted by the revenue that it would have earned."
            yield chart(
                f"{name}: reliance for {stage}",
                areas,
                DAY_AXIS,
                axis("Weight, %", range=[0, 100]),
                note,
            )


def _impact(view: View) -> Iterator[Chart]:
    """Yield a scatter chart of price against system imbalance, with the agents' fitted lines."""
    fits = view.record("beta", "beta", "intercept")
    if not fits or "system_imbalance_mw" not in view.market:
        return
    dots = view.market[:: len(view.market) // _MOST_DOTS + 1]
    x_mw = dots["system_imbalance_mw"]
    marker = {"size": 4, "color": tint(GREY, 0.35)}
    traces = [line("Periods", GREY, x_mw, dots["balancing_price"], mode="markers", marker=marker)]
    ends_mw = np.array([x_mw.min(), x_mw.max()])
    for name, rows in fits:
        last: pd.Series[float] = rows.iloc[-1]
        text = f"{name}: beta {last['beta']:.3g}"
        traces.append(
            line(text, view.colours[name], ends_mw, last["intercept"] + last["beta"] * ends_mw)
        )
    x = axis("System imbalance, MW of surplus")
    y = axis(f"Balancing price, {view.currency} per MWh")
    note = "Each dot is one period. Each line is an agent's latest estimate of the price impact."
    yield chart("Price against system imbalance", traces, x, y, note)
