"""Controllers that carry out a daily plan made by the strategy.

`agents.strategies.perfect_foresight` optimises its farms and battery together, and uses these
controllers so that the default policies do not alter its plan.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.agent import Delivery, Setup
from agents.controllers.base import Answer
from agents.controllers.battery import BatteryController
from agents.controllers.farms import FarmController
from agents.gate import Gate
from agents.producer import Producer
from markets.arrays import Bools, Floats
from markets.market import Market


class DayPlan(NamedTuple):
    """The plan for one day's farms and battery."""

    #: The number of the day's first period.
    first: int
    #: The share of each farm that runs, by period and farm.
    running: Floats
    #: The battery's power in each period. Discharging is positive.
    battery_mw: Floats


class PlannedFarms(FarmController):
    """Runs each farm at its planned share, and passes on the strategy's bid unchanged.

    `plans` maps day numbers to plans. The strategy adds to it as the run proceeds.
    """

    def __init__(self, producer: Producer, plans: Mapping[int, DayPlan]) -> None:
        super().__init__(producer)
        self._plans = plans
        self.may_stop = self.may_stop or self.curtails or producer.grid_limit_mw is not None
        self.curtails = False

    def lowest_prices(self, market: Market) -> Floats:
        return np.full(len(self.assets), market.price_floor)

    def running(self, market: Market, day: int, price: Floats, marginal_share: Floats) -> Floats:
        if day in self._plans:
            return self._plans[day].running
        return np.ones((len(price), len(self.assets)))

    def _allowed(
        self, market: Market, asked_mw: Floats, forecasts_mw: Floats, slack_mw: tuple[float, float]
    ) -> tuple[Floats, Bools]:
        return asked_mw, np.zeros(asked_mw.shape, dtype=bool)


class PlannedBattery(BatteryController):
    """Follows the day's plan, which the strategy's bid already includes. Idles without a plan."""

    is_in_answer = True
    _can_trade = False

    def __init__(self, setup: Setup, plans: Mapping[int, DayPlan]) -> None:
        super().__init__(setup)
        self._plans = plans

    def day_ahead_mw(self, gate: Gate, answer: Answer) -> Floats:
        plan = self._plans.get(gate.day_number)
        return np.zeros(gate.periods) if plan is None else plan.battery_mw

    def set_point_mw(self, now: Delivery) -> float:
        plan = self._plans.get(now.day_number)
        return 0.0 if plan is None else float(plan.battery_mw[now.period - plan.first])
