"""The `sweep` function, which runs a scenario's variants and writes `sweep.csv`.

It plans the jobs, runs them through `batches`, and compares the outcomes using
`analysis.statistics`. Each variant is saved as soon as it finishes, so an interrupted sweep can
resume.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from markets.errors import InputError, counted, located
from scenarios.loading import Document, ScenarioLike, open_document
from scenarios.schema import Scenario
from simulator.analysis.statistics.effects import Setting, battery_steps, effects
from simulator.analysis.statistics.rivals import Trial, compare_settings, tuning
from simulator.analysis.statistics.transfers import party_effects
from simulator.results.folder import clear_dead_stages, replaceable_files, staged
from simulator.results.manifest import REPORT, write_manifest
from simulator.results.provenance import manifest
from simulator.results.result import EquilibriumResult, SweepResult
from simulator.results.table_files import write_tables
from simulator.runner import Progress
from simulator.sweeps.artefacts import averaging_warnings, idle_key_warnings, without_averaged
from simulator.sweeps.batches import Batches
from simulator.sweeps.jobs import Job, Planner
from simulator.sweeps.payload import Payload
from simulator.sweeps.tuning import tuned_keys, with_default
from simulator.sweeps.variants import Variant, as_lists, sweep_options, variants

_MOST_WARNINGS = 10


def sweep(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> SweepResult:
    """Run every variant in the scenario's `[sweep]` table, and compare each with the first.

    A variant that fails while running raises no exception. It gets a row with the message in the
    `error` column.

    Parameters
    ----------
    scenario
        The path of a scenario file, the name of a preset, or the scenario's tables as a dict.
    out
        The folder for the results, from which a second call resumes. By default none are written.
    overrides
        Scenario values to change, by dotted key, as with `--set`.
    workers
        The number of worker processes. Defaults to one per core. With 0, jobs run in this process.
    scheduler
        The address of a running Dask scheduler, in place of local processes.
    fresh
        Whether to ignore saved outcomes and run every variant again.
    report
        Whether to write `report.html`.
    progress
        Called with the number of variants finished and the total number of variants.

    Examples
    --------
    >>> import simulator
    >>> week = {"start": "2025-01-01", "end": "2025-01-07", "synthetic": {"history_days": 2}}
    >>> week["agents"] = [{"strategy": "expected-value"}]
    >>> fees = {"market.imbalance_fee": [0, 2]}
    >>> simulator.sweep(week | {"sweep": fees}, workers=0).table["market.imbalance_fee"].tolist()
    [0, 2]
    """
    document = open_document(scenario).changed(overrides or {})
    document = document.changed({"sweep": as_lists(document.tables.get("sweep", {}))})
    base = document.scenario()
    payload = Payload(document.folder.resolve())
    folder = None if out is None else Path(out).expanduser()
    batches = Batches(
        payload, folder, workers=workers, scheduler=scheduler, fresh=fresh, progress=progress
    )
    with located(document.label):
        grid = variants(base)
        payload.declare(sweep_options(base).files)
    planner = Planner(document, payload)
    jobs = [planner.job(variant) for variant in grid]
    tuned = tuned_keys(document, grid[0])
    defaults = {entry: _default_jobs(planner, grid, jobs, keys) for entry, keys in tuned.items()}
    every_job = {job.key: job for job in chain(jobs, *defaults.values())}

    if folder:
        clear_dead_stages(folder)
        names = ["sweep.csv", "effects.csv", *([REPORT] if report else [])]
        replaceable_files(folder, "sweep", names)
    with batches:
        batches.run(every_job.values())

    outcomes = batches.outcomes
    reused = len(batches.resumed & {job.key for job in jobs})
    ordered = [outcomes[job.key] for job in jobs]
    default_outcomes = {
        entry: [outcomes[job.key] for job in entry_jobs] for entry, entry_jobs in defaults.items()
    }
    tables = {
        "sweep": _table(grid, without_averaged(ordered)),
        **_conclusions(base, grid, ordered, tuned, default_outcomes),
    }
    info = _description(document, base, grid, ordered, tables["effects"], payload)
    info["reused"] = reused
    result = SweepResult(info, tables)
    if folder:
        save_results(result, tables, folder, report=report)
    return result


def save_results(
    result: SweepResult | EquilibriumResult,
    tables: dict[str, pd.DataFrame],
    folder: Path,
    *,
    report: bool,
) -> None:
    """Write the tables, the report and the manifest to `folder` atomically."""
    with staged(folder, result.info["kind"], [f"{next(iter(tables))}.csv"]) as stage:
        write_tables(tables, stage)
        if report:
            result.write_report(stage / REPORT)
        write_manifest(stage, result.info)


def _description(
    document: Document,
    base: Scenario,
    grid: Sequence[Variant],
    outcomes: Sequence[dict[str, Any]],
    effects: pd.DataFrame,
    payload: Payload,
) -> dict[str, Any]:
    """Return the content of the sweep's `run.json`."""
    notes = [*idle_key_warnings(base, grid, outcomes), *averaging_warnings(outcomes)]
    warnings = [
        *_warnings(grid, outcomes),
        *notes,
        *_statistical_warnings(base, grid, effects, outcomes),
    ]
    info = variants_manifest("sweep", document, grid, outcomes, payload, warnings)
    return info | {"notes": notes, "variants": len(grid)}


def variants_manifest(
    kind: str,
    document: Document,
    grid: Sequence[Variant],
    outcomes: Sequence[dict[str, Any]],
    payload: Payload,
    warnings: list[str],
) -> dict[str, Any]:
    """Return the `run.json` content that sweeps and searches for equilibria have in common."""
    base = document.scenario()
    data = (table for read in payload.data.values() for table in read)
    cautions = (text for outcome in outcomes for text in outcome.get("cautions", ()))
    return manifest(kind, document.label, base.is_synthetic, data, warnings) | {
        "cautions": list(dict.fromkeys(cautions)),
        "keys": list(grid[0].cells),
        "unconfirmed": document.unconfirmed_rules(base),
        "scenario": json.loads(json.dumps(base.model_dump(exclude_none=True), default=str)),
    }


def _default_jobs(
    planner: Planner, grid: list[Variant], jobs: list[Job], keys: list[str]
) -> list[Job]:
    """Return, for each variant, the job in which the tuned `keys` keep their defaults.

    If a key has no default, its first swept value is used.
    """
    found: dict[str, Job] = {}
    for variant, job in zip(grid, jobs, strict=True):
        if (default := with_default(variant, keys)).label not in found:
            try:
                found[default.label] = planner.job(default)
            except InputError:
                found[default.label] = job
    return [found[with_default(variant, keys).label] for variant in grid]


def _settings(grid: Sequence[Variant], outcomes: Sequence[dict[str, Any]]) -> list[Setting]:
    """Group the replications' outcomes by combination of swept values."""
    settings: dict[int, Setting] = {}
    for variant, outcome in zip(grid, outcomes, strict=True):
        setting = settings.setdefault(variant.setting, Setting(variant.cells, {}))
        if "days" in outcome:
            setting.runs[variant.replication] = outcome["days"]
    return list(settings.values())


def _conclusions(
    base: Scenario,
    grid: Sequence[Variant],
    outcomes: Sequence[dict[str, Any]],
    tuned: Mapping[str, list[str]],
    defaults: Mapping[str, Sequence[dict[str, Any]]],
) -> dict[str, pd.DataFrame]:
    """Return the statistical tables that compare the variants, by name."""
    settings = _settings(grid, outcomes)
    history = (base.synthetic is None, base.seed)
    tables = {
        "effects": effects(settings, ("agent", "system"), *history),
        "pooled_effects": effects(settings, ("entry",), *history),
        "comparison": compare_settings(settings, *history),
    }
    if len(parties := party_effects(settings, *history)):
        tables["parties"] = parties
    if len(steps := battery_steps(settings, *history)):
        tables["battery_steps"] = steps
    trials: dict[str, Trial] = {}
    for entry, keys in tuned.items():
        for setting, default in zip(settings, _settings(grid, defaults[entry]), strict=True):
            others = repr(
                [entry, *(value for key, value in setting.values.items() if key not in keys)]
            )
            trials.setdefault(others, Trial(entry, keys, [], default)).candidates.append(setting)
    if len(chosen := tuning(trials.values(), *history)):
        tables["tuning"] = chosen
    return {name: table.assign(synthetic=base.is_synthetic) for name, table in tables.items()}


def _statistical_warnings(
    base: Scenario,
    grid: Sequence[Variant],
    effects: pd.DataFrame,
    outcomes: Sequence[dict[str, Any]],
) -> Iterator[str]:
    if grid[-1].replication and not base.synthetic:
        yield (
            "The data is one history. Replications change only the seed and, with block_days, the "
            "order of the days. They are not independent, so they are averaged and add no "
            "certainty."
        )
    if days := int(effects["unpaired_days"].to_numpy().max(initial=0)):
        yield (
            f"Left out of the effects: up to {counted(days, 'day')} that the first variant "
            "lacks or settles differently. effects.csv counts them."
        )
    if "error" in outcomes[0] and effects.empty:
        yield "The first variant failed, so there is nothing to measure effects against."


def _table(grid: Sequence[Variant], outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return the content of `sweep.csv`: one row per variant and agent."""
    rows = []
    for variant, outcome in zip(grid, outcomes, strict=True):
        values = variant.values | variant.cells
        columns = outcome.get("rows", {"agent": [None]})
        for cells in zip(*columns.values(), strict=True):
            rows.append(
                values | dict(zip(columns, cells, strict=True)) | {"error": outcome.get("error")}
            )
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("error"), "error"]]


def _warnings(grid: Sequence[Variant], outcomes: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Yield the variants' errors and warnings, each once with its count."""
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
