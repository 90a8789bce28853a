"""The energy that a battery has free, given its schedule, its reserves and its end-of-day target.

The state of charge is tracked at the boundaries between periods, so n periods have n + 1 values.
Day-ahead plans, reserve offers, intraday trades and set points all read it from here.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from markets.arrays import ROUNDING_MW, Floats
from markets.assets.battery import Battery
from markets.calendar import Calendar
from markets.headroom.commitments import Reserved, side_of
from markets.headroom.power import Headroom
from markets.settings import HOUR_S


class ChargeRange(NamedTuple):
    """The lowest and the highest state of charge at each boundary between periods, in MWh."""

    least_mwh: Floats
    most_mwh: Floats


class Backing(NamedTuple):
    """The energy that each MW of a new reserve offer needs."""

    directions: tuple[int, ...]
    #: The hours for which the state of charge must be able to sustain it.
    hours: float
    #: The hours of that energy that an activation can take within one period.
    callable_h: float
    #: Whether earlier commitments count with their safety margins, or only as products require.
    counts_margins: bool


class StorageHeadroom:
    """One battery's free energy from the current period to the end of the open books.

    Parameters
    ----------
    battery
        Its settings.
    calendar, periods
        The run's calendar, and the periods that are covered.
    headroom
        The battery's free power in those periods.
    first_period
        The first period that is booked. The battery is idle until then.
    follows_schedule
        False if the battery reaches its end-of-day state without scheduling it.
    """

    def __init__(
        self,
        battery: Battery,
        calendar: Calendar,
        periods: slice,
        headroom: Headroom,
        *,
        first_period: int = 0,
        follows_schedule: bool = True,
    ) -> None:
        self.battery = battery
        self.periods = periods
        self.hours = calendar.period_s / HOUR_S
        self._calendar = calendar
        self._first_period = first_period
        commitments = headroom.commitments
        #: The reserves, by direction and period.
        self.reserved = Reserved._make(commitments.reserves[..., 0])
        reserved_periods = periods.start + np.flatnonzero(self.reserved.mw.any(axis=0))
        self._last_reserved = int(reserved_periods[-1]) if reserved_periods.size else -1
        self.is_scheduled = commitments.is_scheduled[:, 0]
        self._is_fixed = self.is_scheduled & follows_schedule
        self._schedule_mw: list[float] = commitments.schedule_mw[:, 0].tolist()
        low_mw, high_mw = headroom.output_range_mw()
        #: The outputs at which the reserves' power stays free.
        self.low_mw, self.high_mw = low_mw[:, 0], high_mw[:, 0]

    def rows(self, periods: slice) -> slice:
        """Return the rows of some of the covered periods."""
        return slice(periods.start - self.periods.start, periods.stop - self.periods.start)

    def has_reserves_from(self, period: int) -> bool:
        """Return whether it has reserves in the period with this number or in a later one."""
        return period <= self._last_reserved

    @cached_property
    def physical_range(self) -> ChargeRange:
        """The states of charge from which each day can still end as it must."""
        battery = self.battery
        count = len(self._schedule_mw)
        least_mwh = np.zeros(count + 1)
        most_mwh = np.full(count + 1, battery.energy_mwh)
        if battery.end_of_day_mwh is not None:
            day_ends = self._calendar.day_bounds[self._calendar.day_of[self.periods] + 1]
            periods = np.arange(self.periods.start, self.periods.stop)
            periods_left = np.where(periods < self._first_period, np.inf, day_ends - periods - 1)
            rise_mwh = periods_left * battery.change_mwh(-battery.power_mw, self.hours)
            fall_mwh = periods_left * -battery.change_mwh(battery.power_mw, self.hours)
            least_mwh[1:] = np.maximum(battery.end_of_day_mwh - rise_mwh, 0)
            most_mwh[1:] = np.minimum(battery.end_of_day_mwh + fall_mwh, battery.energy_mwh)
        return ChargeRange(least_mwh, most_mwh)

    @cached_property
    def reserve_range(self) -> ChargeRange:
        """The states of charge that back the reserves of the periods on both sides of a boundary.

        What the products require comes first. Safety margins share the capacity that is left.
        """
        capacity_mwh = self.battery.energy_mwh
        required_mwh = self._stored_mwh(self.reserved.required_mwh)
        margin_mwh = np.maximum(self._stored_mwh(self.reserved.kept_mwh) - required_mwh, 0)
        required_mwh = _scaled_to_fit(required_mwh, capacity_mwh)
        margin_mwh = _scaled_to_fit(margin_mwh, capacity_mwh - required_mwh.sum(axis=0))
        room_mwh, held_mwh = required_mwh + margin_mwh

        floor_mwh, ceiling_mwh = self.physical_range
        down_mwh, up_mwh = self.reserved.callable_mwh / self.battery.discharge_efficiency
        least_mwh = held_mwh
        most_mwh = capacity_mwh - room_mwh
        if self.battery.end_of_day_mwh is not None:
            least_mwh = np.maximum(least_mwh, floor_mwh + np.append(0, up_mwh))
            limited_mwh = np.minimum(most_mwh, ceiling_mwh - np.append(0, down_mwh))
            most_mwh = np.where(ceiling_mwh < capacity_mwh, limited_mwh, most_mwh)
        middle_mwh = (least_mwh + most_mwh) / 2
        return ChargeRange(
            np.minimum(least_mwh, middle_mwh).clip(floor_mwh, ceiling_mwh),
            np.maximum(most_mwh, middle_mwh).clip(floor_mwh, ceiling_mwh),
        )

    def set_point_range_mw(
        self, period: int, stored_mwh: float, *, may_charge: bool, may_discharge: bool
    ) -> tuple[float, float]:
        """Return the lowest and highest output in one period that keep all later reserves backed.

        Parameters
        ----------
        period
            The period's number.
        stored_mwh
            The state of charge at its start.
        may_charge, may_discharge
            Whether the range may exclude the schedule, in order to raise or to lower the state of
            charge. That restores it through imbalance.
        """
        row = period - self.periods.start
        least_mwh, most_mwh = self._targets_mwh[row + 1]
        high_mw = self.battery.power_for_mw(least_mwh - stored_mwh, self.hours)
        low_mw = self.battery.power_for_mw(most_mwh - stored_mwh, self.hours)
        if not may_charge:
            high_mw = max(high_mw, self._schedule_mw[row])
        if not may_discharge:
            low_mw = min(low_mw, self._schedule_mw[row])
        free_mw = float(self.low_mw[row]), float(self.high_mw[row])
        return _clip(low_mw, *free_mw), _clip(high_mw, *free_mw)

    def projected_mwh(self, now: int, stored_mwh: float, periods: slice) -> Floats:
        """Return the expected state of charge at the boundaries of some periods.

        The battery follows its schedule, and restores the energy that its reserves need.

        Parameters
        ----------
        now, stored_mwh
            The next period to be delivered, and the state of charge at its start.
        periods
            Periods from `now` on.
        """
        path_mwh = [stored_mwh]
        for period in range(now, periods.stop):
            power_mw = self._schedule_mw[period - self.periods.start]
            if period < self._first_period:
                power_mw = 0.0
            elif self.has_reserves_from(period):
                allowed_mw = self.set_point_range_mw(
                    period, path_mwh[-1], may_charge=True, may_discharge=True
                )
                power_mw = _clip(power_mw, *allowed_mw)
            path_mwh.append(self.battery.stored_after_mwh(path_mwh[-1], power_mw, self.hours))
        return np.array(path_mwh[periods.start - now :])

    def restoring_trade_mw(self, now: int, stored_mwh: float, product: slice) -> float:
        """Return the trade in one product after which the schedule and reserves are backed again.

        A purchase is negative. The result is not yet limited to the free power.

        Parameters
        ----------
        now, stored_mwh
            The next period to be delivered, and the state of charge at its start.
        product
            The periods of the product.
        """
        battery = self.battery
        for power_mw in self._schedule_mw[self.rows(slice(now, product.start))]:
            stored_mwh = battery.stored_after_mwh(stored_mwh, power_mw, self.hours)
        rows = self.rows(product)
        schedule_mw = self._schedule_mw[rows]
        changes_mwh = [battery.change_mwh(power_mw, self.hours) for power_mw in schedule_mw]
        end_mwh = stored_mwh + sum(changes_mwh)
        missing_mwh = _clip(end_mwh, *self._targets_mwh[rows.stop]) - end_mwh
        if abs(missing_mwh) < ROUNDING_MW:
            return 0.0
        each_mwh = missing_mwh / len(changes_mwh)
        wanted_mw = [battery.power_for_mw(change + each_mwh, self.hours) for change in changes_mwh]
        return (sum(wanted_mw) - sum(schedule_mw)) / len(schedule_mw)

    def reserve_mw(self, path_mwh: Floats, periods: slice, backing: Backing) -> Floats:
        """Return the further capacity that a known course of the state of charge can back.

        Parameters
        ----------
        path_mwh
            The state of charge at the boundaries of the periods, from `projected_mwh`.
        periods
            The periods that are offered.
        backing
            The energy that each MW needs.
        """
        battery = self.battery
        rows = self.rows(periods)
        floor_mwh, ceiling_mwh = (
            edge[rows.start + 1 : rows.stop + 1] for edge in self.physical_range
        )
        free_mwh = battery.free_energy_mwh(path_mwh[:-1], path_mwh[1:])
        free_mw = (free_mwh - self.backed_mwh(backing)[:, rows]) / backing.hours
        if backing.callable_h and battery.end_of_day_mwh is not None:
            room_mwh = np.where(
                ceiling_mwh < battery.energy_mwh, ceiling_mwh - path_mwh[1:], np.inf
            )
            spare_mwh = (
                np.array([room_mwh, path_mwh[1:] - floor_mwh]) * battery.discharge_efficiency
            )
            spare_mwh -= self.reserved.callable_mwh[:, rows]
            free_mw = np.minimum(free_mw, spare_mwh / backing.callable_h)
        sides = [side_of(direction) for direction in backing.directions]
        return np.asarray(np.maximum(free_mw[sides].min(axis=0), 0))

    def backed_mwh(self, backing: Backing) -> Floats:
        """Return the energy behind earlier commitments, by direction and period."""
        return self.reserved.kept_mwh if backing.counts_margins else self.reserved.required_mwh

    def can_back(
        self, start_mwh: float, periods: slice, offer_mw: Floats, backing: Backing
    ) -> bool:
        """Return whether any schedule could back a further offer in periods that have none yet.

        Parameters
        ----------
        start_mwh
            The state of charge at the start of the periods.
        periods, offer_mw
            The periods, and the MW to offer in each.
        backing
            The energy that each MW needs.
        """
        battery = self.battery
        rows = self.rows(periods)
        added_mw = np.zeros((2, len(offer_mw)))
        added_mw[[side_of(direction) for direction in backing.directions]] = offer_mw
        backed_mwh = self.backed_mwh(backing)[:, rows] + added_mw * backing.hours
        room_mwh, least_mwh = self._stored_mwh(backed_mwh)
        most_mwh = battery.energy_mwh - room_mwh
        if battery.end_of_day_mwh is not None:
            callable_mwh = self.reserved.callable_mwh[:, rows] + added_mw * backing.callable_h
            down_mwh, up_mwh = callable_mwh / battery.discharge_efficiency
            floor_mwh, ceiling_mwh = (
                e[rows.start + 1 : rows.stop + 1] for e in self.physical_range
            )
            least_mwh[1:] = np.maximum(least_mwh[1:], floor_mwh + up_mwh)
            ceiling_mwh = np.where(ceiling_mwh < battery.energy_mwh, ceiling_mwh - down_mwh, np.inf)
            most_mwh[1:] = np.minimum(most_mwh[1:], ceiling_mwh)

        # Carry the interval of reachable states forward, and see whether it becomes empty.
        low_mw = [0.0, *(self.low_mw[rows] + added_mw[0]).tolist()]
        high_mw = [0.0, *(self.high_mw[rows] - added_mw[1]).tolist()]
        lowest_mwh = highest_mwh = start_mwh
        for least, most, low, high in zip(least_mwh, most_mwh, low_mw, high_mw, strict=True):
            lowest_mwh = max(lowest_mwh + battery.change_mwh(high, self.hours), least)
            highest_mwh = min(highest_mwh + battery.change_mwh(low, self.hours), most)
            if lowest_mwh > highest_mwh + ROUNDING_MW:
                return False
        return True

    @cached_property
    def _targets_mwh(self) -> list[tuple[float, float]]:
        """The states at each boundary from which the schedule keeps all later reserves backed.

        They are worked out backward in time. Where two needs conflict, the earlier one wins.
        """
        least_mwh, most_mwh = (edge.tolist() for edge in self.reserve_range)
        is_fixed = self._is_fixed.tolist()
        targets = [(least_mwh[-1], most_mwh[-1])]
        for row in reversed(range(len(is_fixed))):
            if is_fixed[row]:
                rise_mwh = fall_mwh = self.battery.change_mwh(self._schedule_mw[row], self.hours)
            else:
                rise_mwh = self.battery.change_mwh(float(self.low_mw[row]), self.hours)
                fall_mwh = self.battery.change_mwh(float(self.high_mw[row]), self.hours)
            next_least, next_most = targets[-1]
            least = _clip(next_least - rise_mwh, least_mwh[row], most_mwh[row])
            most = _clip(next_most - fall_mwh, least_mwh[row], most_mwh[row])
            targets.append((least, most))
        return targets[::-1]

    def _stored_mwh(self, by_period_mwh: Floats) -> Floats:
        """Turn reserves' energy into the room (down) and energy (up) needed at each boundary."""
        by_boundary_mwh = np.zeros((2, by_period_mwh.shape[1] + 1))
        by_boundary_mwh[:, :-1] = by_period_mwh
        by_boundary_mwh[:, 1:] = np.maximum(by_boundary_mwh[:, 1:], by_period_mwh)
        by_boundary_mwh[0] *= self.battery.charge_efficiency
        by_boundary_mwh[1] /= self.battery.discharge_efficiency
        return by_boundary_mwh


def _scaled_to_fit(by_side_mwh: Floats, capacity_mwh: Floats | float) -> Floats:
    """Scale both directions' needs by the same factor where together they exceed the capacity."""
    capacity_mwh = np.maximum(capacity_mwh, 0)
    total_mwh = by_side_mwh.sum(axis=0)
    share = np.ones(len(total_mwh))
    np.divide(capacity_mwh, total_mwh, out=share, where=total_mwh > capacity_mwh)
    return np.asarray(by_side_mwh * share)


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
