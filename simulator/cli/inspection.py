"""Implement `windbid check` and `windbid list`, which print information without simulating.

`check` prepares a scenario in the same way as a run, so that errors show up before a long run.
"""

import inspect
from datetime import date
from pathlib import Path

import numpy as np

from agents.catalog import STRATEGIES, find_strategy
from markets.calendar import utc_text
from markets.errors import InputError, counted, listing, located
from markets.information import MARKET_COLUMNS, TIMING_TEXT
from markets.market import SETTLEMENT_RULES
from markets.settings import duration_text
from markets.timetable import gate_of_periods
from markets.zones.catalog import rules_in_force, zone_names
from scenarios.loading import Document, preset_summaries
from scenarios.readers.table import Table
from scenarios.scaffold.starter import open_questions
from scenarios.study import Study, prepare_study
from scenarios.validation.checks import can_settle
from simulator.cli.console import figure, note_synthetic, say, table, warn
from simulator.engine.participant import new_participants

_MOST_PLANTS = 12


def check(document: Document) -> None:
    """Validate a scenario, construct its agents, and print how the data was read."""
    if (file := document.folder / Path(document.label).name).is_file():
        warn(open_questions(file))
    study = prepare_study(document)
    with located(study.label):
        new_participants(study)
    warn(study.warnings)
    _show_files(study)
    _show_columns(study)
    _show_scaling(study)
    _show_zone(document, study)
    _show_venues(study)
    scenario = study.scenario
    note_synthetic(scenario.is_synthetic)
    say("Production and prices cover {} to {}.".format(*study.covered))
    _show_days(study)
    say(
        f"{study.label} is ready: {counted(len(study.specs), 'agent')} over "
        f"{counted(len(study.days), 'day')}, {scenario.start} to {scenario.end}."
    )


def list_choices() -> None:
    """Print the presets, strategies, settlement rules and zones that a scenario can name."""
    table(["Preset", "What it shows"], preset_summaries().items(), 2)
    strategies = {name: inspect.getdoc(find_strategy(name, Path())) or "" for name in STRATEGIES}
    summaries = ((name, docstring.split("\n")[0]) for name, docstring in strategies.items())
    table(["Strategy", "What it does"], summaries, 2)
    rules = {
        name: "; or ".join(", ".join(rule.columns) for rule in alternatives)
        for name, alternatives in SETTLEMENT_RULES.items()
    }
    table(["Settlement", "The columns it needs"], rules.items(), 2)
    say(f"Zones: {', '.join(zone_names())}")


def _show_files(study: Study) -> None:
    for file in study.tables:
        steps = " and ".join(duration_text(int(step)) for step in np.unique(file.length_s)[:4])
        end_s = (file.start_s + file.length_s).max()
        issues = ""
        if file.issued:
            issues = f", issued {file.issued}"
        elif file.issued_s is not None:
            issues = f" in {len(np.unique(file.issued_s)):,} issues"
        say(file.label, "bold")
        say(f"  {counted(len(file.start_s), 'row')} of {steps}{issues}")
        say(f"  from {utc_text(file.start_s.min())} to {utc_text(end_s)}")
        say(f"  time zone: {file.zone_text}")
        if file.first_time:
            period = (
                f"{utc_text(file.start_s[0])} to {utc_text(file.start_s[0] + file.length_s[0])}"
            )
            say(f"  {file.first_time!r} is read as {period}")
        if gaps := _gap_starts(file):
            say(f"  missing rows in {counted(len(gaps), 'place')}, from {utc_text(gaps[0])}")
        for name, origin in file.origins.items():
            say(f"  {name} = {origin}, {counted(int(np.isnan(file.values[name]).sum()), 'gap')}")
    say("")


def _gap_starts(file: Table) -> list[int]:
    """Return the start of each run of missing rows in a file, in Unix seconds."""
    start_s, first = np.unique(file.start_s, return_index=True)
    end_s = (start_s + file.length_s[first])[:-1]
    return list(end_s[end_s < start_s[1:]])


def _show_days(study: Study) -> None:
    """Print how many days can be settled, and raise `InputError` if no period can."""
    calendar = study.archive.calendar
    producers = {spec.producer for spec in study.specs}
    settled, on_one_side = can_settle(study.archive, producers, study.periods.start)
    if not on_one_side[study.periods].any():
        raise InputError(
            "no period has production and all its prices, so none can be settled. "
            "Check the gaps above, and each file's resolution and days."
        )
    unsettled_periods = np.add.reduceat(~settled, calendar.day_bounds[:-1])
    days = [day for day in study.days if unsettled_periods[day]]
    complete = len(study.days) - len(days)
    say(f"Of the scenario's days, {complete:,} can be settled in full and {len(days):,} have gaps.")
    if days:
        say(f"Days with gaps: {listing(str(calendar.date_of(day)) for day in days)}")


def _show_zone(document: Document, study: Study) -> None:
    """Print the rules that the scenario takes from its bidding zone, with their sources."""
    scenario = study.scenario
    if scenario.market.zone is None:
        return
    say(f"Assumed for {scenario.market.zone}, in periods of {scenario.market.period}:", "bold")
    for rule in rules_in_force(document.tables["market"], scenario.start, scenario.end):
        since = f"From {rule.start}: " if rule.start > date.min else ""
        keys = ", ".join(
            "the venues" if key == "intraday" else f"{key} = {value}"
            for key, value in rule.keys.items()
        )
        if "intraday" not in rule.keys or scenario.market.intraday:
            status = "" if rule.confirmed else " UNCONFIRMED."
            say(
                f"  {since}{keys}.{status} Source: {rule.source}. {rule.note}".rstrip(),
                "" if rule.confirmed else "yellow",
            )
    say("")


def _show_venues(study: Study) -> None:
    rows = []
    for venue, gates in zip(
        study.scenario.market.intraday, study.archive.timetable.intraday, strict=True
    ):
        gate = gate_of_periods(gates, study.periods)
        prices = study.archive.columns[venue.price].values[study.periods][gate >= 0]
        counts = len(np.unique(gate[gate >= 0])), len(prices), np.isnan(prices).sum()
        rows.append(
            [venue.name, venue.price, venue.closes, f"{venue.trading_cost:g}", *map(figure, counts)]
        )
    if rows:
        table(["Venue", "Price", "Closes", "Cost", "Gates", "Periods", "With no price"], rows, 3)


def _show_scaling(study: Study) -> None:
    """Print the columns that are scaled from the data's capacity to a farm's capacity."""
    producers = (
        farm for spec in study.specs for farm in spec.producer.parts.values() if farm.scale != 1
    )
    lines = dict.fromkeys(
        f"Scaled from {plant.data_capacity:,g} MW to {plant.capacity:,g} MW: "
        f"{listing(name for name in study.archive.columns if plant.owns(name))}."
        for plant in producers
    )
    for line in list(lines)[:_MOST_PLANTS]:
        say(line)
    if lines:
        say("The other columns stay as they are. To choose, set scaled_columns under [producer].")


def _show_columns(study: Study) -> None:
    rows = []
    for name, column in study.archive.columns.items():
        values = column.values[study.periods]
        known = values[~np.isnan(values)]
        figures = (known.min(), known.mean(), known.max()) if known.size else (np.nan,) * 3
        gaps = figure(len(values) - len(known))
        is_traded = name not in MARKET_COLUMNS and any(
            v.price == name for v in study.archive.market.intraday
        )
        when = "with its venue's results" if is_traded else TIMING_TEXT[column.timing]
        rows.append([name, when, gaps, *(figure(f, ",.2f") for f in figures)])
    table(["Column", "Known", "Gaps", "Lowest", "Mean", "Highest"], rows, 2)
