"""Batteries: a known year beside energy-py-linear, and a scheduled year of quarter-hours.

Usage: python benchmarks/battery.py [PYTHON], where that Python has `energypylinear`.
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import SHARED, WINDBID, print_table, process_cost

PEER = """
import json, sys
import energypylinear as epl
profit = 0
for prices in json.load(open(sys.argv[1])):
    battery = epl.Battery(
        power_mw=10, capacity_mwh=20, efficiency_pct=0.9, initial_charge_mwh=0,
        final_charge_mwh=0, electricity_prices=prices, freq_mins=60,
    )
    rows = battery.optimize(verbose=False).results
    profit += ((rows["site-export_power_mwh"] - rows["site-import_power_mwh"]) * prices).sum()
json.dump(profit, open(sys.argv[2], "w"))
"""
SCHEDULED = """
start = 2025-01-01
end = 2025-12-31
synthetic = { history_days = 60 }
market = { period = "15min" }
agents = [{ strategy = "expected-value", battery = { power_mw = 10, energy_mwh = 20 } }]
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = WINDBID, "run", "--no-report", "--out", folder / "out"
        ours = process_cost(*run, SHARED / "cases/dk1_battery_foresight.toml", repeats=3)
        profit = pd.read_csv(folder / "out/summary.csv").revenue.diff()[1]
        rows = [["windbid, known year", f"{ours.seconds:.1f}", "1.0×", f"{profit:,.2f}"]]
        if sys.argv[1:]:
            table = pd.read_parquet(SHARED / "data/dk1_2023_2024.parquet").set_index("time")
            days = table.day_ahead_price["2023-01-01":"2023-12-31"].to_numpy().reshape(-1, 24)
            (folder / "prices.json").write_text(json.dumps(days.tolist()))
            peer = process_cost(sys.argv[1], "-c", PEER, folder / "prices.json", folder / "profit")
            profit, ratio = float((folder / "profit").read_text()), peer.seconds / ours.seconds
            rows.append(
                ["energy-py-linear", f"{peer.seconds:.1f}", f"{ratio:.1f}×", f"{profit:,.2f}"]
            )
        (folder / "scheduled.toml").write_text(SCHEDULED)
        seconds = process_cost(*run, folder / "scheduled.toml").seconds
        rows.append(
            [
                "windbid, scheduled quarter-hours",
                f"{seconds:.1f}",
                f"{seconds / ours.seconds:.1f}×",
                "",
            ]
        )
    print_table(["Work", "Seconds", "Against the first", "The battery's profit"], rows)
