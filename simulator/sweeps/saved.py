"""Save and reload the outcomes of finished variants, so that a sweep can resume.

Each outcome is a JSON file in the `variants` subfolder, named by its job's key. It includes the
file hashes from `dependencies`.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from markets.errors import write_failure
from simulator.analysis.statistics.variant_days import VariantDays
from simulator.sweeps.dependencies import state_of
from simulator.sweeps.jobs import Job

_FOLDER = "variants"


def saved_outcomes(folder: Path, jobs: Iterable[Job]) -> dict[str, dict[str, Any]]:
    """Return the saved outcomes by job key, for jobs whose inputs are known to be unchanged."""
    outcomes = {}
    state = cache(state_of)
    for job in jobs:
        # If the file is missing or damaged, the job runs again.
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            outcome = json.loads((folder / _FOLDER / f"{job.key}.json").read_bytes())
            is_whole = outcome.keys() >= {"rows", "warnings", "cautions"}
            if is_whole and all(
                state(path) == saved_state for path, saved_state in outcome["inputs"].items()
            ):
                outcomes[job.key] = outcome | {"days": VariantDays.restored(outcome["days"])}
    return outcomes


def save_outcome(folder: Path, job: Job, outcome: dict[str, Any]) -> None:
    """Write a job's outcome atomically to the `variants` subfolder of `folder`."""
    path = folder / _FOLDER / f"{job.key}.json"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        text = json.dumps(outcome | {"days": outcome["days"].stored()})
        path.with_suffix(".part").write_text(text, encoding="utf-8")
        path.with_suffix(".part").replace(path)
    except OSError as error:
        raise write_failure(path, error) from None
