"""The schedule of one gate closure at one venue.

`exchange` creates a `GateTime` for each entry in a venue's timetable, and `processes.trading` waits
for its events.
"""

from typing import NamedTuple

from markets.venues.base import Venue
from simulator.engine.clock import Event


class GateTime(NamedTuple):
    """One gate of one venue: the periods traded, and when it closes, clears and publishes."""

    venue: Venue
    #: The venue's index in `State.venues`, and of its page in the day's book.
    number: int
    day: int
    periods: slice
    closes: Event
    #: When the orders are filled. In continuous trading this equals `closes`.
    clears: Event
    #: When the agents are told their fills and the price.
    published: Event
