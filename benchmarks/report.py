"""What the report adds to three years of quarter-hours with ten agents, each on its own farm."""

import tempfile
from pathlib import Path

from measuring import WINDBID, print_table, process_cost

AGENT = '{strategy="expected-value", count=10, production="farm{n}_production"}'
CHANGES = [f"agents=[{AGENT}]", "synthetic.farms=10", "end=2027-12-31", "market.period=15min"]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run = [WINDBID, "run", "demo", "--out", folder, *(p for c in CHANGES for p in ("--set", c))]
        bare, full = (
            process_cost(*run, flag, repeats=2).seconds for flag in ("--no-report", "--report")
        )
        alone = process_cost(WINDBID, "report", folder).seconds
        size_mb = Path(folder, "report.html").stat().st_size / 1e6
    print_table(
        ["Without, s", "With, s", "Ratio", "windbid report, s", "MB"],
        [[f"{bare:.1f}", f"{full:.1f}", f"{full / bare:.2f}×", f"{alone:.1f}", f"{size_mb:.1f}"]],
    )
