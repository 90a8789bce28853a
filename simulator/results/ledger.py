"""Write `ledger.parquet`, which has one row per period and agent.

The ledger is built from the engine's finished days, and is streamed so that memory use does not
grow with the length of the run. `unreconciled` checks it against the summary.
"""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from markets.calendar import Calendar
from simulator.engine.day import Day
from simulator.engine.participant import Participant

_GROUP_ROWS = 100_000
_STATUSES = pa.array(["settled", "unsettled"])


class LedgerWriter:
    """A context manager that appends finished days to the ledger.

    Parameters
    ----------
    sink
        The path of the Parquet file, or an Arrow buffer in memory.
    participants
        The agents, in the order of their accounts.
    synthetic
        Whether the data is synthetic. Every row records this.
    """

    def __init__(
        self,
        sink: Path | Any,
        calendar: Calendar,
        participants: Sequence[Participant],
        *,
        synthetic: bool,
    ) -> None:
        self._sink = sink
        self._calendar = calendar
        self._synthetic = synthetic
        self._names = pa.array([participant.spec.name for participant in participants])
        self._looks_ahead = np.array([participant.looks_ahead for participant in participants])
        self._days: list[Day] = []
        self._writer: Any = None
        # One group of rows is compressed while the next is simulated.
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                self._flush()
                self._wait()
        finally:
            self._thread.shutdown()
            if self._writer is not None:
                self._writer.close()

    def add(self, day: Day) -> None:
        """Append a finished day. Rows are buffered and written in groups."""
        self._days.append(day)
        self._has_venues = bool(day.book.intraday)
        if len(self._days) * day.forecast_mw.size >= _GROUP_ROWS:
            self._flush()

    def _flush(self) -> None:
        if not self._days:
            return
        table = self._table(self._days)
        self._days = []
        if self._writer is None:
            # Dictionary encoding only helps in columns with few distinct values.
            repeated = ["time", "agent", "status", "day_ahead_price", "wear"]
            if not self._has_venues:
                repeated += ["intraday_mw", "intraday_revenue"]
            self._writer = pq.ParquetWriter(
                self._sink, table.schema, use_dictionary=repeated, write_statistics=["time"]
            )
        self._wait()
        self._writing = self._thread.submit(self._writer.write_table, table)

    def _wait(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _table(self, days: list[Day]) -> Any:
        parts = [_columns(day) for day in days]
        columns = {
            name: np.concatenate([part[name] for part in parts]).ravel() for name in parts[0]
        }
        start_s = self._calendar.start_s[days[0].periods.start : days[-1].periods.stop]
        agent = np.tile(np.arange(len(self._names)), len(start_s))
        return pa.table(
            {
                "time": pa.array(
                    np.repeat(start_s, len(self._names)) * 1000, pa.timestamp("ms", "UTC")
                ),
                "agent": self._names.take(agent),
                "status": _STATUSES.take(np.isnan(columns["revenue"]).astype(np.int8)),
                **{name: pa.array(values, from_pandas=True) for name, values in columns.items()},
                "looks_ahead": self._looks_ahead[agent],
                "synthetic": np.full(len(agent), self._synthetic),
            }
        )


def _columns(day: Day) -> dict[str, Any]:
    """Return the day's ledger columns, each by period and account."""
    money = day.money
    volumes_mw = {name: day.accounts.by_account(mw) for name, mw in day.book.volumes_mw().items()}
    columns = {
        "forecast_mw": day.forecast_mw,
        "bid_mw": day.accounts.by_account(day.book.day_ahead.mw),
        "production_mw": day.production_mw,
        "imbalance_mw": day.imbalance_mw,
        "day_ahead_price": np.broadcast_to(day.day_ahead_price, day.forecast_mw.shape),
        "imbalance_price": day.imbalance_price,
        **{name: day.column(name) for name in ("day_ahead_revenue", "balancing_revenue", "fees")},
        "support": money.support,
        "revenue": money.revenue,
        "imbalance_cost": money.imbalance_cost,
        "expected_revenue": day.expected_revenue,
        "price_forecast": day.price_forecast,
        "curtailed_mw": day.curtailed_mw,
        "fallback": day.fallback,
        "clipped": day.clipped,
        "intraday_mw": np.zeros(day.forecast_mw.shape),
        "intraday_revenue": day.column("intraday_revenue"),
        "wear": money.wear,
    }
    columns |= volumes_mw
    # Every other kind of cash flow in the journal gets a separate column.
    others = sorted({item.column for item in day.journal.amounts} - columns.keys())
    return columns | {name: day.column(name) for name in others}


def unreconciled(source: Path | Any, summary: pd.DataFrame) -> str | None:
    """Return the first ledger column whose totals differ from the summary, or None if all agree.

    The ledger is read back from `source`, a path or an Arrow buffer.
    """
    names = summary["agent"].tolist()
    totals = {name: summary[name].to_numpy() for name in ("periods", "revenue", "imbalance_cost")}
    sums = {column: np.zeros(len(names)) for column in totals}
    sizes = {column: np.zeros(len(names)) for column in totals}
    money = [column for column in totals if column != "periods"]
    with pq.ParquetFile(source, pre_buffer=False) as file:
        for batch in file.iter_batches(_GROUP_ROWS, columns=["agent", *money], use_threads=False):
            agent = pc.index_in(batch["agent"], pa.array(names)).to_numpy()
            sums["periods"] += np.bincount(agent, minlength=len(names))
            for column in money:
                values = pc.fill_null(batch[column], 0.0).to_numpy()
                sums[column] += np.bincount(agent, values, len(names))
                sizes[column] += np.bincount(agent, np.abs(values), len(names))
    for column, expected in totals.items():
        if (np.abs(sums[column] - expected) > 1e-9 * sizes[column] + 1e-9).any():
            return column
    return None
