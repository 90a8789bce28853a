"""Print stored results as LaTeX or Markdown tables, for `windbid report --format`."""

from pathlib import Path

from markets.errors import InputError
from simulator.cli.console import say
from simulator.results.result import BandResult, Bids
from simulator.results.stored import load


def check_options(markup: str, table: str | None, *, has_html_options: bool) -> None:
    """Raise `InputError` if the format is unknown, or does not go with the other options."""
    if markup not in ("html", "latex", "markdown"):
        raise InputError(f"--format: {markup!r} is unknown. Use html, latex or markdown.")
    if markup == "html" and table is not None:
        raise InputError("--table chooses a table to print. Add --format latex or markdown.")
    if markup != "html" and has_html_options:
        raise InputError(
            f"--day and --open need the HTML report. Remove them, or --format {markup}."
        )


def show_tables(folder: Path, markup: str, table: str | None) -> None:
    """Print the named table of a results folder or, if `table` is None, all of its tables."""
    result = load(folder)
    if isinstance(result, BandResult | Bids):
        raise InputError(
            f"--format {markup}: {folder} has no comparison or effects. "
            "Name the results of run, sweep or equilibrium."
        )
    write = result.to_latex if markup == "latex" else result.to_markdown
    # With no tables at all, asking for the default one raises the error that explains why.
    names: list[str | None] = [table]
    if table is None and (available := result._text_tables()):
        names = list(available)
    for name in names:
        say(write(name))
