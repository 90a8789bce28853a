"""Tell the user where a command saved its results, and open the report for `--open`."""

import webbrowser
from pathlib import Path

from markets.errors import InputError
from simulator.cli.console import say, warn
from simulator.results.manifest import REPORT


def check_options(*, report: bool, opens: bool) -> None:
    """Raise `InputError` if `--open` is combined with `--no-report`. Call this before the run."""
    if opens and not report:
        raise InputError("--open needs a report, but --no-report turns it off. Remove one of them.")


def point_to(folder: Path, *, report: bool, opens: bool) -> None:
    """Print the paths of the results and any report. If `opens` is true, open the report."""
    if not report:
        say(f"Results are in {folder}")
        return
    say(f"Results are in {folder}. The report is {folder / REPORT}")
    if opens and not webbrowser.open((folder / REPORT).expanduser().resolve().as_uri()):
        warn(["No browser could be started here. Open the report yourself."])
