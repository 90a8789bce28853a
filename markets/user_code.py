"""Loading of user-defined classes that a scenario names as `file.py:Class`.

Custom strategies, venues and settlement rules are loaded here. An exception in the user's code is
reported as a short message with the file and line.
"""

import inspect
import sys
import traceback
import types
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

from pydantic import create_model

from markets.errors import OUT_OF_MEMORY, InputError, suggest
from markets.settings import Settings

#: The folders added to `sys.path` so that a user's file can import modules next to it.
CODE_FOLDERS: set[str] = set()

_Base = TypeVar("_Base")


def code_file(name: str, folder: Path) -> Path | None:
    """Return the path of the file in `file.py:Class`, relative to `folder`, or else None."""
    file, _, _ = name.rpartition(":")
    return folder / Path(file).expanduser() if file.endswith(".py") else None


def load_class(path: Path, name: str, base: type[_Base]) -> type[_Base]:
    """Execute the file at `path` and return the subclass of `base` named in `file.py:Class`."""
    classes = {
        key: value
        for key, value in vars(_run_file(path)).items()
        if isinstance(value, type) and issubclass(value, base) and value is not base
    }
    class_name = name.rpartition(":")[2]
    parent = base.__name__
    if class_name not in classes:
        raise InputError(
            f"{path} has no class {class_name!r} that derives from "
            f"{base.__module__.partition('.')[0]}.{parent}. "
            + (suggest(class_name, classes) if classes else f"Write class {class_name}({parent}).")
        )
    return classes[class_name]


def constructor_model(cls: type) -> type[Settings]:
    """Return a `Settings` model whose keys are the arguments of the constructor of `cls`."""
    try:
        parameters = inspect.signature(cls, eval_str=True).parameters.values()
    except NameError:  # annotations that only a type checker can resolve
        parameters = inspect.signature(cls).parameters.values()
    fields: dict[str, Any] = {
        p.name: (
            Any if p.annotation is p.empty or isinstance(p.annotation, str) else p.annotation,
            ... if p.default is p.empty else p.default,
        )
        for p in parameters
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }
    takes_any_key = any(p.kind is p.VAR_KEYWORD for p in parameters)
    extra = {"extra": "allow" if takes_any_key else "forbid"}
    return create_model(cls.__name__, __base__=Settings, __cls_kwargs__=extra, **fields)


def describe_failure(error: BaseException, file: str | None) -> str:
    """Return a one-line description of an exception, with the last line of `file` it reached."""
    if isinstance(error, MemoryError):
        return f"it ran {OUT_OF_MEMORY}"
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} ({error.filename}, line {error.lineno}). Fix that line."
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if frame.filename == file]
    place = f" ({file}, line {user_frames[-1].lineno})" if user_frames else ""
    if isinstance(error, InputError):
        return f"{error}{place}"
    return f"{type(error).__name__}: {error}{place}. Fix that code or its settings."


def _run_file(path: Path) -> types.ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. The path is relative to the scenario file."
        ) from None
    # Use a unique module name, so that a user's agents.py cannot shadow windbid's `agents`.
    module = types.ModuleType("windbid_user_" + sha256(bytes(path.resolve())).hexdigest()[:12])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
        CODE_FOLDERS.add(folder)
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {path}: {describe_failure(error, str(path))}") from error
    return module
