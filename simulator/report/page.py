"""The building blocks of a report, and their rendering as HTML or as Plotly figures.

The `*_page` modules each build a `Page` out of `Chart` and `Table` objects. `Page.html` fills the
template `page.html` with them.
"""

import base64
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simulator.verdicts.assumptions import assumptions
from simulator.verdicts.description import description
from simulator.verdicts.runs import p_text

_HERE = Path(__file__).parent
_PACKED_FROM = 3000  # series with at least this many values are quantised
_GAP = 65535  # the 16-bit code for a missing value

#: Maps a column's name to its heading and format spec. "" means text, and "p" means a p-value.
Columns = Mapping[str, tuple[str, str]]


@dataclass(frozen=True)
class Chart:
    """A chart as Plotly traces and a layout. Escape users' text in them with `charts.label`."""

    title: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    note: str = ""
    is_wide: bool = False


@dataclass(frozen=True)
class Table:
    """A table in the report.

    Parameters
    ----------
    rows
        The data. Only the columns named in `columns` are shown.
    columns
        The heading and format of each column.
    note
        The caption under the title.
    colours
        Colours by name. A row whose first cell is one of these names gets a coloured dot.
    most_rows
        The largest number of rows to show, or None to show all.
    """

    title: str
    rows: pd.DataFrame
    columns: Columns
    note: str = ""
    colours: Mapping[str, str] = field(default_factory=dict)
    most_rows: int | None = None

    def cut_note(self) -> str:
        """Return a note that says how many rows are shown, or "" if all of them are."""
        if self.most_rows is None or len(self.rows) <= self.most_rows:
            return ""
        return f"These are the first {self.most_rows:,} of {len(self.rows):,} rows."

    def cells(self) -> list[list[str]]:
        """Return the formatted cells of each row that is shown."""
        return [
            [_cell(row[name], form) for name, (_, form) in self.columns.items()]
            for row in self.rows.iloc[: self.most_rows].to_dict("records")
        ]


def _cell(value: Any, form: str) -> str:
    if pd.isna(value):
        return "–"
    if form == "p":
        return p_text(value)
    return format(value, form) if form else str(value)


class KeyFigure(NamedTuple):
    """One large figure at the top of the page."""

    title: str
    value: str
    note: str


@dataclass(frozen=True)
class Page:
    """The contents of one report.

    Parameters
    ----------
    info
        The contents of `run.json`.
    headline, sentences
        The verdict.
    sections
        The charts and tables under each heading. Empty sections are omitted.
    more_charts
        Returns extra charts that `figures` includes and the HTML page does not.
    assumed
        Assumptions by topic, listed before those that follow from `info`.
    """

    info: Mapping[str, Any]
    subtitle: str
    headline: str
    sentences: Sequence[str]
    sections: Mapping[str, Sequence[Chart | Table]]
    key_figures: Sequence[KeyFigure] = ()
    more_charts: Callable[[], Iterable[Chart]] = tuple
    assumed: Mapping[str, str] = field(default_factory=dict)

    def figures(self) -> dict[str, Any]:
        """Return each chart as a `plotly.graph_objects.Figure`, keyed by its title."""
        from plotly.graph_objects import Figure

        suffix = " (synthetic data)" if self.info["synthetic"] else ""
        return {
            chart.title: Figure(chart.traces, chart.layout).update_layout(
                title=escape(chart.title + suffix, quote=False), margin_t=70
            )
            for chart in (*self.more_charts(), *self._charts())
        }

    def html(self) -> str:
        """Return the page as one HTML document that includes Plotly and the charts' data."""
        from jinja2 import Environment, FileSystemLoader

        # Locate Plotly's script without importing Plotly, which is slower than writing the page.
        library = (
            Path(getattr(find_spec("plotly"), "origin", "")).parent / "package_data/plotly.min.js"
        )
        charts = [{"data": chart.traces, "layout": chart.layout} for chart in self._charts()]
        # Escape "<" so that a name in the data cannot close the script element.
        charts_json = json.dumps(charts, default=_packed, separators=(",", ":"))
        charts_json = charts_json.replace("<", r"\u003c")
        return (
            Environment(loader=FileSystemLoader(_HERE), autoescape=True)
            .get_template("page.html")
            .render(
                page=self,
                assumptions={**self.assumed, **assumptions(self.info)},
                description=description(self.info),
                plotly=library.read_text(encoding="utf-8"),
                charts=charts_json,
            )
        )

    def _charts(self) -> list[Chart]:
        return [
            item for items in self.sections.values() for item in items if isinstance(item, Chart)
        ]


def _packed(values: Any) -> Any:
    """Convert an array to a form that JSON can hold.

    A long series of floats is quantised to 16 bits, which is finer than any screen shows. The
    function `unpack` in `page.html` decodes it.
    """
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return np.datetime_as_string(array, "m").tolist()
    if array.dtype.kind != "f":
        return array.tolist()
    known = np.isfinite(array)
    if array.ndim != 1 or len(array) < _PACKED_FROM or not known.any():
        return np.where(known, array.round(4), np.array(None)).tolist()
    low = array[known].min()
    step = np.ptp(array[known]) / (_GAP - 1) or 1
    steps = np.where(known, np.round((array - low) / step), _GAP).astype("<u2")
    return {"packed": base64.b64encode(steps.tobytes()).decode(), "low": low, "step": step}
