"""Run a simulation to its end, on several cores if its agents are independent.

`partition` splits the agents into parts, and each part runs as a separate simulation. The parts'
days are merged before any totals are computed, so results do not depend on the number of processes.
"""

import os
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from markets.errors import OUT_OF_MEMORY, InputError
from scenarios.study import Study
from simulator.engine.day import Day
from simulator.engine.orphans import exit_with
from simulator.engine.partition import Part, partition
from simulator.engine.simulation import Simulation

_POLL_S = 0.1
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class _Finished(NamedTuple):
    """The finished days of one part, and its agents' records by name, in account order."""

    days: list[Day]
    records: dict[str, Any]


def run_to_end(
    simulation: Simulation, workers: int | None, progress: Callable[[int, int], None] | None
) -> None:
    """Run the simulation to its end, passing each day after the warm-up to `simulation.on_day`.

    Parameters
    ----------
    workers
        The maximum number of processes, or None to choose it automatically.
    progress
        Called with the number of days finished and the total number of days.
    """
    study = simulation.study
    report = progress or (lambda done, total: None)
    parts, processes = partition(study, workers)
    if processes > 1:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            finished = _Run(study, parts, Path(folder, "days"), report).on(processes)
        for day in _joined_days(simulation, finished):
            for observer in simulation.on_day:
                observer(day)
        return
    simulation.on_day.append(lambda day: report(day.number - study.days.start + 1, len(study.days)))
    while simulation.decision:
        simulation.step()


class Background:
    """A pool of processes that run jobs while the main process runs a simulation.

    Parameters
    ----------
    processes
        The number of processes to start.
    """

    def __init__(self, processes: int) -> None:
        from loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(
            processes, env=_ONE_THREAD, initializer=_start_worker, initargs=[os.getpid()]
        )
        self._threads = ThreadPoolExecutor(processes)

    def submit(self, job: Callable[[], Any]) -> Future[Any]:
        """Queue a picklable job. The returned future can be cancelled until the job starts."""
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        """Drop the queued jobs, and end the processes."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._pool.shutdown(kill_workers=True)
        self._threads.shutdown()

    def _run(self, job: Callable[[], Any]) -> Any:
        from loky import BrokenProcessPool

        # Workers inherit this thread's signal mask, so Ctrl-C cannot interrupt their start-up.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return self._pool.submit(job).result()
        except BrokenProcessPool:
            raise InputError(
                f"a worker was killed, most likely as it ran {OUT_OF_MEMORY}"
            ) from None


class _Run:
    """One parallel run, in which each free process takes the slowest remaining part.

    The processes report their progress through a memory-mapped file.
    """

    def __init__(
        self, study: Study, parts: Sequence[Part], file: Path, report: Callable[[int, int], None]
    ) -> None:
        self._study = study
        self._parts = parts
        self._file = file
        self._report = report
        self._days_done = np.memmap(file, np.int64, "w+", shape=len(parts))
        self._waiting = deque(number for number, part in enumerate(parts) if part.may_move)
        self._finished: list[_Finished] = []
        self._feeders: list[Future[None]] = []
        self._shown = 0

    def on(self, processes: int) -> list[_Finished]:
        """Simulate all parts on this many processes, including the current one."""
        from loky import BrokenProcessPool, ProcessPoolExecutor

        local_parts = [number for number, part in enumerate(self._parts) if not part.may_move]
        local_parts = local_parts or [self._waiting.popleft()]
        pool = ProcessPoolExecutor(
            processes - 1, env=_ONE_THREAD, initializer=_start_worker, initargs=[os.getpid()]
        )
        threads = ThreadPoolExecutor(processes - 1)
        try:
            self._feeders = [threads.submit(self._feed, pool) for _ in range(processes - 1)]
            for numbers in (local_parts, self._taken()):
                for number in numbers:
                    part = _simulate_part(self._narrowed(number), self._file, number, self._poll)
                    self._finished.append(part)
            while wait(self._feeders, _POLL_S).not_done:
                self._poll()
            self._poll()
        except BrokenProcessPool:
            raise InputError(
                f"a worker was killed, most likely as it ran {OUT_OF_MEMORY}"
            ) from None
        finally:
            self._waiting.clear()
            pool.shutdown(kill_workers=True)
            threads.shutdown()
        return self._finished

    def _taken(self) -> Iterator[int]:
        """Take part numbers from the shared queue until it is empty."""
        with suppress(IndexError):
            while True:
                yield self._waiting.popleft()

    def _feed(self, pool: Any) -> None:
        # Workers inherit this thread's signal mask, so Ctrl-C cannot interrupt their start-up.
        """Keep one worker supplied with parts. Runs in a thread of the main process."""
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        for number in self._taken():
            job = pool.submit(_simulate_part, self._narrowed(number), self._file, number)
            self._finished.append(job.result())

    def _poll(self) -> None:
        """Raise any worker's error, and report the progress."""
        for feeder in self._feeders:
            if feeder.done():
                feeder.result()  # a worker's failure stops the run at once
        costs_ms = [part.cost_ms for part in self._parts]
        done = int(np.average(self._days_done, weights=costs_ms) + 1e-6)
        if done > self._shown:
            self._shown = done
            self._report(done, len(self._study.days))

    def _narrowed(self, number: int) -> Study:
        """Return the study for one part, without user objects that the part does not need."""
        scenario = self._study.scenario.model_copy(update={"agents": (), "data": (), "sweep": {}})
        return replace(self._study, scenario=scenario, tables=(), specs=self._parts[number].specs)


def _simulate_part(
    study: Study, file: Path, number: int, poll: Callable[[], None] | None = None
) -> _Finished:
    days_done = np.memmap(file, np.int64, "r+")
    simulation = Simulation(study)
    days: list[Day] = []
    simulation.on_day.append(days.append)
    while simulation.decision:
        simulation.step()
        if len(days) > days_done[number]:
            days_done[number] = len(days)
            if poll:
                poll()
    return _Finished(
        days,
        {participant.spec.name: participant.records for participant in simulation.participants},
    )


def _start_worker(main_pid: int) -> None:
    """Make a worker ignore Ctrl-C, which the main process handles, and exit with that process."""
    exit_with(main_pid)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _joined_days(simulation: Simulation, finished: Sequence[_Finished]) -> Iterator[Day]:
    """Merge the parts' results, and yield days that cover all agents."""
    by_name = {participant.spec.name: participant for participant in simulation.participants}
    for part in finished:
        for name, records in part.records.items():
            by_name[name].records = records
    accounts = simulation.state.accounts
    numbers = [np.array([by_name[name].account for name in part.records]) for part in finished]
    assets = [
        np.flatnonzero(np.isin(accounts.account_of, part_accounts)) for part_accounts in numbers
    ]
    for days in zip(*(part.days for part in finished), strict=True):
        whole = Day(simulation.study.archive, days[0].number, accounts, simulation.state.venues)
        for day, account_columns, asset_columns in zip(days, numbers, assets, strict=True):
            whole.enter_part(day, account_columns, asset_columns)
        yield whole
