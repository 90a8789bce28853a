"""Turn sweep variants into jobs, and run one job.

`Planner` works in the main process, where it validates each variant and loads the data into the
`Payload`. `run_job` works on a worker, and returns a dict of results called the outcome.
"""

import os
import re
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

import cloudpickle

from markets.errors import InputError, located, within_memory
from markets.user_code import code_file
from scenarios.agent_specs import agent_specs
from scenarios.loading import Document
from scenarios.readers.table import Table
from scenarios.schema import Scenario
from scenarios.study import Study, prepare_study, read_tables
from simulator.analysis.statistics.variant_days import variant_days
from simulator.analysis.totals.daily import Daily
from simulator.analysis.what_if.replays import Replays
from simulator.analysis.what_if.speculation import Speculation
from simulator.engine.participant import new_participants
from simulator.engine.simulation import Simulation
from simulator.results.provenance import library_versions
from simulator.runner import tabulate
from simulator.sweeps.dependencies import (
    PACKAGE_ROOT,
    PACKAGES,
    Dependencies,
    installed_libraries,
    state_of,
    watched,
)
from simulator.sweeps.payload import Payload, moved
from simulator.sweeps.variants import Variant

_CODE_KEYS = ("strategy", "settlement", "venue_class")
_MOST_TRIALS = 30


@dataclass(frozen=True)
class Job:
    """One variant, ready to send to a worker.

    `key` is a hash of the scenario, the data, the named code files and the library versions. It
    identifies the saved outcome when a sweep resumes.
    """

    key: str
    tables: dict[str, Any]
    data_key: str | None
    #: The users' files that the scenario names; None if only windbid's own code runs.
    code: list[Path] | None


#: Runs jobs, and yields each with its outcome as they finish.
RunJobs = Callable[[Sequence[Job]], Generator[tuple[Job, dict[str, Any]], None, None]]


class Planner:
    """A builder of jobs that reports invalid variants before any job runs.

    Every variant's scenario is validated. Up to 30 variants that differ from the first along at
    most one axis are also set up with the data, as a trial.
    """

    def __init__(self, document: Document, payload: Payload) -> None:
        # Drop the `[sweep]` table, which may be long and which no job needs.
        self._document = document.changed({"sweep": {}})
        self._payload = payload
        self._read: dict[str, str] = {}
        self._trials = 0

    def job(self, variant: Variant) -> Job:
        """Validate the variant, add its data to the payload, and return its job."""
        document = self._document
        payload = self._payload
        varied = Document(
            document.tables, f"{document.label} with {variant.label}", document.folder
        )
        varied = varied.changed(variant.changes)
        code = _code_files(varied)
        with _watched(varied, code, None) as dependencies:
            scenario = varied.scenario()
            data_key = None
            with located(varied.label):
                agent_specs(scenario, varied.folder)
        if scenario.data:
            if (reading := _reading_key(scenario)) not in self._read:
                with located(varied.label):
                    self._read[reading] = _load(read_tables(scenario, varied.folder), payload)
            data_key = self._read[reading]
        payload.paths |= dependencies.paths
        if variant.is_axial and self._trials < _MOST_TRIALS:
            self._trials += 1
            with _watched(varied, code, None) as dependencies:
                study = prepare_study(varied, payload.data.get(data_key or ""))
                with located(varied.label):
                    new_participants(study)
            payload.paths |= dependencies.paths
        # The data travels in the payload, so a job needs no DataFrame.
        sources = [
            {"path": "payload", **source.model_dump(exclude_unset=True, exclude_none=True)}
            for source in scenario.data
        ]
        tables = {**varied.tables, "data": sources}
        parts = [_fingerprint(tables), data_key, _windbid_hash()]
        if code is not None:
            parts += [self._environment, [state_of(str(path)) for path in code]]
        return Job(sha256(repr(parts).encode()).hexdigest()[:32], tables, data_key, code)

    @cached_property
    def _environment(self) -> object:
        """The libraries, declared files and folders that user code may depend on."""
        payload = self._payload
        declared = {path: state_of(path) for path in sorted(payload.declared)}
        return installed_libraries(), declared, str(payload.folder), str(payload.working_folder)


def run_job(job: Job, payload: Payload, root: Path | None = None) -> dict[str, Any]:
    """Run a job and return its outcome. A failure is returned as `{"error": message}`.

    On a remote worker, `root` is the folder in which the user's files were unpacked.
    """
    tables = job.tables if root is None else _relocated(job.tables, root)
    document = Document(tables, "variant", moved(payload.folder, root))
    code = job.code and [moved(path, root) for path in job.code]
    try:
        with (
            within_memory(),
            _watched(document, code, root and moved(payload.working_folder, root)) as dependencies,
        ):
            outcome = _simulated(prepare_study(document, payload.data.get(job.data_key or "")))
    except Exception as error:
        message = str(error)
        if not isinstance(error, InputError):
            message = f"{type(error).__name__}: {message}"
        if root and re.search("FileNotFoundError|ModuleNotFoundError", message):
            message += " To send files to the workers, list them as `files` under [sweep]."
        return {"error": message.replace(str(root or "\0"), "").removeprefix("variant: ")}
    states = dependencies.states()
    if states:
        states = {path.removeprefix(str(root or "")): state for path, state in states.items()}
    return outcome | {"inputs": states}


def _simulated(study: Study) -> dict[str, Any]:
    simulation = Simulation(study)
    daily = Daily(study, simulation.participants, foresight=False)
    replays = Replays(simulation.state)
    simulation.on_day += [daily.add, replays.add]
    tables, warnings = tabulate(simulation)
    tables |= daily.tables()
    available_mwh = tables["daily"].groupby("agent", sort=False)["available_mwh"].sum()
    rows = tables["summary"].assign(
        entry=[spec.entry for spec in study.specs], available_mwh=available_mwh.to_numpy()
    )
    if "system_summary" in tables:
        totals = tables["system_summary"].drop(columns=["periods", "synthetic"]).iloc[0]
        rows = rows.assign(**{f"system_{name}": value for name, value in totals.items()})
    return {
        "rows": rows.to_dict("list"),
        "warnings": [*warnings, *Speculation(study, replays).warnings()],
        "cautions": list(study.cautions),
        "days": variant_days(study, tables),
    }


def _code_files(document: Document) -> list[Path] | None:
    """Return the user's code files: [] if there are only classes, None without user code."""
    named = [value for key, value in _leaves(document.tables) if key in _CODE_KEYS]
    files = [code_file(name, document.folder) for name in named if isinstance(name, str)]
    has_class = any(not isinstance(name, str) or hasattr(name, "rule") for name in named)
    return [path.absolute() for path in files if path] or ([] if has_class else None)


@contextmanager
def _watched(
    document: Document, code: list[Path] | None, working_folder: Path | None
) -> Iterator[Dependencies]:
    if code is None:
        yield Dependencies()
        return
    settings = _leaves(document.tables.get("agents"))
    texts = [os.fspath(value) for _, value in settings if isinstance(value, str | Path)]
    folders = [document.folder, *(path.parent for path in code)]
    with (
        chdir(working_folder or Path.cwd()),
        watched(folders, texts, imports_afresh=bool(code)) as found,
    ):
        yield found


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested dicts and lists, with its innermost key."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(item, key)
    else:
        yield key, value


def _reading_key(scenario: Scenario) -> str:
    """Return a cache key made of all settings that affect how the data files are read."""
    market = scenario.market
    sources = scenario.data
    size_mw = scenario.data_capacity_mw if any(source.units for source in sources) else None
    files = [(source.model_dump(), id(source.frame)) for source in sources]
    return repr((files, market.timezone, market.period, market.currency, size_mw))


def _load(tables: list[Table], payload: Payload) -> str:
    """Add the tables to the payload, and return the hash that identifies them."""
    digest = sha256()
    for table in tables:
        digest.update(
            repr(
                (table.label, table.known, table.issued, list(table.values), table.warnings)
            ).encode()
        )
        for array in (table.start_s, table.length_s, table.issued_s, *table.values.values()):
            digest.update(b"" if array is None else array.tobytes())
    payload.data.setdefault(digest.hexdigest(), tables)
    return digest.hexdigest()


def _relocated(value: Any, root: Path, key: str = "") -> Any:
    """Return the scenario's tables with absolute paths of code files moved under `root`."""
    if isinstance(value, dict):
        return {name: _relocated(item, root, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_relocated(item, root, key) for item in value]
    if key in _CODE_KEYS and type(value) is str and Path(value).is_absolute():
        return str(moved(Path(value), root))
    return value


def _fingerprint(value: Any) -> Any:
    if isinstance(value, dict):
        return sorted((key, _fingerprint(item)) for key, item in value.items())
    if isinstance(value, list):
        return [_fingerprint(item) for item in value]
    kind = getattr(value, "rule", value)
    if isinstance(kind, type):  # an imported class is pickled by name, so add its file
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        return cloudpickle.dumps(kind), Path(file).read_bytes() if file else None
    return str(value) if isinstance(value, str | int | float | Path) else cloudpickle.dumps(value)


@cache
def _windbid_hash() -> str:
    """Return a hash of windbid's source files and the library versions."""
    kinds = ("*.py", "*.toml")
    files = sorted(
        file for name in PACKAGES for kind in kinds for file in (PACKAGE_ROOT / name).rglob(kind)
    )
    return sha256(
        b"".join(map(Path.read_bytes, files)) + repr(library_versions()).encode()
    ).hexdigest()
