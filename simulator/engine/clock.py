"""The SimPy clock, and the order of events that fall on one instant.

Whatever is published at an instant is known to a gate at that instant, so settlement and
publication come first. A day's first delivery follows its auction, even at a midnight gate.
"""

from collections.abc import Generator, Iterable
from enum import IntEnum
from typing import NamedTuple

import simpy

from markets.arrays import Ints


class Step(IntEnum):
    """The kinds of event. At one instant, the lower goes first."""

    SETTLEMENT = 0
    OUTCOMES = 1
    INTRADAY_RESULTS = 2
    GATE = 3
    AUCTION = 4
    INTRADAY_GATE = 5
    DELIVERY = 6


class Event(NamedTuple):
    """`number` is that of the period, or of the gate in its timetable."""

    instant_s: int
    step: Step
    number: int


class Clock:
    """A SimPy process for each kind of event, stepped from one event to the next.

    SimPy's time counts ticks. A second has one for each kind of event, which gives their order.
    """

    def __init__(self, start_s: int) -> None:
        self._env = simpy.Environment(start_s * len(Step))
        self._due: Event | None = None

    def schedule(self, step: Step, instants_s: Ints, numbers: Iterable[int]) -> None:
        """Add an event for each of these numbers' instants, which must not go back in time."""
        self._env.process(self._process(step, instants_s.tolist(), numbers))

    def next_event(self) -> Event | None:
        """Advance to the next event. None means that there are no more."""
        while self._due is None and self._env.peek() < simpy.core.Infinity:
            self._env.step()
        due, self._due = self._due, None
        return due

    def _process(
        self, step: Step, instants_s: list[int], numbers: Iterable[int]
    ) -> Generator[simpy.Event, None, None]:
        env, ticks_per_s = self._env, len(Step)
        for number in numbers:
            instant_s = instants_s[number]
            yield env.timeout(instant_s * ticks_per_s + step - env.now)
            self._due = Event(instant_s, step, number)
