"""Parses the cells of a `Sheet` as numbers.

Each cell must be a number or a known marker for a missing value; anything else is an error. The
decimal mark (point or comma) is inferred from the cells that are valid with only one of the two,
first within the column and then across the table. `values` applies units afterwards.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.arrays import Bools, Floats
from markets.errors import InputError
from scenarios.readers.sheet import Cells, Sheet, as_bools, as_text, is_text

GAP_MARKERS = ("", "-", "--", "–", "—", "n/e", "n/a", "#n/a", "na", "n.a.", "nan", "null", "none")
_FAILED_FORMULAS = ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
_GAP_WORDS = ("<na>", "nat", "nd", "n.d.", "n/d", "n.v.", "#nv", "k.a.", "n.b.", "missing")
_GAPS = pa.array([*GAP_MARKERS, *_GAP_WORDS, *map(str.lower, _FAILED_FORMULAS)])
_LARGEST = 1e12
_SAMPLE_ROWS = 5_000
_STYLES = {
    ".": r"^[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?)([eE][-+]?\d+)?$",
    ",": r"^[-+]?(\d+,?\d*|,\d+|[1-9]\d{0,2}([. ']\d{3})+(,\d*)?)([eE][-+]?\d+)?$",
}


def read_numbers(sheet: Sheet, column: int, decimal: str | None) -> Floats:
    """Return a column's numbers, with NaN for missing values.

    Parameters
    ----------
    sheet
        The sheet to read.
    column
        The index of the column.
    decimal
        The decimal mark, "." or ",". None infers it from the cells.
    """
    cells = sheet.columns[column]
    values = _plain_numbers(cells, decimal)
    if values is None:
        values = _formatted_numbers(sheet, column, decimal)
    too_large = np.flatnonzero(np.abs(values) > _LARGEST)
    if too_large.size:
        position = int(too_large[0])
        raise InputError(
            f"{sheet.place(position, column)}: {values[position]:g} is not a usable number. "
            "Correct it, or leave the cell empty."
        )
    return values


def failed_formulas(sheet: Sheet, columns: list[int]) -> list[str]:
    """Return a warning if one of the columns contains a spreadsheet error such as #DIV/0!."""
    for column in columns:
        cells = sheet.columns[column]
        if (
            is_text(cells)
            and (failed := as_bools(pc.is_in(cells, pa.array(_FAILED_FORMULAS)))).any()
        ):
            place = sheet.place(int(failed.argmax()), column)
            return [f"{place} holds a failed formula. Such cells are read as gaps."]
    return []


def holds_numbers(cells: Cells) -> bool:
    """Return whether the column is meant to be numeric, even if some cells are invalid."""
    if not is_text(cells):
        kind = cells.type
        tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
        return any(test(kind) for test in (*tests, pa.types.is_boolean))
    text = _tidy(_sample(cells))
    filled = text.filter(pa.array(~_is_gap(text)))
    # Cells with a unit or currency count as numeric here, so that `read_numbers` reports them.
    pattern = r"^[€£$(]? ?[-+]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)?( ?[^\d\s:][^\d:]{0,7})?$"
    return not len(filled) or bool(as_bools(pc.match_substring_regex(filled, pattern)).any())


def is_gap(cells: Cells) -> Bools:
    """Return a mask of the cells that are empty or hold a missing-value marker."""
    return _is_gap(as_text(cells)) if is_text(cells) else as_bools(cells.is_null(nan_is_null=True))


def _is_gap(text: Cells) -> Bools:
    return as_bools(pc.is_in(pc.utf8_lower(text), _GAPS))


def _sample(cells: Cells) -> Cells:
    return cells.take(np.arange(0, len(cells), len(cells) // _SAMPLE_ROWS + 1))


def _floats(cells: Cells) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _plain_numbers(cells: Cells, decimal: str | None) -> Floats | None:
    """Parse typed cells or unambiguous text quickly. Return None if the slow path is needed."""
    if not is_text(cells):
        return _floats(cells) if holds_numbers(cells) else None
    if decimal is None:
        marks = _decimal_marks([_tidy(cells.slice(0, 200))])
        decimal = marks.pop() if len(marks) == 1 else None
    if decimal is None or (decimal == "," and pc.any(pc.match_substring(cells, ".")).as_py()):
        return None
    if decimal == ",":
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return _floats(pc.if_else(pc.is_in(cells, _GAPS), None, cells))
    except pa.ArrowInvalid:
        return None


def _formatted_numbers(sheet: Sheet, column: int, decimal: str | None) -> Floats:
    """Parse text that may have thousands separators, raising an error at the first bad cell."""
    # Each distinct cell is read once.
    coded = pc.dictionary_encode(as_text(sheet.columns[column]))
    text = _tidy(coded.dictionary)
    codes = coded.indices.to_numpy()
    gaps = _is_gap(text)
    fits = {mark: gaps | _fits(text, mark) for mark in _STYLES}
    mark = decimal or _choose_mark(sheet, column, text, fits)
    wrong = np.flatnonzero(~fits[mark][codes])
    if wrong.size:
        code = int(codes[wrong[0]])
        is_other_style = fits["."][code] or fits[","][code]
        cause = f"does not use the decimal mark {mark!r}" if is_other_style else "is not a number"
        raise InputError(
            f"{sheet.place(int(wrong[0]), column)}: {coded.dictionary[code].as_py()[:60]!r} "
            f"{cause}. Correct it, or leave the cell empty."
        )
    text = pc.replace_substring_regex(text, r"[, ']|^\+" if mark == "." else r"[. ']|^\+", "")
    text = pc.if_else(pa.array(gaps), None, pc.replace_substring(text, ",", "."))
    values: Floats = _floats(text)[codes]
    return values


def _choose_mark(sheet: Sheet, column: int, text: Cells, fits: dict[str, Bools]) -> str:
    """Infer the column's decimal mark, or raise `InputError` if it is ambiguous."""
    if fits["."].sum() != fits[","].sum():
        return max(fits, key=lambda mark: fits[mark].sum())
    ambiguous = text.filter(pc.match_substring_regex(text, r"\d[.,]\d"))
    if not len(ambiguous) or not fits["."].all():
        return "."
    marks = _decimal_marks(_tidy(_sample(cells)) for cells in sheet.columns if is_text(cells))
    if len(marks) == 1:
        return marks.pop()
    cell = ambiguous[0].as_py()
    # If 1.250 meant 1250, the column would probably also hold plain three-digit numbers.
    plain = text.filter(pc.match_substring_regex(text, r"^-?[1-9]\d{2}$"))
    # Semicolons usually separate the cells where the comma is the decimal mark.
    if "." in cell and not len(plain) and sheet.separator != ";":
        return "."
    raise InputError(
        f"in column {sheet.headings[column]!r}, {cell!r} could have a decimal mark or a "
        "thousands separator. "
        'Set decimal = "." or decimal = "," under [[data]].'
    )


def _decimal_marks(columns: Iterable[Cells]) -> set[str]:
    """Return each decimal mark that is the only valid reading of at least one cell."""
    marks = set()
    for text in columns:
        fits_point = _fits(text, ".")
        fits_comma = _fits(text, ",")
        if (fits_point & ~fits_comma).any():
            marks.add(".")
        if (fits_comma & ~fits_point).any():
            marks.add(",")
    return marks


def _tidy(cells: Cells) -> Cells:
    """Replace typographic spaces, apostrophes and minus signs with their ASCII forms."""
    text = pc.replace_substring_regex(as_text(cells), "[\u00a0\u202f\u2009]", " ")
    text = pc.replace_substring(pc.replace_substring(text, "\u2019", "'"), "−", "-")
    return pc.replace_substring_regex(text, r"^'(.)", r"\1")  # a spreadsheet's mark for text


def _fits(text: Cells, mark: str) -> Bools:
    return as_bools(pc.match_substring_regex(text, _STYLES[mark]))
