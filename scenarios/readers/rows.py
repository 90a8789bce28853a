"""Selects the data rows of a `Sheet`.

`table` uses these functions to drop blank rows and footers, to apply the source's `where` filter,
and to reject files that mix several bidding zones or auctions.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.arrays import Bools
from markets.errors import InputError, listing, suggest
from scenarios.readers.numbers import is_gap
from scenarios.readers.sheet import Sheet, as_bools, as_text, is_text, name_key

_AREA_HEADING = re.compile(r"(price|bidding|market)?(area|zone)(name|code)?|mapcode")
_SUMMARY_WORDS = r"(?i)^(grand )?(total|sum|mean|average|avg|min|max|source|note|count|#)"


def data_rows(sheet: Sheet, time_column: int) -> Sheet:
    """Return the sheet without blank rows, repeated headers and footers.

    A row with numbers but an invalid time is kept, so that it is reported later.
    """
    cells = sheet.columns[time_column]
    if is_text(cells):
        text = as_text(cells)
        timeless = ~as_bools(pc.match_substring_regex(text, r"^\d"))
    else:
        timeless = is_gap(cells)
    if not timeless.any():
        return sheet
    suspects = sheet.keep(timeless)
    texts = [as_text(column) for column in suspects.columns]
    has_number = _any_match(texts, r"^[-+−]?[\d.,' ]*\d$")
    is_summary = _any_match(texts, _SUMMARY_WORDS)
    is_at_end = suspects.rows > sheet.rows[~timeless].max(initial=0)
    dropped = np.zeros(len(timeless), dtype=bool)
    dropped[timeless] = ~has_number | (is_summary & is_at_end)
    return sheet.keep(~dropped)


def chosen_rows(sheet: Sheet, where: Mapping[str, Any]) -> Sheet:
    """Return the rows that match `where`, which maps a heading to a value or a list of values.

    The comparison ignores letter case, spaces and underscores.
    """
    for heading, wanted in where.items():
        text = as_text(sheet.columns[sheet.find(heading)])
        keys = {name_key(str(one)) for one in (wanted if isinstance(wanted, list) else [wanted])}
        present = pc.unique(text).to_pylist()
        matching = [value for value in present if name_key(value) in keys]
        if not matching:
            raise InputError(
                f"no row has {heading} = {wanted!r}. {suggest(str(wanted), sorted(present))}"
            )
        sheet = sheet.keep(as_bools(pc.is_in(text, pa.array(matching))))
    return sheet


def areas(sheet: Sheet) -> tuple[str, list[str]]:
    """Return the area column's heading and its distinct areas, or ("", []) if there is none."""
    for heading, cells in zip(sheet.headings, sheet.columns, strict=True):
        if _AREA_HEADING.fullmatch(name_key(heading)) and is_text(cells):
            return heading, sorted(set(pc.unique(as_text(cells)).to_pylist()) - {""})
    return "", []


def refuse_several_areas(sheet: Sheet, where: Mapping[str, Any]) -> None:
    """Raise `InputError` if the sheet has several areas and `where` does not filter on them.

    This applies even if the areas have equal values or never share a time.
    """
    heading, found = areas(sheet)
    if len(set(map(name_key, found))) > 1 and name_key(heading) not in map(name_key, where):
        raise InputError(
            f"the column {heading!r} holds {listing(found)}. Pick one with "
            f'where = {{ "{heading}" = "{found[0]}" }} under [[data]].'
        )


def refuse_several_auctions(sheet: Sheet, where: Mapping[str, Any]) -> None:
    """Raise `InputError` if the sheet has several auctions and `where` does not filter on them.

    ENTSO-E lists a zone's auctions as numbered sequences. Their rows may never share a time, so the
    check for duplicates would not notice the mix.
    """
    if "sequence" in map(name_key, where):
        return
    for column in sheet.matches("Sequence"):
        kinds = pc.unique(as_text(sheet.columns[column])).to_pylist()
        found = sorted(kind for kind in kinds if re.fullmatch(r"(?i)sequence.*\d", kind))
        if len(found) > 1:
            raise InputError(
                f"the column 'Sequence' holds {listing(found)}, which are different auctions. "
                'Pick yours with where = { "Sequence" = "..." } under [[data]].'
            )


def _any_match(texts: list[Any], pattern: str) -> Bools:
    found: Bools = np.any([as_bools(pc.match_substring_regex(t, pattern)) for t in texts], axis=0)
    return found
