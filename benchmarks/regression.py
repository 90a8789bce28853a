"""Each regression model on three real farms, two of which have weather forecasts only.

Those two have no prices, so constant synthetic ones stand in and only the errors are shown.
"""

import pandas as pd
from measuring import SHARED, print_table

import simulator

FARMS = {
    "gefcom_farm1": ("2010-01-01", "2010-12-30", 1),
    "lacastellana": ("2023-01-01", "2023-12-31", 100),
    "hornsrev_2017": ("2017-05-10", "2017-12-30", 160),
}
AGENTS = [
    *({"name": m, "model": m} for m in ("linear", "gradient-descent", "nonlinear", "local")),
    *({"name": f"{m}, non-linear", "model": m, "nonlinear": True} for m in ("lasso", "ridge")),
    {"name": "clusters", "model": "clusters", "refit_days": 7},
]


def errors_pct(farm: str, start: str, end: str, capacity_mw: float) -> pd.Series:
    hours = pd.date_range(pd.Timestamp(start) - pd.Timedelta(days=9), f"{end} 23:00", freq="h")
    prices = pd.DataFrame({"day_ahead_price": 50, "up_price": 60, "down_price": 40}, hours)
    scenario = {
        "start": start,
        "end": end,
        "data": [{"path": SHARED / f"data/{farm}.parquet"}, {"frame": prices, "synthetic": True}],
        "producer": {"capacity": capacity_mw},
        "agents": [{"strategy": "regression", **agent} for agent in AGENTS],
    }
    return simulator.run(scenario).summary.set_index("agent").forecast_mae_mw / capacity_mw * 100


if __name__ == "__main__":
    table = pd.DataFrame({farm: errors_pct(farm, *days) for farm, days in FARMS.items()})
    print_table(["Model", *table], table.map("{:.2f}".format).itertuples())
