"""Compare this checkout's ledgers with those of a release, both run on this machine.

It runs the presets and the cases in ../shared/cases, each in one process. A scenario that the
release cannot run is skipped. The exit status is 1 if a ledger differs, if this checkout fails on
a scenario that the release runs, or if nothing could be compared.
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT, SHARED, checkout, process_cost, windbid_of

RELEASE = "d016955"
TOLERANCE = 1e-6  # absolute, in each column's own unit
PRESETS = ROOT / "scenarios/presets"
CASES = SHARED / "cases"
PACKAGES = ("agents", "markets", "scenarios", "simulator")
LEDGER = "ledger.parquet"
SECONDS = "seconds.txt"


class RunError(Exception):
    """`windbid run` failed. The message is the end of its output."""


def run_scenario(code: Path, scenario: Path, days: int | None, folder: Path) -> None:
    """Run a scenario, and save its ledger and its wall time. Raises `RunError` if it fails.

    Parameters
    ----------
    code
        The checkout to run. It uses its own version of a preset.
    scenario
        The file of a preset or a case.
    days
        The most delivery days to run, or None for all.
    folder
        Where to save the two files.
    """
    name = scenario.stem if scenario.parent == PRESETS else scenario
    options = ["--no-report", "--workers", "1"]
    if days is not None:
        tables = tomllib.loads(scenario.read_text("utf-8"))
        last = date.fromisoformat(str(tables["start"])) + timedelta(days=days - 1)
        options += ["--set", f"end={min(last, date.fromisoformat(str(tables['end'])))}"]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        out = Path(temporary, "out")
        try:
            cost = process_cost(*windbid_of(code), "run", name, "--out", out, *options)
        except SystemExit as stop:
            output = str(stop).rpartition(f"({sys.executable!r}")[0]
            raise RunError(" ".join(output.split())[-400:] or str(stop)) from None
        (out / LEDGER).replace(folder / LEDGER)
    # Written last, as it marks the folder as complete.
    (folder / SECONDS).write_text(str(cost.seconds))


def is_equal(old: pd.Series, new: pd.Series) -> bool:
    """Return whether two columns agree. A missing value equals only a missing value.

    Parameters
    ----------
    old, new
        The same column of two ledgers, with the same number of rows.
    """
    if old.dtype.kind == new.dtype.kind == "f":
        return bool(np.allclose(old, new, rtol=0, atol=TOLERANCE, equal_nan=True))
    return old.tolist() == new.tolist()


def difference(old: pd.DataFrame, new: pd.DataFrame) -> str | None:
    """Describe how an agent's ledger has changed, or return None if it has not.

    Parameters
    ----------
    old, new
        The agent's rows in the release and in this checkout, in order of time.
    """
    if old.empty or new.empty:
        return "only in this checkout" if old.empty else "only in the release"
    if len(old) == len(new):
        changes = [name for name in old if name in new and not is_equal(old[name], new[name])]
    else:
        changes = [f"rows ({len(old)} to {len(new)})"]
    changes += [f"{name} (removed)" for name in old if name not in new]
    changes += [f"{name} (added)" for name in new if name not in old]
    if not changes:
        return None
    before = old["revenue"].sum()
    change = new["revenue"].sum() - before
    share = f" ({change / abs(before):+.4%})" if before else ""
    return f"revenue {change:+,.2f}{share}; differs in {', '.join(changes)}"


def report(name: str, old_folder: Path, new_folder: Path) -> bool:
    """Print the ratio of run times and a line for each agent. Return whether all are equal.

    Parameters
    ----------
    name
        The scenario's name.
    old_folder, new_folder
        What `run_scenario` saved for the release and for this checkout.
    """
    old_s = float((old_folder / SECONDS).read_text())
    new_s = float((new_folder / SECONDS).read_text())
    print(f"{name}: {new_s:.1f} s against {old_s:.1f} s, a ratio of {new_s / old_s:.2f}")
    old = pd.read_parquet(old_folder / LEDGER).sort_values("time", kind="stable")
    new = pd.read_parquet(new_folder / LEDGER).sort_values("time", kind="stable")
    are_equal = True
    for agent in dict.fromkeys([*old["agent"].unique(), *new["agent"].unique()]):
        found = difference(old[old["agent"] == agent], new[new["agent"] == agent])
        print(f"  {agent}: {found or 'equal'}", flush=True)
        are_equal &= found is None
    return are_equal


def _scenarios() -> dict[str, Path]:
    files = [*sorted(PRESETS.glob("*.toml")), *sorted(CASES.glob("*.toml"))]
    return {file.stem: file for file in files}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE, help=f"by default {RELEASE}")
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="only these presets and cases")
    parser.add_argument("--days", type=int, metavar="N", help="only the first N delivery days")
    parser.add_argument(
        "--keep",
        type=Path,
        metavar="FOLDER",
        help="keep the release's ledgers and run times here, and reuse them. "
        "Empty it if the machine, the libraries, a case or its data change",
    )
    arguments = parser.parse_args()
    if arguments.days is not None and arguments.days < 1:
        parser.error("--days must be 1 or more")
    known = _scenarios()
    if unknown := [name for name in arguments.cases or () if name not in known]:
        parser.error(f"no scenario is named {', '.join(unknown)}. Choose from {', '.join(known)}")
    command = ["git", "rev-parse", "--verify", "--quiet", f"{arguments.commit}^{{commit}}"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if found.returncode:
        parser.error(f"{arguments.commit} is not a commit of this repository")
    arguments.commit = found.stdout.strip()
    return arguments


def main() -> int:
    """Compare the scenarios that the command line names, and return the exit status."""
    arguments = _arguments()
    scenarios = _scenarios()
    if not CASES.is_dir():
        print(f"The cases are skipped: there is no folder {CASES}.")
    outcomes: dict[str, bool] = {}
    names = list(dict.fromkeys(arguments.cases or scenarios))
    with ExitStack() as stack:
        release = stack.enter_context(checkout(arguments.commit))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kept = (arguments.keep or scratch) / arguments.commit / f"{arguments.days or 'all'}-days"
        for package in PACKAGES:  # so that compiling counts in neither run time
            compileall.compile_dir(release / package, quiet=1)
            compileall.compile_dir(ROOT / package, quiet=1)
        for name in names:
            try:
                if not (kept / name / SECONDS).is_file():
                    run_scenario(release, scenarios[name], arguments.days, kept / name)
            except RunError as error:
                print(f"{name}: skipped, as the release cannot run it. {error}", flush=True)
                continue
            try:
                run_scenario(ROOT, scenarios[name], arguments.days, scratch / name)
            except RunError as error:
                print(f"{name}: fails in this checkout. {error}", flush=True)
                outcomes[name] = False
            else:
                outcomes[name] = report(name, kept / name, scratch / name)
    different = [name for name, are_equal in outcomes.items() if not are_equal]
    print(f"Compared {len(outcomes)}, and skipped {len(names) - len(outcomes)}.", end=" ")
    print(f"Different: {', '.join(different) or 'none'}.")
    return 1 if different or not outcomes else 0


if __name__ == "__main__":
    sys.exit(main())
