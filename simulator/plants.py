"""The producers' plants in real time: what the wind offers."""

from collections.abc import Sequence

import numpy as np

from agents.producer import Producer
from markets.arrays import Bools, Floats, Ints
from markets.information import Archive


class Plants:
    """Each agent's own columns, scaled to its capacity. The agent is the last axis."""

    def __init__(self, archive: Archive, producers: Sequence[Producer]) -> None:
        self.capacity_mw = np.array([producer.capacity for producer in producers])
        self.curtails = np.array([producer.curtail for producer in producers])
        self.metered = sorted({producer.production for producer in producers})
        self._scales = np.array([producer.scale for producer in producers])
        self._production = _distinct(archive, [producer.production for producer in producers])
        self._forecast = _distinct(archive, [producer.forecast for producer in producers])
        self._unshocked = self._production
        if archive.unshocked:
            usual = archive.with_values(archive.unshocked)
            self._unshocked = _distinct(usual, [producer.production for producer in producers])
        names = [producer.group for producer in producers]
        self.groups = [np.flatnonzero([n == name for n in names]) for name in {*names} - {None}]

    def available_mw(self, periods: int | slice) -> Floats:
        """The production before any curtailment."""
        values, column = self._production
        return np.asarray(values[periods][..., column] * self._scales)

    def usual_imbalance_mw(self, periods: slice) -> Floats:
        """The forecast's historical error, which is that of the plant in the data, unscaled."""
        (real, own), (forecast, given) = self._unshocked, self._forecast
        return np.asarray(real[periods][..., own] - forecast[periods][..., given])

    def first_of_each_plant(self, is_bidding: Bools, is_shared: bool) -> Bools:
        """History holds a plant once, however many of a market's agents are copies of it."""
        is_first = is_bidding.copy()
        for members in [np.arange(len(is_first))] if is_shared else self.groups:
            bidding = members[is_bidding[members]]
            _, firsts = np.unique(self._production[1][bidding], return_index=True)
            is_first[np.delete(bidding, firsts)] = False
        return is_first

    def forecast_mw(self, periods: slice) -> Floats:
        """The data's forecast, whatever the agent itself expects."""
        values, column = self._forecast
        return np.asarray(values[periods][..., column] * self._scales)


def _distinct(archive: Archive, names: list[str]) -> tuple[Floats, Ints]:
    """The named columns, each once, and which of them is each agent's."""
    position = {name: number for number, name in enumerate(dict.fromkeys(names))}
    absent = np.full(len(archive.calendar), np.nan)
    series = [archive.columns[n].values if n in archive.columns else absent for n in position]
    return np.column_stack(series), np.array([position[name] for name in names])
