"""Maps a sheet's columns to named series, and converts their values.

A series, such as `production`, can be the sum of several columns, each of which is a `Part`.
`table` finds the parts with `value_parts`, parses them with `numbers`, and then calls `converted`
to apply units and factors.
"""

import re
from typing import NamedTuple

from markets.arrays import Floats, Ints
from markets.errors import InputError, counted, listing, suggest
from markets.settings import column_name
from scenarios.readers.numbers import holds_numbers
from scenarios.readers.sheet import Sheet
from scenarios.readers.units import find_unit, stated_currency
from scenarios.schema import Source

_BRACKETED_UNIT = re.compile(r"(?i)\s*[(\[](\S{1,4} ?/ ?)?([kmg]wh?|s|eur)[)\]]$")


class Part(NamedTuple):
    """One of the file's columns, and the series that it is added to."""

    name: str
    column: int


class Conversion(NamedTuple):
    """The converted series, a description of how each was derived, and any warnings."""

    values: dict[str, Floats]
    origins: dict[str, str]
    warnings: list[str]


def value_parts(sheet: Sheet, source: Source, taken: set[int | None]) -> list[Part]:
    """Return the columns that the source maps or, without a mapping, all numeric columns.

    `taken` holds the indices of the time and issue time columns, which are not detected as values.
    """
    if source.columns:
        mapped = {name: headings for name, headings in source.columns.items() if name != "issued"}
        parts = [Part(name, sheet.find(h)) for name, headings in mapped.items() for h in headings]
    else:
        parts = _named_parts(sheet, taken)
    if not parts:
        raise InputError("it has no column of numbers. Check its separator and its header row.")
    names = [part.name for part in parts]
    for key, given in (("units", source.units), ("factors", source.factors)):
        for name in given:
            if name not in names:
                raise InputError(f"{key}: there is no column {name!r}. {suggest(name, names)}")
    for name, factors in source.factors.items():
        if isinstance(factors, tuple) and len(factors) != names.count(name):
            raise InputError(
                f"factors: {name} has {counted(len(factors), 'factor')}, but is made of "
                f"{counted(names.count(name), 'column')}. Give one number, or one for each."
            )
    return parts


def _named_parts(sheet: Sheet, taken: set[int | None]) -> list[Part]:
    headings: dict[str, list[str]] = {}
    for column, heading in enumerate(sheet.headings):
        if heading and column not in taken and holds_numbers(sheet.columns[column]):
            name = column_name(_BRACKETED_UNIT.sub("", heading) or heading)
            headings.setdefault(name, []).append(heading)
    for same_name in headings.values():
        if len(set(same_name)) > 1:
            raise InputError(
                f"the columns {listing(same_name)} would be read under the same name. "
                "Choose between them with `columns` under [[data]]."
            )
    return [Part(name, sheet.find(same_name[0])) for name, same_name in headings.items()]


def converted(
    cells: dict[Part, Floats],
    sheet: Sheet,
    source: Source,
    length_s: Ints,
    capacity_mw: float | None,
    currency: str,
) -> Conversion:
    """Apply units and factors to each part, and sum the parts of each series.

    A gap in any part is a gap in the sum.

    Parameters
    ----------
    cells
        The parsed numbers of each part, one per row.
    sheet
        The sheet, whose headings and title may state units.
    source
        The `[[data]]` entry, for its `units` and `factors`.
    length_s
        The length of each row's interval in seconds, to convert energy to power.
    capacity_mw
        The capacity that load factors and percentages refer to.
    currency
        The market's currency. Prices stated in another currency cause a warning.
    """
    result = Conversion({}, {}, [])
    for (name, column), values in cells.items():
        origin = repr(sheet.headings[column])
        if unit := find_unit(name, sheet, column, source):
            values = unit.convert(values, length_s, capacity_mw)
            origin += f" in {unit.name} ({unit.origin})"
        if name in source.factors:
            factor = source.factors[name]
            if isinstance(factor, tuple):
                factor = factor[[part.column for part in cells if part.name == name].index(column)]
            values = values * factor
            origin += f" × {factor:g}"
        # A factor may convert the currency, but 10 or 1,000 only converts per kWh to per MWh.
        is_converted = source.factors.get(name, 10) not in (10, 1000)
        stated = stated_currency(sheet, column) if name.endswith("_price") else None
        if stated not in (None, currency) and not is_converted:
            result.warnings.append(
                f"{name} is in {stated}, but the market's currency is {currency}. "
                "Set market.currency, or convert it with `factors` under [[data]]."
            )
        if name in result.values:
            result.values[name] = result.values[name] + values
            result.origins[name] += f" + {origin}"
        else:
            result.values[name] = values
            result.origins[name] = origin
    return result
