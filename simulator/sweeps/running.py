"""One sweep, from a scenario to `sweep.csv`. Each variant is saved as soon as it is done."""

import json
import os
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from markets.errors import InputError, counted, located, write_failure
from scenarios.loading import ScenarioLike, open_document
from simulator.results.folder import clear_dead_stages, replaceable_files, staged
from simulator.results.manifest import REPORT, write_manifest
from simulator.results.provenance import manifest
from simulator.results.result import SweepResult
from simulator.results.table_files import write_csv
from simulator.runner import Progress
from simulator.sweeps.jobs import Job, Payload, plan, run_job
from simulator.sweeps.variants import Variant, variants

_SAVED = "variants"
_MOST_WARNINGS = 10


def sweep(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> SweepResult:
    """Run the variants in the scenario's `[sweep]` table, and resume from `out` if it has any.

    `workers` is the number of local processes: one for each core by default, and none with 0.
    A variant that fails is a row with its `error`; it raises nothing.
    """
    if (workers is not None and scheduler) or (workers or 0) < 0:
        raise InputError("give either --workers, with 0 or more, or --scheduler.")
    document = open_document(scenario).changed(overrides or {})
    base = document.scenario()
    with located(document.label):
        grid = variants(base)
    jobs, payload = plan(document, grid)
    folder = None if out is None else Path(out).expanduser()
    if folder:
        clear_dead_stages(folder)
        replaceable_files(folder, "sweep", ["sweep.csv", *[REPORT] * report])
    outcomes = {job.key: saved for job in jobs if folder and (saved := _saved(folder, job))}
    reused, waiting = (
        len(outcomes),
        list({j.key: j for j in jobs if j.key not in outcomes}.values()),
    )
    for job, outcome in _run(waiting, payload, workers, scheduler):
        outcomes[job.key] = outcome
        if folder and "error" not in outcome:
            _save(folder, job, outcome)
        if progress:
            progress(len(outcomes), reused + len(waiting))

    ordered = [outcomes[job.key] for job in jobs]
    tables = (table for read in payload.data.values() for table in read)
    info = manifest("sweep", document.label, base.is_synthetic, tables, _warnings(grid, ordered))
    info |= {
        "keys": [key for key in grid[0].values if key != "replication"],
        "variants": len(grid),
        "reused": reused,
        "scenario": json.loads(json.dumps(base.model_dump(exclude_none=True), default=str)),
    }
    result = SweepResult(info, _table(grid, ordered))
    if folder:
        with staged(folder, "sweep", ["sweep.csv"]) as stage:
            write_csv(result.table, stage / "sweep.csv")
            if report:
                result.write_report(stage / REPORT)
            write_manifest(stage, info)
    return result


def _run(
    jobs: Sequence[Job], payload: Payload, workers: int | None, scheduler: str | None
) -> Iterator[tuple[Job, dict[str, Any]]]:
    if workers == 0 or not jobs:
        with tempfile.TemporaryDirectory() as folder:
            payload.unpack(Path(folder))
            yield from ((job, run_job(job, payload, Path(folder))) for job in jobs)
        return
    from simulator.sweeps.cluster import run_on_cluster

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    yield from run_on_cluster(jobs, payload, min(workers or cores or 1, len(jobs)), scheduler)


def _saved(folder: Path, job: Job) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, TypeError):  # a damaged file is simply done again
        outcome = dict(json.loads((folder / _SAVED / f"{job.key}.json").read_bytes()))
        return outcome if outcome.keys() == {"rows", "warnings"} else None
    return None


def _save(folder: Path, job: Job, outcome: dict[str, Any]) -> None:
    path = folder / _SAVED / f"{job.key}.json"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(outcome), encoding="utf-8")
        path.with_suffix(".part").replace(path)
    except OSError as error:
        raise write_failure(path, error) from None


def _table(grid: Sequence[Variant], outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    rows = []
    for variant, outcome in zip(grid, outcomes, strict=True):
        values = {key: _cell(value) for key, value in variant.values.items()}
        columns = outcome.get("rows", {"agent": [None]})
        for cells in zip(*columns.values(), strict=True):
            rows.append(
                values | dict(zip(columns, cells, strict=True)) | {"error": outcome.get("error")}
            )
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("error"), "error"]]


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, default=str)
    return value if isinstance(value, str | int | float) else getattr(value, "__name__", str(value))


def _warnings(grid: Sequence[Variant], outcomes: Sequence[dict[str, Any]]) -> Iterator[str]:
    labels = defaultdict(list)
    for variant, outcome in zip(grid, outcomes, strict=True):
        if "error" in outcome:
            labels[f"Failed: {outcome['error']}"].append(variant.label)
    failures = list(labels)
    counts = Counter(warning for outcome in outcomes for warning in outcome.get("warnings", ()))
    for text in failures[:_MOST_WARNINGS]:
        yield f"{text} ({counted(len(labels[text]), 'variant')}, first {labels[text][0]})"
    for text, count in counts.most_common(_MOST_WARNINGS):
        yield f"{text} ({counted(count, 'variant')})"
    if rest := max(len(counts) - _MOST_WARNINGS, 0) + max(len(failures) - _MOST_WARNINGS, 0):
        yield f"There are {counted(rest, 'more warning')}; sweep.csv has the counts and errors."
