"""`dispatch = "schedule"`: a battery that trades price arbitrage day-ahead and delivers the plan.

The optimisation is in `agents.models.storage`, and `battery_adaptive` extends this controller.
docs/methods/adaptive.md describes the method.
"""

import numpy as np

from agents.agent import Setup
from agents.controllers.base import Answer
from agents.controllers.battery import BatteryController
from agents.forecasting.prices.day_ahead import DayAheadPrices
from agents.gate import Gate
from agents.models.solver import NoSolutionError
from agents.models.storage import Arbitrage, ReserveLimits
from markets.arrays import Floats
from markets.assets.battery import Battery
from markets.venues.offers import product_means


class Scheduled(BatteryController):
    """Plans arbitrage at forecast prices, bids it at any price, and delivers what cleared."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._prices = DayAheadPrices(setup)
        self._arbitrage = Arbitrage(has_flat_prices=setup.market.auction is not None)
        self._limit_mw = setup.producer.grid_limit_mw or np.inf

    def day_ahead_mw(self, gate: Gate, answer: Answer) -> Floats:
        if gate.day < self._start:
            return np.zeros(gate.periods)
        return self._day_plan_mw(gate, answer.most_mw)

    def _day_plan_mw(self, gate: Gate, wind_mw: Floats) -> Floats:
        stored_mwh = self.expected_mwh(gate, gate.delivery.start)
        return self._best_mw(gate, gate.day_number, self._battery, stored_mwh, wind_mw)

    def _best_mw(
        self,
        gate: Gate,
        day: int,
        battery: Battery,
        stored_mwh: float,
        wind_mw: Floats,
        *,
        is_real: bool = True,
    ) -> Floats:
        """Return the most profitable battery power for each period of a day, at forecast prices.

        Unless `end_of_day_mwh` fixes the final state of charge, the plan includes a typical next
        day, which gives the remaining energy a value. A trial plan (`is_real=False`) ignores
        reserve commitments.
        """
        size = gate.market.product_periods
        price, next_price = self._prices.forecast(gate, day)
        steps = len(price[::size])
        states_mwh = {0: stored_mwh}
        if battery.end_of_day_mwh is None:
            wind_mw = np.append(wind_mw, np.zeros(len(price)))
            price = np.append(price, next_price)
        else:
            price = np.nan_to_num(price)
            states_mwh[steps] = battery.end_of_day_mwh
        wind_mw = product_means(wind_mw, size)[::size]
        # Wind that the grid cannot take is free to store.
        is_free = wind_mw > self._limit_mw + battery.power_mw / 2
        price = np.where(is_free, 0, product_means(price, size)[::size])
        limits_mw = -self._limit_mw - wind_mw, self._limit_mw - wind_mw
        first = gate.calendar.periods_of(day).start
        limits_mw = self._within_available_mw(gate, first, size, battery.power_mw, limits_mw)
        kept = None
        if is_real:
            kept = self._reserve_limits(gate, gate.calendar.periods_of(day), size, len(price))
        try:
            best_mw = self._arbitrage.best_mw(
                battery, price, size * gate.market.period_hours, states_mwh, limits_mw, kept=kept
            )
        except NoSolutionError:
            best_mw = np.zeros(steps)
        return np.repeat(best_mw[:steps], size)[: len(next_price)]

    def _reserve_limits(
        self, gate: Gate, periods: slice, size: int, steps: int
    ) -> ReserveLimits | None:
        """Return the limits that reserves put on a plan of `steps` steps of `size` periods each.

        Returns None without reserves. If the plan is longer than `periods`, the next day is assumed
        to have the same reserves.
        """
        if not self.has_reserves(gate):
            return None
        storage = self.storage(gate.next_period)
        rows = storage.rows(periods)
        if not storage.reserved.mw[:, rows.start : rows.stop + 1].any():
            return None
        firsts = np.arange(0, periods.stop - periods.start, size)

        def highest_by_step(by_period: Floats) -> Floats:
            return np.resize(np.maximum.reduceat(by_period[rows], firsts), steps)

        def highest_by_boundary(by_boundary: Floats) -> Floats:
            """Return the bound at each step boundary. One inside a step applies at both ends."""
            inside = by_boundary[:-1].copy()
            inside[rows.start + firsts] = -np.inf
            at_start = highest_by_step(by_boundary[:-1])
            at_end = np.resize(by_boundary[np.append(rows.start + firsts[1:], rows.stop)], steps)
            at_end = np.maximum(at_end, highest_by_step(inside))
            return np.asarray(np.maximum(np.append(at_start, -np.inf), np.append(-np.inf, at_end)))

        least_mwh, most_mwh = storage.reserve_range
        return ReserveLimits(
            low_mw=highest_by_step(storage.low_mw),
            high_mw=-highest_by_step(-storage.high_mw),
            least_mwh=highest_by_boundary(least_mwh),
            most_mwh=-highest_by_boundary(-most_mwh),
        )
