"""The gate closures of all venues, with their result times and the periods that they trade.

A gate is one deadline for orders at one venue. The timetable is built from the `Market` and the
`Calendar`. The engine uses it to schedule bidding, and `markets.information` to time the
publication of prices.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from markets.arrays import Ints
from markets.calendar import Calendar, regimes_of
from markets.errors import InputError
from markets.market import Market
from markets.settings import MINUTE_S, duration_s
from markets.venues.tables import VenueTable

DAY_AHEAD = "day-ahead"
_INTRADAY_RESULTS_S = 20 * MINUTE_S


class Gates(NamedTuple):
    """One venue's gates in time order, with one array element per gate.

    A gate closes at the instant `closes_s`, publishes its results at `results_s`, and trades the
    periods from `first` up to but excluding `stop`.
    """

    venue: str
    closes_s: Ints
    results_s: Ints
    first: Ints
    stop: Ints


class Timetable:
    """The gates of all venues over a calendar. Day-ahead gate `d` trades day number `d`."""

    def __init__(self, market: Market, calendar: Calendar) -> None:
        first = calendar.day_bounds[:-1]
        stop = calendar.day_bounds[1:]
        closes_s = np.empty(calendar.day_count, dtype=np.int64)
        for rules, periods in regimes_of(market, calendar):
            first_day, last_day = calendar.day_of[[periods.start, periods.stop - 1]].tolist()
            days_before = range(first_day - 1, last_day)
            closes_s[first_day : last_day + 1] = calendar.instants_s(
                days_before, rules.gate_closure
            )
        # A late gate must still clear before the day's first delivery.
        self.day_ahead = Gates(
            DAY_AHEAD,
            np.minimum(closes_s, calendar.start_s[first]),
            np.minimum(closes_s + duration_s(market.auction_lag), calendar.start_s[first]),
            first,
            stop,
        )
        #: The gates of every other venue, by its name.
        self.venues = {venue.name: self._gates(venue, market, calendar) for venue in market.venues}
        #: The gates in `venues`, in the order of `market.intraday` and of `market.reserves`.
        self.intraday = [self.venues[venue.name] for venue in market.intraday]
        self.reserves = [self.venues[venue.name] for venue in market.reserves]

    def _gates(self, venue: VenueTable, market: Market, calendar: Calendar) -> Gates:
        size = market.periods_in(venue.product)
        clock, days_before, lead_s = venue.closure
        days = np.arange(calendar.day_count)
        opens_s = calendar.instants_s(range(len(days)), venue.delivers_from)
        first = calendar.start_s.searchsorted(opens_s)
        stop = self.day_ahead.stop
        if ((opens_s - calendar.start_s[self.day_ahead.first]) % (size * calendar.period_s)).any():
            raise InputError(
                f"the venue {venue.name!r} delivers from {venue.delivers_from:%H:%M}, which is not "
                "the start of a product. Change delivers_from or product."
            )
        days = days[days >= calendar.day_number(venue.start or date.min)]
        days = days[days <= calendar.day_number(venue.end or date.max)]
        if clock is None:
            first, stop = _block_bounds(calendar, first[days], stop[days], venue.product)
            days = calendar.day_of[first]
            closes_s = calendar.start_s[first] - lead_s
            results_s = calendar.start_s[first]
        else:
            first = first[days]
            stop = stop[days]
            closes_s = calendar.instants_s(
                range(-days_before, calendar.day_count - days_before), clock
            )
            closes_s = np.minimum(closes_s[days], calendar.start_s[first])
            results_s = np.minimum(closes_s + _INTRADAY_RESULTS_S, calendar.start_s[first])
        is_early = (closes_s < self.day_ahead.results_s[days]).any()
        if is_early and not venue.terms.directions:
            raise InputError(
                f"the venue {venue.name!r} closes at {venue.closes}, before the day-ahead results "
                "are published. Set `closes` to a later time."
            )
        return Gates(venue.name, closes_s, results_s, first, stop)


def _block_bounds(
    calendar: Calendar, day_firsts: Ints, day_stops: Ints, length: str | None
) -> tuple[Ints, Ints]:
    """Return the first period of every block on some days, and the period after its last."""
    firsts = [np.empty(0, dtype=np.int64)]
    stops = [np.empty(0, dtype=np.int64)]
    for day_first, day_stop in zip(day_firsts.tolist(), day_stops.tolist(), strict=True):
        blocks = calendar.blocks(slice(day_first, day_stop), length)
        firsts.append(day_first + blocks.firsts)
        stops.append(firsts[-1] + blocks.sizes)
    return np.concatenate(firsts), np.concatenate(stops)


def gate_of_periods(gates: Gates, span: slice) -> Ints:
    """Return the index of the gate that trades each period in `span`, or -1 if none does."""
    periods = np.arange(span.start, span.stop)
    gate = gates.first.searchsorted(periods, "right") - 1
    return np.where(periods < np.append(gates.stop, 0)[gate], gate, -1)
