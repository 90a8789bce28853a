"""Every gate: its venue, when it closes, when its results come, and which periods it trades."""

from typing import NamedTuple

import numpy as np

from markets.arrays import Ints
from markets.calendar import Calendar
from markets.market import Market
from markets.settings import duration_s

DAY_AHEAD = "day-ahead"


class Gates(NamedTuple):
    """One venue's gates, in order of time. Each trades the periods from `first` up to `stop`."""

    venue: str
    closes_s: Ints
    results_s: Ints
    first: Ints
    stop: Ints


class Timetable:
    """The gates of a calendar's days. The day-ahead gate of day number d is the d-th."""

    def __init__(self, market: Market, calendar: Calendar) -> None:
        first, stop = calendar.day_bounds[:-1], calendar.day_bounds[1:]
        closes_s = calendar.instants_s(range(-1, calendar.day_count - 1), market.gate_closure)
        # A late gate must still clear before the day's first delivery.
        self.day_ahead = Gates(
            DAY_AHEAD,
            np.minimum(closes_s, calendar.start_s[first]),
            np.minimum(closes_s + duration_s(market.auction_lag), calendar.start_s[first]),
            first,
            stop,
        )
