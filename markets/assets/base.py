"""The base classes through which the engine handles every kind of asset.

To add a kind of asset, subclass `Asset` for its parameters and `Fleet` for its behaviour. `wind`
and `battery` are the built-in kinds.
"""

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
    """The parameters of one plant in an account. Each kind of asset adds fields in a subclass."""

    #: The class that runs all assets of this kind.
    fleet: ClassVar[type["Fleet"]]
    #: The asset's name in the results.
    name: str

    @property
    def position_limits_mw(self) -> tuple[float, float]:
        """The lowest and highest position for the asset, in MW. A purchase is negative."""
        raise NotImplementedError


class Metered(NamedTuple):
    """The inputs to a fleet's support payments and costs. The axes are period and asset."""

    market: Market
    output_mw: Floats
    day_ahead_price: Floats
    #: The length of the run of negative day-ahead prices around each period, in seconds.
    negative_spell_s: Floats | float
    #: Each asset's revenue from energy trades and imbalance settlement, after fees.
    market_revenue: Floats
    #: The MW that were activated both up and down within a period, and so cancel in the output.
    cycled_mw: Floats | float = 0.0
    #: The numbers of the periods in the run's calendar, if the caller of `settle` gave them.
    periods: slice | None = None


class Fleet(ABC):
    """All assets of one kind. The last axis of every array is the asset.

    Wind farms deliver the available power unless curtailed. All other kinds follow a set point.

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
        #: Each asset's current state of charge in MWh, or NaN for an asset without storage.
        self.stored_mwh: Floats = np.full(len(assets), np.nan)

    @abstractmethod
    def limits_mw(self, periods: slice) -> Bounds:
        """Return each asset's lowest and highest possible output in `periods`, in MW."""

    def available_share(self, periods: slice) -> Floats | float:
        """Return the share of each asset's rated power that can run in `periods`."""
        return 1.0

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
        """Return the assets' payments outside the markets, such as support or wear."""
        return ()
