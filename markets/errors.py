"""`InputError`, the exception for invalid user input, and helpers for writing its messages.

All windbid packages raise this exception for problems that the user can fix. The command line
prints the message without a traceback and exits with status 2.
"""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_LISTED = 20
_LINE = 100
_MOST_CHARACTERS = 1500
_LONG_RUN = re.compile(r"\S{300,}")  # longer than any path
OUT_OF_MEMORY = (
    "out of memory. Earlier results are untouched. Use fewer agents, days or workers, or a machine "
    "with more."
)


class InputError(ValueError):
    """An error that the user can fix. The message gives the location, the cause and the fix."""

    def __init__(self, message: str = "", *more: object) -> None:
        # Truncate long quoted values so that the message stays readable.
        message = _LONG_RUN.sub(lambda run: _shortened(run[0], _LINE), str(message))
        super().__init__(_shortened(message, _MOST_CHARACTERS), *more)


def quoted(value: object) -> str:
    """Return `repr(value)` for a message, on one line and shortened to about 100 characters."""
    return _shortened(" ".join(repr(value).splitlines()), _LINE)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]} … {text[-(most // 2 - 3) :]}"


@contextmanager
def within_memory() -> Iterator[None]:
    """Convert a `MemoryError` raised in the `with` block into an `InputError`."""
    try:
        yield
    except MemoryError:
        raise InputError(f"the work ran {OUT_OF_MEMORY}") from None


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix `place` to the message of any `InputError` raised in the `with` block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def write_failure(place: object, error: OSError) -> InputError:
    """Return an `InputError` for a failed write to `place`, with advice that suits the cause."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = "there is no room left on the disk"
        advice = "Free some space"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
        cause = os.strerror(error.errno)
        advice = "Check your access and close any program that has the files open"
    else:
        cause = error.strerror or str(error)
        advice = "Check the path"
    return InputError(
        f"cannot write {place}: {cause}. {advice}, or choose another folder with --out."
    )


def listing(names: Iterable[object]) -> str:
    """Return the names quoted and separated by commas. Only the first 20 are shown."""
    names = list(names)
    rest = len(names) - _MOST_LISTED
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + (f" and {rest} more" if rest > 0 else "")


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the choice closest to `wrong`, or else lists the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(wrong[:_MOST_CHARACTERS].casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {listing(by_folded.values())}." if by_folded else "There are none."


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as '1 period' or '1,200 periods'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
