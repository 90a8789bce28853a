"""One delivery day's accounts. Each array has a row for each period and a column per agent."""

import numpy as np

from markets.arrays import Bools, Floats
from markets.information import Archive
from markets.offers import Curves
from markets.settlement import Money


class Book:
    """Filled in as the day's gate, auction, deliveries and settlements happen."""

    def __init__(self, archive: Archive, day: int, agent_count: int) -> None:
        self.day = day
        self.periods = archive.calendar.periods_of(day)
        self.market = archive.market.on(archive.calendar.date_of(day))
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
        #: In a shared market, the MW that all producers add to the historical system imbalance.
        self.system_move_mw: Floats = np.full(shape[0], np.nan)
        self.money = Money(*np.full((len(Money._fields), *shape), np.nan))
