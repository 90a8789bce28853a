"""The data and files that are sent to each worker once, instead of with every job.

`jobs.Planner` fills the payload, and `cluster` distributes it. The user's files are included only
for workers that may be on other machines.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from glob import escape, glob
from pathlib import Path

from markets.errors import InputError
from scenarios.readers.table import Table

_MOST_BYTES = 500_000_000


@dataclass
class Payload:
    """The inputs that a sweep's jobs share.

    `data` holds each distinct data set by its hash. `folder` is the scenario's folder, and
    `working_folder` is the directory in which the sweep was started.
    """

    folder: Path
    working_folder: Path = field(default_factory=Path.cwd)
    data: dict[str, list[Table]] = field(default_factory=dict)
    #: The user's files that planning found (`paths`) and that `sweep.files` lists (`declared`).
    paths: set[str] = field(default_factory=set)
    declared: set[str] = field(default_factory=set)
    #: The content of those files by path, or None if the workers are local.
    files: dict[str, bytes] | None = None

    def declare(self, patterns: Iterable[str]) -> None:
        """Add the files that match the patterns of `sweep.files`. Folders are added recursively."""
        for pattern in patterns:
            wanted = str(Path(escape(str(self.folder)), pattern))
            found = [Path(path) for path in glob(wanted, recursive=True)]  # noqa: PTH207
            if not found:
                raise InputError(
                    f"sweep.files: there is no {pattern!r}. Paths start from the scenario's folder."
                )
            files = (file for path in found for file in (path, *path.rglob("*")) if file.is_file())
            self.declared.update(os.path.normpath(file) for file in files if file.suffix != ".pyc")

    def pack(self) -> None:
        """Read the user's files into `files`, for workers on other machines."""
        paths = [Path(path) for path in sorted(self.paths | self.declared) if Path(path).is_file()]
        if sum(path.stat().st_size for path in paths) > _MOST_BYTES:
            raise InputError(
                f"the agents' files are past the limit of {_MOST_BYTES // 10**6} MB that is "
                "sent to workers. Use local workers, or make the files smaller."
            )
        self.files = {str(path): path.read_bytes() for path in paths}

    def unpack(self, root: Path) -> None:
        """Write the packed files under `root`, keeping their folder structure."""
        for folder in (self.folder, self.working_folder):
            moved(folder, root).mkdir(parents=True, exist_ok=True)
        for path, content in (self.files or {}).items():
            moved(Path(path), root).parent.mkdir(parents=True, exist_ok=True)
            moved(Path(path), root).write_bytes(content)


def moved(path: Path, root: Path | None) -> Path:
    """Return where an absolute path lies under `root`, or the path itself if `root` is None."""
    return path if root is None else root.joinpath(*path.parts[1:])
