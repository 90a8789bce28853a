"""Turns a strategy's day-ahead and intraday offers into orders for the whole account.

A strategy normally bids for the wind only. The `Trader` applies the producer's limits to that
offer, and asks the controllers in `agents.controllers` for each asset's part of the order, called
its leg. Reserve offers are built in `agents.reserve_trader`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.agent import Agent, Setup
from agents.controllers.base import Answer, Controller
from agents.controllers.battery import Firm, OwnDispatch
from agents.controllers.battery_adaptive import AdaptiveDispatch
from agents.controllers.battery_passive import PassiveBattery
from agents.controllers.battery_schedule import Scheduled
from agents.controllers.farms import FarmController, explained_by
from agents.controllers.open_position import OpenPositionLimit
from agents.controllers.passive import volume_column
from agents.gate import Gate
from agents.holdings import Holdings
from agents.producer import Producer
from agents.reserve_trader import ReserveTrader, reserve_settings
from agents.venue_gates import IntradayGate
from markets.accounts import Account
from markets.arrays import ROUNDING_MW, Bools, Bounds, Floats, without_gaps
from markets.assets.battery import BatteryAsset
from markets.errors import InputError
from markets.venues.offers import Curves, Offer
from markets.venues.orders import Order, floor_steps, offer_of

_DISPATCH_POLICIES = {"firm": Firm, "schedule": Scheduled, "adaptive": AdaptiveDispatch}


class Controllers(NamedTuple):
    """The controller of an account's farms, and one for each of its other assets."""

    farms: FarmController
    others: Sequence[Controller] = ()
    #: Whether `max_open_position` applies. The perfect-foresight benchmark is exempt, because
    #: clipping its plan would stop it from being an upper bound.
    has_open_position_limit: bool = True


class AgentWithControllers(Agent):
    """A strategy that supplies its own controllers, and so can run any kind of asset."""

    @abstractmethod
    def controllers(self, setup: Setup) -> Controllers:
        """Return the controllers of the agent's assets. Called once, after `prepare`."""


def has_own_dispatch(strategy: type[Agent], producer: Producer) -> bool:
    """Return whether the strategy's `dispatch` method runs the battery, rather than a policy."""
    return producer.dispatch is None and strategy.dispatch is not Agent.dispatch


def battery_controller(agent: Agent, setup: Setup) -> Controller:
    """Return the controller of the producer's battery."""
    if has_own_dispatch(type(agent), setup.producer):
        return OwnDispatch(setup, agent)
    producer = setup.producer
    policy = producer.dispatch or agent.default_dispatch
    # With a fixed state of charge at the day's end, any response would break the sold schedule.
    has_free_end = producer.battery is not None and producer.battery.end_of_day_mwh is None
    if policy == "schedule" and producer.responds and has_free_end:
        return PassiveBattery(setup)
    return _DISPATCH_POLICIES[policy](setup)


def usual_controllers(agent: Agent, setup: Setup) -> Controllers:
    """Return the default controllers for the producer's farms and battery."""
    others = [battery_controller(agent, setup)] if setup.producer.battery else []
    return Controllers(FarmController(setup.producer), others)


class Trader:
    """Builds one account's orders from its strategy's offers and its assets' controllers.

    Parameters
    ----------
    agent
        The strategy, already prepared.
    setup
        The market rules and the plant.
    """

    _holdings: Holdings

    def __init__(self, agent: Agent, setup: Setup) -> None:
        if isinstance(agent, AgentWithControllers):
            controllers = agent.controllers(setup)
        else:
            controllers = usual_controllers(agent, setup)
        producer = self._producer = setup.producer
        self.farms = controllers.farms
        # A fixed order makes the results independent of how a strategy lists its assets.
        self.others = sorted(controllers.others, key=lambda controller: controller.asset.name)
        self._farm_count = len(self.farms.assets)
        assets = [*self.farms.assets, *(controller.asset for controller in self.others)]
        #: The index of the battery among the account's assets, or None without a battery.
        self.battery_index = next(
            (index for index, asset in enumerate(assets) if isinstance(asset, BatteryAsset)), None
        )
        #: The battery's controller if it does passive balancing, and otherwise None.
        self.passive_battery = next(
            (other for other in self.others if isinstance(other, PassiveBattery)), None
        )
        if producer.responds:
            _check_passive_balancing(setup, controllers, self.passive_battery)
        self._capacity_mw = producer.capacity
        self._has_legs = len(assets) > 1
        self._reshapes_offers = self._has_legs or bool(self.others) or self.farms.may_stop
        limits_its_bids = self._reshapes_offers or producer.grid_limit_mw is not None
        self.account = Account(assets, producer.group, producer.grid_limit_mw, limits_its_bids)
        self._reserve_settings = None
        if setup.market.reserves:
            self._reserve_settings = reserve_settings(type(agent), producer)
        #: The builder of reserve offers, set by `connect`. None if the account offers no reserves.
        self.reserves: ReserveTrader | None = None
        #: Whether a controller makes intraday orders, even if the strategy makes none.
        self.trades = any(
            controller.trades or (controller.restores_by_trade and self._reserve_settings)
            for controller in self.others
        )
        self._open_position = None
        if (
            controllers.has_open_position_limit
            and producer.max_open_position is not None
            and producer.capacity
        ):
            self._open_position = OpenPositionLimit(producer)
        # The benchmark that is exempt from the open position limit knows the real production.
        self._has_outage_limit = controllers.has_open_position_limit and bool(
            producer.has_wind_outages or producer.battery_availability
        )
        in_answer = [other.asset.position_limits_mw for other in self.others if other.is_in_answer]
        #: The most that the strategy's offer may buy (negative) and sell for assets other than the
        #: farms.
        self._slack_mw = sum(low for low, _ in in_answer), sum(high for _, high in in_answer)

    def connect(self, holdings: Holdings) -> None:
        """Give the controllers access to the account's holdings. Call before the first order."""
        self._holdings = holdings
        for asset, controller in enumerate(self.others, self._farm_count):
            controller.connect(holdings, asset)
        if self._reserve_settings:
            self.reserves = ReserveTrader(
                self._producer, self._reserve_settings, self.farms, self.others, holdings
            )

    def day_ahead_order(self, gate: Gate, offer: Offer, forecast_mw: Floats | None) -> Order:
        """Return the account's day-ahead order, with the other assets' legs and limits applied.

        Parameters
        ----------
        gate
            The day-ahead gate.
        offer
            The strategy's offer: MW per period, or curves.
        forecast_mw
            The strategy's production forecast per period, or None if it gave none.
        """
        is_past_limit = None
        if self._open_position:
            offer, is_past_limit = self._open_position.day_ahead(
                gate, offer, forecast_mw, self._slack_mw
            )
        if self._has_outage_limit:
            offer, is_cut = _clipped_to(offer, self._available_range_mw(gate))
            is_past_limit = is_cut if is_past_limit is None else is_past_limit | is_cut
        order = Order(offer)
        has_bid_limit = self.account.limits_its_bids and gate.market.max_bid_deviation is not None
        # Clipping to a low grid limit would otherwise hide that the bid exceeded the capacity.
        has_tight_grid = (self.account.grid_limit_mw or np.inf) <= self._capacity_mw
        if self._reshapes_offers or has_bid_limit or has_tight_grid:
            order = self._day_ahead_legs(gate, offer, forecast_mw)
        if is_past_limit is not None and is_past_limit.any():
            steps = order.offer.prices.shape[1] if isinstance(order.offer, Curves) else 1
            clipped = np.tile(is_past_limit[:, np.newaxis], steps)
            if order.clipped is not None:
                clipped = clipped | order.clipped
            order = order._replace(clipped=clipped)
        if self.account.grid_limit_mw is None:
            return order
        return order._replace(offer=_clipped_to_grid(order.offer, self.account.grid_limit_mw))

    def intraday_order(
        self, gate: IntradayGate, offer: Offer | None, forecast_mw: Floats | None
    ) -> Order | None:
        """Return the account's intraday order, or None if there is nothing to order.

        `offer` is None if the strategy does not trade, but a controller may still add a leg. The
        other arguments are as in `day_ahead_order`.
        """
        if offer is None:
            if not self.trades:
                return None
            offer = np.zeros(gate.periods)
        elif self._open_position:
            undecided_mw = self._undecided_mw(gate.delivery)
            offer = self._open_position.intraday(
                gate, offer, forecast_mw, self._slack_mw, undecided_mw
            )
        if self._has_outage_limit:
            low_mw, high_mw = self._available_range_mw(gate)
            held_mw = gate.wind_position_mw + (gate.battery_mw if any(self._slack_mw) else 0)
            held_mw = held_mw[:, np.newaxis]
            room = Bounds(np.fmin(low_mw - held_mw, 0), np.fmax(high_mw - held_mw, 0))
            offer, _ = _clipped_to(offer, room)
        if not (self._has_legs or self.others):
            return Order(offer)

        prices, answer_mw = floor_steps(offer, gate.market.price_floor)
        farms = slice(self._farm_count)
        gaps_mw = shares = np.ones((gate.periods, self._farm_count))
        if self._farm_count > 1 or any(self._slack_mw):
            running = self._holdings.running(gate.delivery)[:, farms]
            expected_mw, shares = self.farms.expected_mw(gate, running)
            gaps_mw = without_gaps(expected_mw - self._held_mw(gate.delivery)[:, farms])
        answer = Answer(answer_mw[:, -1], answer_mw - explained_by(answer_mw, gaps_mw))
        legs = [
            _within_available(controller, gate, self._intraday_leg_mw(controller, gate, answer))
            for controller in self.others
        ]
        totals_mw, wind_mw, others_mw = self._with_others(answer_mw, legs)
        farms_mw = self.farms.intraday_legs_mw(wind_mw, gaps_mw, shares)
        return Order(offer_of(prices, totals_mw), np.concatenate([farms_mw, others_mw], axis=2))

    def describe_assets(self, gate: IntradayGate) -> None:
        """Set the gate's `battery_mw` and `running_share` from the account's holdings."""
        if self.others:
            others_mw = self._held_mw(gate.delivery)[:, self._farm_count :]
            gate.battery_mw = without_gaps(others_mw).sum(axis=1)
        if self.farms.may_stop:
            running = self._holdings.running(gate.delivery)[:, : self._farm_count]
            if (running < 1).any():
                gate.running_share = self.farms.running_share(gate, running)

    def _available_range_mw(self, gate: Gate) -> Bounds:
        """Return the positions that outages leave for the strategy's offer, shaped (periods, 1).

        Periods without an outage are unbounded, since the usual limits apply there.
        """
        buy_mw, sell_mw = self._slack_mw
        share = gate.battery_share() if any(self._slack_mw) else np.ones(gate.periods)
        wind_mw = gate.available_mw
        low_mw = np.where(share < 1, buy_mw * share, -np.inf)
        is_lowered = (wind_mw < self._capacity_mw) | (share < 1)
        high_mw = np.where(is_lowered, wind_mw + sell_mw * share, np.inf)
        return Bounds(low_mw[:, np.newaxis], high_mw[:, np.newaxis])

    def _day_ahead_legs(self, gate: Gate, offer: Offer, forecast_mw: Floats | None) -> Order:
        """Return the day-ahead order with a leg for each asset."""
        steps = self.farms.day_ahead_steps(gate, offer, self._slack_mw)
        answer_mw = steps.totals_mw
        expected_mw = answer_mw.clip(0, self._capacity_mw)
        if any(self._slack_mw):
            if forecast_mw is None:
                forecast_mw = self.farms.forecasts_mw(gate).sum(axis=1)
            running_mw = forecast_mw.clip(0, self._capacity_mw)[:, np.newaxis] * steps.running_share
            expected_mw = np.where(np.isnan(running_mw), expected_mw, running_mw)
        answer = Answer(answer_mw[:, -1], answer_mw - expected_mw)
        legs = [self._day_ahead_leg_mw(controller, gate, answer) for controller in self.others]
        totals_mw, wind_mw, others_mw = self._with_others(answer_mw, legs)
        legs_mw = np.concatenate([wind_mw[:, :, np.newaxis] * steps.shares, others_mw], axis=2)
        return Order(offer_of(steps.prices, totals_mw), legs_mw, steps.clipped)

    def _day_ahead_leg_mw(self, controller: Controller, gate: Gate, answer: Answer) -> Floats:
        """Return a controller's day-ahead leg, clipped so that its reserves stay available."""
        leg_mw = controller.day_ahead_mw(gate, answer)
        if self._has_outage_limit and (available := controller.available_range_mw(gate)):
            leg_mw = available.clip(leg_mw.reshape(gate.periods, -1))
        if not self.reserves or controller.is_in_answer:
            return leg_mw
        headroom = controller.headroom(gate.delivery)
        if not headroom.has_reserves:
            return leg_mw
        blocks = gate.calendar.blocks(gate.delivery, gate.market.day_ahead_product)
        return blocks.tightest(headroom.output_range_mw()).clip(leg_mw.reshape(gate.periods, -1))

    def _intraday_leg_mw(
        self, controller: Controller, gate: IntradayGate, answer: Answer
    ) -> Floats:
        """Return a controller's intraday leg with its restoring trade, within its headroom."""
        leg_mw = controller.intraday_mw(gate, answer)
        if not self.reserves or controller.is_in_answer:
            return leg_mw
        leg_mw = leg_mw + controller.restoring_mw(gate)
        if not leg_mw.any():
            return leg_mw
        allowed_mw = gate.blocks.tightest(controller.headroom(gate.delivery).trade_range_mw())
        return allowed_mw.clip(leg_mw.reshape(gate.periods, -1))

    def _with_others(self, answer_mw: Floats, legs: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """Return the total order, the farms' part of it, and the other assets' legs."""
        totals_mw = wind_mw = answer_mw
        others_mw = np.empty((*answer_mw.shape, len(legs)))
        for number, (controller, leg_mw) in enumerate(zip(self.others, legs, strict=True)):
            others_mw[:, :, number] = leg_mw.reshape(len(leg_mw), -1)
            if controller.is_in_answer:
                wind_mw = wind_mw - others_mw[:, :, number]
            else:
                totals_mw = totals_mw + others_mw[:, :, number]
        return totals_mw, wind_mw, others_mw

    def _held_mw(self, periods: slice) -> Floats:
        """Return the position plus pending orders, by period and asset."""
        return self._holdings.position_mw(periods) + self._holdings.pending_mw(periods)

    def _undecided_mw(self, periods: slice) -> Bounds:
        """Return the most that the farms' curves in uncleared auctions could buy and sell."""
        waiting = self._holdings.headroom(periods).commitments.waiting
        farms = slice(self._farm_count)
        low_mw = waiting.low_mw - np.minimum(waiting.plain_mw, 0)
        high_mw = waiting.high_mw - np.maximum(waiting.plain_mw, 0)
        return Bounds(low_mw[:, farms].sum(axis=1), high_mw[:, farms].sum(axis=1))


def _check_passive_balancing(
    setup: Setup, controllers: Controllers, battery: PassiveBattery | None
) -> None:
    """Raise `InputError` unless the account can respond to the published system imbalance."""
    producer = setup.producer
    turn_off = "set passive_balancing = { share = 0 } for this agent"
    if not controllers.has_open_position_limit:  # only the perfect-foresight benchmark is exempt
        raise InputError(
            "passive_balancing would change the plan of perfect-foresight, which already knows "
            f"the imbalance prices. Choose another strategy, or {turn_off}."
        )
    if producer.max_open_position == 0:
        raise InputError(
            "passive_balancing is deliberate imbalance, which max_open_position = 0 forbids. "
            f"Raise that limit, or {turn_off}."
        )
    if not battery and not controllers.farms.assets:
        if producer.battery and producer.battery.end_of_day_mwh is not None:
            raise InputError(
                "passive_balancing cannot move a battery that must deliver its schedule and end "
                f"the day at end_of_day_mwh. Remove end_of_day_mwh, or {turn_off}."
            )
        raise InputError(
            "passive_balancing needs a farm, or a battery with the built-in schedule policy. "
            f'Set dispatch = "schedule", or {turn_off}.'
        )
    volume_column(setup.known)


def _within_available(controller: Controller, gate: IntradayGate, leg_mw: Floats) -> Floats:
    """Return an intraday leg that trades an asset's schedule back to what outages leave of it."""
    available = controller.available_range_mw(gate)
    if available is None or controller.is_in_answer:
        return leg_mw
    schedule_mw = controller.schedule_mw(gate.delivery)[:, np.newaxis]
    trades = Bounds(available.low_mw - schedule_mw, available.high_mw - schedule_mw)
    return trades.clip(leg_mw.reshape(gate.periods, -1))


def _clipped_to(offer: Offer, bounds: Bounds) -> tuple[Offer, Bools]:
    """Return the offer within `bounds`, shaped (periods, 1), and the periods that were clipped."""
    asked_mw = offer.quantities_mw if isinstance(offer, Curves) else offer[:, np.newaxis]
    allowed_mw = bounds.clip(asked_mw)
    is_clipped = np.asarray((np.abs(allowed_mw - asked_mw) > ROUNDING_MW).any(axis=1))
    if isinstance(offer, Curves):
        return Curves(offer.prices, allowed_mw), is_clipped
    return allowed_mw[:, 0], is_clipped


def _clipped_to_grid(offer: Offer, limit_mw: float) -> Offer:
    """Return the offer clipped to the grid connection's limit, in both directions."""
    if isinstance(offer, Curves):
        return Curves(offer.prices, offer.quantities_mw.clip(-limit_mw, limit_mw))
    return np.minimum(np.maximum(offer, -limit_mw), limit_mw)
