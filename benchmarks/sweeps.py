"""Sweeps with one and two workers, their memory, and a market of a thousand agents."""

import tempfile
import threading
from pathlib import Path

import psutil
from measuring import WINDBID, print_table, process_cost

ONE_AGENT = ["--set", 'agents=[{strategy="expected-value"}]', "--no-report"]


def peak_mb(*command: object) -> float:
    """The most memory that the command and its workers hold together."""
    running = threading.Thread(target=process_cost, args=command)
    running.start()
    peak = 0
    while running.is_alive():
        try:
            peak = max(
                peak, sum(p.memory_info().rss for p in psutil.Process().children(recursive=True))
            )
        except psutil.Error:  # a worker ended meanwhile
            continue
        running.join(0.2)
    return peak / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sweep = [WINDBID, "sweep", "herding", "--no-report", "--workers"]
        one, two = (process_cost(*sweep, n, "--out", Path(folder, str(n))).seconds for n in (1, 2))
        print_table(
            ["One worker, s", "Two workers, s", "Ratio"],
            [[f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}×"]],
        )

        short = [WINDBID, "sweep", "demo", *ONE_AGENT, "--set", "end=2025-01-31", "--workers", 2]
        peaks = {
            n: peak_mb(*short, "--set", f"sweep.replications={n}", "--out", Path(folder, str(n)))
            for n in (100, 1000)
        }
        print_table(
            ["Variants", "Peak MB, all processes"], ([n, f"{mb:.0f}"] for n, mb in peaks.items())
        )

        crowd = [
            "agents.1.count=1000",
            "end=2025-12-31",
            "market.period=15min",
            "market.interaction=shared",
            "market.price_impact=-0.001",
        ]
        changes = [part for change in crowd for part in ("--set", change)]
        cost = process_cost(
            WINDBID, "run", "demo", *ONE_AGENT, *changes, "--out", Path(folder, "crowd")
        )
        print(f"1,000 agents, a year of quarter-hours: {cost.seconds:.0f} s, {cost.peak_mb:.0f} MB")
