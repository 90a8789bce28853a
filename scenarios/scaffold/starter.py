"""The files that `windbid init` writes from a preset.

The user gets a copy of the preset to edit. Where possible, its synthetic market is written out as a
sample CSV file, which shows the data format. `drafting` also uses the file-writing functions here.
"""

import re
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

import numpy as np
import pandas as pd

from markets.errors import InputError, suggest, write_failure
from scenarios.loading import open_document, presets
from scenarios.readers.formats.encoding import decode
from scenarios.study import prepare_study

#: The prefix of an open question in a drafted scenario file.
QUESTION = "# To settle: "
_SAMPLE = "synthetic_sample.csv"
_DATA_TABLE = f"""\
[[data]]
path = "{_SAMPLE}"  # CSV, Excel, JSON or Parquet, relative to this file
synthetic = true  # the sample is synthetic; remove this line when you use real data
# columns = {{ production = "Wind MW", day_ahead_price = "Spot" }}  # our name = the file's
# timezone = "UTC"  # for timestamps that state no time zone
"""


def write_starter(preset: str, folder: Path) -> list[Path]:
    """Write the preset into `folder`, and return the new files. Nothing is overwritten."""
    if preset not in presets():
        raise InputError(f"there is no preset {preset!r}. {suggest(preset, presets())}")
    text = presets()[preset].read_text(encoding="utf-8")
    files = {folder / f"{preset}.toml": text}
    # A preset that configures [synthetic] or has a sweep (perhaps over seeds) must keep that table.
    if re.search(r"^\[synthetic\]\n\n", text, re.M) and "[sweep]" not in text:
        text = text.replace("[synthetic]\n", _DATA_TABLE).replace("a synthetic market", "a sample")
        sample = unused_path(folder / _SAMPLE)
        text = text.replace(_SAMPLE, sample.name)
        files = {folder / f"{preset}.toml": text, sample: _sample(preset)}
    return write_new_files(files)


def unused_path(path: Path) -> Path:
    """Return `path` if it is free, or else the first free name ending in -2, -3 and so on."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(free for free in chain([path], numbered) if not free.exists())


def open_questions(scenario: Path) -> list[str]:
    """Return the questions from `windbid init --from` that are still in the scenario file."""
    lines = decode(scenario.read_bytes()).splitlines()
    return [
        f"{line.removeprefix(QUESTION)} Then remove this note from {scenario.name}."
        for line in lines
        if line.startswith(QUESTION)
    ]


def write_new_files(files: dict[Path, str]) -> list[Path]:
    """Write each text to its path, and return the paths.

    If any file already exists or cannot be written, this raises `InputError` and leaves no new
    files.
    """
    for path in files:
        if path.exists():
            raise InputError(f"{path} exists. Move it, or choose another folder with --out.")
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(content, encoding="utf-8")
        except OSError as error:
            for begun in files:
                with suppress(OSError):
                    begun.unlink()
            raise write_failure(path, error) from None
    return list(files)


def _sample(preset: str) -> str:
    """Return the preset's synthetic data as CSV text."""
    archive = prepare_study(open_document(presets()[preset])).archive
    times = np.datetime_as_string(archive.calendar.start_s.astype("datetime64[s]"), "m", "UTC")
    columns = {name: column.values.round(3) for name, column in archive.columns.items()}
    return pd.DataFrame({"time": times, **columns}).to_csv(index=False, lineterminator="\n")
