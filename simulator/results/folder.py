"""Write a results folder atomically, without overwriting any file that the user made or edited.

Files are written to a hidden staging folder and moved into place at the end. The manifest,
`run.json`, lists them. It is removed first and added last, so a folder with a manifest is always
complete.
"""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from markets.errors import InputError, write_failure
from simulator.results.manifest import MANIFEST, is_changed, read_manifest

_STAGE_PREFIX = ".windbid-"
_KINDS = {
    "run": "a run",
    "sweep": "a sweep",
    "equilibrium": "equilibria",
    "bands": "bands",
    "bids": "offers",
    "reconciliation": "a reconciliation",
}
_ADVICE = "Move it, or choose another folder with --out."


@contextmanager
def staged(folder: Path, kind: str, names: list[str], *, adds: bool = False) -> Iterator[Path]:
    """Yield a staging folder whose files move into `folder` if the block raises no exception.

    Parameters
    ----------
    folder
        The results folder. It is created if necessary.
    kind
        The kind of result, such as "run". Only an earlier result of the same kind is replaced.
    names
        The files that will be written, so that conflicts are reported before the work starts.
    adds
        Whether to keep the earlier result's other files, and replace only those with the same
        names.
    """
    folder = folder.expanduser()
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    stage = None
    try:
        clear_dead_stages(folder)
        replaceable_files(folder, kind, names, adds=adds)
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE_PREFIX, dir=folder))
        with _lock(stage):
            (stage / "new").mkdir()
            yield stage / "new"
            new = [path.name for path in (stage / "new").iterdir()]
            _move_in(stage, folder, replaceable_files(folder, kind, new, adds=adds))
    except OSError as error:
        raise write_failure(f"results to {folder}", error) from None
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
        for path in missing:
            with suppress(OSError):
                path.rmdir()  # only if it is still empty


def replaceable_files(
    folder: Path, kind: str, names: Collection[str], *, adds: bool = False
) -> list[str]:
    """Return the earlier result's files that must be removed, with the manifest first.

    Raises `InputError` if a file in the way was edited, was not written by windbid, or belongs to
    another kind of result. The arguments are those of `staged`.
    """
    info = read_manifest(folder)
    earlier = [MANIFEST, *info["files"]] if info else []
    for name in (MANIFEST, *names):
        if (folder / name).exists() and (name not in earlier or (folder / name).is_dir()):
            raise InputError(
                f"{folder / name} is not listed as part of an earlier run, so it will not be "
                f"replaced. {_ADVICE}"
            )
    if info is None:
        return []
    if info["kind"] != kind:
        raise InputError(
            f"{folder} holds {_KINDS.get(info['kind'], 'other results')}, which {_KINDS[kind]} "
            "will not replace. Choose another folder with --out."
        )
    to_remove = [
        n for n in earlier if (folder / n).is_file() and (not adds or n in (MANIFEST, *names))
    ]
    for name in to_remove:
        if is_changed(folder, name, info):
            raise InputError(
                f"{folder / name} was edited after it was written, so it will not be replaced. "
                + _ADVICE
            )
    return to_remove


def clear_dead_stages(folder: Path) -> None:
    """Remove staging folders left by killed commands, first completing any interrupted move."""
    for stage in folder.glob(f"{_STAGE_PREFIX}*"):
        if (stage / "new").is_dir():
            with suppress(OSError):  # the lock fails if the command is still running
                with _lock(stage):
                    if (stage / "going").is_file():
                        _finish_move(stage, folder)
                shutil.rmtree(stage)


def _lock(stage: Path) -> FileLock:
    """Return the staging folder's lock, which the operating system releases if the process dies."""
    return FileLock(stage / "lock", timeout=0)


def _staged_names(stage: Path) -> list[str]:
    """Return the names of the staged files, with the manifest last."""
    return sorted((path.name for path in (stage / "new").iterdir()), key=MANIFEST.__eq__)


def _move_in(stage: Path, folder: Path, old: list[str]) -> None:
    """Replace the `old` files with the staged files, and undo the moves if one fails."""
    new = _staged_names(stage)
    (stage / "old").mkdir()
    (stage / "going").write_text("\n".join(name for name in old if name not in new), "utf-8")
    moves = [(folder / name, stage / "old" / name) for name in old]
    moves += [(stage / "new" / name, folder / name) for name in new]
    done = []
    try:
        for source, target in moves:
            done.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(done):
            if not source.exists():
                target.replace(source)
        raise


def _finish_move(stage: Path, folder: Path) -> None:
    """Complete a move that was interrupted when its command was killed."""
    if (folder / MANIFEST).exists():  # the move had not begun, or was complete
        return
    for name in (stage / "going").read_text("utf-8").splitlines():
        (folder / Path(name).name).unlink(missing_ok=True)
    for name in _staged_names(stage):
        (stage / "new" / name).replace(folder / name)
