"""Run a sweep's jobs on Dask.

The cluster is either started locally, listening on loopback only, or is an existing one given with
`--scheduler`. `batches` imports this module only when workers are needed.
"""

import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
from distributed import Client, KilledWorker, LocalCluster, WorkerPlugin, get_worker
from distributed.system import MEMORY_LIMIT

from markets.errors import InputError
from simulator.engine.orphans import exit_with
from simulator.sweeps.jobs import Job, RunJobs, run_job
from simulator.sweeps.payload import Payload

_CONNECT_S = 4
_WORKERS_S = 20
_POLL_S = 0.02
_GONE = (
    "the Dask scheduler or all of its workers are gone. Start them again, and the same command "
    "resumes the sweep."
)
_QUEUED = 256  # jobs that the scheduler holds at a time, which keeps its memory flat
_SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.work-stealing": False,
}


class _PayloadPlugin(WorkerPlugin):  # type: ignore[misc]
    """A Dask plugin that sends the payload once to each worker, even one that joins later."""

    def __init__(self, payload: Payload, main_pid: int | None) -> None:
        self.payload = payload
        self._main_pid = main_pid

    def setup(self, worker: Any) -> None:
        if self._main_pid:  # a local cluster's workers end with the command
            exit_with(self._main_pid)
        self.root = None
        if self.payload.files is not None:
            self.root = Path(tempfile.mkdtemp(dir=worker.local_directory)).resolve()
            self.payload.unpack(self.root)

    def teardown(self, worker: Any) -> None:
        if self.root:
            shutil.rmtree(self.root, ignore_errors=True)


def _work(job: Job, plugin_name: str) -> dict[str, Any]:
    plugin = get_worker().plugins[plugin_name]
    return run_job(job, plugin.payload, plugin.root)


@contextmanager
def open_cluster(payload: Payload, workers: int, scheduler: str | None) -> Iterator[RunJobs]:
    """Start or connect to a cluster, send it the payload, and yield a function that runs jobs.

    Parameters
    ----------
    workers
        The number of local workers to start if `scheduler` is None.
    scheduler
        The address of a running Dask scheduler, or None.
    """
    with _client(workers, scheduler) as client:
        name = f"windbid-{uuid4().hex}"
        try:
            client.register_plugin(
                _PayloadPlugin(payload, None if scheduler else os.getpid()), name=name
            )
        except Exception as error:
            raise InputError(
                f"the workers cannot load the sweep: {error}. Install this windbid version on "
                "each worker."
            ) from None
        try:
            yield partial(_run, client, name)
        finally:
            if scheduler and client.status == "running":
                with suppress(Exception):
                    client.unregister_worker_plugin(name)


def _run(
    client: Any, name: str, jobs: Sequence[Job]
) -> Generator[tuple[Job, dict[str, Any]], None, None]:
    """Yield each job with its outcome as it finishes.

    When a worker dies, all its jobs fail. Those jobs are retried one at a time to find the cause.
    """
    suspects = []
    for job, outcome in _finished(client, name, jobs, _QUEUED):
        if outcome is None:
            suspects.append(job)
        else:
            yield job, outcome
    for job, outcome in _finished(client, name, suspects, 1):
        yield (
            job,
            outcome
            or {
                "error": "the variant killed its worker. Check the agents' code and the memory use."
            },
        )


def _finished(
    client: Any, name: str, jobs: Sequence[Job], at_once: int
) -> Iterator[tuple[Job, dict[str, Any] | None]]:
    """Run up to `at_once` jobs at a time, and yield each with its outcome.

    The outcome is None if the job's worker died. Raises `InputError` if the scheduler or all
    workers are lost.
    """
    waiting = iter(jobs)
    checked_s = 0.0
    workers_seen_s = time.monotonic()
    running: dict[Any, Job] = {}
    try:
        while True:
            with _require_scheduler(client):
                for job in islice(waiting, at_once - len(running)):
                    running[client.submit(_work, job, name, pure=False)] = job
                if not running:
                    return
                done = {future: _outcome(future) for future in running if future.done()}
                if not done and time.monotonic() > checked_s + 1:
                    checked_s = time.monotonic()
                    if client.nthreads():
                        workers_seen_s = checked_s
            if checked_s > workers_seen_s + _WORKERS_S:
                raise InputError(_GONE)
            for future, outcome in done.items():
                workers_seen_s = time.monotonic()
                yield running.pop(future), outcome
                future.release()
            time.sleep(0 if done else _POLL_S)
    finally:
        for future in running:
            future.release()


def _outcome(future: Any) -> dict[str, Any] | None:
    if future.status != "error":
        return dict(future.result(timeout=_WORKERS_S))
    error = future.exception()
    if isinstance(error, KilledWorker):
        return None
    return {"error": f"the cluster failed to run the variant: {error!r}"}


@contextmanager
def _require_scheduler(client: Any) -> Iterator[None]:
    """Turn a lost connection to the scheduler into an `InputError`."""
    gone = InputError(_GONE)
    if client.status != "running":
        raise gone
    try:
        yield
    except Exception as error:
        raise gone from error


@contextmanager
def _client(workers: int, scheduler: str | None) -> Iterator[Any]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        for name in ("distributed", "distributed.client"):  # tracebacks would bury our message
            log = logging.getLogger(name)
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        address = scheduler or stack.enter_context(_local_cluster(workers))
        try:
            timeout_s = _CONNECT_S if scheduler else _WORKERS_S
            client = stack.enter_context(Client(address, timeout=timeout_s, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, "
                "or leave out --scheduler."
            ) from None
        try:
            client.wait_for_workers(1, timeout=_WORKERS_S)
        except TimeoutError:
            raise InputError(
                f"the scheduler has no workers. Run `dask worker {scheduler}`."
            ) from None
        yield client


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    # Hide the calling script, or each spawned worker would import it and start the sweep again.
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.update(dict.fromkeys(saved))
    try:
        with ExitStack() as stack:
            with _interrupts_held():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=MEMORY_LIMIT,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
            yield cluster
    finally:
        main.update(saved)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Defer Ctrl-C until the block ends. Workers started inside the block never receive it."""
    if threading.current_thread() is not threading.main_thread() or sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the mask
    received: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if received:
        signal.raise_signal(signal.SIGINT)
