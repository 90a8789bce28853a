"""Reads files from disk and detects their text encoding.

Used for data files and scenario files, which editors and spreadsheets save in various encodings.
"""

import codecs
from pathlib import Path

from markets.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Return the file's content. Raise `InputError` if it is unreadable or over `most_bytes`."""
    try:
        if path.stat().st_size > most_bytes:
            raise InputError(
                f"the file is past the limit of {most_bytes / 1e6:,.0f} MB. "
                "Check that it is the right file, or split it."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Check the path and access.") from None


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252 text, or raise `InputError`."""
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings and content[:200].count(0) > max(len(content[:200]) // 8, 1):
        zeros_first = content[:200:2].count(0) > content[1:200:2].count(0)
        encodings = ["utf-16-be" if zeros_first else "utf-16-le"]
    if not encodings and not content.isascii():
        # UTF-8 with a damaged byte would pass as Windows-1252, with every accent garbled.
        lenient = content.decode("utf-8", "replace")
        damaged = lenient.count("\ufffd")
        accents = len(lenient) - len(lenient.encode("ascii", "ignore")) - damaged
        encodings = ["utf-8" if accents >= damaged else "cp1252"]
    for encoding in encodings or ["ascii"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        # A stray NUL only spoils one cell, but many NULs mean that the file is not text.
        if text.count("\0") <= min(text.count("\n"), len(text) // 20) and not text.endswith("\0"):
            return text.lstrip("\ufeff").replace("\0", "\ufffd")
    raise InputError("it is damaged, or not text in a known encoding. Save it again as UTF-8.")
