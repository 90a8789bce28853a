"""The base class for the controller of a dispatchable asset, such as a battery or a load.

A strategy bids for the wind. Each other asset has a controller, which adds that asset's leg to the
account's orders and chooses its set points. `agents.trader` combines them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.agent import Delivery
from agents.gate import Gate
from agents.holdings import Holdings
from agents.producer import Reserves
from agents.venue_gates import IntradayGate, ReserveGate
from markets.arrays import Floats, without_gaps
from markets.assets.base import Asset
from markets.headroom.power import Headroom
from markets.venues.tables import ReserveTable


class Answer(NamedTuple):
    """What a controller is told of the strategy's answer at a gate."""

    #: The most that the strategy offers in each period, at any price.
    most_mw: Floats
    #: By period and step: the part of the answer that the farms' forecasts do not explain.
    unexplained_mw: Floats


class ReserveRequest(NamedTuple):
    """What a controller is given when a reserve policy asks it for an offer."""

    settings: Reserves
    #: Returns the asset's free MW in each of the gate's periods, for any reserve venue.
    free_mw: Callable[[ReserveTable], Floats]


class AssetOffer(NamedTuple):
    """One asset's leg of a reserve offer."""

    #: The MW in each period.
    mw: Floats
    #: The price of its activated energy. NaN is its break-even price.
    energy_price: Floats | float = np.nan
    #: The hours of activation for which it will keep energy. None is its usual endurance.
    endurance_h: float | None = None


class Controller:
    """Runs one asset. Unless a subclass says more, it orders nothing and delivers its schedule.

    Parameters
    ----------
    asset
        What it runs.
    """

    #: True if the strategy's answer holds this asset's part already. Otherwise its leg is added.
    is_in_answer = False
    #: True if it makes intraday orders of its own.
    trades = False
    #: True if the engine keeps its set points within `set_point_range_mw`.
    keeps_reserves = True
    #: True if it may trade intraday to restore what activations have used.
    restores_by_trade = False

    _holdings: Holdings
    _index: int

    def __init__(self, asset: Asset) -> None:
        self.asset = asset

    def connect(self, holdings: Holdings, index: int) -> None:
        """Take the account's books, and the asset's index among the account's assets."""
        self._holdings = holdings
        self._index = index

    def schedule_mw(self, periods: slice) -> Floats:
        """Return what is sold for the asset in some periods, with its plain waiting orders."""
        sold_mw = without_gaps(self._holdings.position_mw(periods)[:, self._index])
        return sold_mw + self._holdings.pending_mw(periods)[:, self._index]

    def headroom(self, periods: slice) -> Headroom:
        """Return the asset's headroom in some periods. Its arrays have one column."""
        return self._holdings.headroom(periods, self._index)

    def day_ahead_mw(self, gate: Gate, answer: Answer) -> Floats:
        """Return its leg of the day-ahead order, for each period or by period and step."""
        return np.zeros(gate.periods)

    def intraday_mw(self, gate: IntradayGate, answer: Answer) -> Floats:
        """Return its leg of an intraday order, for each period or by period and step."""
        return np.zeros(gate.periods)

    def restoring_mw(self, gate: IntradayGate) -> float:
        """Return the MW to sell at an intraday gate so that its reserves stay available."""
        return 0.0

    def reserve_offer(self, gate: ReserveGate, request: ReserveRequest) -> AssetOffer:
        """Return its leg of the offer that the producer's reserve policy makes."""
        return AssetOffer(np.zeros(gate.periods))

    def usual_endurance_h(self, gate: ReserveGate) -> float:
        """Return the hours of activation for which it keeps energy, unless its offer says more."""
        return 0.0

    def set_point_mw(self, now: Delivery) -> object:
        """Return the MW to deliver now. This is called only if a subclass overrides it."""
        return float(self.schedule_mw(slice(now.period, now.period + 1))[0])

    def set_point_range_mw(
        self, period: int, stored_mwh: float, is_called: tuple[bool, bool]
    ) -> tuple[float, float]:
        """Return the lowest and the highest set point that keep its reserves available.

        Parameters
        ----------
        period
            The number of the period that starts now.
        stored_mwh
            The energy that the asset holds.
        is_called
            Whether it is about to be activated downward, and upward.
        """
        headroom = self.headroom(slice(period, period + 1))
        if not headroom.has_reserves:
            return -np.inf, np.inf
        low_mw, high_mw = headroom.output_range_mw()
        return low_mw.item(), high_mw.item()

    def on_measured_charge(self, change_mwh: float) -> None:
        """Hear that the measured state of charge differs from the simulated one by so much."""
