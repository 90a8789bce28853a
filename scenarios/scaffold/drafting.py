"""`windbid init --from`: a scenario for the user's own files, with doubts left as comments."""

import json
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from markets import InputError, Market
from markets.errors import listing, located
from markets.market import SETTLEMENT_RULES
from markets.settings import HOUR_S, duration_text
from scenarios.readers.containers import open_sheets
from scenarios.readers.encoding import read_bytes
from scenarios.readers.limits import MOST_BYTES
from scenarios.readers.numbers import holds_numbers, is_gap
from scenarios.readers.rows import areas
from scenarios.readers.sheet import Sheet
from scenarios.readers.table import Table, read_sheet
from scenarios.scaffold.headings import AREA, ZONES, guess_columns
from scenarios.scaffold.starter import write_new_files
from scenarios.schema import Source
from scenarios.validation.checks import covered_days

_RULES = ("published", "single", "dual")
_WIDE_AREAS = 2  # a file that names more in its headings is no sign of the user's own


@dataclass
class _Draft:
    zone: str
    area: str | None
    lines: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def write_draft(files: Sequence[str], folder: Path, area: str | None) -> tuple[Path, list[str]]:
    """Write `scenario.toml`, and return it with what is left for the user to settle."""
    sheets = {}
    for file in files:
        with located(file):
            content = read_bytes(Path(file).expanduser(), MOST_BYTES)
        sheets[file] = next(open_sheets(content, file, None))[1]
    area = area.upper() if area else _common_area(list(sheets.values()))
    draft = _Draft(ZONES.get((area or "")[:2], "Europe/Brussels"), area)
    for file, sheet in sheets.items():
        _add_file(draft, file, sheet, _seen_from(folder, Path(file).expanduser()))
    return write_new_files({folder / "scenario.toml": _text(draft)})[0], draft.doubts


def _seen_from(folder: Path, path: Path) -> Path:
    return path if path.is_absolute() else Path(os.path.relpath(path, folder))


def _quoted(value: str | list[str]) -> str:
    one = value[0] if isinstance(value, list) and len(value) == 1 else value
    return json.dumps(one, ensure_ascii=False).replace("\x7f", r"\u007f")


def _common_area(sheets: list[Sheet]) -> str | None:
    named = [set(AREA.findall(" ".join([*s.headings, *areas(s)[1]]))) for s in sheets]
    votes = Counter(area for found in named if len(found) < _WIDE_AREAS for area in found)
    return next(iter(votes)) if len(votes) == 1 else None


def _add_file(draft: _Draft, file: str, sheet: Sheet, path: Path) -> None:
    lines = ["[[data]]", f"path = {_quoted(path.as_posix())}"]
    heading, found = areas(sheet)
    where = {}
    if len(found) > 1:
        matching = [name for name in found if draft.area in (name, *AREA.findall(name))]
        where = {heading: (matching or found)[0]}
        line = f"where = {{ {_quoted(heading)} = {_quoted(where[heading])} }}"
        lines.append(line if matching else f"# {line}  # or {_quoted(found[1:])}")
        if not matching:
            draft.doubts.append(
                f"{file} has several areas. Pick one in its `where`, or use --area."
            )
    pairs = zip(sheet.headings, sheet.columns, strict=True)
    numeric = [
        name for name, cells in pairs if name and holds_numbers(cells) and not is_gap(cells).all()
    ]
    guesses = guess_columns(numeric, sheet.title, draft.area)
    chosen = {name: guess.chosen for name, guess in guesses.items() if guess.chosen}
    table = _read(draft, file, sheet, Source(path=file, columns=chosen or None, where=where))
    twice = [name for name in chosen if table and _overlaps(draft.tables, table, name)]
    if table and chosen:
        draft.tables.append(table)
    lines.append("[data.columns]  # our name = the file's")
    for name, guess in guesses.items():
        options = [[other] for other in guess.others] or [guess.chosen]
        is_sure = guess.chosen and name not in twice
        lines += [f"{'' if is_sure else '# '}{name} = {_quoted(h)}" for h in options]
    if rest := [n for n in numeric if not any(n in g.chosen + g.others for g in guesses.values())]:
        lines += ["# Not recognised; a name that ends in _forecast is known at the gate:"]
        lines += [f"# my_column = {_quoted(name)}" for name in rest[:30]]
    if len(chosen) == len(twice):
        draft.doubts.append(f"{file}: no column is mapped, so its table is a comment.")
        lines = [line if line.startswith("#") else f"# {line}" for line in lines]
    draft.lines += [*lines, ""]


def _read(draft: _Draft, file: str, sheet: Sheet, source: Source) -> Table | None:
    try:
        return read_sheet(sheet, source, Market(timezone=draft.zone), file)
    except InputError as error:
        draft.doubts.append(f"{file}: {error}")
        return None


def _overlaps(tables: list[Table], new: Table, name: str) -> bool:
    """Whether another file gives much of the same column, and may disagree."""
    others = (table.start_s for table in tables if name in table.values)
    return any(np.isin(new.start_s, start_s).mean() > 0.2 for start_s in others)


def _text(draft: _Draft) -> str:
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
        draft.doubts.append(f"A run still needs {listing(missing)}. Map them, or add their files.")
    days = ["# start = 2024-01-01", "# end = 2024-12-31"]
    if present := [name for name in needed if name in names]:
        first, last = covered_days(draft.tables, present, draft.zone)
        days = [
            f"start = {first}  # earlier data is history, which learning agents need",
            f"end = {last}",
        ]
        if first > last:
            draft.doubts.append("The files have no day in common. Check their dates.")
    priced = [t.length_s.max() for t in draft.tables if needed[-1] in t.values]
    period_s = next((s for s in (900, 1800) if s >= max(priced, default=HOUR_S)), HOUR_S)
    powers = [
        t.values[n] for t in draft.tables for n in ("production", "forecast") if n in t.values
    ]
    peak_mw = max((np.nanmax(values, initial=0) for values in powers), default=0) or 100
    step_mw = 10.0 ** (math.floor(math.log10(peak_mw)) - 1)
    lines = [
        *days,
        "",
        *draft.lines,
        "[market]",
        f'timezone = "{draft.zone}"  # check: it also holds for files that name no zone',
        f'period = "{duration_text(period_s)}"',
        f'settlement = "{rule}"  # check; the columns allow {", ".join(rules) or "no rule yet"}',
        "",
        "[producer]",
        f"capacity = {math.ceil(peak_mw / step_mw) * step_mw:g}  # check: MW, from the data's peak",
        "",
        "[[agents]]",
        'name = "expected"',
        'strategy = "expected-value"',
    ]
    return "\n".join(lines) + "\n"
