"""Every agent's account: its farm, its balance group, and its positions on the days still open."""

from collections.abc import Sequence

import numpy as np

from agents.producer import Producer
from markets.arrays import Bools, Floats
from markets.assets import Farms
from markets.information import Archive
from simulator.engine.day_accounts import DayAccounts


class Accounts:
    """The agent is the last axis of every array."""

    def __init__(self, archive: Archive, producers: Sequence[Producer]) -> None:
        self._archive, self._day_of = archive, archive.calendar.day_of.tolist()
        self.farms = Farms(archive, [producer.farm for producer in producers])
        self.least_mw, self.most_mw = np.array([p.position_limits_mw for p in producers]).T
        #: The producers whose offers have other limits than their wind's, by column.
        self.with_assets = {n: p for n, p in enumerate(producers) if not p.is_plain}
        names = [producer.group for producer in producers]
        self._groups = [np.flatnonzero([n == name for n in names]) for name in {*names} - {None}]
        #: From a day's first gate until its last outcome is published.
        self.open_days: dict[int, DayAccounts] = {}

    def open_day(self, number: int) -> DayAccounts:
        """Begin a day, with no trades."""
        day = DayAccounts(self._archive, number, len(self.farms.capacity_mw))
        day.forecast_mw[:] = self.farms.forecast_mw(day.periods)
        self.open_days[number] = day
        return day

    def day_of(self, period: int) -> DayAccounts:
        """The open day that holds a period."""
        return self.open_days[self._day_of[period]]

    def pooled(self, values: Floats, is_bidding: Bools | np.bool_) -> Floats:
        """Each agent's value, or its balance group's sum."""
        pooled = np.where(is_bidding, values, 0.0)
        for members in self._groups:
            pooled[:, members] = pooled[:, members].sum(axis=1, keepdims=True)
        return pooled

    def first_of_each_plant(self, is_bidding: Bools, is_shared: bool) -> Bools:
        """History holds a plant once, however many of a market's agents are copies of it."""
        is_first = is_bidding.copy()
        for members in [np.arange(len(is_first))] if is_shared else self._groups:
            bidding = members[is_bidding[members]]
            _, firsts = np.unique(self.farms.origins[bidding], return_index=True)
            is_first[np.delete(bidding, firsts)] = False
        return is_first
