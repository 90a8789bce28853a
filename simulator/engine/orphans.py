"""Stop worker processes when the command that started them ends, even if it was killed.

The workers of `parallel` and of a sweep's local Dask cluster call `exit_with` at start-up.
"""

import os
import threading
import time
from contextlib import suppress

_POLL_S = 0.5


def exit_with(pid: int) -> None:
    """Start a thread that ends this process soon after the process `pid` has ended."""
    threading.Thread(target=_watch, args=[pid], daemon=True).start()


def _watch(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        starter = psutil.Process(pid)
        while starter.is_running() and starter.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_S)
    os._exit(1)
