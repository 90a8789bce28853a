"""Read and write the manifest, `run.json`, which lists a result's files and their checksums.

`folder` and `stored` use the checksums to detect edited files. The rest of the manifest's content
comes from `provenance`.
"""

import json
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

FORMAT_VERSION = 2
MANIFEST = "run.json"
REPORT = "report.html"


def write_manifest(stage: Path, content: dict[str, Any]) -> None:
    """Write `content` to `run.json`, adding the names and checksums of the files in `stage`.

    Files that `content` already lists stay listed.
    """
    new = {path.name: checksum(path) for path in sorted(stage.iterdir())}
    files = sorted({*content.get("files", ()), *new})
    content = _plain(content | {"files": files, "checksums": content.get("checksums", {}) | new})
    content["checksums"][MANIFEST] = _manifest_checksum(content)
    write_json(content, stage / MANIFEST)


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the content of the folder's `run.json`, or None if windbid did not write one there."""
    try:
        info: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        is_plain = all(Path(name).name == name != ".." for name in info["files"])
        is_whole = isinstance(info["checksums"], dict) and "kind" in info
        return info if is_plain and is_whole and "windbid" in info["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_changed(folder: Path, name: str, info: dict[str, Any]) -> bool:
    """Return whether a file differs from its checksum in the manifest `info`.

    A file without a checksum counts as unchanged. Format 1 has checksums only for CSV and JSON.
    """
    if name not in info["checksums"]:
        return False
    now = _manifest_checksum(info) if name == MANIFEST else checksum(folder / name)
    return bool(now != info["checksums"][name])


def checksum(path: Path) -> str:
    """Return the file's SHA-256. Text line endings are ignored, as Git may change them."""
    if path.suffix != ".parquet":
        return sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def write_json(content: dict[str, Any], path: Path) -> None:
    """Write strict JSON, in which a missing number is null."""
    text = json.dumps(_plain(content), indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def _plain(content: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(content, default=str), parse_constant=lambda _: None))


def _manifest_checksum(info: dict[str, Any]) -> str:
    """Return the checksum of the manifest itself, leaving out the entry that stores it."""
    others = {name: value for name, value in info["checksums"].items() if name != MANIFEST}
    return sha256(json.dumps(info | {"checksums": others}, sort_keys=True).encode()).hexdigest()
