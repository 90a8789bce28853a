"""`passive_balancing` for a battery: `dispatch = "schedule"`, plus a response in real time.

`passive` decides whether a response pays. This controller limits it, so that the battery's sold
schedule and its reserves stay deliverable.
"""

import math

from agents.agent import Delivery, Setup
from agents.controllers.battery import within
from agents.controllers.battery_schedule import Scheduled
from agents.controllers.passive import Signal, pays_battery, wanted_mw
from agents.gate import Gate
from markets.arrays import ROUNDING_MW, Floats


class PassiveBattery(Scheduled):
    """Delivers its day-ahead schedule, and deviates against the published system imbalance."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.producer.passive_balancing is not None
        self._settings = setup.producer.passive_balancing
        self._wind_capacity_mw = setup.producer.capacity
        self._wanted_mw = 0.0
        #: The part of the current period's set point that is a response, in MW.
        self.response_mw = 0.0

    def start_period(self, signal: Signal | None) -> None:
        """Receive the latest published imbalance, before the period's set point is asked for."""
        self.response_mw = 0.0
        self._wanted_mw = 0.0
        if signal and pays_battery(self._battery, signal):
            self._wanted_mw = wanted_mw(self._settings, signal)

    def set_point_mw(self, now: Delivery) -> float:
        period = slice(now.period, now.period + 1)
        schedule_mw = float(self.schedule_mw(period)[0])
        if not self._wanted_mw:
            return schedule_mw
        usual_mw = within(schedule_mw, *now.limits_mw)
        low_mw, high_mw = self._free_range_mw(now)
        response_mw = within(self._wanted_mw, min(low_mw - usual_mw, 0), max(high_mw - usual_mw, 0))
        if abs(response_mw) < ROUNDING_MW:
            return schedule_mw
        self.response_mw = response_mw
        return usual_mw + response_mw

    def _free_range_mw(self, now: Delivery) -> tuple[float, float]:
        """Return the lowest and highest output that leave the schedule and reserves deliverable."""
        storage = self.storage(now.period)
        low_mw, high_mw = storage.set_point_range_mw(
            now.period, now.stored_mwh, may_charge=True, may_discharge=True
        )
        # An activation needs room in the grid connection too. Charging does not count on the wind,
        # which may still be curtailed.
        down_mw, up_mw = storage.reserved.mw[:, now.period - storage.periods.start].tolist()
        wind_mw = self._wind_capacity_mw if math.isnan(now.wind_mw) else now.wind_mw
        grid_low_mw = -self._limit_mw - min(wind_mw, 0) + down_mw
        grid_high_mw = self._limit_mw - wind_mw - up_mw
        least_mw, most_mw = now.limits_mw
        return max(low_mw, grid_low_mw, least_mw), min(high_mw, grid_high_mw, most_mw)

    def _day_plan_mw(self, gate: Gate, wind_mw: Floats) -> Floats:
        """Return the day's plan, which leaves `energy_share` of the energy capacity unused."""
        kept_mwh = self._settings.energy_share * self._battery.energy_mwh
        if not kept_mwh or self.has_reserves(gate):
            return super()._day_plan_mw(gate, wind_mw)
        traded_mwh = self._battery.energy_mwh - kept_mwh
        traded = self._battery.model_copy(update={"energy_mwh": traded_mwh})
        # The part that is kept starts the day as near to half full as possible.
        stored_mwh = self.expected_mwh(gate, gate.delivery.start)
        start_mwh = within(stored_mwh - kept_mwh / 2, 0, traded_mwh)
        return self._best_mw(gate, gate.day_number, traded, start_mwh, wind_mw)
