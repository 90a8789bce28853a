"""Reading quarter-hourly files of 30 columns, beside pandas on the clean form."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_table, timed

from markets import Market
from scenarios.readers.table import read_source
from scenarios.schema import Source

FORMS = {
    "ISO times": lambda table, path: table.to_csv(path),
    "Day first, decimal commas": lambda table, path: table.tz_convert("Europe/Berlin").to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
}


def read(path: Path) -> list:
    return list(read_source(Source(path=path), Path(), Market(timezone="Europe/Berlin"), 1))


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 10):
            times = pd.date_range(
                "2010", periods=35_040 * years, freq="15min", tz="UTC", name="time"
            )
            values = np.random.default_rng(0).normal(50, 30, (len(times), 30)).round(2)
            table = pd.DataFrame(values, times).add_prefix("c")
            for form, write in FORMS.items():
                write(table, Path(folder, form))
            pandas_s, _ = timed(lambda: pd.read_csv(Path(folder, "ISO times"), parse_dates=[0]))
            for form in FORMS:
                seconds, _ = timed(read, Path(folder, form))
                rows.append([years, form, f"{seconds:.1f}", f"{seconds / pandas_s:.1f}×"])
    print_table(["Years", "Form", "Seconds", "Against pandas"], rows)
