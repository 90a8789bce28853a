"""Print the results of `windbid equilibrium`.

The sentences and the table of mixes come from `simulator.verdicts.equilibria`.
"""

from markets.errors import counted
from simulator.cli.console import UNCORRECTED_HEADING, figure, note_synthetic, say, table
from simulator.results.result import EquilibriumResult

_MOST_ROWS = 60
_SHORT_ROWS = 12


def show_equilibria(result: EquilibriumResult, *, details: bool) -> None:
    """Print the verdict and the mixes. With `details`, compare every variant with the first."""
    info = result.info
    findings = result._findings()
    counts = f"{counted(len(findings.games), 'game')}, {counted(info['runs'], 'run')}"
    say(f"{info['name']}: {counts}, {info['reused']:,} resumed", "bold")
    note_synthetic(info["synthetic"])
    headline, sentences = findings.verdict(is_brief=not details)
    say(f"\n{headline}\n", "bold", wraps=True)
    for sentence in sentences:
        say(f"{sentence}\n", wraps=True)
    lines = [
        [
            row["rules"],
            row["mix"],
            row["finding"],
            figure(row["regret"]),
            f"{figure(row['regret_low'])} to {figure(row['regret_high'])}",
        ]
        for row in findings.mixes().head(_MOST_ROWS if details else _SHORT_ROWS).to_dict("records")
    ]
    first = 0 if info["keys"] else 1  # without a sweep, the "Rules" column would be empty
    headings = ["Rules", "Mix", "Finding", "Regret", UNCORRECTED_HEADING]
    table(headings[first:], (line[first:] for line in lines), 3 - first)
    if not details and info["keys"]:
        say("Add --details to compare every variant with the first.")
