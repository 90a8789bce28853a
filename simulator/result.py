"""What a run gives back."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from markets.errors import InputError


class Result:
    """A run's tables. `info` is the content of `run.json`, and `folder` where it was saved."""

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        records: dict[str, pd.DataFrame],
        info: dict[str, Any],
        store: Path | Any,
    ) -> None:
        self._tables = tables
        self.summary = tables["summary"]
        #: Of a shared market: a row for each period, and one row of totals.
        self.system, self.system_summary = tables.get("system"), tables.get("system_summary")
        self.records = records
        self.info = info
        self.folder = store if isinstance(store, Path) else None
        self._ledger = store / "ledger.parquet" if self.folder else store
        self._stamp = self._ledger_stamp()

    @property
    def warnings(self) -> list[str]:
        """What a reader of the numbers must know."""
        return list(self.info["warnings"])

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """A row for each period and agent. It is read on first use."""
        frame: pd.DataFrame = pq.read_table(self._ledger_source()).to_pandas()
        return frame

    def __repr__(self) -> str:
        return str(self.summary.to_string(index=False))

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


@dataclass(frozen=True)
class BandResult:
    """What `bands` gives back. `figures` is the content of `bands.json`, `bands` of `bands.csv`."""

    figures: dict[str, Any]
    bands: pd.DataFrame
    info: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        """What a reader of the numbers must know."""
        return list(self.info["warnings"])

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each band."""
        numbers = ["theta", "regular", "objective", "bound", "gap", "anomalous_share", "off_band"]
        numbers += ["width", "width_mw", "relative_width"]
        table = pd.DataFrame(self.figures["bands"])[["provider", *numbers]]
        return table.astype(dict.fromkeys(numbers, float))


@dataclass(frozen=True)
class SweepResult:
    """What `sweep` gives back. `table` is the content of `sweep.csv`."""

    table: pd.DataFrame
    info: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        """What a reader of the numbers must know."""
        return list(self.info["warnings"])

    @property
    def failed(self) -> int:
        """How many variants ended in an error."""
        return int(self.table["error"].notna().sum())
