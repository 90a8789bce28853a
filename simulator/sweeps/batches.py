"""Run batches of jobs, either in this process or on a Dask `cluster`.

Each successful outcome is saved as soon as it arrives (see `saved`), and no job runs twice. A sweep
is one batch, while a search for equilibria submits several.
"""

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from markets.errors import InputError
from simulator.runner import Progress
from simulator.sweeps.jobs import Job, RunJobs, run_job
from simulator.sweeps.payload import Payload
from simulator.sweeps.saved import save_outcome, saved_outcomes


class Batches(ExitStack):
    """A context manager that runs jobs. Workers start only when a job has no saved outcome.

    Parameters
    ----------
    payload
        The data and files that the jobs need.
    folder
        The folder in which outcomes are saved, or None to save nothing.
    workers, scheduler, fresh, progress
        As for `sweep`.
    """

    def __init__(
        self,
        payload: Payload,
        folder: Path | None,
        *,
        workers: int | None,
        scheduler: str | None,
        fresh: bool,
        progress: Progress | None,
    ) -> None:
        super().__init__()
        if (workers is not None and scheduler) or (workers or 0) < 0:
            raise InputError("give either --workers, with 0 or more, or --scheduler.")
        self._payload = payload
        self._folder = folder
        self._progress = progress
        self._workers = workers
        self._scheduler = scheduler
        self._fresh = fresh
        self._on_cluster: RunJobs | None = None
        #: The outcomes so far by job key, and the keys of the jobs that were resumed from disk.
        self.outcomes: dict[str, dict[str, Any]] = {}
        self.resumed: set[str] = set()

    def run(self, jobs: Iterable[Job]) -> None:
        """Run or resume the jobs that have no outcome yet, and add their outcomes to `outcomes`."""
        new = {job.key: job for job in jobs if job.key not in self.outcomes}
        total = len(self.outcomes) + len(new)
        if self._folder and not self._fresh:
            saved = saved_outcomes(self._folder, new.values())
            self.outcomes |= saved
            self.resumed |= saved.keys()
        waiting = [job for key, job in new.items() if key not in self.outcomes]
        if self._workers == 0 or not waiting:
            finished = ((job, run_job(job, self._payload)) for job in waiting)
        else:
            finished = self._cluster(waiting)(waiting)
        with closing(finished):
            for job, outcome in finished:
                self.outcomes[job.key] = outcome
                if self._folder and "error" not in outcome:
                    save_outcome(self._folder, job, outcome)
                if self._progress:
                    self._progress(len(self.outcomes), total)

    def _cluster(self, jobs: Sequence[Job]) -> RunJobs:
        if self._on_cluster is None:
            from simulator.sweeps.cluster import open_cluster

            if self._scheduler:
                self._payload.pack()
            has_affinity = hasattr(os, "sched_getaffinity")
            cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count()
            workers = min(self._workers or cores or 1, len(jobs))
            self._on_cluster = self.enter_context(
                open_cluster(self._payload, workers, self._scheduler)
            )
        return self._on_cluster
