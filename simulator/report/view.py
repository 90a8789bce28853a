"""The part of a run's results that the report's charts show.

A run can have many agents, so a `View` selects at most a dozen and keeps only their rows of the
ledger. `run_page` and the chart modules all read the run through it.
"""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from markets.market import Market
from simulator.analysis.statistics.standing import leader, ranking
from simulator.report.charts import MOST_AGENTS, colours, line
from simulator.verdicts.baseline import baseline_words

_READ = [
    "time",
    "agent",
    "forecast_mw",
    "bid_mw",
    "production_mw",
    "imbalance_mw",
    "intraday_mw",
    "day_ahead_price",
    "imbalance_price",
    "intraday_revenue",
    "balancing_revenue",
    "fees",
    "support",
    "wear",
    "revenue",
    "imbalance_cost",
    "expected_revenue",
    "reserve_activated_mw",
    "reserve_capacity_revenue",
    "reserve_penalty",
    "reserve_energy_revenue",
]


class View:
    """A run's tables, with the ledger rows and colours of the agents selected for the charts.

    If there are too many agents, the baseline and the leader are selected first, and then the first
    copy of each `[[agents]]` table.

    Parameters
    ----------
    info
        The contents of `run.json`.
    tables
        The run's result tables, by name.
    records
        The tables that the agents recorded, by name.
    ledger
        The ledger in Parquet format, as a path or an open file.
    """

    def __init__(
        self,
        info: dict[str, Any],
        tables: dict[str, pd.DataFrame],
        records: dict[str, pd.DataFrame],
        ledger: Any,
    ) -> None:
        self.info = info
        self.rules = info["scenario"]["market"]
        self._records = records
        self.tables = tables
        self.summary = tables["summary"]
        self.comparison = tables["comparison"]
        self.daily = tables["daily"]
        self.currency: str = self.rules["currency"]
        self.ranking = ranking(self.comparison)
        self.energy_mwh = Market(period=self.rules["period"]).energy_mwh
        names: list[str] = self.summary["agent"].tolist()
        self.baseline_words = baseline_words(info)
        self.leader = leader(self.comparison)
        #: The baseline and the leader. A chart with many agents initially shows only these.
        self.in_focus = names[:1]
        if self.leader and self.leader["revenue_gain"]:
            self.in_focus.append(self.leader["agent"])
        if len(names) > MOST_AGENTS:
            first_by_entry = {re.sub(r"-\d+$", "", name): name for name in reversed(names)}
            firsts = set(first_by_entry.values())
            chosen = sorted(names, key=lambda n: (n not in self.in_focus, n not in firsts))
            chosen = chosen[:MOST_AGENTS]
            names = [name for name in names if name in chosen]
        self.names = names
        self.colours = colours(names)
        #: The agents that look ahead.
        self.benchmarks = set(self.summary.query("looks_ahead")["agent"])
        #: The charted agents that do not look ahead, or all of them if every one does.
        self.strategies = [name for name in names if name not in self.benchmarks] or names
        self.market = tables["market"].set_index("time")
        with pq.ParquetFile(ledger, pre_buffer=False) as file:
            stored = [name for name in _READ if name in file.schema_arrow.names]
            batches = file.iter_batches(columns=stored, use_threads=False)
            kept = [batch.filter(pc.is_in(batch["agent"], pa.array(names))) for batch in batches]
        rows = pa.Table.from_batches(kept).to_pandas()
        # Results in format 1 lack the trading and battery columns, so fill them with zeros.
        rows = rows.reindex(columns=_READ, fill_value=0.0).set_index("time")
        self.ledgers: dict[str, pd.DataFrame] = dict(list(rows.groupby("agent")))

    def line(self, name: str, x: Any, y: Any, **more: Any) -> dict[str, Any]:
        """Return an agent's line trace.

        A benchmark's line is dotted. It is hidden until its name is clicked, unless all agents are
        benchmarks.
        """
        if name not in self.benchmarks:
            return line(name, self.colours[name], x, y, **more)
        more |= {
            "dash": "dot",
            "visible": "legendonly" if set(self.names) - self.benchmarks else True,
        }
        return line(f"{name} (looks ahead)", self.colours[name], x, y, **more)

    def record(self, name: str, *columns: str) -> list[tuple[str, pd.DataFrame]]:
        """Return each charted agent's name and rows in the record called `name`.

        The list is empty if the record does not exist or lacks any of the columns.
        """
        table = self._records.get(name)
        if table is None or not set(columns) <= set(table.columns):
            return []
        shown = table[table["agent"].isin(self.names)].dropna(subset=list(columns), how="all")
        parts = dict(list(shown.groupby("agent")))
        return [(agent, parts[agent]) for agent in self.names if agent in parts]
