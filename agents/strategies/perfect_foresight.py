"""The `perfect-foresight` benchmark: an upper bound on what bids, trades and dispatch can earn.

The agent reads actual production and prices. For a simple farm it takes the best bids from
`agents.models.hindsight`. With intraday venues, a battery, curtailment, netting or a grid limit, it
optimises each day as a whole, and `agents.controllers.planned` carries out the plan.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import numpy as np

from agents.agent import Bid, Setup
from agents.controllers.planned import DayPlan, PlannedBattery, PlannedFarms
from agents.gate import Gate
from agents.models.day_plan import Assets, Block, Plan, Stage, best_plan
from agents.models.hindsight import hindsight, hindsight_bids_mw
from agents.models.solver import NoSolutionError
from agents.models.storage import Arbitrage
from agents.options import Method
from agents.producer import Producer
from agents.trader import AgentWithControllers, Controllers, usual_controllers
from agents.venue_gates import IntradayGate
from markets.arrays import Bools, Floats, Ints, with_lookback
from markets.assets.battery import Battery
from markets.imbalance.balancing import Balancing
from markets.market import Market
from markets.month_prices import month_prices
from markets.support import negative_spells_s
from markets.timetable import gate_of_periods
from markets.venues.offers import bid_limits_mw, product_means
from markets.venues.tables import IntradayTable

_LEAST_DAYS_AHEAD = 2
_MOST_DAYS_AHEAD = 14
_KEPT_DAYS = 3


@dataclass(kw_only=True)
class PerfectForesight(AgentWithControllers):
    """Makes the best bid in hindsight. It reads future production and prices, as a benchmark."""

    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"

    looks_ahead = True

    def prepare(self, setup: Setup) -> None:
        producer = setup.producer
        venues = sorted(setup.market.intraday, key=lambda venue: venue.sort_key)
        self._venues = venues if producer.intraday is None else []
        self._battery = producer.battery if producer.dispatch is None else None
        self._stored_mwh = self._battery.initial_mwh if self._battery else 0.0
        # If a dispatch policy runs the battery, the agent bids for the wind only.
        self._plans_assets = self._battery == producer.battery
        self._may_stop = [
            self._plans_assets and (producer.curtail or farm.min_price is not None)
            for farm in producer.parts.values()
        ]
        self._plans: dict[int, Plan] = {}
        self._asset_plans: dict[int, DayPlan] = {}
        self._arbitrage = Arbitrage()

    def controllers(self, setup: Setup) -> Controllers:
        if not self._plans_assets:
            return usual_controllers(self, setup)._replace(has_open_position_limit=False)
        batteries = [PlannedBattery(setup, self._asset_plans)] if self._battery else []
        return Controllers(
            PlannedFarms(setup.producer, self._asset_plans),
            batteries,
            has_open_position_limit=False,
        )

    def bid(self, gate: Gate) -> Bid:
        production_mw = gate.actual("production")
        is_coupled = (
            self._venues
            or gate.market.netted_periods > 1
            or gate.producer.grid_limit_mw
            or any(self._may_stop)
        )
        bid_mw = np.full(gate.periods, np.nan)
        if not is_coupled and not self._battery:
            bid_mw = hindsight_bids_mw(gate, gate.delivery, self.method)
        else:
            with suppress(NoSolutionError):
                is_simple = (
                    not is_coupled and self.method == "exact" and _imbalance_never_pays(gate.market)
                )
                plan = self._arbitrage_plan(gate) if is_simple else self._whole_plan(gate)
                self._store_plan(gate, plan)
                day_ahead_mw = plan.sold_mw[0, : gate.periods]
                bid_mw = day_ahead_mw.clip(*gate.producer.position_limits_mw)
        return Bid(bid_mw, forecast_mw=production_mw, fallback=np.isnan(bid_mw))

    def trade(self, gate: IntradayGate) -> Floats | None:
        if (plan := self._plans.get(gate.day_number)) is None:
            return None
        first = gate.delivery.start - int(gate.calendar.day_bounds[gate.day_number])
        return np.asarray(
            plan.sold_mw[1 + self._venues.index(gate.venue), first : first + gate.periods]
        )

    def _store_plan(self, gate: Gate, plan: Plan) -> None:
        """Store the day's plan, and advance the planned state of charge to the end of the day."""
        for plans in (self._plans, self._asset_plans):
            plans.pop(gate.day_number - _KEPT_DAYS, None)
        self._plans[gate.day_number] = plan
        self._asset_plans[gate.day_number] = DayPlan(
            gate.delivery.start, plan.running[: gate.periods], plan.battery_mw[: gate.periods]
        )
        for power_mw in plan.battery_mw[: gate.periods].tolist():
            if self._battery:
                self._stored_mwh = self._battery.stored_after_mwh(
                    self._stored_mwh, power_mw, gate.market.period_hours
                )

    def _horizon(self, gate: Gate) -> tuple[slice, dict[int, float]]:
        """Return the periods to plan, and the fixed states of charge by offset from their start.

        If the day's final state of charge is free, the plan extends over the following days.
        """
        battery = self._battery
        states_mwh = {0: self._stored_mwh}
        if battery is None:
            return gate.delivery, {}
        if battery.end_of_day_mwh is not None:
            return gate.delivery, states_mwh | {gate.periods: battery.end_of_day_mwh}
        days = round(battery.energy_mwh / battery.power_mw / 2)
        days = min(max(days, _LEAST_DAYS_AHEAD), _MOST_DAYS_AHEAD)
        stop = gate.calendar.day_bounds.take(gate.day_number + 1 + days, mode="clip")
        return slice(gate.delivery.start, int(stop)), states_mwh

    def _arbitrage_plan(self, gate: Gate) -> Plan:
        """Return the plan for a market in which imbalance is never profitable.

        The best bid then equals the metered output, so the battery can be optimised separately.
        """
        periods, states_mwh = self._horizon(gate)
        wind_mw, price = (
            gate.read(name, periods, actual=True) for name in ("production", "day_ahead_price")
        )
        price = np.where(_must_rest(gate, periods), np.nan, price)
        battery_mw = self._arbitrage.best_mw(
            cast(Battery, self._battery), price, gate.market.period_hours, states_mwh
        )
        running = np.ones((len(price), len(self._may_stop)))
        return Plan(np.array([np.nan_to_num(wind_mw) + battery_mw]), running, battery_mw)

    def _whole_plan(self, gate: Gate) -> Plan:
        """Return the plan that jointly optimises all venues, farms and the battery."""
        periods, states_mwh = self._horizon(gate)
        producer = gate.producer
        market = gate.market
        if not self._plans_assets:
            producer = producer.model_copy(update={"battery": None})
        farms = producer.parts
        count = periods.stop - periods.start
        price = gate.read("day_ahead_price", slice(0, len(gate.calendar)), actual=True)
        negative_spell_s = negative_spells_s(price, periods, gate.calendar.period_s)
        month_price = month_prices(price, gate.calendar, periods)
        available_mw, rate = np.zeros((2, count, len(farms)))
        for number, (name, farm) in enumerate(farms.items()):
            available_mw[:, number] = np.nan_to_num(
                gate.farm(name).read("production", periods, actual=True)
            )
            rate[:, number] = np.nan_to_num(
                market.production_rate(farm.support, price[periods], negative_spell_s, month_price)
            )
        limit_mw = producer.grid_limit_mw or np.inf
        # A farm that may not stop is curtailed only by its share of the excess over the grid limit.
        total_mw = available_mw.clip(min=0).sum(axis=1, keepdims=True)
        kept = np.minimum(limit_mw / np.maximum(total_mw, 1e-9), 1)
        least_mw = np.minimum(np.where(self._may_stop, 0, available_mw * kept), available_mw)
        assets = Assets(
            available_mw=available_mw,
            least_mw=least_mw,
            support_rate=rate,
            grid_limit_mw=limit_mw,
            battery=self._battery,
            hours=market.period_hours,
            states_mwh=states_mwh,
            must_rest=_must_rest(gate, periods),
        )
        stages, clears_s = _stages(gate, periods, self._venues, producer)
        if not (blocks := _blocks(gate, periods, producer)):
            raise NoSolutionError("no period settles")
        return best_plan(stages, blocks, np.argsort(clears_s.T, kind="stable"), assets)


def _must_rest(gate: Gate, periods: slice) -> Bools:
    """Return a mask of the periods in which missing data forces the battery to idle."""
    balancing = Balancing(gate.market, gate.columns)
    span = with_lookback(periods, balancing.memory)
    data = {name: gate.read(name, span, actual=True) for name in balancing.columns}
    lacks_price = np.logical_or(*balancing.missing_prices(data))[balancing.memory :]
    return np.asarray(lacks_price | np.isnan(gate.read("production", periods, actual=True)))


def _imbalance_never_pays(market: Market) -> bool:
    limits = market.imbalance_price_floor, market.imbalance_price_cap, market.max_bid_deviation
    return market.imbalance_never_pays and market.product_periods == 1 and limits == (None,) * 3


def _stages(
    gate: Gate, periods: slice, venues: Sequence[IntradayTable], producer: Producer
) -> tuple[list[Stage], Ints]:
    """Return the trading stages (day-ahead, then each intraday venue) and their clearing times.

    The times are in Unix seconds, by stage and period. Day-ahead has 0, so that it sorts first.
    """
    market = gate.market
    count = periods.stop - periods.start
    if gate.has("forecast"):
        data_forecast_mw = gate.read("forecast", periods, actual=True)
    else:
        data_forecast_mw = np.full(count, np.nan)
    # A period without a day-ahead price is not settled, so its price here does not matter.
    price = np.nan_to_num(gate.read("day_ahead_price", periods, actual=True))
    limits_mw = producer.offer_limits_mw(bid_limits_mw(market, data_forecast_mw, gate.capacity_mw))
    stages = [Stage(price, market.product_periods, limits_mw)]
    clears_s = [np.zeros(count, dtype=np.int64)]
    low_mw, high_mw = (np.full(count, limit_mw) for limit_mw in producer.position_limits_mw)
    for venue in venues:
        gates = gate.timetable.venues[venue.name]
        number = gate_of_periods(gates, periods)
        size = market.periods_in(venue.product)
        product_price = product_means(gate.read(venue.price, periods, actual=True), size)
        price = np.where(number < 0, np.nan, product_price)
        most_mw = np.inf if venue.max_volume_mw is None else venue.max_volume_mw
        stages.append(
            Stage(price, size, (low_mw, high_mw), venue.trading_cost, venue.price_impact, most_mw)
        )
        gate_clears_s = gates.results_s if venue.is_auction else gates.closes_s
        clears_s.append(np.append(gate_clears_s, 0)[number])
    return stages, np.array(clears_s)


def _blocks(gate: Gate, periods: slice, producer: Producer) -> list[Block]:
    """Return revenue as a function of imbalance, for each block of periods netted together."""
    size = gate.market.netted_periods
    power_mw = producer.battery.power_mw if producer.battery else 0
    withheld_mw = 0 if producer.is_plain and not producer.curtail else 1.5 * gate.capacity_mw
    imbalance_range_mw = -2 * power_mw, gate.capacity_mw + withheld_mw + 2 * power_mw
    points_mw, cost = hindsight(gate, periods, size).cost_points(*imbalance_range_mw)
    # Revenue excluding the sale of the position itself, per hour and up to a constant.
    price = gate.read("day_ahead_price", periods, actual=True)[:, np.newaxis]
    revenue = -cost / gate.market.period_hours - price * points_mw
    blocks = []
    for first in range(0, len(revenue), size):
        settled = first + np.flatnonzero((~np.isnan(revenue[first : first + size])).any(axis=1))
        if settled.size:
            usable = ~np.isnan(revenue[settled].sum(axis=0))
            blocks.append(
                Block(settled, points_mw[first, usable], revenue[settled][:, usable].sum(axis=0))
            )
    return blocks
