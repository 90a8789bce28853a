"""What users' code imports and reads, so that a variant is resumed only if none of it changed.

Python reports the files that it opens. A compiled library may open one unseen, so any text in
the code or the scenario that names a file counts too.
"""

import ast
import os
import re
import site
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cache
from hashlib import file_digest, sha256
from importlib import invalidate_caches
from itertools import islice
from os import PathLike
from pathlib import Path
from traceback import walk_stack
from typing import Any

import psutil

from markets.user_code import CODE_FOLDERS

PACKAGE_ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("agents", "markets", "scenarios", "simulator")
_SITE_FOLDERS = (*site.getsitepackages(), site.getusersitepackages())
_SYSTEM_FOLDERS = (sysconfig.get_path("stdlib"), "/proc", "/sys", "/dev", "/usr/share/zoneinfo")
_NOT_USERS = tuple(
    f"{folder}{os.sep}"
    for given in (
        *_SYSTEM_FOLDERS,
        *_SITE_FOLDERS,
        *(str(PACKAGE_ROOT / name) for name in PACKAGES),
    )
    for folder in (given, Path(given).resolve())
)
_UNTRACEABLE = ("socket.connect", "subprocess.Popen", "os.system")
_ONE_AT_A_TIME = threading.Lock()
_watching = threading.local()


@dataclass
class Dependencies:
    """Paths that were read. `is_complete` is false if the code may depend on more than those."""

    paths: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    is_complete: bool = True

    def states(self) -> dict[str, str] | None:
        """Each path's present state, or None if they do not tell the whole story."""
        return {path: state_of(path) for path in sorted(self.paths)} if self.is_complete else None


def state_of(path: str) -> str:
    """A text that changes whenever the file or the folder's list of names does."""
    try:
        if Path(path).is_dir():
            names = sorted(each.name for each in Path(path).iterdir() if each.name != "__pycache__")
            return sha256(repr(names).encode()).hexdigest()
        with Path(path).open("rb") as file:
            return file_digest(file, "sha256").hexdigest()
    except OSError:
        return "absent"


def installed_libraries() -> list[str]:
    """The name and version of everything that users' code could import."""
    return sorted(
        path.name for folder in _SITE_FOLDERS for path in Path(folder).glob("*.dist-info")
    )


@contextmanager
def watched(
    folders: Iterable[Path], texts: Iterable[str], *, imports_afresh: bool
) -> Iterator[Dependencies]:
    """Note what the code inside reads. `texts` may name files, relative to any of `folders`."""
    found, homes = Dependencies(), [folder.resolve() for folder in folders]
    _listen()
    with _ONE_AT_A_TIME, _fresh_imports(homes) if imports_afresh else nullcontext():
        earlier, _watching.found = _users_modules(), found
        try:
            yield found
        finally:
            _watching.found, modules = None, _users_modules()
            started_s = psutil.Process().create_time()
            for name, file in modules.items():
                # What is in memory may be older than a file that changed since Python started.
                if (
                    name in earlier
                    and Path(file).is_file()
                    and Path(file).stat().st_mtime > started_s + 1
                ):
                    found.is_complete = False
            found.paths.update(modules.values())
            sources = [path for path in found.paths if path.endswith(".py")]
            if imports_afresh:
                sources = [path for path in sources if path not in earlier.values()]
            for text in {
                *texts,
                *(text for path in sources for text in _texts_in(path, state_of(path))),
            }:
                found.paths.update({*_named_files(text, [*homes, Path.cwd()])} - found.written)


@contextmanager
def _fresh_imports(homes: list[Path]) -> Iterator[None]:
    """Modules beside the users' files are read from disk again, as in a new process."""
    folders = tuple(f"{folder}{os.sep}" for folder in {*CODE_FOLDERS, *homes})

    def take_out() -> dict[str, Any]:
        return {
            name: sys.modules.pop(name)
            for name, file in _users_modules().items()
            if file.startswith(folders)
        }

    hidden, path, writes = take_out(), sys.path[:], sys.dont_write_bytecode
    sys.path[:] = [folder for folder in path if folder not in CODE_FOLDERS]
    # Cached bytecode would hide an edit that kept the file's size and its second.
    sys.dont_write_bytecode = True
    invalidate_caches()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(hidden)
        sys.path[:], sys.dont_write_bytecode = path, writes


def _users_modules() -> dict[str, str]:
    files = {
        name: getattr(module, "__dict__", {}).get("__file__")
        for name, module in list(sys.modules.items())
    }
    return {
        name: file
        for name, file in files.items()
        if isinstance(file, str)
        and not file.startswith(_NOT_USERS)
        and not name.startswith(("__", "windbid_user_"))
    }


@cache
def _listen() -> None:
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if (found := getattr(_watching, "found", None)) is None:
        return
    if event in _UNTRACEABLE:
        found.is_complete &= not _is_called_by_user(20)
    elif event in ("open", "sqlite3.connect", "os.listdir", "os.scandir"):
        is_written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_APPEND | os.O_TRUNC)
        is_import = event.startswith("os.") and "importlib" in sys._getframe(1).f_code.co_filename
        if isinstance(arguments[0], str | bytes | PathLike) and not is_import:
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
            if not path.startswith(_NOT_USERS) and ".pyc" not in path and _is_called_by_user(60):
                (found.written if is_written else found.paths).add(path)


def _is_called_by_user(depth: int) -> bool:
    """Whether the users' code, or windbid's loading of it, asks; and not a library's start-up."""
    for frame, _ in islice(walk_stack(sys._getframe(2)), depth):
        file = frame.f_code.co_filename
        if frame.f_code.co_name == "<module>" and file.startswith(_NOT_USERS):
            return False
        if file.endswith("user_code.py") or not file.startswith((*_NOT_USERS, "<frozen")):
            return True
        if file.startswith(str(PACKAGE_ROOT / "simulator")):
            return False
    return False


@cache
def _texts_in(path: str, state: str) -> list[str]:
    """The text constants in a source file. `state` keeps the cache true."""
    try:
        nodes = ast.walk(ast.parse(Path(path).read_bytes()))
    except (OSError, SyntaxError, ValueError):
        return []
    return [
        node.value
        for node in nodes
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]


def _named_files(text: str, folders: list[Path]) -> Iterator[str]:
    if re.fullmatch(r"[^\n\0]{1,300}\.\w{1,10}", text) and not text.endswith(".py"):
        for folder in folders:
            with suppress(OSError):
                if (folder / text).is_file():
                    yield str(folder / text)
