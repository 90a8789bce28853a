"""A yardstick: the most that any bids and trades could have earned."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from agents.agent import Agent, Bid, Setup
from agents.gate import Gate, IntradayGate
from agents.models.day_plan import Block, Stage, best_trades_by_stage_mw
from agents.models.hindsight import hindsight, hindsight_bids_mw
from agents.models.solver import NoSolutionError
from agents.options import Method
from markets.arrays import Floats, Ints
from markets.timetable import gate_of_periods
from markets.venues.offers import bid_limits_mw, product_means


@dataclass(kw_only=True)
class PerfectForesight(Agent):
    """Makes the best bid in hindsight, knowing production and all prices."""

    method: Method = "exact"

    looks_ahead = True

    def prepare(self, setup: Setup) -> None:
        self._trades = setup.producer.intraday is None
        self._planned_mw: dict[int, dict[str, Floats]] = {}

    def bid(self, gate: Gate) -> Bid:
        market, production_mw = gate.market, gate.actual("production")
        venues = market.intraday if self._trades else ()
        if not venues and market.netted_periods == 1:
            bid_mw = hindsight_bids_mw(gate, gate.delivery, self.method)
            return Bid(bid_mw, forecast_mw=production_mw, fallback=np.isnan(bid_mw))
        stages, closes_s = _stages(gate, len(venues))
        blocks, sold_mw = _blocks(gate), np.full((len(stages), gate.periods), np.nan)
        if blocks:
            with suppress(NoSolutionError):
                sold_mw = best_trades_by_stage_mw(
                    stages, blocks, np.argsort(closes_s.T, kind="stable")
                )
        self._planned_mw.pop(gate.day_number - 2, None)
        self._planned_mw[gate.day_number] = {
            v.name: mw for v, mw in zip(venues, np.nan_to_num(sold_mw[1:]), strict=True)
        }
        bid_mw = sold_mw[0].clip(0, gate.capacity_mw)
        return Bid(bid_mw, forecast_mw=production_mw, fallback=np.isnan(bid_mw))

    def trade(self, gate: IntradayGate) -> Floats | None:
        if gate.day_number not in self._planned_mw:  # its offer came from outside
            return None
        first = gate.delivery.start - int(gate.calendar.day_bounds[gate.day_number])
        return self._planned_mw[gate.day_number][gate.venue.name][first : first + gate.periods]


def _stages(gate: Gate, venue_count: int) -> tuple[list[Stage], Ints]:
    """The day-ahead market and each venue, and when each one's trade for each period clears."""
    market, size_mw = gate.market, gate.capacity_mw
    given_mw = gate.forecast() if gate.has("forecast") else np.full(gate.periods, np.nan)
    # Where no price came out, nothing settles, and any will do.
    price = np.nan_to_num(gate.actual("day_ahead_price"))
    stages = [Stage(price, market.product_periods, bid_limits_mw(market, given_mw, size_mw))]
    clears_s = [np.zeros(gate.periods, dtype=np.int64)]
    for venue, gates in zip(market.intraday[:venue_count], gate.timetable.intraday, strict=False):
        number, size = gate_of_periods(gates, gate.delivery), market.periods_in(venue.product)
        price = product_means(gate.read(venue.price, gate.delivery, actual=True), size)
        most_mw = np.inf if venue.max_volume_mw is None else venue.max_volume_mw
        limits_mw = np.zeros(gate.periods), np.full(gate.periods, size_mw)
        stages.append(
            Stage(
                np.where(number < 0, np.nan, price),
                size,
                limits_mw,
                venue.trading_cost,
                venue.price_impact,
                most_mw,
            )
        )
        clears_s.append(
            np.append(gates.results_s if venue.is_auction else gates.closes_s, 0)[number]
        )
    return stages, np.array(clears_s)


def _blocks(gate: Gate) -> list[Block]:
    size = gate.market.netted_periods
    points_mw, cost = hindsight(gate, gate.delivery, size).cost_points()
    # Revenue beside what the position itself is sold for, per hour and up to a constant.
    price = gate.actual("day_ahead_price")[:, np.newaxis]
    revenue = -cost / gate.market.period_hours - price * points_mw
    blocks = []
    for first in range(0, gate.periods, size):
        is_known = ~np.isnan(revenue[first : first + size])
        periods = first + np.flatnonzero(is_known.any(axis=1))
        if periods.size:
            usable = ~np.isnan(revenue[periods].sum(axis=0))
            blocks.append(
                Block(periods, points_mw[first, usable], revenue[periods][:, usable].sum(axis=0))
            )
    return blocks
