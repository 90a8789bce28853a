"""`dispatch = "adaptive"`: a battery that is split between arbitrage and firming the wind.

Firming means offsetting the wind's imbalance in real time. The arbitrage part is planned as in
`battery_schedule`, and planned again intraday. docs/methods/adaptive.md describes the method.
"""

from typing import NamedTuple

import numpy as np

from agents.agent import Delivery, Setup
from agents.controllers.base import Answer
from agents.controllers.battery import within
from agents.controllers.battery_schedule import Scheduled
from agents.forecasting.online import EnsembleWeights
from agents.forecasting.prices.costs import trial_revenue
from agents.forecasting.prices.firming import FirmingValue
from agents.gate import Gate
from agents.models.solver import NoSolutionError
from agents.models.storage import Arbitrage
from agents.venue_gates import IntradayGate
from markets.arrays import ROUNDING_MW, Floats
from markets.venues.offers import product_bids_mw, product_means

_HALF_LIFE_DAYS = 120
_TRIAL_DAYS = 45
#: The candidate shares of the battery to set aside for firming.
_FIRMING_SHARES = np.array([0, 0.1, 0.25, 0.5, 1])
#: The gain per MWh that a change of plan must exceed, because the plan uses day-ahead prices as an
#: estimate of intraday prices.
_REPLAN_MARGIN = 3.0


class _Replan(NamedTuple):
    """A revised plan from period `first` to the day's end, and the venue that trades the change."""

    venue: str
    first: int
    plan_mw: Floats


class AdaptiveDispatch(Scheduled):
    """Splits the battery between arbitrage and firming, according to out-of-sample revenue.

    Each past day is settled once for every candidate firming share, and the results determine the
    share for the next day.
    """

    trades = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._weights = EnsembleWeights(
            _FIRMING_SHARES[:, np.newaxis], _HALF_LIFE_DAYS, z_threshold=1
        )
        self._trial_plans_mw: dict[int, Floats] = {}
        self._trial_mwh = 0.0
        self._firm_trials_mwh = np.zeros(len(_FIRMING_SHARES))
        self._shares: dict[int, float] = {}
        self._firming: FirmingValue | None = None
        self._firm_mwh = 0.0  # the part of the state of charge set aside for firming
        self._firming_share_now = 0.0
        self._replans: dict[int, _Replan] = {}
        self._replanning = Arbitrage()
        self._next_trial = -1

    def on_measured_state_of_charge(self, change_mwh: float) -> None:
        if self._firming_share_now:  # the schedule fixes the arbitrage part, so adjust firming
            self._firm_mwh = max(self._firm_mwh + change_mwh, 0)

    def set_point_mw(self, now: Delivery) -> float:
        share = self._firming_share_now = self._shares.get(now.day_number, 0)
        last_day = max(self._shares, default=now.day_number)
        planned = slice(now.period, int(now.gate.calendar.day_bounds[last_day + 1]))
        schedule_mw = self.schedule_mw(planned)
        plan_mw = float(schedule_mw[0])
        part = self._battery.share(share)
        hours = now.gate.market.period_hours
        self._firm_mwh = min(self._firm_mwh, part.energy_mwh, now.stored_mwh)
        if not share:
            if self._firming is None:
                return plan_mw
            return self._firming.best_mw(now, self._battery, schedule_mw)
        firm_mw = within(now.shortfall_mw - plan_mw, *part.limits_mw(self._firm_mwh, hours))
        power_mw = within(plan_mw + firm_mw, *now.limits_mw)
        actual_change_mwh = self._battery.change_mwh(power_mw, hours)
        planned_change_mwh = self._battery.change_mwh(plan_mw, hours)
        change_mwh = actual_change_mwh - planned_change_mwh
        self._firm_mwh = max(self._firm_mwh + change_mwh, 0)
        return power_mw

    def intraday_mw(self, gate: IntradayGate, answer: Answer) -> Floats:
        """Return the trade that moves the battery's schedule to its revised plan.

        At a day's first intraday gate, the rest of the day is planned again on the published
        day-ahead prices. That venue's gates trade the change. Later venues have no new information,
        so they trade nothing. While the battery has reserve commitments, continuous trading is used
        only to restore the state of charge.
        """
        has_firming_part = self._shares.get(gate.day_number, 1) > 0
        if (has_firming_part or not gate.venue.is_auction) and self.has_reserves(gate):
            self._replans.pop(gate.day_number, None)
            return np.zeros(gate.periods)
        replan = self._replans.get(gate.day_number)
        if replan is not None and replan.venue != gate.venue.name:
            return np.zeros(gate.periods)
        if replan is None or self._last_order_unfilled(replan, gate):
            rest = slice(gate.delivery.start, gate.calendar.periods_of(gate.day_number).stop)
            replan = _Replan(gate.venue.name, rest.start, self._new_plan_mw(gate, rest))
            self._replans[gate.day_number] = replan
            self._replans.pop(gate.day_number - 2, None)
        target_mw = replan.plan_mw[gate.delivery.start - replan.first :][: gate.periods]
        return target_mw - self.schedule_mw(gate.delivery)

    def _last_order_unfilled(self, replan: _Replan, gate: IntradayGate) -> bool:
        """Return whether the last order went unfilled, which invalidates the rest of the plan."""
        last = gate.delivery.start - 1
        missed_mw = replan.plan_mw[last - replan.first] - self.schedule_mw(slice(last, last + 1))[0]
        return bool(abs(missed_mw) > gate.market.lot_mw + ROUNDING_MW)

    def _new_plan_mw(self, gate: IntradayGate, periods: slice) -> Floats:
        """Return the best plan at day-ahead prices, or the current schedule if none is feasible."""
        venue = gate.venue
        held_mw = self.schedule_mw(periods)
        size = gate.market.periods_in(venue.product)
        hours = gate.market.period_hours
        battery = self._battery.share(1 - self._shares.get(gate.day_number, 1))
        is_whole = np.allclose(product_means(held_mw, size), held_mw)
        has_room = venue.max_volume_mw is None or venue.max_volume_mw >= 2 * battery.power_mw
        # Keep the schedule if the venue's products are too long or its volume limit is too low.
        if not (is_whole and has_room and battery.energy_mwh):
            return held_mw
        states_mwh = {
            steps: within(
                self.expected_mwh(gate, period) - self._firm_mwh,
                0,
                battery.energy_mwh,
            )
            for steps, period in ((0, periods.start), (len(held_mw[::size]), periods.stop))
        }
        price = product_means(gate.read("day_ahead_price", periods), size)[::size]
        if gate.has("forecast"):
            wind_mw = np.nan_to_num(gate.latest("forecast", periods))
        else:
            wind_mw = np.zeros(len(held_mw))
        wind_mw = product_means(wind_mw, size)[::size]
        limits_mw = -self._limit_mw - wind_mw, self._limit_mw - wind_mw
        limits_mw = self._within_available_mw(
            gate, periods.start, size, battery.power_mw, limits_mw
        )
        cost = venue.trading_cost - venue.price_impact * battery.power_mw + _REPLAN_MARGIN
        try:
            best_mw = self._replanning.best_mw(
                battery,
                price,
                size * hours,
                states_mwh,
                limits_mw,
                (held_mw[::size], cost),
                self._reserve_limits(gate, periods, size, len(price)),
            )
        except NoSolutionError:
            return held_mw
        return np.repeat(best_mw, size)[: len(held_mw)]

    def _day_plan_mw(self, gate: Gate, wind_mw: Floats) -> Floats:
        share = self._firming_share(gate)
        has_reserves = self.has_reserves(gate) and self.headroom(gate.delivery).has_reserves
        if has_reserves:  # reserve commitments need a plan for the whole battery
            share = 0.0
        self._shares[gate.day_number] = share
        gate.record("firming", share=share)
        if has_reserves:
            return super()._day_plan_mw(gate, wind_mw)
        if share == 1:
            return np.zeros(gate.periods)
        battery = self._battery.share(1 - share)
        stored_mwh = self.expected_mwh(gate, gate.delivery.start) - self._firm_mwh
        return self._best_mw(
            gate, gate.day_number, battery, within(stored_mwh, 0, battery.energy_mwh), wind_mw
        )

    def _firming_share(self, gate: Gate) -> float:
        """Return the share of the battery to set aside for firming on the delivery day.

        Every day gets a trial arbitrage plan for the whole battery, which is scored once the day's
        outcomes are published.
        """
        if not (gate.capacity_mw and gate.has("forecast")):
            return 0.0
        calendar = gate.calendar
        battery = self._battery
        self._firming = FirmingValue(gate)
        first_day = max(self._next_trial, gate.day_number - _TRIAL_DAYS, 0)
        for day in range(first_day, gate.day_number + 1):
            wind_mw = np.nan_to_num(gate.read("forecast", calendar.periods_of(day)))
            self._trial_plans_mw[day] = self._best_mw(
                gate, day, battery, self._trial_mwh, wind_mw, is_real=False
            )
            for power_mw in self._trial_plans_mw[day].tolist():
                self._trial_mwh = battery.stored_after_mwh(
                    self._trial_mwh, power_mw, gate.market.period_hours
                )
        self._next_trial = gate.day_number + 1
        published_days = [
            day for day in self._trial_plans_mw if calendar.day_bounds[day + 1] <= gate.past().stop
        ]
        for day in published_days:
            self._score_day(gate, calendar.periods_of(day), self._trial_plans_mw.pop(day))
        wanted = float(self._weights.weights()[0])
        return float(_FIRMING_SHARES[np.abs(_FIRMING_SHARES - wanted).argmin()])

    def _score_day(self, gate: Gate, periods: slice, plan_mw: Floats) -> None:
        """Settle a past day once for each firming share. Arrays are by period and share."""
        market = gate.market
        real_mw = gate.read("production", periods)
        sold_mw = product_bids_mw(market, gate.read("forecast", periods), gate.capacity_mw)
        firm_mw = np.zeros((len(real_mw), len(_FIRMING_SHARES)))
        for number, share in enumerate(_FIRMING_SHARES.tolist()):
            part = self._battery.share(share)
            stored_mwh = float(self._firm_trials_mwh[number])
            for row, short_mw in enumerate((sold_mw - real_mw).tolist() if share else ()):
                firm_mw[row, number] = power_mw = within(
                    short_mw, *part.limits_mw(stored_mwh, market.period_hours)
                )
                stored_mwh = part.stored_after_mwh(stored_mwh, power_mw, market.period_hours)
            self._firm_trials_mwh[number] = stored_mwh
        planned_mw = np.outer(plan_mw, 1 - _FIRMING_SHARES)
        metered_mw = real_mw[:, np.newaxis] + planned_mw + firm_mw
        revenue = trial_revenue(gate, periods, sold_mw[:, np.newaxis] + planned_mw, metered_mw)
        wear = self._battery.wear_cost * market.energy_mwh(
            (planned_mw + firm_mw).clip(min=0).sum(axis=0)
        )
        self._weights.add(revenue - wear)
