"""Turns the controllers' set points into the output of one dispatchable fleet.

A set point is first kept within the range that the asset's reserves allow. The output is then
limited by the asset's physics, by the grid connection, and by gaps in the data.
"""

from typing import NamedTuple

import numpy as np

from agents import Delivery, Gate
from agents.controllers.base import Controller
from agents.gate import GateNotes
from markets.arrays import ROUNDING_MW, Bools, Bounds, Floats, Ints, without_gaps
from markets.assets.base import Fleet
from markets.imbalance.balancing import NO_MW
from simulator.engine.activation import Activation
from simulator.engine.day import Day
from simulator.engine.gaps import Unpriced
from simulator.engine.participant import Participant
from simulator.engine.state import State


class Now(NamedTuple):
    """The periods that are being delivered, and what is known of them so far."""

    day: Day
    periods: slice
    rows: slice
    instant_s: int
    #: None if no agent offers reserves.
    activation: Activation | None
    unpriced: Unpriced
    #: The MW sold, by period and asset.
    position_mw: Floats
    #: By period and account: the wind, and the output of the fleets that are already dispatched.
    wind_mw: Floats
    others_mw: Floats


class FleetDispatch:
    """Dispatches all assets of one fleet.

    Parameters
    ----------
    state
        The simulation's shared state.
    fleet, assets
        The fleet, and the numbers of its assets.
    """

    def __init__(self, state: State, fleet: Fleet, assets: Ints) -> None:
        self._state = state
        self.fleet = fleet
        self.assets = assets
        self.accounts = state.accounts.account_of[assets]
        #: By the asset's place in the fleet: the controllers that choose a set point in each
        #: period, and those whose set points give way to their reserves.
        self._asked: dict[int, tuple[Participant, Controller]] = {}
        self._keeping: dict[int, Controller] = {}
        for place, (asset, account) in enumerate(zip(assets, self.accounts, strict=True)):
            participant = state.participants[account]
            controller = participant.trader.others[asset - participant.farm_assets.stop]
            if type(controller).set_point_mw is not Controller.set_point_mw:
                self._asked[place] = participant, controller
            if participant.trader.reserves and controller.keeps_reserves:
                self._keeping[place] = controller
        #: True if the fleet must be delivered period by period.
        self.is_stepwise = fleet.has_state or bool(self._asked or self._keeping)
        products = [venue.product(state.study.archive.market) for venue in state.venues]
        self._has_durations = any(product.duration_h for product in products)

    def output_mw(self, now: Now) -> Floats:
        """Enter and return the fleet's output before any activation, by period and asset."""
        day = now.day
        limits = self._within_grid(now, self.fleet.limits_mw(now.periods))
        schedule_mw = without_gaps(now.position_mw.take(self.assets, axis=1))
        lacks_surplus, lacks_shortfall = (
            side[now.rows].take(self.accounts, 1) for side in now.unpriced
        )
        is_resting = lacks_surplus | lacks_shortfall
        is_asked = ~(lacks_surplus & lacks_shortfall)

        asked_mw = self._set_points_mw(now, schedule_mw, limits, is_asked)
        output_mw = limits.clip(asked_mw)
        # Rounding to lots may book a little more than the plan, which is not the agent's mistake.
        is_clipped = np.abs(output_mw - asked_mw) > day.market.lot_mw + ROUNDING_MW
        if is_resting.any():
            sold_mw = day.accounts.by_account(now.position_mw)
            surplus_mw = (now.wind_mw + now.others_mw - sold_mw)[:, self.accounts] + output_mw
            is_unpriced = lacks_surplus & (surplus_mw > NO_MW)
            is_unpriced |= lacks_shortfall & (surplus_mw < -NO_MW)
            day.is_interrupted[now.rows, self.accounts] |= is_asked & is_unpriced & (output_mw != 0)
            output_mw = np.where(is_resting, 0.0, output_mw)
            is_clipped &= ~is_resting
        if now.activation:
            self._enter_headroom(now, limits, output_mw, schedule_mw, is_resting)
        day.output_mw[now.rows, self.assets] = output_mw
        day.set_point_clipped[now.rows, self.assets] = is_clipped
        return output_mw

    def advance(self, day: Day, row: int, cycled_mw: Floats | None) -> None:
        """Advance the fleet's state by a period that has been delivered and activated."""
        if not self.fleet.has_state:
            return
        self.fleet.deliver(day.output_mw[row, self.assets])
        if cycled_mw is not None:
            self.fleet.cycle(cycled_mw[0, self.assets])
        day.stored_mwh[row, self.assets] = self.fleet.stored_mwh

    def _within_grid(self, now: Now, limits: Bounds) -> Bounds:
        """Return the limits within the room that the wind and earlier fleets leave in the grid."""
        accounts = self._state.accounts
        if not accounts.has_grid_limits:
            return limits
        limit_mw = accounts.grid_limit_mw[self.accounts]
        # Where the wind is unknown, only the room that any wind would leave counts.
        is_unknown = np.isnan(now.wind_mw)
        least_mw = np.where(is_unknown, 0.0, now.wind_mw) + now.others_mw
        most_mw = np.where(is_unknown, accounts.capacity_mw, now.wind_mw) + now.others_mw
        room = Bounds(
            np.fmin(-limit_mw - least_mw[:, self.accounts], 0),
            np.fmax(limit_mw - most_mw[:, self.accounts], 0),
        )
        return Bounds(room.clip(limits.low_mw), room.clip(limits.high_mw))

    def _set_points_mw(
        self, now: Now, schedule_mw: Floats, limits: Bounds, is_asked: Bools
    ) -> Floats:
        """Return the controllers' set points, within the range that their reserves allow."""
        allowed = None
        if self._keeping:
            allowed = self._reserve_range_mw(now)
            limits = Bounds(limits.clip(allowed.low_mw), limits.clip(allowed.high_mw))
        asked_mw = schedule_mw.copy()
        for place in self._asked:
            if is_asked[0, place]:
                limits_mw = float(limits.low_mw[0, place]), float(limits.high_mw[0, place])
                asked_mw[0, place] = self._ask(now, place, limits_mw)
        return asked_mw if allowed is None else allowed.clip(asked_mw)

    def _reserve_range_mw(self, now: Now) -> Bounds:
        assert now.activation is not None
        high_mw = np.full((1, len(self.assets)), np.inf)
        low_mw = -high_mw
        is_called = now.activation.is_called[:, 0, self.assets].T.tolist()
        stored_mwh = self.fleet.stored_mwh.tolist()
        for place, controller in self._keeping.items():
            low_mw[0, place], high_mw[0, place] = controller.set_point_range_mw(
                now.periods.start, stored_mwh[place], tuple(is_called[place])
            )
        return Bounds(low_mw, high_mw)

    def _ask(self, now: Now, place: int, limits_mw: tuple[float, float]) -> float:
        """Return one controller's set point for the one period that starts now."""
        participant, controller = self._asked[place]
        notes = GateNotes()
        stored_mwh = float(self.fleet.stored_mwh[place])

        def new_gate() -> Gate:
            published = self._state.prices.published(now.instant_s)
            gate = Gate(*participant.gate_arguments(published, now.day.number, notes))
            gate.stored_mwh = stored_mwh
            return gate

        delivery = Delivery(
            _new_gate=new_gate,
            day_number=now.day.number,
            period=now.periods.start,
            wind_mw=float(now.wind_mw[0, participant.account]),
            position_mw=sum(now.position_mw[0, participant.assets].tolist()),
            day_ahead_price=float(now.day.day_ahead_price[now.rows.start, 0]),
            stored_mwh=stored_mwh,
            limits_mw=limits_mw,
            other_assets_mw=self._other_assets_mw(now, participant, place),
        )
        return participant.set_point_mw(controller, delivery, notes)

    def _other_assets_mw(self, now: Now, participant: Participant, place: int) -> float:
        """Return the output of an account's other assets, or else their schedule."""
        if len(participant.trader.others) == 1:
            return 0.0
        numbers = np.arange(participant.farm_assets.stop, participant.assets.stop)
        numbers = numbers[numbers != self.assets[place]]
        output_mw = now.day.output_mw[now.rows.start, numbers]
        schedule_mw = without_gaps(now.position_mw[0, numbers])
        return float(np.where(np.isnan(output_mw), schedule_mw, output_mw).sum())

    def _enter_headroom(
        self, now: Now, limits: Bounds, output_mw: Floats, schedule_mw: Floats, is_resting: Bools
    ) -> None:
        assert now.activation is not None
        headroom = now.activation.headroom
        baseline = Bounds(np.minimum(output_mw, schedule_mw), np.maximum(output_mw, schedule_mw))
        headroom.enter_assets(self.assets, limits, baseline)
        headroom.is_resting[:, self.assets] = is_resting
        if (
            self._has_durations
            and (free_mwh := self.fleet.free_energy_mwh(output_mw[0])) is not None
        ):
            ratings = self._state.accounts.ratings
            share = self.fleet.available_share(now.periods)
            rated = Bounds(
                ratings.least_mw[self.assets] * share, ratings.most_mw[self.assets] * share
            )
            headroom.enter_storage(self.assets, self._within_grid(now, rated), baseline, free_mwh)
