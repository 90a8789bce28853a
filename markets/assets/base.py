"""What every kind of asset tells the engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from markets.arrays import Bounds, Floats
from markets.information import Archive
from markets.journal import Posting
from markets.market import Market


@dataclass(frozen=True)
class Asset:
    """One plant behind an account's meter. Each kind of asset adds its own fields."""

    #: The class that runs all assets of this kind.
    fleet: ClassVar[type["Fleet"]]
    #: Its name in the results.
    name: str

    @property
    def position_limits_mw(self) -> tuple[float, float]:
        """The most that may be bought for it, as a negative, and sold."""
        raise NotImplementedError


class Metered(NamedTuple):
    """What a fleet's own money depends on. The axes are period and asset."""

    market: Market
    output_mw: Floats
    day_ahead_price: Floats
    #: The length of the spell of negative day-ahead prices that holds each period.
    negative_spell_s: Floats | float
    #: Each asset's money from the venues and from its imbalance, after fees.
    market_revenue: Floats
    #: The MW that were activated both up and down within a period, and so cancel in the output.
    cycled_mw: Floats | float = 0.0


class Fleet(ABC):
    """All assets of one kind. The last axis of every array is the asset.

    Wind delivers all that it can, unless it is held back. Every other kind delivers a set point.

    Parameters
    ----------
    archive
        The run's data.
    assets
        The assets, in the order of their accounts.
    """

    #: True if a period depends on the one before, so that it must be delivered period by period.
    has_state: ClassVar[bool] = False
    #: Fleets are dispatched in this order, so that a later one can respond to an earlier one.
    #: Wind has 0 and batteries have 2.
    dispatch_order: ClassVar[int] = 1

    def __init__(self, archive: Archive, assets: Sequence[Any]) -> None:
        self.assets = assets
        #: The energy that each holds now, or NaN if it stores none.
        self.stored_mwh: Floats = np.full(len(assets), np.nan)

    @abstractmethod
    def limits_mw(self, periods: slice) -> Bounds:
        """Return the least and the most that each asset can deliver in the periods."""

    def deliver(self, output_mw: Floats) -> None:  # noqa: B027
        """Advance the fleet's state by one period with this output."""

    def activation_prices(
        self, market: Market, sign: int, day_ahead_price: Floats, negative_spell_s: Floats
    ) -> Floats:
        """Return each asset's break-even price for an activation up (1) or down (-1)."""
        return np.zeros(len(self.assets))

    def cycle(self, cycled_mw: Floats) -> None:  # noqa: B027
        """Apply the losses of MW that were activated in both directions in the last period."""

    def free_energy_mwh(self, output_mw: Floats) -> Floats | None:
        """Return the energy that each asset can take and give throughout the coming period.

        The axes are direction (down, then up) and asset. A fleet that returns None is limited by
        `limits_mw` alone, whatever duration a reserve product requires.
        """
        return None

    def postings(self, metered: Metered) -> Iterable[Posting]:
        """Return the money that the assets get or pay beside the markets."""
        return ()
