"""Describe how a result was produced, for `run.json`.

The description holds the full scenario, hashes of the inputs, and library versions. That is enough
to repeat the run and to detect changed inputs. The `manifest` module writes it.
"""

import platform
from collections.abc import Iterable, Sequence
from hashlib import sha256
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from agents.producer import Producer
from markets.user_code import code_file
from scenarios.readers.table import Table
from scenarios.schema import Scenario
from scenarios.study import Study
from simulator.results.manifest import FORMAT_VERSION

_LIBRARIES = (
    "windbid",
    "simpy",
    "numpy",
    "pandas",
    "pyarrow",
    "mip",
    "highsbox",
    "scikit-learn",
    "scipy",
    "statsmodels",
)


def manifest(
    kind: str, name: str, synthetic: bool, tables: Iterable[Table], warnings: Iterable[str]
) -> dict[str, Any]:
    """Return the `run.json` keys common to all kinds of result. `inputs` has the data's SHA-256."""
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "name": name,
        "synthetic": synthetic,
        "inputs": {table.label: table.sha256 for table in tables if table.sha256},
        "versions": library_versions(),
        "warnings": list(warnings),
    }


def describe_run(study: Study, warnings: Sequence[str]) -> dict[str, Any]:
    """Return a run's `run.json` content, including its scenario and hashes of the user's code."""
    info = manifest("run", study.label, study.scenario.is_synthetic, study.tables, warnings)
    for name, path in code_files(study.scenario, study.folder).items():
        info["inputs"][name] = sha256(path.read_bytes()).hexdigest()
    return info | {
        "cautions": list(study.cautions),
        "unconfirmed": list(study.unconfirmed),
        "imbalance_never_pays": all(
            m.imbalance_never_pays for m, _ in study.archive.regimes(study.periods.start)
        ),
        "scenario": resolved_scenario(study),
    }


def resolved_scenario(study: Study) -> dict[str, Any]:
    """Return the scenario as a dict, with all defaults filled in and every agent listed in full."""
    tables = study.scenario.model_dump(mode="json", exclude={"agents", "sweep"}, exclude_none=True)
    tables["agents"] = [
        {
            "name": spec.name,
            "strategy": spec.strategy_name,
            **spec.producer.model_dump(
                mode="json", exclude_none=True, exclude=_unstated(spec.producer)
            ),
            **{key: _storable(value) for key, value in spec.settings.items()},
        }
        for spec in study.specs
    ]
    return tables


def code_files(scenario: Scenario, folder: Path) -> dict[str, Path]:
    """Return the files of the user's agents, rules and venues, by their name in the scenario."""
    names = [entry.strategy for entry in scenario.agents if isinstance(entry.strategy, str)]
    names += [market.settlement for _, market in scenario.market.regimes]
    names += [v.venue_class for v in scenario.market.venues if isinstance(v.venue_class, str)]
    return {name.rpartition(":")[0]: path for name in names if (path := code_file(name, folder))}


def library_versions() -> dict[str, str]:
    """Return the versions of Python and of the libraries that can affect a result."""
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            versions[library] = "not installed"
    return versions


def _unstated(producer: Producer) -> dict[str, Any]:
    """Return the producer's keys to omit, because the run derived them and the user did not."""
    keys: dict[str, Any] = {}
    if producer.is_sum:
        keys |= {"production": True, "forecast": True}
    if not producer.farms:
        keys["farms"] = True
    if producer.reserves and "capacity_price" not in producer.reserves.model_fields_set:
        keys["reserves"] = {"capacity_price"}  # under pay-as-bid, a stated 0 would be the offer
    return keys


def _storable(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _storable(item) for key, item in value.items()}
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)
