"""Write text, tables and progress bars to the terminal, for all the commands.

Results go to standard output. Progress, warnings and errors go to standard error. Text can come
from users' files, so it is never parsed as Rich markup, and control characters are escaped.
"""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from markets.errors import InputError
from simulator.cli.streams import discard_output

#: The footnote for agents that `marked` gives a star.
LOOKS_AHEAD = "* looks ahead: a benchmark that uses future data, not a real strategy."
#: The heading of a column of intervals that are not corrected for multiple comparisons.
UNCORRECTED_HEADING = "95 % interval,\nuncorrected"
_QUIET_S = 1.0  # work shorter than this shows no progress bar
_LOGGED_S = 15.0  # time between progress lines when the output is not a terminal
_WIDEST = 10_000


def plain(text: str, style: str = "") -> Text:
    """Return the text as a Rich `Text`, with control characters other than newline escaped."""
    shown = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
    return Text(shown, style)


class _Terminal(Console):
    """A console that discards output after a broken pipe, because the results are saved anyway."""

    def on_broken_pipe(self) -> None:
        discard_output(self.file.fileno())

    def print(self, *objects: Any, **options: Any) -> None:
        try:
            super().print(*objects, **options)
        except OSError as error:
            discard_output(self.file.fileno())
            if not self.stderr:
                raise InputError(
                    f"cannot print: {error.strerror}. Send the standard output elsewhere."
                ) from None


def say(text: str, style: str = "", *, wraps: bool = False) -> None:
    """Print a line in a Rich `style`. If `wraps` is true, a terminal wraps it between words."""
    # Redirected output is never wrapped, so that a search finds whole sentences.
    _Terminal().print(plain(text, style), soft_wrap=not (wraps and sys.stdout.isatty()))


def note_synthetic(is_synthetic: bool) -> None:
    """Print a notice if the figures come from synthetic data."""
    if is_synthetic:
        say("The data is synthetic: these figures describe no real market.", "yellow")


def warn(warnings: Iterable[str]) -> None:
    """Print each warning to standard error."""
    for warning in warnings:
        _Terminal(stderr=True).print(Text("Warning: ", "yellow") + plain(warning), soft_wrap=True)


def fail(message: str) -> None:
    """Print an error message to standard error."""
    _Terminal(stderr=True).print(Text("Error: ", "red") + plain(message), soft_wrap=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Print a table, without ever truncating a number to fit the terminal.

    The first `text_columns` columns are aligned left. The others hold numbers and are aligned
    right.
    """
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        grid.add_column(plain(heading), justify="left" if position < text_columns else "right")
    for row in rows:
        grid.add_row(*map(plain, row))
    is_prose = text_columns == len(headings) and sys.stdout.isatty()
    console = _Terminal() if is_prose else _Terminal(width=_WIDEST)
    console.print(grid, crop=False)
    console.print()


def marked(name: str, looks_ahead: object) -> str:
    """Return an agent's name, with a star if it looks ahead. `LOOKS_AHEAD` is the footnote."""
    return f"{name} *" if looks_ahead else name


def figure(value: float, pattern: str = ",.0f") -> str:
    """Format a number by `pattern`, with a dash for NaN and no minus sign on zero."""
    sign = "+" if pattern.startswith("+") else ""
    if value != value:  # NaN
        return "-"
    return format(value, f"{sign}z{pattern.lstrip('+')}")


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback `(done, total)` that shows progress, counted in `unit` (such as "days").

    A terminal shows a bar after one second. Redirected output gets a line every 15 seconds.
    """
    console = _Terminal(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(unit)
    shown_s = time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal shown_s
        bar.update(task, completed=done, total=total)
        waited_s = time.monotonic() - shown_s
        if console.is_terminal and waited_s > _QUIET_S:
            bar.start()
        elif waited_s > _LOGGED_S:
            console.print(f"{done:,} of {total:,} {unit} done", highlight=False)
            shown_s = time.monotonic()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


def choose(question: str, choices: list[str]) -> str | None:
    """Ask the user to pick a choice. Return None if they decline or there is no terminal."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()):
        return None
    numbered = {str(number): choice for number, choice in enumerate(choices, 1)}
    say(question)
    for number, choice in numbered.items():
        say(f"  {number}. {choice}")
    with suppress(EOFError):
        while answer := input("Type its number, or press Enter to decide later: ").strip():
            if answer in numbered:
                return numbered[answer]
    return None
