"""The ledger: a row for each period and agent, streamed to Parquet so that memory stays flat."""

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
from simulator.book import Book
from simulator.seat import Seat

_GROUP_ROWS = 100_000
_STATUSES = pa.array(["settled", "unsettled"])


class LedgerWriter:
    """Appends finished books to a file, or to a buffer in memory."""

    def __init__(
        self, sink: Path | Any, calendar: Calendar, seats: Sequence[Seat], *, synthetic: bool
    ) -> None:
        self._sink, self._calendar, self._synthetic = sink, calendar, synthetic
        self._names = pa.array([seat.entrant.name for seat in seats])
        self._looks_ahead = np.array([seat.looks_ahead for seat in seats])
        self._books: list[Book] = []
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

    def add(self, book: Book) -> None:
        """Append one day."""
        self._books.append(book)
        if len(self._books) * book.bid_mw.size >= _GROUP_ROWS:
            self._flush()

    def _flush(self) -> None:
        if not self._books:
            return
        table = self._table(self._books)
        self._books = []
        if self._writer is None:
            # A dictionary pays only for columns with few distinct values.
            repeated = ["time", "agent", "status", "day_ahead_price"]
            self._writer = pq.ParquetWriter(
                self._sink, table.schema, use_dictionary=repeated, write_statistics=["time"]
            )
        self._wait()
        self._writing = self._thread.submit(self._writer.write_table, table)

    def _wait(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _table(self, books: list[Book]) -> Any:
        days = [_columns(book) for book in books]
        columns = {name: np.concatenate([day[name] for day in days]).ravel() for name in days[0]}
        start_s = self._calendar.start_s[books[0].periods.start : books[-1].periods.stop]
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


def _columns(book: Book) -> dict[str, Any]:
    money = book.money
    return {
        "forecast_mw": book.forecast_mw,
        "bid_mw": book.bid_mw,
        "production_mw": book.production_mw,
        "imbalance_mw": book.production_mw - book.bid_mw,
        "day_ahead_price": np.broadcast_to(book.day_ahead_price, book.bid_mw.shape),
        "imbalance_price": book.imbalance_price,
        "day_ahead_revenue": money.day_ahead_revenue,
        "balancing_revenue": money.balancing_revenue,
        "fees": money.fees,
        "support": money.support,
        "revenue": money.revenue,
        "imbalance_cost": money.imbalance_cost,
        "expected_revenue": book.expected_revenue,
        "price_forecast": book.price_forecast,
        "curtailed_mw": book.curtailed_mw,
        "fallback": book.fallback,
        "clipped": book.clipped,
    }


def unreconciled(source: Path | Any, summary: pd.DataFrame) -> str | None:
    """Read the ledger back, and name the first column that does not add up to the summary's."""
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
