"""A plant's available share as it is known at a gate.

`agents.gate` multiplies the plant's forecasts by this share, and `agents.trader` limits orders by
it. The latest published version applies to past periods too, so that a past outage does not look
like a forecast error.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats, Ints
from markets.availability import share_as_of
from markets.information import PublishedData

#: With less available than this, the meter says too little about what the whole plant would make.
_LEAST_SHARE = 0.1


class _Farm(NamedTuple):
    share_column: str | None
    capacity_mw: float
    forecast: str
    scale: float


@lru_cache(maxsize=1024)
def _farms(producer: Producer) -> list[_Farm]:
    return [
        _Farm(farm.available_share, farm.capacity_mw, farm.forecast, farm.scale)
        for farm in producer.farm_assets
    ]


def known_share(published: PublishedData, column: str | None, periods: slice | Ints) -> Floats:
    """Return the latest published share in an availability column, or ones without a column."""
    numbers = np.arange(periods.start, periods.stop) if isinstance(periods, slice) else periods
    if column is None:
        return np.ones(np.shape(numbers))
    return share_as_of(published.issues[column], np.asarray(numbers), published.now_s)


def wind_share(
    published: PublishedData,
    producer: Producer,
    periods: slice | Ints,
    read: Callable[[str], Floats] | None = None,
) -> Floats:
    """Return the available share of a plant's wind in each period.

    A portfolio's farms are weighted by capacity. With `read`, which returns a column's values in
    `periods`, they are weighted by their forecasts wherever they all have one.
    """
    farms = _farms(producer)
    if len(farms) < 2:
        return known_share(published, farms[0].share_column if farms else None, periods)
    shares = np.stack([known_share(published, farm.share_column, periods) for farm in farms], -1)
    weights_mw = np.broadcast_to([farm.capacity_mw for farm in farms], shares.shape)
    if read and all(farm.forecast in published.timings for farm in farms):
        forecasts_mw = np.stack([read(farm.forecast) * farm.scale for farm in farms], -1)
        forecasts_mw = forecasts_mw.clip(min=0)
        has_wind = forecasts_mw.sum(axis=-1, keepdims=True) > 0
        weights_mw = np.where(has_wind, forecasts_mw, weights_mw)
    return np.asarray((shares * weights_mw).sum(axis=-1) / weights_mw.sum(axis=-1))


def at_full_availability_mw(metered_mw: Floats, share: Floats, capacity_mw: float) -> Floats:
    """Return what a plant would have produced without its outages, or NaN if most was out."""
    whole_mw = metered_mw / np.where(share < _LEAST_SHARE, np.nan, share)
    return np.asarray(np.minimum(whole_mw, np.maximum(metered_mw, capacity_mw)))
