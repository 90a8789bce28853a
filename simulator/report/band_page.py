"""The report of `windbid bands`.

It shows the width and out-of-sample coverage of the bands that `simulator.energy_bands` fitted.
"""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from simulator.report.charts import DASHES, GREY, PALETTE, axis, band_chart, chart, line
from simulator.report.page import Chart, Page, Table
from simulator.verdicts.bands import TERMS, band_verdict, days_text

_COLUMNS = {
    "provider": ("Provider", ""),
    "theta": ("Theta (θ)", "g"),
    "regular": ("Regular (λ)", ".2f"),
    "promised_share": ("Promised", ".1%"),
    "anomalous_share": ("Anomalous days", ".1%"),
    "off_band": ("Off-band energy", ".2%"),
    "width_mw": ("Width, MW", ",.1f"),
    "relative_width": ("Width, share of capacity", ".1%"),
    "scale": ("Scale", ".2f"),
    "objective": ("Objective", ".4f"),
    "bound": ("Bound", ".4f"),
    "gap": ("Gap", ".1%"),
}

# The markers are hollow and differ in size, so that two identical bands are both visible.
_SYMBOLS = ("circle-open", "diamond-open", "square-open", "triangle-up-open")


def band_page(
    info: dict[str, Any], details: dict[str, Any], summary: pd.DataFrame, bands: pd.DataFrame
) -> Page:
    """Return a page with a table of all bands and charts of each provider's first band.

    Parameters
    ----------
    info
        The contents of `run.json`.
    details
        The contents of `bands.json`.
    summary
        One row for each band.
    bands
        One row for each band, forecast issue and period, as in `bands.csv`.
    """
    is_tested = bool(details["test_days"])
    shades = dict(zip(summary["provider"].unique(), (*PALETTE, GREY), strict=False))
    headline, sentences = band_verdict(details)
    columns = {name: form for name, form in _COLUMNS.items() if summary[name].notna().any()}
    sections: dict[str, list[Chart | Table]] = {
        "Bands": [
            Table("Every band", summary, columns, TERMS, shades),
            *_shapes(summary, bands, shades, is_tested),
        ],
        "Around the forecasts": list(_over_time(bands, shades, is_tested)),
    }
    return Page(info, days_text(details), headline, sentences, sections)


def _shapes(
    summary: pd.DataFrame, bands: pd.DataFrame, shades: dict[str, str], is_tested: bool
) -> Iterator[Chart]:
    """Yield charts of band width against anomalous days and against lead time."""
    if is_tested:
        dots = [
            line(
                name,
                shades[str(name)],
                100 * rows["relative_width"],
                100 * rows["anomalous_share"],
                mode="markers",
                marker={"size": 9 + 3 * number, "symbol": symbol, "line": {"width": 2}},
                cliponaxis=False,
            )
            for (number, (name, rows)), symbol in zip(
                enumerate(summary.groupby("provider", sort=False)), cycle(_SYMBOLS)
            )
        ]
        x = axis("Width, % of capacity", rangemode="tozero")
        y = axis("Anomalous days, %", rangemode="tozero")
        yield chart("Width against safety", dots, x, y, "The best bands are at the lower left.")
    lines = []
    for (name, rows), dash in zip(_first_bands(bands), cycle(DASHES)):
        lead_hours = (rows["time"] - rows["issued"]).dt.total_seconds() / 3600
        width_mw = (rows["upper_mw"] - rows["lower_mw"]).groupby(lead_hours).mean()
        lines.append(line(name, shades[name], width_mw.index, width_mw, dash))
    yield chart(
        "Width over the horizon",
        lines,
        axis("Hours after the forecast was issued"),
        axis("Mean width, MW", rangemode="tozero"),
        "Each line shows one provider's first band.",
    )


def _over_time(bands: pd.DataFrame, shades: dict[str, str], is_tested: bool) -> Iterator[Chart]:
    """Yield a chart of each provider's first band, on the test days if there are any."""
    part = "test" if is_tested else "train"
    for name, rows in _first_bands(bands):
        band = (
            rows[rows["part"] == part]
            .drop_duplicates("time", keep="last")
            .set_index("time")
            .sort_index()
        )
        step = pd.Timedelta(np.diff(band.index).min()) if len(band) > 1 else pd.Timedelta(hours=1)
        band = band.reindex(pd.date_range(band.index[0], band.index[-1], freq=step)).rename(
            columns={"forecast_mw": "centre_mw"}
        )
        yield band_chart(
            f"{name} on the {part} days",
            shades[name],
            band,
            "Each period uses its latest forecast.",
        )


def _first_bands(bands: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each provider's name and the rows of its first band."""
    for name, rows in bands.groupby("provider", sort=False):
        yield str(name), rows.drop_duplicates(["issued", "time"])
