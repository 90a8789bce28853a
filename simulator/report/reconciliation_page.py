"""The report of `windbid reconcile`: where a statement differs from the expected settlement."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from markets.errors import counted
from simulator.report.charts import GREY, PALETTE, axis, chart, line
from simulator.report.page import Chart, KeyFigure, Page, Table
from simulator.verdicts.assumptions import settlement_text
from simulator.verdicts.reconciliation import (
    MISSING,
    PARTS,
    largest_first,
    local_times,
    market_of,
    verdict,
)

_MOST_ROWS = 100
_MOST_BARS = 15
_SIDES = {
    "expected_mwh": ("Expected, MWh", "z,.3f"),
    "invoiced_mwh": ("Invoiced, MWh", "z,.3f"),
    "expected": ("Expected", "z,.2f"),
    "invoiced": ("Invoiced", "z,.2f"),
}


def reconciliation_page(info: dict[str, Any], table: pd.DataFrame) -> Page:
    """Return a page with the periods that differ or are missing, and both sides over time.

    Parameters
    ----------
    info
        The contents of `run.json`.
    table
        One row for each period, as in `reconciliation.csv`.
    """
    currency = market_of(info)["currency"]
    table = table.assign(period=local_times(table["time"], info))
    differing = largest_first(table)
    missing = table[table["status"].isin(MISSING)]
    sections: dict[str, list[Chart | Table]] = {
        "Differences": list(_differences(differing, currency)),
        "Missing periods": [],
        "Over time": list(_over_time(table, currency)),
    }
    if len(missing):
        columns = {"period": ("Period", ""), "status": ("Cause", ""), **_SIDES}
        note = "These periods are in none of the totals."
        sections["Missing periods"].append(
            Table("Periods that could not be compared", missing, columns, note, {}, _MOST_ROWS)
        )
    compared = table[table["difference"].notna()]
    key_figures = [
        KeyFigure("Expected", f"{compared['expected'].sum():z,.2f}", f"{currency} to you"),
        KeyFigure("Invoiced", f"{compared['invoiced'].sum():z,.2f}", f"{currency} to you"),
        KeyFigure("Difference", f"{compared['difference'].sum():+z,.2f}", currency),
        KeyFigure(
            "Periods that differ",
            f"{len(differing):,}",
            f"of {len(compared):,} compared, with {len(missing):,} missing",
        ),
    ]
    first, last = table["period"].iloc[[0, -1]].str[:10]
    subtitle = f"Imbalance statement, {first} to {last}, {counted(len(table), 'period')}"
    headline, sentences = verdict(table, info)
    return Page(
        info, subtitle, headline, sentences, sections, key_figures, assumed=_assumptions(info)
    )


def _assumptions(info: dict[str, Any]) -> dict[str, str]:
    market = market_of(info)
    settings = info["reconciliation"]
    return {
        "Rules": f"{settlement_text(market).capitalize()} settlement. run.json has all the rules.",
        "Price impact": "None, because the real prices already contain the producer.",
        "Tolerance": (
            f"{settings['tolerance']:g} {market['currency']} and {settings['tolerance_mwh']:g} MWh "
            "for each row of the statement."
        ),
    }


def _differences(differing: pd.DataFrame, currency: str) -> Iterator[Chart | Table]:
    if not len(differing):
        return
    largest = differing.head(_MOST_BARS)
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": largest[part].to_numpy(),
            "y": largest["period"].tolist(),
            "marker": {"color": colour},
        }
        for (part, name), colour in zip(PARTS.items(), PALETTE, strict=False)
    ]
    yield chart(
        "The largest differences",
        bars,
        axis(f"Invoiced less expected, {currency}"),
        axis("", type="category", autorange="reversed"),
        "A bar to the left of zero is money that the statement does not give you.",
        is_wide=True,
        barmode="relative",
        height=130 + 28 * len(largest),
    )
    parts = {part: (name, "+z,.2f") for part, name in PARTS.items()}
    yield Table(
        "Periods that differ",
        differing,
        {"period": ("Period", ""), **_SIDES, "difference": ("Difference", "+z,.2f"), **parts},
        f"Largest first, in {currency}. Volume is the difference in MWh at the expected price. "
        "Price is what volume and fees leave unexplained.",
        most_rows=_MOST_ROWS,
    )


def _over_time(table: pd.DataFrame, currency: str) -> Iterator[Chart]:
    times = table["time"].dt.tz_convert(None)
    time_axis = axis("Time, UTC", type="date")
    totals = [
        line(name, colour, times, table[part].fillna(0).cumsum().round(2))
        for (part, name), colour in zip(PARTS.items(), PALETTE, strict=False)
    ]
    yield chart(
        "Cumulative difference",
        totals,
        time_axis,
        axis(f"Invoiced less expected, {currency}"),
        "A step is a single error. A steady slope suggests a wrong rule, fee or meter.",
        is_wide=True,
        hovermode="x unified",
    )
    volumes = [
        line("Expected", GREY, times, table["expected_mwh"]),
        line("Invoiced", PALETTE[5], times, table["invoiced_mwh"], "dot"),
    ]
    yield chart(
        "Expected and invoiced imbalance",
        volumes,
        time_axis,
        axis("Imbalance, MWh"),
        "A surplus is positive.",
        is_wide=True,
        hovermode="x unified",
    )
