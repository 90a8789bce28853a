"""The commands that show and do not simulate: `check` and `list`."""

import inspect
from pathlib import Path

import numpy as np

from agents.catalog import STRATEGIES, find_strategy
from markets.calendar import utc_text
from markets.errors import counted, located
from markets.information import TIMING_TEXT
from markets.market import TARIFFS
from markets.settings import duration_text
from scenarios.loading import Document, presets
from scenarios.study import Study, prepare_study
from simulator.cli.console import figure, say, table, warn
from simulator.seat import take_seats


def check(document: Document) -> None:
    """Show what was understood of the data, and let every agent accept the scenario."""
    study = prepare_study(document)
    with located(study.label):
        take_seats(study)
    warn(study.warnings)
    _show_files(study)
    _show_columns(study)
    scenario = study.scenario
    if scenario.is_synthetic:
        say("The data is synthetic.", "yellow")
    say("Production and prices cover {} to {}.".format(*study.covered))
    say(
        f"{study.label} is ready: {counted(len(study.entrants), 'agent')} over "
        f"{counted(len(study.days), 'day')}, {scenario.start} to {scenario.end}."
    )


def list_choices() -> None:
    """Show every name that a scenario or a command can use."""
    about = {name: path.read_text("utf-8").split("\n")[0][2:] for name, path in presets().items()}
    table(["Preset", "What it shows"], about.items(), 2)
    strategies = {name: inspect.getdoc(find_strategy(name, Path())) or "" for name in STRATEGIES}
    table(["Strategy", "What it does"], ((n, d.split("\n")[0]) for n, d in strategies.items()), 2)
    rules = {n: "; or ".join(", ".join(w.columns) for w in ways) for n, ways in TARIFFS.items()}
    table(["Settlement", "The columns it needs"], rules.items(), 2)


def _show_files(study: Study) -> None:
    for file in study.tables:
        steps = " and ".join(duration_text(int(step)) for step in np.unique(file.length_s)[:4])
        end_s = (file.start_s + file.length_s).max()
        issues = "" if file.issued_s is None else f" in {len(np.unique(file.issued_s)):,} issues"
        say(file.label, "bold")
        say(f"  {counted(len(file.start_s), 'row')} of {steps}{issues}")
        say(f"  from {utc_text(file.start_s.min())} to {utc_text(end_s)}")
        say(f"  time zone: {file.zone_text}")
    say("")


def _show_columns(study: Study) -> None:
    rows = []
    for name, column in study.archive.columns.items():
        values = column.values[study.periods]
        known = values[~np.isnan(values)]
        figures = (known.min(), known.mean(), known.max()) if known.size else (np.nan,) * 3
        gaps = figure(len(values) - len(known))
        rows.append([name, TIMING_TEXT[column.timing], gaps, *(figure(f, ",.2f") for f in figures)])
    table(["Column", "Known", "Gaps", "Lowest", "Mean", "Highest"], rows, 2)
