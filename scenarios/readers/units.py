"""Determines the unit and currency of a column.

A file can state a unit in a heading, in a row or column of units, or in its title. The source's
`units` key overrides them all. `values` uses the result to convert power and energy to MW.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from markets.arrays import Floats, Ints
from markets.errors import InputError, listing
from markets.settings import HOUR_S
from scenarios.readers.sheet import Sheet, as_text
from scenarios.schema import Source

_TITLE = "from the title"
_MW = {"kW": 1e-3, "MW": 1.0, "GW": 1e3}
_SHARES = {"load-factor": 1.0, "%": 0.01}
_POWER = re.compile(
    r"(?<![/A-Za-z])(?<!/ )(?<!per )((?i:[kmg]wh?))(?:PTE)?(?![A-Za-z])|(?<=[a-z])([kMG]Wh?)$"
)
_CODES = "EUR|DKK|NOK|SEK|GBP|PLN|CHF|USD|CZK|HUF|RON|BGN|TRY|AUD|NZD|CAD|JPY|BRL|INR|UAH|RSD|ZAR"
_CURRENCY = re.compile(
    rf"(?<![A-Z])({_CODES})(?![A-Z])|[€£]|"
    rf"(?<![A-Za-z])({_CODES.replace('|TRY', '').lower()})(?![a-z])"
)
_PER_KWH = re.compile(r"(?i)(/|per|pro|par|por|_)[ _]?kwh")
_HUNDREDTHS = re.compile(r"(?i)(?<![a-z])(ct?|cents?|p|pence|[øöo]re|snt|gr|rp)[ _]?(/|per|pro|_)")
_UNIT_CELL = re.compile(rf"(?i)([^\d\s]{{1,5}} ?(/|per) ?)?([kmg]wh?|maw)|{_CODES}")
#: Other ways to write the units.
_SPELLINGS = {
    "kilowatt": "kW",
    "megawatt": "MW",
    "gigawatt": "GW",
    "кВт": "kW",
    "МВт": "MW",
    "MAW": "MW",
}
_HOURS = re.compile(r"(?<=W)s?[-·*. _]?(hours?|ч|h)\b")


class Unit(NamedTuple):
    """The name of a unit, and a phrase for messages that says where it was found."""

    name: str
    origin: str

    def convert(self, values: Floats, length_s: Ints, capacity_mw: float | None) -> Floats:
        """Return the values converted from this unit to mean power in MW.

        Parameters
        ----------
        values
            One value per row. An energy value is the total over the row's interval.
        length_s
            The length of each row's interval, in seconds.
        capacity_mw
            The capacity that load factors and percentages refer to.
        """
        if self.name in _SHARES:
            if capacity_mw is None:
                raise InputError(
                    f"the unit {self.name!r} needs a capacity under [producer]. Add it."
                )
            return values * _SHARES[self.name] * capacity_mw
        power_unit = self.name[:2]
        scaled = values if power_unit == "MW" else values * _MW[power_unit]
        if self.name.endswith("h"):
            return np.asarray(scaled * (HOUR_S / length_s))
        return scaled


def find_unit(name: str, sheet: Sheet, column: int, source: Source) -> Unit | None:
    """Return the unit of power or energy for the series `name`, or None if none applies.

    Raises
    ------
    InputError
        If the file states conflicting units, a price is per kWh and has no factor, or both a stated
        unit and a factor would scale the values.
    """
    if name in source.units:
        return Unit(source.units[name], "as set")
    statements = _statements(sheet, column, is_price="price" in name)
    if "price" in name:
        if name in source.factors:
            return None
        for text, _ in statements:
            if _PER_KWH.search(text):
                raise InputError(
                    f"{text!r} is per kWh, but prices are per MWh. Under [[data]], set "
                    f"factors = {{ {name} = {10 if _HUNDREDTHS.search(text) else 1000} }}."
                )
            if re.search(r"(?i)(/|per)[ _]?mwh", text):
                break
        return None
    # A series whose name includes a unit, such as volume_kwh, is not converted.
    if _POWER.search(name):
        return None
    units = [Unit(found, origin) for text, origin in statements if (found := _power_unit(text))]
    stated = {unit.name for unit in units if unit.origin != _TITLE}
    if len(stated) > 1:
        raise InputError(
            f"{sheet.headings[column]!r} has conflicting units: {listing(sorted(stated))}. Set the "
            f'right one with units = {{ {name} = "{units[0].name}" }}, or keep one kind of row '
            "with `where`."
        )
    if units and units[0].name[0] in "kG" and name in source.factors:
        raise InputError(
            f"{name} has a factor, and its unit {units[0].name} {units[0].origin} would scale it "
            "too. "
            f'State the unit with units = {{ {name} = "{units[0].name}" }} or "MW".'
        )
    return units[0] if units else None


def is_price(sheet: Sheet, column: int) -> bool | None:
    """Return True if the heading indicates a price, False for power or energy, otherwise None."""
    heading = _respelled(sheet.described(column))
    if _CURRENCY.search(heading) or re.search(r"(?i)(/|per) ?[km]wh|\$|price", heading):
        return True
    return False if _power_unit(heading) else None


def stated_currency(sheet: Sheet, column: int) -> str | None:
    """Return the currency that the file names for a column of prices."""
    for text in (*(text for text, _ in _statements(sheet, column, is_price=True)), sheet.title):
        if found := _CURRENCY.search(text):
            return {"€": "EUR", "£": "GBP"}.get(found[0], found[0].upper())
    return None


def _statements(sheet: Sheet, column: int, *, is_price: bool) -> list[tuple[str, str]]:
    """Return each text that may state the column's unit, with where it was found."""
    found = [(sheet.described(column), "from the heading")]
    for other in sorted(sheet.first_words, key=lambda other: (abs(other - column), other < column)):
        if not _UNIT_CELL.fullmatch(_respelled(sheet.first_words[other])):
            continue
        cells = [cell for cell in pc.unique(as_text(sheet.columns[other])).to_pylist() if cell]
        cells = [cell for cell in cells if bool(_power_unit(cell)) != is_price]
        found += [(cell, f"from the column {sheet.headings[other]!r}") for cell in cells]
        if cells and not is_price:
            break
    title = re.findall(
        r"(?i)(?:\bin|\bunits?\w*:?|\buom:?) ((?:[^\d\s]{1,5} ?/ ?)?(?:[kmg]wh?|maw))\b",
        _respelled(sheet.title),
    )
    return found + [(text, _TITLE) for text in title if bool(_power_unit(text)) != is_price]


def _respelled(text: str) -> str:
    for word, unit in _SPELLINGS.items():
        text = re.sub(word if word.isupper() else f"(?i){word}", unit, text)
    return _HOURS.sub("h", text)


def _power_unit(text: str) -> str | None:
    found = min(_POWER.finditer(_respelled(text)), key=_follows_number, default=None)
    if found is None:
        return None
    written = found[1] or found[2]
    prefix = "k" if written[0] in "kK" else written[0].upper()
    return f"{prefix}W{written[2:].lower()}"


def _follows_number(found: re.Match[str]) -> bool:
    """Return whether a unit follows a digit. In 'WindGe50kW_MWh', kW is the turbine size."""
    return found.string[: found.start()].rstrip()[-1:].isdigit()
