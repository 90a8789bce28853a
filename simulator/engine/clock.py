"""The SimPy clock that runs `processes`, and the order of simultaneous events.

Data published at an instant is available to a gate that closes at the same instant, so settlement
and publication come first. A day's first delivery always follows its auction, even if gate closure
is at midnight.
"""

from collections.abc import Callable, Generator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import simpy

Process = Generator[simpy.Event, Any, None]

_LONG_BEFORE_TICKS = 2**50  # instants before 1970 are negative
_RANKS = 64  # must exceed the number of venues


class Step(IntEnum):
    """The kinds of event. Among simultaneous events, the lower value goes first."""

    SETTLEMENT = 0
    OUTCOMES = 1
    INTRADAY_RESULTS = 2
    GATE = 3
    AUCTION = 4
    INTRADAY_GATE = 5
    DELIVERY = 6


class Event(NamedTuple):
    """An event at `instant_s` (seconds since 1970) for the periods starting at `period`."""

    instant_s: int
    step: Step
    period: int
    #: Breaks ties between simultaneous events of one kind. For a gate, it is the venue's number.
    rank: int = 0


class Clock:
    """A SimPy environment that pauses whenever a process needs a decision.

    SimPy's time is counted in ticks. Each second has one tick per step and rank, which fixes the
    order of simultaneous events.

    Parameters
    ----------
    observers
        Functions to call with every event, just before it takes effect.
    """

    def __init__(self, observers: Sequence[Callable[[Event], None]] = ()) -> None:
        self._env = simpy.Environment(-_LONG_BEFORE_TICKS)
        self._observers = observers
        self._question: tuple[Any, simpy.Event] | None = None

    def start(self, process: Process) -> None:
        """Add a process."""
        self._env.process(process).callbacks.append(_raise_failure)

    def at(self, event: Event, *, is_observed: bool = True) -> simpy.Event:
        """Return a SimPy event that a process yields to wait until `event`.

        The event must not be in the past. With `is_observed=False`, observers are not told of it.
        """
        tick = (event.instant_s * len(Step) + event.step) * _RANKS + event.rank
        timeout = self._env.timeout(tick - self._env.now, event)
        if is_observed and self._observers:
            timeout.callbacks.append(self._observe)
        return timeout

    def decision(self, question: object) -> simpy.Event:
        """Return a SimPy event that pauses the clock until `answer` is called."""
        self._question = question, self._env.event()
        return self._question[1]

    def answer(self, value: object) -> None:
        """Resume the waiting process, which receives `value` as its decision."""
        assert self._question is not None
        self._question[1].succeed(value)
        self._question = None

    def run(self) -> Any:
        """Advance to the next decision and return its question, or None if the run has ended."""
        while self._question is None and self._env.peek() < simpy.core.Infinity:
            self._env.step()
        return self._question and self._question[0]

    def _observe(self, timeout: Any) -> None:
        for observer in self._observers:
            observer(timeout.value)


def _raise_failure(process: Any) -> None:
    """Re-raise a failed process's exception. SimPy's copy would lose the original cause."""
    if not process.ok:
        raise process.value
