"""A variant as a job that needs no disk: the data and users' code travel once, as payload."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import cloudpickle

from markets.errors import InputError, located
from scenarios.agent_specs import agent_specs
from scenarios.loading import Document
from scenarios.readers.table import Table
from scenarios.schema import Scenario
from scenarios.study import prepare_study, read_tables
from simulator.engine.participant import new_participants
from simulator.engine.simulation import Simulation
from simulator.results.provenance import code_files, library_versions
from simulator.runner import tabulate
from simulator.sweeps.variants import Variant

_PACKAGES = ("agents", "markets", "scenarios", "simulator")
_MOST_TRIALS = 30


@dataclass
class Payload:
    """Each distinct set of data by its hash, and users' code by its path on a worker."""

    data: dict[str, list[Table]] = field(default_factory=dict)
    code: dict[str, bytes] = field(default_factory=dict)

    def unpack(self, folder: Path) -> None:
        """Write the code where a job can load it."""
        for name, source in self.code.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(source)


@dataclass(frozen=True)
class Job:
    """`key` changes whenever anything does that the result depends on."""

    key: str
    tables: dict[str, Any]
    data_key: str | None


def plan(document: Document, variants: Iterable[Variant]) -> tuple[list[Job], Payload]:
    """Validate every variant, and try the first of each value against the data."""
    jobs, payload, trials = [], Payload(), 0
    read: dict[str, str] = {}
    for variant in variants:
        own = Document(document.tables, f"{document.label} with {variant.label}", document.folder)
        own = own.changed(variant.changes | {"sweep": {}})
        scenario, data_key = own.scenario(), None
        with located(own.label):
            agent_specs(scenario, own.folder)
            if scenario.data:
                if (reading := _reading(scenario)) not in read:
                    read[reading] = _load(read_tables(scenario, own.folder), payload)
                data_key = read[reading]
        if variant.is_axial and (trials := trials + 1) <= _MOST_TRIALS:
            study = prepare_study(own, payload.data.get(data_key or ""))
            with located(own.label):
                new_participants(study)
        # The data travels as payload, so a job needs no DataFrame.
        sources = [
            {"path": "payload", **s.model_dump(exclude_unset=True, exclude_none=True)}
            for s in scenario.data
        ]
        tables = _portable(
            {**own.tables, "data": sources}, _pack_code(scenario, own.folder, payload)
        )
        key = sha256(repr((_fingerprint(tables), data_key, _own_version())).encode()).hexdigest()
        jobs.append(Job(key[:32], tables, data_key))
    return jobs, payload


def run_job(job: Job, payload: Payload, folder: Path) -> dict[str, Any]:
    """The variant's rows and warnings, or its error."""
    try:
        study = prepare_study(
            Document(job.tables, "variant", folder), payload.data.get(job.data_key or "")
        )
        tables, warnings = tabulate(Simulation(study))
    except Exception as error:
        message = (
            str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        )
        return {"error": message.replace(f"{folder}/", "").removeprefix("variant: ")}
    rows = tables["summary"].assign(entry=[spec.entry for spec in study.specs])
    if "system_summary" in tables:
        totals = tables["system_summary"].drop(columns=["periods", "synthetic"]).iloc[0]
        rows = rows.assign(**{f"system_{name}": value for name, value in totals.items()})
    return {"rows": rows.to_dict("list"), "warnings": warnings}


def _reading(scenario: Scenario) -> str:
    """All that decides how the files are read."""
    market, sources = scenario.market, scenario.data
    size_mw = scenario.data_capacity_mw if any(source.units for source in sources) else None
    files = [(source.model_dump(), id(source.frame)) for source in sources]
    return repr((files, market.timezone, market.period, market.currency, size_mw))


def _load(tables: list[Table], payload: Payload) -> str:
    digest = sha256()
    for table in tables:
        digest.update(repr((table.label, table.known, list(table.values), table.warnings)).encode())
        for array in (table.start_s, table.length_s, table.issued_s, *table.values.values()):
            digest.update(b"" if array is None else array.tobytes())
    payload.data.setdefault(digest.hexdigest(), tables)
    return digest.hexdigest()


def _pack_code(scenario: Scenario, folder: Path, payload: Payload) -> dict[str, str]:
    """Add each file with the neighbours that it imported. Returns the files' new names."""
    renamed = {}
    for name, path in code_files(scenario, folder).items():
        home = path.resolve().parent
        loaded = {
            Path(getattr(module, "__file__", None) or "/")
            for key, module in list(sys.modules.items())
            if key != "__main__"
        }
        beside = (file for file in loaded if file.parent == home and file.suffix == ".py")
        sources = {
            file.name: file.read_bytes()
            for file in sorted({path.resolve(), *beside})
            if file.is_file()
        }
        sources[path.name] = path.read_bytes()
        box = sha256(repr(sources).encode()).hexdigest()[:12]
        payload.code |= {f"{box}/{file}": source for file, source in sources.items()}
        renamed[name] = f"{box}/{path.name}"
    return renamed


def _portable(value: Any, renamed: dict[str, str], key: str = "") -> Any:
    """The scenario's tables, with code files by their new names."""
    if isinstance(value, dict):
        return {name: _portable(item, renamed, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_portable(item, renamed, key) for item in value]
    if key in ("strategy", "settlement") and isinstance(value, str):
        file, _, name = value.rpartition(":")
        return f"{renamed[file]}:{name}" if file in renamed else value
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
def _own_version() -> str:
    root = Path(__file__).parents[2]
    files = sorted(file for package in _PACKAGES for file in (root / package).rglob("*.py"))
    return sha256(
        b"".join(map(Path.read_bytes, files)) + repr(library_versions()).encode()
    ).hexdigest()
