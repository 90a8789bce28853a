"""Reads HTML tables, such as the files that Nord Pool exports with an .xls extension.

The parsed rows are turned into a `Sheet` by `delimited.sheet_from_rows`.
"""

from html.parser import HTMLParser

from markets.errors import InputError
from scenarios.readers.formats.delimited import sheet_from_rows
from scenarios.readers.limits import MOST_COLUMNS, refuse_large_table
from scenarios.readers.sheet import Sheet


def read_html(text: str) -> Sheet:
    """Return the rows of all tables on the page as one sheet."""
    if (
        "<table" not in text.lower()
        or "urn:schemas-microsoft-com:office:spreadsheet" in text[:2000]
    ):
        raise InputError(
            "it is XML or a web page with no table, such as a login page. Download it as CSV."
        )
    if "</table" not in text.lower():
        raise InputError("its table is cut short. Download it again.")
    parser = _TableParser()
    parser.feed(text)
    return sheet_from_rows(parser.rows)


class _TableParser(HTMLParser):
    """A collector of table rows. Merged cells are padded with empty ones, as in a spreadsheet."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._cell: int | None = None
        self._covered_until: dict[int, int] = {}
        self._widest = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._cell = None
            refuse_large_table(len(self.rows), self._widest)
        elif tag in ("td", "th") and self.rows:
            row = self.rows[-1]
            attributes = dict(attrs)
            while self._covered_until.get(len(row), 0) > len(self.rows):
                row.append("")
            across, down = (_span(attributes.get(key)) for key in ("colspan", "rowspan"))
            self._cell = len(row)
            row += [""] * across
            if down > 1:
                self._covered_until |= dict.fromkeys(
                    range(self._cell, len(row)), len(self.rows) + down
                )
            if len(row) > self._widest:
                self._widest = len(row)
                refuse_large_table(len(self.rows), self._widest)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self.rows[-1][self._cell] += data


def _span(text: str | None) -> int:
    return min(max(int(text[:9]), 1), MOST_COLUMNS + 1) if text and text.isdecimal() else 1
