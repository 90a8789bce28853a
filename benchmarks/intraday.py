"""A synthetic year of quarter-hours with continuous trading: 35,040 gates, as whole processes."""

import tempfile
from pathlib import Path

from measuring import WINDBID, print_table, process_cost

SCENARIO = """
start = 2025-01-01
end = 2025-12-31
synthetic = {{ history_days = 60 }}
market = {{ period = "15min", intraday = [{venues}] }}
agents = [{{ strategy = "expected-value", intraday = "{policy}" }}]
"""
VENUE = '{ name = "continuous", price = "intraday_price", closes = "1h before" }'

if __name__ == "__main__":
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scenario.toml")
        for policy in ("none", "follow", "adaptive"):
            scenario.write_text(SCENARIO.format(policy=policy, venues=VENUE * (policy != "none")))
            out = Path(folder, "out")
            costs[policy] = process_cost(WINDBID, "run", "--no-report", scenario, "--out", out)
    print_table(
        ["Policy", "Seconds", "Against no venue", "Peak MB"],
        [
            [policy, f"{s:.1f}", f"{s / costs['none'].seconds:.1f}×", f"{mb:.0f}"]
            for policy, (s, mb) in costs.items()
        ],
    )
