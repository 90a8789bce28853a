"""Write a table of formatted text as LaTeX or Markdown.

All text is escaped here, because names and swept values come from users. `text_tables` chooses the
rows and columns.
"""

import re
from itertools import groupby
from typing import NamedTuple

#: LaTeX cannot break a float across pages, so a longer table is split into several floats.
_MOST_LATEX_LINES = 40
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, LaTeX would read these as arguments of the preceding line break.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "\\": r"\textbackslash{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\textquotedbl{}",
        "–": "--",
    }
)
_MARKDOWN_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "%$#_{}~^\\|`[]*"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)


class Row(NamedTuple):
    """One row: its variant, or '' if there are none, its label and its formatted numbers."""

    variant: str
    label: str
    numbers: list[str]


class TextTable(NamedTuple):
    """A table in unescaped text. `headings` covers the label and the numbers of each row."""

    title: str
    headings: list[str]
    rows: list[Row]
    note: str


def latex(table: TextTable) -> str:
    """Return the table as `table` floats that need the booktabs package.

    Each variant has a heading across the table, which keeps the table narrow enough for a page.
    """
    pages: list[list[Row]] = [[]]
    for row in table.rows:
        variants = {earlier.variant for earlier in pages[-1]}
        if len(pages[-1]) + len(variants) >= _MOST_LATEX_LINES:
            pages.append([])
        pages[-1].append(row)
    titles = [table.title] + [f"{table.title} (continued)"] * (len(pages) - 1)
    return "\n".join(
        _latex_float(table._replace(title=title, rows=rows))
        for title, rows in zip(titles, pages, strict=True)
    )


def markdown(table: TextTable) -> str:
    """Return the table as a Markdown pipe table, between its title and its note."""
    has_variants = any(row.variant for row in table.rows)
    text_headings = ["Variant", table.headings[0]] if has_variants else table.headings[:1]
    number_headings = table.headings[1:]
    lines = [
        f"**{_markdown_text(table.title)}**",
        "",
        _markdown_row([*text_headings, *number_headings]),
        "|" + ":---|" * len(text_headings) + "---:|" * len(number_headings),
    ]
    for row in table.rows:
        labels = [row.variant, row.label] if has_variants else [row.label]
        lines.append(_markdown_row([*labels, *row.numbers]))
    return "\n".join([*lines, "", _markdown_text(table.note), ""])


def _latex_float(table: TextTable) -> str:
    columns = len(table.headings)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{_latex_text(table.title)}}}",
        rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}",
        r"\toprule",
        " & ".join(map(_latex_text, table.headings)) + r" \\",
    ]
    for variant, rows in groupby(table.rows, lambda row: row.variant):
        lines.append(r"\midrule")
        if variant:
            lines.append(rf"\multicolumn{{{columns}}}{{l}}{{\emph{{{_latex_text(variant)}}}}} \\")
        for row in rows:
            numbers = [re.sub(r"-(?=\d)", r"\\textminus{}", _latex_text(n)) for n in row.numbers]
            lines.append(" & ".join([_latex_text(row.label), *numbers]) + r" \\")
    lines += [
        r"\bottomrule",
        r"\end{tabular}",
        rf"\par\smallskip{{\footnotesize {_latex_text(table.note)}\par}}",
        r"\end{table}",
        "",
    ]
    return "\n".join(lines)


def _markdown_row(cells: list[str]) -> str:
    return f"| {' | '.join(map(_markdown_text, cells))} |"


def _latex_text(text: str) -> str:
    return _one_line(text).translate(_LATEX_ESCAPES)


def _markdown_text(text: str) -> str:
    escaped = _one_line(text).translate(_MARKDOWN_ESCAPES)
    return escaped.replace(r"95 \%", "95 %")  # some renderers would show this backslash


def _one_line(text: str) -> str:
    """Replace line breaks and other control characters with spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)
