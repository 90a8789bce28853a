"""One delivery day's accounts. Each array has a row for each period and a column per agent."""

from collections.abc import Sequence

import numpy as np

from markets.arrays import Bools, Floats
from markets.information import Archive
from markets.offers import Curves, cleared_mw
from markets.settlement import Balancing, Money, settle


class Book:
    """Filled in as the day's gate, auction, deliveries and settlements happen."""

    def __init__(self, archive: Archive, day: int, agent_count: int) -> None:
        self.day = day
        self.periods = archive.calendar.periods_of(day)
        self._archive = archive
        self._settled_rows = 0
        shape = (self.periods.stop - self.periods.start, agent_count)
        self.curves: dict[int, Curves] = {}
        self.is_bidding: Bools = np.zeros(agent_count, dtype=bool)
        self.fallback: Bools = np.zeros(shape, dtype=bool)
        self.clipped: Bools = np.zeros(shape, dtype=bool)
        self.forecast_mw: Floats = np.full(shape, np.nan)
        self.expected_revenue: Floats = np.full(shape, np.nan)
        self.bid_mw: Floats = np.full(shape, np.nan)
        self.production_mw: Floats = np.full(shape, np.nan)
        self.imbalance_price: Floats = np.full(shape, np.nan)
        self.day_ahead_price: Floats = np.full((shape[0], 1), np.nan)
        self.money = Money(*np.full((len(Money._fields), *shape), np.nan))

    def clear(self, capacity_mw: Floats) -> None:
        """Run the auction at the historical prices, and clip the bids to 0..capacity."""
        price = self._archive.columns["day_ahead_price"].values[self.periods]
        self.day_ahead_price[:, 0] = price
        for agent, curves in self.curves.items():
            self.bid_mw[:, agent] = cleared_mw(curves, price, self._archive.market)
        self.clipped = (self.bid_mw < 0) | (self.bid_mw > capacity_mw)
        self.bid_mw = np.clip(self.bid_mw, 0, capacity_mw)

    def settle_through(self, period: int, balancing: Balancing) -> None:
        """Work out the money of every delivered period up to this one."""
        market, first = self._archive.market, self.periods.start
        rows = slice(self._settled_rows, period - first + 1)
        self._settled_rows = rows.stop
        span = slice(first + rows.start, first + rows.stop)
        data = {name: self._archive.columns[name].values[span, None] for name in balancing.columns}
        bid_mw, production_mw = self.bid_mw[rows], self.production_mw[rows]
        imbalance_mw = moving_mw = production_mw - bid_mw
        if market.interaction == "shared":
            # One producer's gap leaves the sum unknown, and with it everybody's price.
            moving_mw = imbalance_mw[:, self.is_bidding].sum(axis=1, keepdims=True)
        price = balancing.applied_price(data, imbalance_mw, moving_mw)
        self.imbalance_price[rows] = np.where(np.isnan(imbalance_mw), np.nan, price)
        money = settle(market, bid_mw, production_mw, self.day_ahead_price[rows], price)
        for account, values in zip(self.money, money, strict=True):
            account[rows] = values


class Meters:
    """Each agent's real production, scaled to its capacity."""

    def __init__(self, archive: Archive, columns: Sequence[str], scales: Sequence[float]) -> None:
        distinct, self._column_of = np.unique(columns, return_inverse=True)
        self._production_mw = np.column_stack([archive.columns[name].values for name in distinct])
        self._scales = np.array(scales)

    def read(self, period: int) -> Floats:
        """The mean MW of each agent over the period."""
        reading: Floats = self._production_mw[period][self._column_of] * self._scales
        return reading
