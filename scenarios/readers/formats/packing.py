"""Unpacks gzip and zip archives within the size limits.

`containers` passes every file through `unpacked` before detecting its format. Workbooks are zip
files too, but are left intact for `workbook` to read.
"""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from markets.errors import InputError
from scenarios.readers.limits import MOST_BYTES, MOST_MEMBERS

_DEEPEST = 2
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGED = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)


def unpacked(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each data file in an archive.

    Content that is not an archive is yielded unchanged, with an empty name.
    """
    bytes_left = MOST_BYTES
    try:
        for name, member in _members(content, _DEEPEST):
            if (bytes_left := bytes_left - len(member)) < 0:
                raise _too_large()
            yield name, member
    except _DAMAGED:
        raise InputError(
            "the archive is damaged or has a password. Download it again, or unpack it yourself."
        ) from None


def _members(content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
    is_gzip = content.startswith(b"\x1f\x8b")
    is_zip = content.startswith((b"PK\3\4", b"PK\5\6"))
    if (is_gzip or is_zip) and depth < 0:
        raise InputError("its archives are nested too deeply. Unpack it yourself.")
    if is_gzip:
        inner = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
        if len(inner) > MOST_BYTES:
            raise _too_large()
        yield from _members(inner, depth - 1)
    elif is_zip:
        yield from _zip_members(content, depth)
    else:
        yield "", content


def _zip_members(content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile never reads more than a member's stated size, so that size can be trusted.
    if sum(info.file_size for info in archive.infolist()) > MOST_BYTES:
        raise _too_large()
    if _WORKBOOK_PARTS & set(archive.namelist()):
        yield "", content
        return
    names = sorted(name for name in archive.namelist() if _is_data(name))
    if not 0 < len(names) <= MOST_MEMBERS:
        raise InputError(
            f"the archive holds {len(names):,} data files, and may hold 1 to {MOST_MEMBERS:,}. "
            "Check that it is the right one."
        )
    for name in names:
        for inner, member in _members(archive.read(name), depth - 1):
            yield f"{name}/{inner}".rstrip("/"), member


def _is_data(name: str) -> bool:
    path = PurePosixPath(name.lower())
    is_hidden = any(part.startswith((".", "__macosx", "~$")) for part in path.parts)
    has_note_name = path.name.startswith(("readme", "licen", "thumbs.db"))
    is_note = has_note_name or path.suffix in (".md", ".pdf")
    return not (name.endswith("/") or is_hidden or is_note)


def _too_large() -> InputError:
    return InputError(f"unpacked, it is past the limit of {MOST_BYTES / 1e6:,.0f} MB. Split it up.")
