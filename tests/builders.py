"""Small scenarios whose results can be worked out by hand."""

import numpy as np
import pandas as pd

EXPECTED = {"name": "expected", "strategy": "expected-value"}
FLAT = {
    "production": 10.0,
    "forecast": 8.0,
    "day_ahead_price": 50.0,
    "up_price": 70.0,
    "down_price": 40.0,
}


def frame(days=3, period="1h", start="2024-01-01", **columns):
    """Constant columns, unless given; None leaves one out."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    time = pd.date_range(start, end, freq=period, tz="UTC", inclusive="left")
    values = {name: value for name, value in (FLAT | columns).items() if value is not None}
    return pd.DataFrame({"time": time, **values})


def random_frame(seed, days=3, period="1h"):
    """A 20 MW plant, with negative prices and slightly negative production now and then."""
    table, rng = frame(days, period), np.random.default_rng(seed)
    size = len(table)
    table["forecast"] = rng.uniform(0, 20, size)
    table["production"] = np.clip(table.forecast + rng.normal(0, 3, size), -0.2, 20)
    table["day_ahead_price"] = rng.normal(30, 25, size)
    for name in ("up_price", "down_price", "imbalance_price", "long_price", "short_price"):
        table[name] = table.day_ahead_price + rng.normal(0, 15, size)
    table["system_imbalance"] = rng.normal(0, 100, size)
    return table


def scenario(data, agents=(EXPECTED,), start="2024-01-02", end="2024-01-02", capacity=20, **market):
    return {
        "start": start,
        "end": end,
        "data": data,
        "market": market,
        "producer": {"capacity": capacity},
        "agents": list(agents),
    }


def totals(result, column="revenue"):
    return dict(zip(result.summary.agent, result.summary[column], strict=True))


SCENARIO_FILE = """\
start = 2024-01-02
end = 2024-01-03

[[data]]
path = "data.csv"

[producer]
capacity = 20

[[agents]]
name = "expected"
strategy = "expected-value"
"""


def write_files(folder, table=None, text=SCENARIO_FILE):
    (frame() if table is None else table).to_csv(folder / "data.csv", index=False)
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"
