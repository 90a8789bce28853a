"""A cache of model fits, shared by the agents, sweep variants and jobs in one process.

Each result is stored under a hash of exactly the inputs that it was computed from, so caching never
changes a result. Different data, such as a shock or prices moved by bids, gives a different hash.
Only data published by the gate closure is hashed, so no agent can receive a fit made on data that
it cannot see yet.

Use `shared_fit` for a pure function, and `SharedLearner` for a model that keeps state.
"""

import pickle
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from functools import wraps
from hashlib import sha256
from threading import Lock
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

from agents.agent import Setup
from agents.gate import Gate
from markets.information import TIMING_TEXT

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_ENTRY_BYTES = 300  # the overhead of one key and its dictionary entry


class Store:
    """A least-recently-used cache of results, keyed by digest.

    Results are stored pickled, so each caller gets a separate copy and the size is known exactly.

    Parameters
    ----------
    most_bytes
        The cache's maximum size. With 0, nothing is shared.
    """

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self.held_bytes = 0
        self._entries: OrderedDict[bytes, bytes] = OrderedDict()
        self._lock = Lock()

    def get_or_make(self, key: bytes, make: Callable[[], _Result]) -> _Result:
        """Return the result stored under `key`, calling `make` to compute it if it is missing."""
        with self._lock:
            if (content := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
        if content is None:
            content = pickle.dumps(make(), pickle.HIGHEST_PROTOCOL)
            self._keep(key, content)
        return cast(_Result, pickle.loads(content))

    def _keep(self, key: bytes, content: bytes) -> None:
        with self._lock:
            if key not in self._entries:
                self._entries[key] = content
                self.held_bytes += len(content) + _ENTRY_BYTES
            while self.held_bytes > self.most_bytes:
                self.held_bytes -= len(self._entries.popitem(last=False)[1]) + _ENTRY_BYTES


#: The process-wide cache.
STORE = Store(32_000_000)


def digest(*parts: object) -> bytes:
    """Return a SHA-256 hash of arrays and plain values, which may be nested in lists and tuples."""
    hasher = sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            # Memory layout is hashed too, as it can change the last digit of a sum.
            hasher.update(f"{part.dtype.str}{part.shape}{part.flags.f_contiguous}".encode())
            hasher.update(part.tobytes())
        elif isinstance(part, list | tuple):
            hasher.update(digest(*part))
        else:
            hasher.update(f"{part!r};".encode())
    return hasher.digest()


def shared_fit(fit: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Cache a function's results in `STORE`. They must depend only on its arguments."""

    @wraps(fit)
    def fit_once(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        key = digest(fit.__module__, fit.__qualname__, arguments, sorted(options.items()))
        return STORE.get_or_make(key, lambda: fit(*arguments, **options))

    return fit_once


class SharedLearner(Generic[_Result]):
    """A caching wrapper for a learner that is called at each gate and keeps state in between.

    Each result is stored under a hash of all calls so far and of the data published by each. While
    results are found in the cache, the learner is not run. At the first cache miss, it catches up
    by replaying the skipped calls.

    Parameters
    ----------
    step
        The learner's method. It takes a gate and any plain arguments.
    setup
        The agent's setup.
    settings
        Everything else that the results depend on.
    columns
        The columns that the learner reads at every call.
    """

    def __init__(
        self, step: Callable[..., _Result], setup: Setup, settings: object, columns: Iterable[str]
    ) -> None:
        self._step = step
        self._is_shared = setup._may_share
        self._columns = sorted(columns)
        plant = setup.producer
        self._key = digest(
            step.__qualname__,
            settings,
            (plant.capacity, plant.production, plant.forecast, setup._archive is None),
            (setup.market.timezone, setup.market.period),
        )
        self._seen: dict[str, int] = {}
        self._last_day = -1
        self._skipped: list[tuple[Gate, tuple[Any, ...]]] = []

    def __call__(
        self, gate: Gate, *arguments: Hashable, rules: object = None, columns: Iterable[str] = ()
    ) -> _Result:
        """Return the learner's result for this gate.

        `rules` and `columns` are any further market rules and data columns that this call reads.
        They become part of the cache key.
        """
        if not self._is_shared:
            return self._step(gate, *arguments)
        published = self._newly_published(gate, [*self._columns, *columns])
        self._key = digest(
            self._key, gate.day_number, gate.calendar.first_day, arguments, rules, published
        )
        self._skipped.append((gate, arguments))
        return STORE.get_or_make(self._key, self._catch_up)

    def _newly_published(self, gate: Gate, columns: Iterable[str]) -> list[object]:
        """Return the data published since the last call, and each day's published period counts."""
        days = np.arange(self._last_day + 1, gate.day_number + 1)
        self._last_day = max(self._last_day, gate.day_number)
        published: list[object] = [gate.known_periods(timing, days) for timing in TIMING_TEXT]
        for name in columns:
            first = self._seen.get(name, 0)
            stop = gate.published_periods(name)
            if stop > first:
                published += [name, gate.read(name, slice(first, stop))]
                self._seen[name] = stop
        return published

    def _catch_up(self) -> _Result:
        *earlier, (gate, arguments) = self._skipped
        self._skipped = []
        for earlier_gate, earlier_arguments in earlier:
            self._step(earlier_gate, *earlier_arguments)
        return self._step(gate, *arguments)
