"""Limits on the size of energy orders.

Each limit is a subclass of `Limit`. An `EnergyVenue` keeps a list of limits, and combines them with
`order_bounds_mw` at every gate closure.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from markets.accounts import Accounts
from markets.arrays import Bounds
from markets.headroom.power import Headroom
from markets.market import Market
from markets.venues.offers import bid_limits_mw
from markets.venues.products import Blocks


class Standing(NamedTuple):
    """The state at a gate closure from which the limits are calculated."""

    market: Market
    periods: slice
    #: The headroom of all assets in those periods.
    headroom: Headroom


class Limit(ABC):
    """A bound on each account's order."""

    @abstractmethod
    def bounds_mw(self, standing: Standing) -> Bounds | None:
        """Return the most that may be bought, as a negative, and sold; None for no bound."""


class HeadroomLimit(Limit):
    """A limit to the free capacity of an account's assets and grid connection."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts

    def bounds_mw(self, standing: Standing) -> Bounds:
        return standing.headroom.order_range_mw(self._accounts)


class VolumeLimit(Limit):
    """A venue's maximum order size, `most_mw`, for both buying and selling."""

    def __init__(self, most_mw: float) -> None:
        self._bounds = Bounds(np.array(-most_mw), np.array(most_mw))

    def bounds_mw(self, standing: Standing) -> Bounds:
        return self._bounds


class DeviationLimit(Limit):
    """The `max_bid_deviation` limit, which keeps a day-ahead bid near the forecast in the data.

    The limit applies to the wind bid before any farm is stopped and before the grid limit. Accounts
    marked `limits_its_bids` are exempt here, because their traders apply the limit at that earlier
    stage.
    """

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts

    def bounds_mw(self, standing: Standing) -> Bounds | None:
        if standing.market.max_bid_deviation is None:
            return None
        accounts = self._accounts
        forecast_mw = accounts.of_farms(accounts.wind.forecast_mw(standing.periods))
        low_mw, high_mw = bid_limits_mw(standing.market, forecast_mw, accounts.capacity_mw)
        is_exempt = accounts.limits_its_bids
        return Bounds(np.where(is_exempt, -np.inf, low_mw), np.where(is_exempt, np.inf, high_mw))


def order_bounds_mw(
    limits: Iterable[Limit], standing: Standing, blocks: Blocks, accounts: int
) -> Bounds:
    """Return the bounds that meet all the limits, by period and account.

    Where two limits conflict, the later one wins. A product has one quantity, so its bounds are the
    tightest of its periods'.
    """
    high_mw = np.full((blocks.count, accounts), np.inf)
    low_mw = -high_mw
    for limit in limits:
        if bounds := limit.bounds_mw(standing):
            low_mw = bounds.clip(low_mw)
            high_mw = bounds.clip(high_mw)
    return blocks.tightest(Bounds(low_mw, high_mw))
