"""What stands behind a meter: its limits, and the step from a set point to metered MW."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats, Ints
from markets.information import Archive


class Farm(NamedTuple):
    """A wind farm: its size, its columns in the data, and the factor from the data's MW."""

    capacity_mw: float
    production: str
    forecast: str
    scale: float


class Farms:
    """Many farms side by side. The farm is the last axis of every array."""

    def __init__(self, archive: Archive, farms: Sequence[Farm]) -> None:
        self.capacity_mw = np.array([farm.capacity_mw for farm in farms])
        self.metered = sorted({farm.production for farm in farms})
        self._scales = np.array([farm.scale for farm in farms])
        productions = [farm.production for farm in farms]
        self._production = self._unshocked = _Series.of(archive, productions)
        self._forecast = _Series.of(archive, [farm.forecast for farm in farms])
        if archive.unshocked:
            self._unshocked = _Series.of(archive.with_values(archive.unshocked), productions)
        #: Farms with the same number are copies of one plant in the data.
        self.origins = self._production.column

    def available_mw(self, periods: int | slice) -> Floats:
        """What the wind offers."""
        return np.asarray(self._production.during(periods) * self._scales)

    def metered_mw(self, period: int, set_point_mw: Floats | None) -> Floats:
        """What each farm delivers. A set point can only hold it back, and NaN is none."""
        available_mw = self.available_mw(period)
        if set_point_mw is None:
            return available_mw
        return np.where(set_point_mw < available_mw, set_point_mw, available_mw)

    def forecast_mw(self, periods: slice) -> Floats:
        """The data's day-ahead forecast, whatever the agent itself expects."""
        return np.asarray(self._forecast.during(periods) * self._scales)

    def historical_error_mw(self, periods: slice) -> Floats:
        """The forecast's error before any shock, for the plant in the data, unscaled."""
        return self._unshocked.during(periods) - self._forecast.during(periods)


class _Series(NamedTuple):
    """Each distinct column once, as a thousand farms may share one, and which is each farm's."""

    values: Floats
    column: Ints

    @classmethod
    def of(cls, archive: Archive, names: list[str]) -> "_Series":
        position = {name: number for number, name in enumerate(dict.fromkeys(names))}
        absent, data = np.full(len(archive.calendar), np.nan), archive.values
        values = np.column_stack([data.get(name, absent) for name in position])
        return cls(values, np.array([position[name] for name in names]))

    def during(self, periods: int | slice) -> Floats:
        return self.values[periods][..., self.column]
