"""The SimPy clock, and the order of events that fall on one instant.

Whatever is published at an instant is known to a gate at that instant, so settlement and
publication come first. A day's first delivery follows its auction, even at a midnight gate.
"""

from collections.abc import Callable, Generator, Iterable
from enum import IntEnum

import simpy
from simpy.events import EventPriority


class Step(IntEnum):
    """The kinds of event. At one instant, the lower goes first."""

    SETTLEMENT = 2  # SimPy keeps 0 and 1 for itself
    OUTCOMES = 3
    GATE = 4
    AUCTION = 5
    DELIVERY = 6


class _Appointment(simpy.Event):
    """A timeout with a priority, which SimPy's own lacks."""

    def __init__(self, env: simpy.Environment, instant_s: int, step: Step) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(step), instant_s - env.now)


class Clock:
    """Runs a process for each kind of event. Time is UTC seconds."""

    def __init__(self, start_s: int, observer: Callable[[int, Step, int], None] | None) -> None:
        self._env = simpy.Environment(start_s)
        self._observer = observer
        self._failure: BaseException | None = None

    @property
    def now_s(self) -> int:
        """The present instant."""
        return int(self._env.now)

    def every(
        self, step: Step, times: Iterable[tuple[int, int]], act: Callable[[int], None]
    ) -> None:
        """Call `act(number)` at each `(instant, number)`. The instants must not go back."""
        self._env.process(self._process(step, times, act))

    def run(self) -> None:
        """Run until no event is left."""
        while self._failure is None and self._env.peek() < simpy.core.Infinity:
            self._env.step()
        if self._failure is not None:
            raise self._failure

    def _process(
        self, step: Step, times: Iterable[tuple[int, int]], act: Callable[[int], None]
    ) -> Generator[simpy.Event, None, None]:
        for instant_s, number in times:
            yield _Appointment(self._env, instant_s, step)
            try:
                if self._observer:
                    self._observer(instant_s, step, number)
                act(number)
            except BaseException as error:  # SimPy would raise a copy, and only later
                self._failure = error
                return
