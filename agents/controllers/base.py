"""The base class for the controller of a dispatchable asset, such as a battery or a load.

A strategy bids for the wind. Every other asset has a controller, which adds that asset's part (its
leg) to the account's orders and chooses its set points. `agents.trader` combines the legs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.agent import Delivery
from agents.gate import Gate
from agents.holdings import Holdings
from agents.producer import Reserves
from agents.venue_gates import IntradayGate, ReserveGate
from markets.arrays import Bounds, Floats, without_gaps
from markets.assets.base import Asset
from markets.headroom.power import Headroom
from markets.venues.tables import ReserveTable


class Answer(NamedTuple):
    """A summary of the strategy's offer at a gate, passed to each controller."""

    #: The largest quantity that the strategy offers in each period, at any price.
    most_mw: Floats
    #: The part of the offer that the farms' forecasts do not account for, by period and price step.
    unexplained_mw: Floats


class ReserveRequest(NamedTuple):
    """The inputs that a controller needs to make a reserve offer under the producer's policy."""

    settings: Reserves
    #: Returns the asset's free MW in each of the gate's periods, for any reserve venue.
    free_mw: Callable[[ReserveTable], Floats]


class AssetOffer(NamedTuple):
    """One asset's leg of a reserve offer."""

    #: The capacity offered in each period, in MW.
    mw: Floats
    #: The price of activated energy, per MWh. NaN means the asset's break-even price.
    energy_price: Floats | float = np.nan
    #: The hours of activation to keep energy for. None means `Controller.usual_endurance_h`.
    endurance_h: float | None = None


class Controller:
    """The base controller of one asset. It orders nothing and delivers the asset's schedule.

    Subclasses override the methods for the venues in which the asset takes part. Power is positive
    towards the grid.

    Parameters
    ----------
    asset
        The asset to control.
    """

    #: True if the strategy's offer already includes this asset. If False, the asset's leg is added
    #: to the offer.
    is_in_answer = False
    #: True if the controller places intraday orders even when the strategy does not.
    trades = False
    #: True if the engine clips the controller's set points to `set_point_range_mw`.
    keeps_reserves = True
    #: True if the controller may trade intraday to restore the energy used by activations.
    restores_by_trade = False

    _holdings: Holdings
    _index: int

    def __init__(self, asset: Asset) -> None:
        self.asset = asset

    def connect(self, holdings: Holdings, index: int) -> None:
        """Store the account's holdings, and the asset's index among the account's assets."""
        self._holdings = holdings
        self._index = index

    def schedule_mw(self, periods: slice) -> Floats:
        """Return the asset's net MW sold per period, plus pending orders with no price limit."""
        sold_mw = without_gaps(self._holdings.position_mw(periods)[:, self._index])
        return sold_mw + self._holdings.pending_mw(periods)[:, self._index]

    def headroom(self, periods: slice) -> Headroom:
        """Return the asset's headroom in the given periods. The arrays have one column."""
        return self._holdings.headroom(periods, self._index)

    def available_range_mw(self, gate: Gate) -> Bounds | None:
        """Return the outputs that outages leave, shaped (periods, 1), or None if it has none."""
        return None

    def day_ahead_mw(self, gate: Gate, answer: Answer) -> Floats:
        """Return the asset's leg of the day-ahead order, by period or by period and price step."""
        return np.zeros(gate.periods)

    def intraday_mw(self, gate: IntradayGate, answer: Answer) -> Floats:
        """Return the asset's leg of an intraday order, by period or by period and price step."""
        return np.zeros(gate.periods)

    def restoring_mw(self, gate: IntradayGate) -> float:
        """Return the MW to sell intraday (negative to buy) to keep the reserves available."""
        return 0.0

    def reserve_offer(self, gate: ReserveGate, request: ReserveRequest) -> AssetOffer:
        """Return the asset's leg of a reserve offer under the producer's reserve policy."""
        return AssetOffer(np.zeros(gate.periods))

    def usual_endurance_h(self, gate: ReserveGate) -> float:
        """Return the hours of activation to keep energy for, if the offer does not specify them."""
        return 0.0

    def set_point_mw(self, now: Delivery) -> object:
        """Return the MW to deliver now. The engine calls this only if a subclass overrides it."""
        return float(self.schedule_mw(slice(now.period, now.period + 1))[0])

    def set_point_range_mw(
        self, period: int, stored_mwh: float, is_called: tuple[bool, bool]
    ) -> tuple[float, float]:
        """Return the lowest and highest set point, in MW, that keep the reserves available.

        Parameters
        ----------
        period
            The number of the period that starts now.
        stored_mwh
            The state of charge at the start of the period, in MWh.
        is_called
            Whether the asset is about to be activated downward, and whether upward.
        """
        headroom = self.headroom(slice(period, period + 1))
        if not headroom.has_reserves:
            return -np.inf, np.inf
        low_mw, high_mw = headroom.output_range_mw()
        return low_mw.item(), high_mw.item()

    def on_measured_state_of_charge(self, change_mwh: float) -> None:
        """Receive a correction to the state of charge: measured minus simulated, in MWh."""
