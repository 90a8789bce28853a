"""Collect and save the tables that agents log with `gate.record`.

An example is a model's coefficients after each refit. The tables become `Result.records`.
"""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulator.engine.participant import Participant

PREFIX = "record_"


def collect_records(participants: Iterable[Participant]) -> dict[str, pd.DataFrame]:
    """Return one table per record name, with the agent and delivery day as the first columns."""
    pieces: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for participant in participants:
        # Join entries with the same columns as arrays, which is much faster than as DataFrames.
        groups: dict[tuple[str, ...], list[dict[str, Any]]] = defaultdict(list)
        for day, name, columns in participant.records:
            size = len(next(iter(columns.values())))
            kinds = [f"{column} {values.dtype.kind}" for column, values in columns.items()]
            groups[(name, *kinds)].append({"day": np.full(size, day, "datetime64[D]"), **columns})
        for (name, *_), entries in groups.items():
            table = pd.DataFrame({c: np.concatenate([e[c] for e in entries]) for c in entries[0]})
            table.insert(0, "agent", participant.spec.name)
            pieces[name].append(table)
    return {name: _joined(tables) for name, tables in sorted(pieces.items())}


def write_records(records: dict[str, pd.DataFrame], folder: Path) -> None:
    """Save each table as `record_NAME.parquet`."""
    for name, table in records.items():
        table.to_parquet(folder / f"{PREFIX}{name}.parquet", index=False)


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables).sort_values(["agent", "day"], kind="stable", ignore_index=True)
    for column in table:
        if pd.api.types.infer_dtype(table[column]).startswith("mixed"):  # Parquet needs one type
            table[column] = table[column].astype("string")
        elif table[column].dtype.kind == "M" and column != "day":
            table[column] = table[column].dt.tz_localize("UTC")
    return table
