"""One gate of one venue, with the events at which it closes, clears and publishes."""

from typing import NamedTuple

from markets.venues.base import Venue
from simulator.engine.clock import Event


class GateTime(NamedTuple):
    """One gate of one venue."""

    venue: Venue
    #: The venue's place in the run's list, which is also that of its page in the book.
    number: int
    day: int
    periods: slice
    closes: Event
    #: When its orders fill. In continuous trading, that is at once.
    clears: Event
    #: When the traders hear of their fills and the price.
    published: Event
