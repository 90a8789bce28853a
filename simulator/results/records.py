"""The tables that agents keep with `gate.record`, such as each refit's coefficients."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulator.engine.participant import Participant

PREFIX = "record_"


def collect_records(participants: Iterable[Participant]) -> dict[str, pd.DataFrame]:
    """A table for each name, with the agent and the delivery day in front."""
    pieces: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for participant in participants:
        # Entries with the same columns are joined as arrays, which is far quicker than as frames.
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
        if pd.api.types.infer_dtype(table[column]).startswith("mixed"):  # Parquet needs one kind
            table[column] = table[column].astype("string")
        elif table[column].dtype.kind == "M" and column != "day":
            table[column] = table[column].dt.tz_localize("UTC")
    return table
