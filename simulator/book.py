"""One delivery day's accounts. Each array has a row for each period and a column per agent."""

import numpy as np

from markets.arrays import Bools, Floats
from markets.information import Archive
from markets.offers import Curves, cleared_mw
from markets.settlement import Money


class Book:
    """Filled in as the day's gate, auction, deliveries and settlements happen."""

    def __init__(self, archive: Archive, day: int, agent_count: int) -> None:
        self.day = day
        self.periods = archive.calendar.periods_of(day)
        self._archive = archive
        self.settled_rows = 0
        shape = (self.periods.stop - self.periods.start, agent_count)
        self.curves: dict[int, Curves] = {}
        self.is_bidding: Bools = np.zeros(agent_count, dtype=bool)
        self.fallback: Bools = np.zeros(shape, dtype=bool)
        self.clipped: Bools = np.zeros(shape, dtype=bool)
        self.forecast_mw: Floats = np.full(shape, np.nan)
        self.expected_revenue: Floats = np.full(shape, np.nan)
        self.price_forecast: Floats = np.full(shape, np.nan)
        self.bid_mw: Floats = np.full(shape, np.nan)
        self.production_mw: Floats = np.full(shape, np.nan)
        self.curtailed_mw: Floats = np.zeros(shape)
        self.imbalance_price: Floats = np.full(shape, np.nan)
        self.day_ahead_price: Floats = np.full((shape[0], 1), np.nan)
        #: The mean of the long and short prices before any impact: what a price forecast aims at.
        self.middle_price: Floats = np.full((shape[0], 1), np.nan)
        self.money = Money(*np.full((len(Money._fields), *shape), np.nan))

    def clear(self, capacity_mw: Floats) -> None:
        """Run the auction at the historical prices, and clip the bids to 0..capacity."""
        price = self._archive.columns["day_ahead_price"].values[self.periods]
        self.day_ahead_price[:, 0] = price
        for agent, curves in self.curves.items():
            self.bid_mw[:, agent] = cleared_mw(curves, price, self._archive.market)
        self.clipped = (self.bid_mw < 0) | (self.bid_mw > capacity_mw)
        self.bid_mw = np.clip(self.bid_mw, 0, capacity_mw)
