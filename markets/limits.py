"""Limits on energy orders. Each is one small class, and every venue applies them alike."""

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
    """What the limits know at a gate."""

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
    """An account trades no more than its assets and its grid connection have free."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts

    def bounds_mw(self, standing: Standing) -> Bounds:
        return standing.headroom.order_range_mw(self._accounts)


class VolumeLimit(Limit):
    """A venue takes no larger order than this."""

    def __init__(self, most_mw: float) -> None:
        self._bounds = Bounds(np.array(-most_mw), np.array(most_mw))

    def bounds_mw(self, standing: Standing) -> Bounds:
        return self._bounds


class DeviationLimit(Limit):
    """`max_bid_deviation` keeps a day-ahead bid near the data's forecast.

    It is a limit on the wind, before any farm stops and before the grid's limit. So the accounts
    that are marked with `limits_its_bids` are left to their traders, which apply it at that point.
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
