"""Jobs on a Dask cluster: a local one on loopback, or one that is already running."""

import logging
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
from distributed import Client, LocalCluster, WorkerPlugin, as_completed, get_worker
from distributed.system import MEMORY_LIMIT

from markets.errors import InputError
from simulator.sweeps.jobs import Job, Payload, run_job

_CONNECT_S, _WORKERS_S = 4, 30
_QUEUED = 256  # jobs that the scheduler holds at a time, which keeps its memory flat
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.work-stealing": False,
}


class _PayloadPlugin(WorkerPlugin):  # type: ignore[misc]
    """The scheduler hands the payload to each worker once, also to one that joins later."""

    def __init__(self, payload: Payload) -> None:
        self.payload = payload

    def setup(self, worker: Any) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=worker.local_directory))
        self.payload.unpack(self.folder)

    def teardown(self, worker: Any) -> None:
        # The next sweep may bring other code under the same names.
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__file__", None)).startswith(str(self.folder)):
                del sys.modules[name]
        sys.path[:] = [path for path in sys.path if not path.startswith(str(self.folder))]
        shutil.rmtree(self.folder, ignore_errors=True)


def _work(job: Job, hold_name: str) -> dict[str, Any]:
    hold = get_worker().plugins[hold_name]
    return run_job(job, hold.payload, hold.folder)


def run_on_cluster(
    jobs: Sequence[Job], payload: Payload, workers: int, scheduler: str | None
) -> Iterator[tuple[Job, dict[str, Any]]]:
    """Each job with its outcome, as they finish. Dask retries a job whose worker dies."""
    with _client(workers, scheduler) as client:
        name, waiting = f"windbid-{uuid4().hex}", iter(jobs)
        try:
            client.register_plugin(_PayloadPlugin(payload), name=name)
        except Exception as error:
            raise InputError(
                f"the workers cannot take the sweep: {error}. Install this windbid on each."
            ) from None
        running: dict[Any, Job] = {}
        finished = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in islice(waiting, count):
                future = client.submit(_work, job, name, key=f"{name}-{job.key}")
                running[future] = job
                finished.add(future)

        try:
            submit(_QUEUED)
            for future in finished:
                yield running.pop(future), _outcome(future)
                future.release()
                submit(1)
        finally:
            if scheduler and client.status == "running":
                client.cancel(list(running))
                client.unregister_worker_plugin(name)


def _outcome(future: Any) -> dict[str, Any]:
    try:
        return dict(future.result())
    except Exception as error:
        return {
            "error": f"the cluster lost it ({type(error).__name__}). Check the workers' memory."
        }


@contextmanager
def _client(workers: int, scheduler: str | None) -> Iterator[Any]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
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
    # A spawned worker runs the calling script again if it can find it, sweep and all.
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.update(dict.fromkeys(saved))
    try:
        with _deaf_to_interrupts():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=MEMORY_LIMIT,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        with cluster:
            yield cluster
    finally:
        main.update(saved)


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Workers that start now inherit this, so Ctrl-C reaches the sweep alone, which stops them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
