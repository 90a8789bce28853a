"""The base class of battery controllers, and the two controllers that do not plan ahead.

`OwnDispatch` calls the agent's `dispatch` method, and `Firm` offsets the wind's imbalance. The
planning controllers are in `battery_schedule` and `battery_adaptive`. All of them get the battery's
uncommitted energy from `markets.headroom.storage`.
"""

import math
from datetime import date

import numpy as np

from agents.agent import Agent, Delivery, Setup
from agents.controllers.base import Answer, AssetOffer, Controller, ReserveRequest
from agents.controllers.battery_reserves import BatteryReserves
from agents.gate import Gate
from agents.venue_gates import IntradayGate, ReserveGate
from markets.arrays import Bounds, Floats
from markets.assets.battery import BatteryAsset
from markets.headroom.storage import StorageHeadroom
from markets.settings import HOUR_S


class BatteryController(Controller):
    """The base controller of the producer's battery, which keeps enough energy for its reserves.

    After an activation, it restores the state of charge by continuous intraday trading. On days
    without a continuous venue, it does so through imbalance.

    Parameters
    ----------
    setup
        The market rules and the plant, which must have a battery.
    """

    #: False if the battery reaches `end_of_day_mwh` without trading for it in its schedule.
    _schedules_end_of_day = True
    _can_trade = True

    def __init__(self, setup: Setup) -> None:
        assert setup.producer.battery is not None
        self._battery = setup.producer.battery
        self._start = setup.start
        plan = setup.producer.battery_availability
        self._has_outages = plan is not None
        super().__init__(BatteryAsset("battery", self._battery, plan.column if plan else None))
        self._restoring_venues = setup.market.continuous_venues if self._can_trade else ()
        self.restores_by_trade = bool(self._restoring_venues)
        self._cached_storage: tuple[tuple[int, int], StorageHeadroom] | None = None

    def storage(self, now: int) -> StorageHeadroom:
        """Return the battery's energy headroom from period number `now` onward."""
        key = self._holdings.revision, self._holdings.horizon
        if self._cached_storage is None or self._cached_storage[0] != key:
            periods = slice(now, self._holdings.horizon)
            follows_schedule = self._schedules_end_of_day or self._battery.end_of_day_mwh is None
            calendar = self._holdings.calendar
            storage = StorageHeadroom(
                self._battery,
                calendar,
                periods,
                self.headroom(periods),
                first_period=int(calendar.day_bounds[calendar.day_number(self._start)]),
                follows_schedule=follows_schedule,
            )
            self._cached_storage = key, storage
        return self._cached_storage[1]

    def available_range_mw(self, gate: Gate) -> Bounds | None:
        if not self._has_outages:
            return None
        share = gate.battery_share()
        available_mw = np.where(share < 1, self._battery.power_mw * share, np.inf)[:, np.newaxis]
        return Bounds(-available_mw, available_mw)

    def _within_available_mw(
        self, gate: Gate, first: int, size: int, power_mw: float, limits_mw: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """Return a plan's power limits, narrowed to the available part of `power_mw`.

        The plan starts at period number `first`, and each of its steps has `size` periods.
        """
        if not self._has_outages:
            return limits_mw
        low_mw, high_mw = limits_mw
        share = gate.battery_share(slice(first, first + len(low_mw) * size))
        available_mw = power_mw * share.reshape(-1, size).min(axis=1)
        return low_mw.clip(-available_mw, available_mw), high_mw.clip(-available_mw, available_mw)

    def expected_mwh(self, gate: Gate, period: int) -> float:
        """Return the expected state of charge at the start of a later period, in MWh."""
        now = gate.next_period
        start = slice(max(period, now), max(period, now))
        return float(self.storage(now).projected_mwh(now, gate.stored_mwh, start)[0])

    def has_reserves(self, gate: Gate) -> bool:
        """Return whether the battery has reserves accepted or on offer for any future period."""
        if not gate.market.reserves:
            return False
        return self.storage(gate.next_period).has_reserves_from(gate.next_period)

    def restoring_mw(self, gate: IntradayGate) -> float:
        if gate.venue not in self._restoring_venues or not self.has_reserves(gate):
            return 0.0
        now = gate.next_period
        trade_mw = self.storage(now).restoring_trade_mw(now, gate.stored_mwh, gate.delivery)
        if lot_mw := gate.market.lot_mw:  # round up, since the nearest lot may be too small
            return math.copysign(math.ceil(round(abs(trade_mw) / lot_mw, 6)) * lot_mw, trade_mw)
        return trade_mw

    def reserve_offer(self, gate: ReserveGate, request: ReserveRequest) -> AssetOffer:
        policy = BatteryReserves(
            self.storage(gate.next_period),
            request,
            self._holdings.reserve_record(self._index),
            self.usual_endurance_h,
        )
        return policy.offer(gate)

    def usual_endurance_h(self, gate: ReserveGate) -> float:
        """Return the product's duration, plus the time that a restoring trade takes to arrive."""
        endurance_h = gate.venue.terms.backing_h
        lags_h = [
            venue.closure.lead_s / HOUR_S
            + gate.market.periods_in(venue.product) * gate.market.period_hours
            for venue in self._restoring_venues
            if venue.is_open_on(gate.day)
        ]
        if gate.venue.is_activated and lags_h:
            endurance_h += min(lags_h)
        return endurance_h

    def set_point_range_mw(
        self, period: int, stored_mwh: float, is_called: tuple[bool, bool]
    ) -> tuple[float, float]:
        storage = self.storage(period)
        if not storage.has_reserves_from(period):
            return -math.inf, math.inf
        calendar = self._holdings.calendar
        uses_imbalance = not self._trades_on(calendar.date_of(int(calendar.day_of[period])))
        # Do not restore against the direction of an activation, which would cancel its effect.
        is_called_down, is_called_up = is_called
        return storage.set_point_range_mw(
            period,
            stored_mwh,
            may_charge=uses_imbalance and (is_called_down or not is_called_up),
            may_discharge=uses_imbalance and (is_called_up or not is_called_down),
        )

    def _trades_on(self, day: date) -> bool:
        return any(venue.is_open_on(day) for venue in self._restoring_venues)


class OwnDispatch(BatteryController):
    """A controller that leaves the battery's bids and set points to the agent.

    The agent's offers cover the whole plant. The battery's leg is the part of an offer that the
    farms' forecasts do not account for, clipped to the battery's headroom.

    Parameters
    ----------
    setup
        The market rules and the plant.
    agent
        An agent that overrides `dispatch`.
    """

    is_in_answer = True
    keeps_reserves = False
    _can_trade = False

    def __init__(self, setup: Setup, agent: Agent) -> None:
        super().__init__(setup)
        self._agent = agent

    def day_ahead_mw(self, gate: Gate, answer: Answer) -> Floats:
        return self.headroom(gate.delivery).output_range_mw().clip(answer.unexplained_mw)

    def intraday_mw(self, gate: IntradayGate, answer: Answer) -> Floats:
        return self.headroom(gate.delivery).trade_range_mw().clip(answer.unexplained_mw)

    def set_point_mw(self, now: Delivery) -> object:
        return self._agent.dispatch(now)


class Firm(BatteryController):
    """`dispatch = "firm"`: offsets each period's imbalance as far as the battery's limits allow."""

    _schedules_end_of_day = False

    def set_point_mw(self, now: Delivery) -> float:
        return within(now.shortfall_mw, *now.limits_mw)


def within(value: float, low: float, high: float) -> float:
    """Return the value clipped to a range. NaN counts as zero."""
    return min(max(0.0 if math.isnan(value) else value, low), high)
