"""The objects that `run`, `sweep`, `equilibrium`, `bands`, `bid` and `load` return.

Each holds pandas tables and the content of `run.json`, and prints as a short table. Verdicts are
worded in `simulator.verdicts`, and charts are drawn in `simulator.report`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from markets.errors import InputError
from markets.settings import read_day
from simulator.verdicts.equilibria import EquilibriumFindings
from simulator.verdicts.runs import unpaired_note, verdict
from simulator.verdicts.sweeps import SweepFindings

if TYPE_CHECKING:
    from simulator.report.markup import TextTable
    from simulator.report.page import Page


@dataclass(eq=False, repr=False)
class _Outcome:
    #: The content of `run.json`.
    info: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        """The warnings to consider when interpreting the results."""
        return list(self.info["warnings"])

    def _notes(self) -> list[str]:
        """Return the lines to print above the table."""
        return ["Synthetic data"] if self.info["synthetic"] else []

    def _shown(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join([*self._notes(), self._shown().to_string(index=False, max_rows=60)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        return notes + self._shown().to_html(index=False, max_rows=60)


class _Reported(_Outcome):
    @property
    def figures(self) -> dict[str, Any]:
        """The report's charts as Plotly figures, by title."""
        return self._page().figures()

    def write_report(self, path: str | PathLike[str]) -> None:
        """Save the report as one HTML file."""
        Path(path).write_text(self._page().html(), encoding="utf-8")

    def _page(self) -> "Page":
        raise NotImplementedError


class _Tabulated(_Reported):
    def to_latex(self, table: str | None = None) -> str:
        """Return a table as LaTeX, for a document that uses the booktabs package.

        Parameters
        ----------
        table
            A run has "comparison". A sweep has "effects", "parties", "comparison" and "sweep". An
            equilibrium study has "effects", "parties" and "equilibria". The default is the first
            of these that has rows.
        """
        from simulator.report.markup import latex

        return latex(self._text_table(table))

    def to_markdown(self, table: str | None = None) -> str:
        """Return a table as Markdown.

        Parameters
        ----------
        table
            The table's name, as for `to_latex`.
        """
        from simulator.report.markup import markdown

        return markdown(self._text_table(table))

    def _text_table(self, name: str | None) -> "TextTable":
        tables = self._text_tables()
        if not tables:
            raise InputError("table: every variant failed. Fix the errors in sweep.csv first.")
        if name is None:
            return next(iter(tables.values()))
        if name not in tables:
            raise InputError(
                f"table: these results have no {name!r} table with rows to show. "
                f"Choose from: {', '.join(tables)}."
            )
        return tables[name]

    def _text_tables(self) -> dict[str, "TextTable"]:
        raise NotImplementedError


class Result(_Tabulated):
    """The results of one run, as `run` and `load` return them. Its tables are pandas DataFrames."""

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        records: dict[str, pd.DataFrame],
        info: dict[str, Any],
        store: Path | Any,
    ) -> None:
        super().__init__(info)
        self._tables = tables
        #: Each agent's totals, as in `summary.csv`.
        self.summary = tables["summary"]
        #: Each agent's gain over the baseline, as in `comparison.csv`.
        self.comparison = tables["comparison"]
        #: A row for each agent and day.
        self.daily = tables["daily"]
        #: The tables that agents logged with `gate.record`, by name.
        self.records = records
        #: A row for each period of a shared market, and otherwise None.
        self.system = tables.get("system")
        #: One row of totals for a shared market, and otherwise None.
        self.system_summary = tables.get("system_summary")
        #: A row for each intraday order. It is empty if the market has no venues.
        self.trades = tables.get("trades", pd.DataFrame())
        #: A row for each farm or battery and period. It is empty if there are no such assets.
        self.assets = tables.get("assets", pd.DataFrame())
        #: The totals of each farm and battery.
        self.asset_summary = tables.get("asset_summary", pd.DataFrame())
        #: The totals of each balance group.
        self.groups = tables.get("groups", pd.DataFrame())
        #: The amount that each party in a shared market receives, by item. Otherwise empty.
        self.parties = tables.get("parties", pd.DataFrame())
        #: The value of each vendor's forecast. It is empty unless the farm has several vendors.
        self.vendors = tables.get("vendors", pd.DataFrame())
        #: Each agent's reserve revenue and availability at each venue.
        self.reserves = tables.get("reserves", pd.DataFrame())
        #: The folder that the run was saved to, or None.
        self.folder = store if isinstance(store, Path) else None
        self._ledger = store / "ledger.parquet" if self.folder else store
        self._stamp = self._ledger_stamp()

    @property
    def verdict(self) -> str:
        """A plain-language summary of how the agents compare with the baseline."""
        headline, sentences = verdict(self.comparison, self.info)
        return "\n".join([*sentences, headline])

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """The table with one row per period and agent. It is loaded on first use."""
        frame: pd.DataFrame = pq.read_table(self._ledger_source()).to_pandas()
        return frame

    def _notes(self) -> list[str]:
        return [*super()._notes(), *unpaired_note(self.summary)]

    def _shown(self) -> pd.DataFrame:
        totals = ["agent", "energy_mwh", "revenue", "imbalance_cost", "unsettled", "fallbacks"]
        gains = ["revenue_gain", "gain_low", "gain_high", "p_value", "looks_ahead"]
        return self.summary[totals].join(self.comparison[gains]).round(3)

    def write_report(self, path: str | PathLike[str], days: Iterable[date | str] = ()) -> None:
        """Save the report as one HTML file.

        Parameters
        ----------
        path
            The file to write.
        days
            Delivery days to chart in detail, in addition to each agent's worst day.
        """
        page = self._page([read_day(day) for day in ([days] if isinstance(days, str) else days)])
        Path(path).write_text(page.html(), encoding="utf-8")

    def _page(self, days: Sequence[date] = ()) -> "Page":
        from simulator.report.run_page import run_page
        from simulator.report.view import View

        return run_page(View(self.info, self._tables, self.records, self._ledger_source()), days)

    def _text_tables(self) -> dict[str, "TextTable"]:
        from simulator.report.text_tables import run_tables

        return run_tables(self.info, self.comparison, self.summary)

    def _ledger_stamp(self) -> tuple[int, int] | None:
        if self.folder is None or not self._ledger.exists():
            return None
        status = self._ledger.stat()
        return status.st_mtime_ns, status.st_ino

    def _ledger_source(self) -> Any:
        if self._ledger_stamp() != self._stamp:
            raise InputError(
                f"{self._ledger} was replaced or removed after this run. "
                "Give each run a folder of its own."
            )
        return self._ledger if self.folder else pa.BufferReader(self._ledger)


@dataclass(eq=False, repr=False)
class BandResult(_Reported):
    """The fitted bands and their scores on the test days, as `bands` returns them."""

    #: The content of `bands.json`.
    details: dict[str, Any]
    #: Each band's edges in MW, as in `bands.csv`.
    bands: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """A table with the parameters and scores of each band."""
        numbers = ["theta", "regular", "objective", "bound", "gap", "anomalous_share", "off_band"]
        numbers += ["width", "width_mw", "relative_width", "promised_share", "scale"]
        table = pd.DataFrame(self.details["bands"]).reindex(columns=["provider", *numbers])
        return table.astype(dict.fromkeys(numbers, float))

    def _shown(self) -> pd.DataFrame:
        return self.summary

    def _page(self) -> "Page":
        from simulator.report.band_page import band_page

        return band_page(self.info, self.details, self.summary, self.bands)


@dataclass(eq=False, repr=False)
class SweepResult(_Tabulated):
    """The results of each variant and their differences, as `sweep` returns them.

    Each table is also saved as a CSV file. A sweep that was stored in format 1 has only `table`,
    and the other tables are empty.
    """

    _tables: dict[str, pd.DataFrame]

    def __post_init__(self) -> None:
        #: A row for each variant and agent, as in `sweep.csv`.
        self.table = self._tables["sweep"]
        #: The difference between each variant and the first variant.
        self.effects = self._tables.get("effects", pd.DataFrame())
        #: Like `effects`, but summed over the copies of each agent.
        self.pooled_effects = self._tables.get("pooled_effects", pd.DataFrame())
        #: Each strategy's gain over the first agent, in every variant.
        self.comparison = self._tables.get("comparison", pd.DataFrame())
        #: In a shared market, the change in each party's money and energy.
        self.parties = self._tables.get("parties", pd.DataFrame())
        #: The settings that did best on the earlier days, and their gain on the later days.
        self.tuning = self._tables.get("tuning", pd.DataFrame())

    @property
    def verdict(self) -> str:
        """A plain-language summary of the effects, followed by the best strategy."""
        headline, sentences = self._findings().verdict()
        return "\n".join([headline, *sentences])

    def _findings(self) -> SweepFindings:
        return SweepFindings(self.info, self._tables)

    @property
    def failed(self) -> int:
        """The number of variants that ended in an error."""
        return int(self.table["error"].notna().sum())

    def _shown(self) -> pd.DataFrame:
        shown = {*self.info["keys"], "replication", "agent", "revenue", "imbalance_cost", "error"}
        return self.table[[name for name in self.table if name in shown]]

    def _page(self) -> "Page":
        from simulator.report.sweep_page import sweep_page

        return sweep_page(self._findings())

    def _text_tables(self) -> dict[str, "TextTable"]:
        from simulator.report.text_tables import sweep_tables

        return sweep_tables(self._findings())


@dataclass(eq=False, repr=False)
class EquilibriumResult(_Tabulated):
    """The equilibria that `equilibrium` found. Each table is also saved as a CSV file."""

    _tables: dict[str, pd.DataFrame]

    def __post_init__(self) -> None:
        #: A row for each variant, equilibrium and strategy in use, as in `equilibria.csv`.
        self.equilibria = self._tables["equilibria"]
        #: An alias of `equilibria`, to match `SweepResult.table`.
        self.table = self.equilibria
        #: Each strategy's revenue in every mix that was run.
        self.payoffs = self._tables["payoffs"]
        #: The difference between each variant and the first, both at equilibrium and if the
        #: producers keep their strategies.
        self.effects = self._tables.get("effects", pd.DataFrame())
        #: Like `effects`, for the amount that each party receives.
        self.parties = self._tables.get("parties", pd.DataFrame())

    @property
    def verdict(self) -> str:
        """A plain-language summary of the equilibria, their uncertainty, and how rules compare."""
        headline, sentences = self._findings().verdict()
        return "\n".join([headline, *sentences])

    def _findings(self) -> EquilibriumFindings:
        return EquilibriumFindings(self.info, self._tables)

    def _shown(self) -> pd.DataFrame:
        return self.equilibria.drop(columns=["best_change_gain", "mix", "variant", "synthetic"])

    def _page(self) -> "Page":
        from simulator.report.equilibrium_page import equilibrium_page

        return equilibrium_page(self._findings())

    def _text_tables(self) -> dict[str, "TextTable"]:
        from simulator.report.text_tables import equilibrium_tables

        return equilibrium_tables(self._findings())


@dataclass(eq=False, repr=False)
class Bids(_Outcome):
    """Every agent's orders for one gate closure, as `bid` returns them."""

    #: A row for each period and step, as in `bids.csv`.
    table: pd.DataFrame
    #: The order sheets, by agent name.
    sheets: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: At an intraday gate, the same orders as a list with limit prices, by agent name.
    limit_orders: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: The text of the Nord Pool and mFRR files, by file name.
    documents: dict[str, str] = field(default_factory=dict)

    def _shown(self) -> pd.DataFrame:
        return self.table
