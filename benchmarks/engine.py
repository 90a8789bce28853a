"""The whole `windbid run` process on synthetic data, at ten times the days and the agents."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

from measuring import WINDBID, Cost, print_table, process_cost

SCENARIO = """
start = 2015-01-01
end = {end}
synthetic = {{ history_days = 0 }}
market = {{ period = "{period}" }}
agents = [{{ strategy = "expected-value", count = {agents} }}]
"""


def run_cost(agents: int, days: int, period: str = "1h", repeats: int = 3) -> Cost:
    end = date(2015, 1, 1) + timedelta(days=days - 1)
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scenario.toml")
        scenario.write_text(SCENARIO.format(end=end, agents=agents, period=period))
        return process_cost(
            WINDBID, "run", "--no-report", scenario, "--out", Path(folder, "out"), repeats=repeats
        )


if __name__ == "__main__":
    costs = {size: run_cost(*size) for size in [(50, 365), (500, 365), (50, 3650)]}
    base_s = costs[50, 365].seconds
    print_table(
        ["Agents", "Days", "Seconds", "Against the first", "Agent-periods a second", "Peak MB"],
        [
            [n, days, f"{s:.1f}", f"{s / base_s:.1f}×", f"{n * days * 24 / s:,.0f}", f"{mb:.0f}"]
            for (n, days), (s, mb) in costs.items()
        ],
    )
