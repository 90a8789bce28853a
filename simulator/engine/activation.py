"""Activate the reserve capacity that was sold, as the last step of `delivery`.

Each reserve venue decides what is activated and checks what is available. This module passes the
assets' headroom to the venues, and adds the activated power to the assets' output.
"""

import numpy as np

from markets.arrays import Bools, Floats
from markets.headroom.delivery import DeliveryHeadroom
from markets.venues.base import DeliveryTerms
from simulator.engine.day import Day
from simulator.engine.state import State


class Activation:
    """The reserve activation in consecutive periods of one day.

    Create it before dispatching the assets, because dispatch fills in `headroom`.

    Parameters
    ----------
    state
        The simulation's shared state.
    day, periods
        The delivery day, and the periods being delivered.
    """

    def __init__(self, state: State, day: Day, periods: slice) -> None:
        self._day = day
        self._prices = state.prices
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
        #: True where an asset's offer is activated, by direction, period and asset.
        self.is_called: Bools = np.zeros(self.headroom.free_mw.shape, dtype=bool)
        for _, _, calls in self._venues:
            if calls is not None:
                self.is_called |= calls

    def activate(self) -> Floats | None:
        """Activate the reserves, and add the net activation to the day's output.

        Returns the MW that were activated both upward and downward within a period, by period and
        asset, or None if nothing was activated. That power cancels out at the meter but still
        cycles a battery.
        """
        output_mw = self._day.output_mw[self._now.rows]
        self.headroom.enter_farms(output_mw)
        for venue, page, calls in self._venues:
            columns = venue.activate(page, self._now, self.headroom, calls)
            self._prices.enter(self._now.periods, columns)
        if not any(page.fills.mw[self._now.rows].any() for _, page, _ in self._venues):
            return None
        down_mw, up_mw = self._day.book.activated_mw(self._now.rows)
        output_mw += up_mw - down_mw
        return np.minimum(down_mw, up_mw)
