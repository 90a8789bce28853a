"""Read the position that is already sold from the file given with `--position`.

The file is parsed like any scenario data, and `holdings` enters the result in the simulation. If
`--position` names a folder of earlier orders, `sent` is used instead.
"""

from contextlib import suppress
from os import PathLike
from pathlib import Path

from markets import Market
from markets.arrays import Floats
from markets.calendar import utc_text
from markets.errors import InputError, located
from markets.settings import column_name
from scenarios.alignment import build_archive
from scenarios.readers.table import Table, read_source
from scenarios.schema import Source
from scenarios.study import Study

POSITION = "position_mw"
#: The largest sale that is accepted, as a multiple of the plant's limit. A real position exceeds
#: the limit if `capacity` was lowered after the sale, but one in kW exceeds it by far more.
_MOST_OVERSOLD = 50


def read_positions(study: Study, file: str | PathLike[str], periods: slice) -> dict[str, Floats]:
    """Return the MW already sold in each of `periods`, by agent name.

    A column named after the agent takes precedence over the common column `position_mw`. Agents
    with neither are left out. A sale may exceed the plant's capacity. A missing or implausible
    value raises `InputError`.
    """
    market = study.scenario.market
    calendar = study.archive.calendar
    tables = _position_tables(str(file), market, int(calendar.start_s[periods.start]))
    with located(str(file)):
        columns = build_archive(tables, market, calendar).values
        held = {}
        for spec in study.specs:
            names = [name for name in (column_name(spec.name), POSITION) if name in columns]
            if names:
                held[spec.name] = held_mw = columns[names[0]][periods]
                least_mw, most_mw = spec.producer.position_limits_mw
                is_wrong = ~((held_mw >= least_mw - 1e-6) & (held_mw <= most_mw * _MOST_OVERSOLD))
                if is_wrong.any():
                    raise InputError(
                        f"{names[0]} for {utc_text(calendar.start_s[periods][is_wrong][0])} is "
                        f"missing, or outside {least_mw:zg} to {most_mw:g} MW. "
                        "Give the MW sold for every period; here a sale is positive."
                    )
        if not held:
            raise InputError(
                f"it has no column {POSITION!r}, and none with an agent's name. Rename the one "
                "that holds the MW sold."
            )
    return held


def _position_tables(file: str, market: Market, first_s: int) -> list[Table]:
    """Read the file, choosing day-first or month-first dates so that it contains `first_s`."""
    for day_first in (True, False):
        with suppress(InputError):
            tables = list(read_source(Source(path=file, day_first=day_first), Path(), market, 1))
            if any(first_s in table.start_s for table in tables):
                return tables
    return list(read_source(Source(path=file), Path(), market, 1))
