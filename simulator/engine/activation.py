"""Lets the venues check and activate the capacity that was sold, as periods are delivered."""

import numpy as np

from markets.arrays import Bools, Floats
from markets.headroom.delivery import DeliveryHeadroom
from markets.venues.base import DeliveryTerms
from simulator.engine.day import Day
from simulator.engine.state import State


class Activation:
    """The reserves of some periods of one day.

    It is created before the assets are dispatched, which fills in `headroom`.

    Parameters
    ----------
    state
        The run.
    day, periods
        The day, and those of its periods that are being delivered.
    """

    def __init__(self, state: State, day: Day, periods: slice) -> None:
        self._day = day
        rows = day.rows(periods)
        self._now = DeliveryTerms(
            day.market, periods, rows, day.accounts, day.book, state.prices.true
        )
        count = periods.stop - periods.start
        self.headroom = DeliveryHeadroom(day.accounts, count, day.market.period_hours)
        self._venues = [
            (venue, page, venue.calls(page, self._now))
            for venue, page in zip(state.venues, day.book.pages, strict=True)
            if venue.commits_capacity
        ]
        #: Where an activation reaches an asset's offer, by direction, period and asset.
        self.is_called: Bools = np.zeros(self.headroom.free_mw.shape, dtype=bool)
        for _, _, calls in self._venues:
            if calls is not None:
                self.is_called |= calls

    def activate(self) -> Floats | None:
        """Add the activations to the day's output.

        Return the MW that were activated in both directions, by period and asset, or None if
        nothing was activated.
        """
        output_mw = self._day.output_mw[self._now.rows]
        self.headroom.enter_farms(output_mw)
        for venue, page, calls in self._venues:
            venue.activate(page, self._now, self.headroom, calls)
        if all(calls is None for _, _, calls in self._venues):
            return None
        down_mw, up_mw = self._day.book.activated_mw(self._now.rows)
        output_mw += up_mw - down_mw
        return np.minimum(down_mw, up_mw)
