"""Drafting of a scenario for the user's data files, for `windbid init --from`.

`data_tables` maps each file's columns. This module infers the dates, the market, the capacity and a
first set of agents. Anything uncertain is written as a question at the top of the file.
"""

import math
import os
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from markets.calendar import local_day
from markets.errors import InputError, listing, located
from markets.market import SETTLEMENT_RULES, Market
from markets.settings import HOUR_S, duration_text
from markets.zones.catalog import rules_in_force, zone_names
from scenarios.readers.formats.containers import open_sheets
from scenarios.readers.formats.encoding import read_bytes
from scenarios.readers.limits import MOST_BYTES
from scenarios.readers.rows import areas
from scenarios.readers.sheet import Sheet
from scenarios.readers.table import read_sheet
from scenarios.readers.timeline.parts import is_time_like
from scenarios.readers.timeline.stated_zone import column_zone
from scenarios.scaffold.data_tables import Ask, Draft, add_file, data_lines
from scenarios.scaffold.headings import AREA, ZONES
from scenarios.scaffold.publishers import home_area, is_entsoe_wind_forecast
from scenarios.scaffold.starter import QUESTION, unused_path, write_new_files
from scenarios.schema import Source
from scenarios.validation.checks import covered_days

_RULES = ("published", "single", "dual")
_LIKELY_ZONES = ("Europe/Brussels", "UTC", "Europe/London", "Europe/Helsinki", "America/New_York")
_WIDE_AREAS = 2  # a file that names this many areas or more does not identify the user's area
_LEAST_HISTORY_DAYS = 20
_MOST_HISTORY_DAYS = 90


def write_draft(
    files: Sequence[str], folder: Path, area: str | None, ask: Ask
) -> tuple[Path, list[str]]:
    """Write a scenario for the files, and return its path and the open questions for the user.

    Parameters
    ----------
    files
        The paths of the data files.
    folder
        Where to write `scenario.toml`. If that name is taken, a number is added.
    area
        The price area, such as "DK1". None infers it from the files, or asks.
    ask
        The function that asks the user to choose where the files are ambiguous.
    """
    sheets = {}
    for file in files:
        with located(file):
            content = read_bytes(Path(file).expanduser(), MOST_BYTES)
        sheets[file] = next(open_sheets(content, file, None))[1]
    area = area.upper() if area else _common_area(list(sheets.values()), ask)
    zone = ZONES.get((area or "")[:2])
    draft = Draft(zone or _fitting_zone(list(sheets.values())), area, ask, is_zone_known=bool(zone))
    if not zone:
        draft.questions.append(
            f"The market's time zone is unknown. {draft.zone} fits the files, but is only a guess. "
            "Confirm `timezone`, or use --area."
        )
    # The first file with a column takes precedence. ENTSO-E's forecast export goes last, because
    # its production column may hold only hourly means.
    for file in sorted(
        sheets, key=lambda f: is_entsoe_wind_forecast(sheets[f].headings, Path(f).name)
    ):
        add_file(draft, file, sheets[file], _relative_to(folder, Path(file).expanduser()))
    text = _text(draft, folder)
    return write_new_files({unused_path(folder / "scenario.toml"): text})[0], draft.questions


def _fitting_zone(sheets: list[Sheet]) -> str:
    """Return the time zone that the files name, or that gives the fewest gaps and warnings."""

    def problem_count(zone: str) -> int:
        count = 0
        for sheet in sheets:
            heading, found = areas(sheet)
            source = Source.model_validate(
                {"path": "", "time_label": "start", "where": {heading: found[0]} if found else {}}
            )
            try:
                table = read_sheet(sheet, source, Market(timezone=zone), "")
            except InputError:
                count += 1000
            else:
                gaps = int((np.diff(table.start_s) > table.length_s[:-1]).sum())
                count += gaps + len(table.warnings)
        return count

    stated = [
        column_zone(sheet, c)
        for sheet in sheets
        for c in range(len(sheet.headings))
        if is_time_like(sheet, c)
    ]
    places = [str(zone) for zone in stated if "/" in str(zone)]
    if not all(stated):
        return min([*places, *_LIKELY_ZONES], key=problem_count)
    return next(iter(places), _LIKELY_ZONES[0])


def _relative_to(folder: Path, path: Path) -> Path:
    return path if path.is_absolute() else Path(os.path.relpath(path, folder))


def _common_area(sheets: list[Sheet], ask: Ask) -> str | None:
    """Return the single price area that the files point to, or else ask the user."""
    named = [set(AREA.findall(" ".join([*s.headings, *areas(s)[1]]))) for s in sheets]
    votes: Counter[str] = Counter(
        area for found in named if len(found) < _WIDE_AREAS for area in found
    )
    votes = votes or Counter(area for sheet in sheets if (area := home_area(sheet.headings)))
    if len(votes) == 1:
        return next(iter(votes))
    choices = sorted(set().union(*named))
    return ask("Which price area is yours?", choices) if choices else None


def _text(draft: Draft, folder: Path) -> str:
    """Return the text of the scenario file, and add any further questions to the draft."""
    names = {name for table in draft.tables for name in table.values}
    rules = {
        r: way.columns
        for r in _RULES
        for way in SETTLEMENT_RULES[r][:1]
        if names.issuperset(way.columns)
    }
    rule = next(iter(rules), "dual")
    needed = ["production", "forecast", "day_ahead_price", *rules.get(rule, ["imbalance_price"])]
    if missing := [name for name in needed if name not in names]:
        draft.questions.append(
            f"A run still needs {listing(missing)}. Map them, or add their files."
        )
    days = ["# start = 2024-01-01", "# end = 2024-12-31"]
    history_days = 0
    first = last = date.min
    if present := [name for name in needed if name in names]:
        first, last = covered_days(draft.tables, present, draft.zone)
        if first > last:
            draft.questions.append("The files have no day in common. Check their dates.")
        if (last - first).days >= 3 * _LEAST_HISTORY_DAYS:
            history_days = min((last - first).days // 3, _MOST_HISTORY_DAYS)
        first += timedelta(days=history_days)
        days = [
            f"start = {first}  # earlier data is history, which learning agents need",
            f"end = {last}",
        ]
    priced = [t.length_s.max() for t in draft.tables if needed[-1] in t.values]
    period_s = next((s for s in (900, 1800) if s >= max(priced, default=HOUR_S)), HOUR_S)
    lines = [
        *(QUESTION + " ".join(question.split()) for question in draft.questions),
        *days,
        "",
        *data_lines(draft, folder),
        "[market]",
        *_market_lines(draft, list(rules), period_s, first, last),
        *_reserve_lines(names),
        "",
        "[producer]",
        _capacity_line(draft),
        *_agent_lines(draft, names, history_days),
    ]
    return "\n".join(lines) + "\n"


def _market_lines(
    draft: Draft, rules: list[str], period_s: int, first: date, last: date
) -> list[str]:
    """Return the lines of `[market]`. `rules` lists the settlement rules that the data allows."""
    advice = "check" if draft.is_zone_known else "a guess to confirm"
    lines = [
        f'timezone = "{draft.zone}"  # {advice}: also used for files that state no time zone',
        f'period = "{duration_text(period_s)}"',
    ]
    allowed = ", ".join(rules) or "no rule yet"
    settlement = f'settlement = "{next(iter(rules), "dual")}"  # check; the columns allow {allowed}'
    if draft.area not in zone_names():
        return [*lines, settlement, *_product_lines(draft, period_s, first, last)]
    in_force = rules_in_force({"zone": draft.area}, first, last)
    zone_rules = {rule.keys["settlement"] for rule in in_force if "settlement" in rule.keys}
    lines.insert(0, f'zone = "{draft.area}"  # sets the fees, products and gate closures by date')
    if zone_rules and zone_rules <= set(rules):
        return lines
    return [*lines, settlement]


def _product_lines(draft: Draft, period_s: int, first: date, last: date) -> list[str]:
    """Return lines that set hourly day-ahead products until prices first vary within an hour."""
    priced = [table for table in draft.tables if "day_ahead_price" in table.values]
    if period_s == HOUR_S or not priced:
        return []
    varying_s = []
    for table in priced:
        differs = np.abs(np.diff(table.values["day_ahead_price"])) > 0
        varying_s += table.start_s[1:][differs & (table.start_s[1:] % HOUR_S > 0)][:1].tolist()
    change = local_day(min(varying_s), draft.zone) if varying_s else date.max
    if change <= first:
        return []
    lines = ['day_ahead_product = "1h"  # the prices hold for whole hours']
    if change <= last:
        product = f'day_ahead_product = "{duration_text(period_s)}"'
        lines.append(f"changes = [{{ start = {change}, {product} }}]")
    return lines


def _reserve_lines(names: set[str]) -> list[str]:
    """Return a commented-out reserve venue for each direction that has activation data."""
    lines = []
    for side in ("down", "up"):
        if names >= {f"mfrr_{side}_activated_mw", f"{side}_price"}:
            lines += [
                "",
                "# To sell reserves, use this table, and give an agent a `reserves` policy.",
                "# [[market.reserves]]",
                f'# name = "mfrr-{side}"',
                f'# direction = "{side}"',
                '# closes = "45min before"',
                f'# energy_price = "{side}_price"',
                f'# activated = "mfrr_{side}_activated_mw"',
            ]
    return lines


def _capacity_line(draft: Draft) -> str:
    """Return the `capacity` line, from the data's peak rounded up to two significant digits."""
    powers = [
        t.values[n] for t in draft.tables for n in ("production", "forecast") if n in t.values
    ]
    peak_mw = max((np.nanmax(values, initial=0) for values in powers), default=0)
    if not peak_mw:
        return "capacity = 100  # set this: the plant's size in MW"
    step_mw = 10.0 ** (math.floor(math.log10(peak_mw)) - 1)
    return (
        f"capacity = {math.ceil(peak_mw / step_mw) * step_mw:g}  # check: MW, from the data's peak"
    )


def _agent_lines(draft: Draft, names: set[str], history_days: int) -> list[str]:
    agents = [['name = "expected"', 'strategy = "expected-value"']]
    if history_days:
        agents += [['strategy = "quantile"'], ['strategy = "adaptive"']]
    has_venue = draft.area in zone_names() and any(name.startswith("ida") for name in names)
    if draft.has_updates and has_venue:
        agents.append(['name = "follow"', 'strategy = "expected-value"', 'intraday = "follow"'])
    return [line for agent in agents for line in ("", "[[agents]]", *agent)]
