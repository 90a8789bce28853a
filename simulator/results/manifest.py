"""`run.json`: the list of a result's files, with the checksums that tell whether they changed."""

import json
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

FORMAT_VERSION = 2
MANIFEST, REPORT = "run.json", "report.html"


def write_manifest(stage: Path, content: dict[str, Any]) -> None:
    """Write `run.json`, with the files beside it and any that `content` lists already."""
    new = {path.name: checksum(path) for path in sorted(stage.iterdir())}
    files = sorted({*content.get("files", ()), *new})
    content = _plain(content | {"files": files, "checksums": content.get("checksums", {}) | new})
    content["checksums"][MANIFEST] = _own_checksum(content)
    write_json(content, stage / MANIFEST)


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's `run.json`, or None if it has none that windbid wrote."""
    try:
        info: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        is_plain = all(Path(name).name == name != ".." for name in info["files"])
        is_whole = isinstance(info["checksums"], dict) and "kind" in info
        return info if is_plain and is_whole and "windbid" in info["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_changed(folder: Path, name: str, info: dict[str, Any]) -> bool:
    """Whether the file differs from what was written. Format 1 can tell for CSV and JSON only."""
    if name not in info["checksums"]:
        return False
    now = _own_checksum(info) if name == MANIFEST else checksum(folder / name)
    return bool(now != info["checksums"][name])


def checksum(path: Path) -> str:
    """SHA-256. The line ends of text do not count, as version control may change them."""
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


def _own_checksum(info: dict[str, Any]) -> str:
    others = {name: value for name, value in info["checksums"].items() if name != MANIFEST}
    return sha256(json.dumps(info | {"checksums": others}, sort_keys=True).encode()).hexdigest()
