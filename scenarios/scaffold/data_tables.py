"""Drafting of the `[[data]]` tables for `windbid init --from`.

For each file, this module maps columns to windbid's names using `publishers`, `headings` and
finally `by_values`, and then tries to read the file with that mapping. `drafting` writes the rest
of the scenario.
"""

import glob
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from markets import InputError, Market
from markets.errors import listing
from scenarios.readers.numbers import holds_numbers, is_gap, read_numbers
from scenarios.readers.rows import areas
from scenarios.readers.sheet import Sheet
from scenarios.readers.table import Table, read_sheet
from scenarios.readers.timeline.parts import is_time_like, with_time_columns
from scenarios.readers.timeline.period_ends import SEEM_TO_END
from scenarios.readers.units import is_price
from scenarios.scaffold.by_values import Series, proposals
from scenarios.scaffold.headings import AREA, Guess, guess_columns, says_nothing
from scenarios.scaffold.publishers import (
    energinet_system_imbalance,
    forecast_update,
    publisher_meanings,
)
from scenarios.scaffold.toml_text import toml_value
from scenarios.schema import Source

_ISSUE_HEADING = re.compile(r"(?i)issue|run.?time|created|reference.?time")
_SPARSE_SHARE = 0.1
_YEAR = re.compile(r"(?<!\d)20\d\d(\d{2,8})?(?!\d)")

#: A function that asks the user a multiple-choice question, and returns None if unanswered.
Ask = Callable[[str, list[str]], str | None]


@dataclass
class Draft:
    """The state of a scenario while it is being drafted from the user's files."""

    #: The market's time zone.
    zone: str
    #: The price area, such as "DK1", if known.
    area: str | None
    ask: Ask
    #: The path and the remaining lines of each `[[data]]` table.
    blocks: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)
    #: The data that could be read so far.
    tables: list[Table] = field(default_factory=list)
    #: The points that the user still has to confirm or fix.
    questions: list[str] = field(default_factory=list)
    #: Whether any file has forecast updates or issue times.
    has_updates: bool = False
    is_zone_known: bool = True


def add_file(draft: Draft, file: str, sheet: Sheet, path: Path) -> None:
    """Add a file's `[[data]]` table to the draft, with ambiguous columns commented out.

    Parameters
    ----------
    draft
        The draft to update in place.
    file
        The file's name as the user gave it, for messages.
    sheet
        The file's contents.
    path
        The path to write in the scenario, absolute or relative to the scenario's folder.
    """
    where, lines = _area_choice(draft, file, sheet)
    numeric = _numeric_headings(sheet)
    guesses, factors = _guesses_from_headings(draft, file, sheet, path, numeric)
    reasons = _add_guesses_from_values(draft, file, sheet, where, guesses)

    chosen = {name: guess.chosen for name, guess in guesses.items() if guess.chosen}
    keys = {"columns": chosen or None, "where": where, "factors": factors}
    table, label = _read(draft, file, sheet, keys)
    given_twice = [name for name in chosen if table and _overlaps(draft.tables, table, name)]
    if table and len(chosen) > len(given_twice):
        kept = {name: values for name, values in table.values.items() if name not in given_twice}
        draft.tables.append(replace(table, values=kept))

    if label:
        lines.append(f'time_label = "{label}"')
    if "synthetic" in path.name.lower():
        lines.append("synthetic = true  # by the file's name; remove this line if its data is real")
    update = None
    if "forecast" not in given_twice:
        update = forecast_update(numeric, chosen.get("forecast", []))
    unused = [name for name in numeric if not (update and name in update.headings)]
    factor_lines = [
        f"factors.{n} = {toml_value(f)}" for n, f in factors.items() if n not in given_twice
    ]
    block = [*lines, *factor_lines, *_column_lines(guesses, reasons, given_twice, unused)]
    if len(chosen) == len(given_twice):
        block = _as_comment(draft, file, block, is_given_twice=bool(given_twice))
    draft.blocks.append((path.as_posix(), tuple(block)))
    if update:
        issue = (
            f"columns = {{ forecast = {toml_value(update.headings)} }}",
            f'issued = "{update.issued}"',
        )
        draft.blocks.append((path.as_posix(), (*lines, *issue)))
    draft.has_updates |= bool(update) or "issued" in chosen


def _numeric_headings(sheet: Sheet) -> list[str]:
    pairs = zip(sheet.headings, sheet.columns, strict=True)
    return [
        name for name, cells in pairs if name and holds_numbers(cells) and not is_gap(cells).all()
    ]


def _guesses_from_headings(
    draft: Draft, file: str, sheet: Sheet, path: Path, numeric: list[str]
) -> tuple[dict[str, Guess], dict[str, list[int]]]:
    """Return the columns recognised by their headings, and the factors that some need."""
    known = publisher_meanings(numeric, path.name, draft.area)
    guesses = guess_columns(numeric, sheet.title, draft.area, known)
    guesses |= _vendor_columns(sheet, numeric, guesses)
    for name, guess in guesses.items():
        dense_guess = _without_sparse_part(draft, file, sheet, guess)
        guesses[name] = _answered(draft, file, name, dense_guess)
    if signs := energinet_system_imbalance(numeric):
        guesses["system_imbalance"] = Guess(list(signs), [])
        return guesses, {"system_imbalance": list(signs.values())}
    return guesses, {}


def _add_guesses_from_values(
    draft: Draft, file: str, sheet: Sheet, where: dict[str, str], guesses: dict[str, Guess]
) -> dict[str, str]:
    """Add guesses from the values if most headings are unknown. Return each guess's reason."""
    numeric = [h for h in _numeric_headings(sheet) if len(sheet.matches(h)) == 1]
    unknown = [
        h
        for h in numeric
        if says_nothing(h) and not any(h in g.chosen + g.others for g in guesses.values())
    ]
    if len(unknown) <= len(guesses) or not (table := _raw_table(draft, sheet, where, numeric)):
        return {}
    times = pd.to_datetime(table.start_s, unit="s", utc=True).tz_convert(draft.zone)
    series = {
        h: Series(table.values[h], times.hour.to_numpy(float), is_price(sheet, sheet.find(h)))
        for h in unknown
        if h in table.values
    }
    known = {
        name: table.values[g.chosen[0]]
        for name, g in guesses.items()
        if g.chosen and g.chosen[0] in table.values
    }
    for earlier in draft.tables:
        rows = (earlier.start_s.searchsorted(table.start_s, "right") - 1).clip(min=0)
        is_covered = np.abs(table.start_s - earlier.start_s[rows]) < earlier.length_s[rows]
        # A file for other days continues the same series, so only overlapping files count.
        if is_covered.any():
            known |= {
                name: np.where(is_covered, values[rows], np.nan)
                for name, values in earlier.values.items()
            }
    found = {name: guess for name, guess in proposals(series, known).items() if name not in guesses}
    guesses |= {name: Guess([heading], []) for name, (heading, _) in found.items()}
    if found:
        draft.questions.append(
            f"{file}: {listing(found)} could only be guessed from the values. Confirm each."
        )
    return {name: reason for name, (_, reason) in found.items()}


def _raw_table(
    draft: Draft, sheet: Sheet, where: dict[str, str], headings: list[str]
) -> Table | None:
    """Return the columns under their original headings and units, or None if unreadable."""
    source = Source.model_validate({"path": "", "where": where, "time_label": "start"})
    with suppress(InputError):
        timed, clocks = with_time_columns(sheet, source)
        headings = [h for h in headings if h in timed.headings and timed.find(h) not in clocks]
        names = {f"column_{number}": heading for number, heading in enumerate(headings)}
        columns = {name: (heading,) for name, heading in names.items()}
        source = source.model_copy(update={"columns": columns, "units": dict.fromkeys(names, "MW")})
        table = read_sheet(sheet, source, Market(timezone=draft.zone), "")
        return replace(
            table,
            values={names[name]: values for name, values in table.values.items() if name in names},
        )
    return None


def _column_lines(
    guesses: dict[str, Guess], reasons: dict[str, str], given_twice: list[str], numeric: list[str]
) -> list[str]:
    """Return the lines of `[data.columns]`, with ambiguous and unknown columns as comments."""
    lines = ["[data.columns]  # our name = the file's"]
    for name, guess in guesses.items():
        mark = "" if guess.chosen and name not in given_twice else "# "
        note = ""
        if name in reasons:
            note = f"  # a guess to confirm: {' '.join(reasons[name].split())}"
        for headings in [[other] for other in guess.others] or [guess.chosen]:
            lines.append(f"{mark}{name} = {toml_value(headings)}{note}")
    used = {heading for guess in guesses.values() for heading in guess.chosen + guess.others}
    if rest := [heading for heading in numeric if heading not in used]:
        lines.append("# Not recognised; a name that ends in _forecast is known at the gate:")
        lines += [f"# my_column = {toml_value(name)}" for name in rest[:30]]
    return lines


def _as_comment(draft: Draft, file: str, lines: list[str], *, is_given_twice: bool) -> list[str]:
    """Return the lines commented out, for a file that contributes no new column."""
    lines = [line if line.startswith("#") else f"# {line}" for line in lines]
    if is_given_twice:
        return [*lines, "# Another file gives the same series."]
    draft.questions.append(f"{file}: no column is mapped, so its table is commented out.")
    return lines


def data_lines(draft: Draft, folder: Path) -> list[str]:
    """Return the TOML lines of all `[[data]]` tables.

    Files whose paths differ only in the year or date share one table with a wildcard, provided that
    the wildcard matches no other file in `folder`.
    """
    series = defaultdict(list)
    for path, lines in draft.blocks:
        pattern = _YEAR.sub(lambda year: "20" + "?" * (len(year[0]) - 2), glob.escape(path))
        series[pattern, lines].append(path)
    text = []
    for (pattern, lines), paths in series.items():
        matches = {Path(name).as_posix() for name in glob.glob(pattern, root_dir=folder)}  # noqa: PTH207
        mark = "# " if all(line.startswith("#") for line in lines) else ""
        for path in [pattern] if len(paths) > 1 and matches == set(paths) else paths:
            text += [f"{mark}[[data]]", f"{mark}path = {toml_value(path)}", *lines, ""]
    return text


def _answered(draft: Draft, file: str, name: str, guess: Guess) -> Guess:
    """Ask the user to choose if several headings fit, and return the updated guess."""
    answer = guess.others and draft.ask(f"Which column of {file} is {name}?", guess.others)
    return Guess([answer], []) if answer else guess


def _area_choice(draft: Draft, file: str, sheet: Sheet) -> tuple[dict[str, str], list[str]]:
    """Return the `where` filter for a file with several areas, and its TOML line."""
    heading, found = areas(sheet)
    if len(found) <= 1:
        return {}, []
    matching = [name for name in found if draft.area in (name, *AREA.findall(name))]
    if not matching and (answer := draft.ask(f"Which area of {file} is yours?", found)):
        matching = [answer]
    where = {heading: (matching or found)[0]}
    line = f"where = {{ {toml_value(heading)} = {toml_value(where[heading])} }}"
    if not matching:
        draft.questions.append(f"{file} has several areas. Pick one in its `where`, or use --area.")
    return where, [line if matching else f"# {line}  # or {toml_value(found[1:])}"]


def _without_sparse_part(draft: Draft, file: str, sheet: Sheet, guess: Guess) -> Guess:
    """Drop one of two summed columns if it is often empty, as its gaps would be gaps in the sum."""
    if len(guess.chosen) != 2:
        return guess
    gaps = {heading: is_gap(sheet.columns[sheet.find(heading)]).mean() for heading in guess.chosen}
    full, sparse = sorted(gaps, key=gaps.__getitem__)
    if gaps[sparse] - gaps[full] < _SPARSE_SHARE:
        return guess
    draft.questions.append(
        f"{file}: {sparse!r} is empty in {gaps[sparse]:.0%} of the rows, so only {full!r} is "
        "used. Add it if your forecast covers it."
    )
    return Guess([full], [])


def _vendor_columns(
    sheet: Sheet, numeric: list[str], guesses: dict[str, Guess]
) -> dict[str, Guess]:
    """Return guesses for a forecast's issue time and its quantiles, such as P10."""
    levels = {
        int(found[1]): heading
        for heading in numeric
        if (found := re.fullmatch(r"(?i)[pq](\d\d)( ?[(\[].*)?", heading))
    }
    found_columns = {}
    if len(levels) > 1:
        low, high = (
            read_numbers(sheet, sheet.find(levels[pick(levels)]), None) for pick in (min, max)
        )
        # P90 often means the output that is exceeded 90 % of the time.
        if (low > high).sum() > (low < high).sum():
            levels = {100 - level: heading for level, heading in levels.items()}
        found_columns = {f"forecast_q{n:02}": Guess([h], []) for n, h in sorted(levels.items())}
        if 50 in levels and "forecast" not in guesses:
            found_columns["forecast"] = Guess([levels[50]], [])
    issues = [
        heading
        for column, heading in enumerate(sheet.headings)
        if _ISSUE_HEADING.search(heading) and is_time_like(sheet, column)
    ]
    is_forecast = "forecast" in (guesses | found_columns) and "production" not in guesses
    if is_forecast and len(issues) == 1:
        found_columns["issued"] = Guess(issues, [])
    return found_columns


def _read(
    draft: Draft, file: str, sheet: Sheet, keys: dict[str, Any], label: str | None = None
) -> tuple[Table | None, str | None]:
    """Return the file's table, or None if unreadable, and the `time_label` needed to read it."""
    source = Source.model_validate({"path": file, "time_label": label, **keys})
    try:
        return read_sheet(sheet, source, Market(timezone=draft.zone), file), label
    except InputError as error:
        if label is None and SEEM_TO_END in str(error):
            draft.questions.append(
                f'{file}: its times seem to end their periods. If not, set time_label = "start".'
            )
            return _read(draft, file, sheet, keys, "end")
        draft.questions.append(f"{file}: {error}")
        return None, label


def _overlaps(tables: list[Table], new: Table, name: str) -> bool:
    """Return whether an earlier table has the column `name` for many of the same times."""
    others = (table.start_s for table in tables if name in table.values)
    return any(
        np.isin(start_s, new.start_s).sum() > 0.2 * min(len(start_s), len(new.start_s))
        for start_s in others
    )
