"""Track the files that user code imports and reads.

`saved` resumes a variant only if none of these files has changed. A Python audit hook reports the
files that are opened. Compiled libraries can bypass that hook, so any string in the code or the
scenario that names an existing file also counts as a dependency.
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
    """The paths that user code read and wrote.

    `is_complete` is False if the code may have other inputs too, such as a network connection or a
    subprocess.
    """

    paths: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    is_complete: bool = True

    def states(self) -> dict[str, str] | None:
        """Return the current hash of each path read, or None if the list may be incomplete."""
        return {path: state_of(path) for path in sorted(self.paths)} if self.is_complete else None


def state_of(path: str) -> str:
    """Return a hash of a file's content or a folder's listing, or "absent" if it is unreadable."""
    try:
        if Path(path).is_dir():
            names = sorted(
                entry.name for entry in Path(path).iterdir() if entry.name != "__pycache__"
            )
            return sha256(repr(names).encode()).hexdigest()
        with Path(path).open("rb") as file:
            return file_digest(file, "sha256").hexdigest()
    except OSError:
        return "absent"


def installed_libraries() -> list[str]:
    """Return the names and versions of all installed distributions."""
    return sorted(
        path.name for folder in _SITE_FOLDERS for path in Path(folder).glob("*.dist-info")
    )


@contextmanager
def watched(
    folders: Iterable[Path], texts: Iterable[str], *, imports_afresh: bool
) -> Iterator[Dependencies]:
    """Track the files that user code reads inside the block, and yield them as `Dependencies`.

    The result is complete only after the block ends.

    Parameters
    ----------
    folders
        The folders of the scenario and of the user's code.
    texts
        Strings that may be file names, relative to one of `folders` or the working directory.
    imports_afresh
        Whether to reload the user's modules from disk.
    """
    found = Dependencies()
    resolved_folders = [folder.resolve() for folder in folders]
    _listen()
    with _ONE_AT_A_TIME, _fresh_imports(resolved_folders) if imports_afresh else nullcontext():
        earlier = _users_modules()
        _watching.found = found
        try:
            yield found
        finally:
            _watching.found = None
            modules = _users_modules()
            started_s = psutil.Process().create_time()
            for name, file in modules.items():
                # A loaded module may be out of date if its file changed after Python started.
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
            candidates = set(texts)
            for path in sources:
                candidates.update(_texts_in(path, state_of(path)))
            for text in candidates:
                found.paths.update(
                    {*_named_files(text, [*resolved_folders, Path.cwd()])} - found.written
                )


@contextmanager
def _fresh_imports(user_folders: list[Path]) -> Iterator[None]:
    """Make imports inside the block reload the user's modules from disk, as a new process would."""
    folders = tuple(f"{folder}{os.sep}" for folder in {*CODE_FOLDERS, *user_folders})

    def take_out() -> dict[str, Any]:
        return {
            name: sys.modules.pop(name)
            for name, file in _users_modules().items()
            if file.startswith(folders)
        }

    hidden = take_out()
    path = sys.path[:]
    writes = sys.dont_write_bytecode
    sys.path[:] = [folder for folder in path if folder not in CODE_FOLDERS]
    # Cached bytecode would hide an edit made within the same second that kept the file's size.
    sys.dont_write_bytecode = True
    invalidate_caches()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(hidden)
        sys.path[:] = path
        sys.dont_write_bytecode = writes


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
    """Record a file access or an untraceable call by user code. This is the audit hook."""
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
    """Return whether the call comes from user code or its loader, not a library's import."""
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
    """Return the string constants in a source file. `state` is only part of the cache key."""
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
