"""Batteries: settings, state of charge, efficiency losses and wear cost.

`Battery` is the scenario table, with scalar formulas that agents use for planning. `BatteryFleet`
applies the same physics to all batteries of a run at delivery. `markets.headroom.storage`
calculates the energy that must be kept for reserves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from markets.arrays import Bounds, Floats
from markets.assets.base import Asset, Fleet, Metered
from markets.availability import share_as_of
from markets.errors import InputError
from markets.information import Archive
from markets.journal import WEAR, Posting
from markets.market import Market
from markets.settings import ColumnName, Rate, Settings

_SHORTEST_DAY_H = 23


class Battery(Settings):
    """The `battery` table. Power is measured at the grid side, and discharging is positive."""

    #: The maximum charging and discharging power, in MW.
    power_mw: float = Field(gt=0)
    #: The energy capacity, in MWh.
    energy_mwh: float = Field(ge=0)
    #: The share of the energy drawn that is stored.
    charge_efficiency: float = Field(0.95, gt=0, le=1)
    #: The share of the energy released that reaches the meter.
    discharge_efficiency: float = Field(0.95, gt=0, le=1)
    #: The state of charge at the start of the run, in MWh.
    initial_mwh: float = Field(0.0, ge=0)
    #: The state of charge required at the end of each day, in MWh. By default there is no
    #: requirement.
    end_of_day_mwh: float | None = Field(None, ge=0)
    #: The cost of each MWh discharged. It lowers revenue, and so counts in `imbalance_cost`.
    wear_cost: Rate = Field(0.0, ge=0)
    #: The investment cost, from which the results calculate `payback_years`.
    capex: float | None = Field(None, gt=0)
    #: The name of a column with the share of `power_mw` that can be used, from 0 to 1. A blank
    #: means fully available.
    available_share: ColumnName | None = None

    @model_validator(mode="after")
    def _check_states_of_charge(self) -> Self:
        for key in ("initial_mwh", "end_of_day_mwh"):
            if (getattr(self, key) or 0) > self.energy_mwh:
                raise InputError(
                    f"{key} is {getattr(self, key):g}, but the battery holds "
                    f"{self.energy_mwh:g} MWh. "
                    "Lower it, or raise energy_mwh."
                )
        self.require_reachable_end(self.power_mw)
        return self

    def require_reachable_end(self, most_mw: float) -> None:
        """Raise `InputError` if `end_of_day_mwh` cannot be reached on day one at `most_mw`."""
        end_mwh = self.initial_mwh if self.end_of_day_mwh is None else self.end_of_day_mwh
        if abs(self.power_for_mw(end_mwh - self.initial_mwh, _SHORTEST_DAY_H)) > most_mw:
            raise InputError(
                f"end_of_day_mwh of {end_mwh:g} cannot be reached from initial_mwh of "
                f"{self.initial_mwh:g} in a day at {most_mw:g} MW. Bring the two closer."
            )

    def change_mwh(self, power_mw: float, hours: float) -> float:
        """Return the change in state of charge, in MWh, after `hours` at `power_mw`."""
        if power_mw > 0:
            return -power_mw * hours / self.discharge_efficiency
        return -power_mw * hours * self.charge_efficiency

    def power_for_mw(self, change_mwh: float, hours: float) -> float:
        """Return the grid-side MW that change the state of charge by `change_mwh` in `hours`."""
        if change_mwh < 0:
            return -change_mwh / hours * self.discharge_efficiency
        return -change_mwh / hours / self.charge_efficiency

    def limits_mw(self, stored_mwh: float, hours: float) -> tuple[float, float]:
        """Return the lowest and highest MW for one period, ignoring `end_of_day_mwh`.

        Parameters
        ----------
        stored_mwh
            State of charge at the start of the period, in MWh.
        hours
            Length of the period, in hours.
        """
        to_full_mw = self.power_for_mw(self.energy_mwh - stored_mwh, hours)
        to_empty_mw = self.power_for_mw(-stored_mwh, hours)
        return max(to_full_mw, -self.power_mw), min(to_empty_mw, self.power_mw)

    def stored_after_mwh(self, stored_mwh: float, power_mw: float, hours: float) -> float:
        """Return the state of charge after one period, limited to between empty and full.

        Parameters
        ----------
        stored_mwh
            State of charge at the start of the period, in MWh.
        power_mw
            Mean power at the grid side, in MW. Discharging is positive.
        hours
            Length of the period, in hours.
        """
        return min(max(stored_mwh + self.change_mwh(power_mw, hours), 0.0), self.energy_mwh)

    def free_energy_mwh(self, start_mwh: Floats, end_mwh: Floats) -> Floats:
        """Return the grid-side MWh that can be absorbed and delivered throughout each period.

        The first axis of the result is the direction: down, then up.

        Parameters
        ----------
        start_mwh, end_mwh
            The state of charge at the start and at the end of each period.
        """
        return _free_energy_mwh(
            start_mwh, end_mwh, self.energy_mwh, self.charge_efficiency, self.discharge_efficiency
        )

    def share(self, share: float) -> "Battery":
        """Return a battery whose power and energy settings are multiplied by `share`."""
        sizes = ("power_mw", "energy_mwh", "initial_mwh", "end_of_day_mwh")
        return self.model_copy(
            update={key: getattr(self, key) and getattr(self, key) * share for key in sizes}
        )


def _free_energy_mwh(
    start_mwh: Floats,
    end_mwh: Floats,
    capacity_mwh: Floats | float,
    charge_efficiency: Floats | float,
    discharge_efficiency: Floats | float,
) -> Floats:
    room_mwh = capacity_mwh - np.maximum(start_mwh, end_mwh)
    held_mwh = np.minimum(start_mwh, end_mwh)
    return np.array([room_mwh / charge_efficiency, held_mwh * discharge_efficiency])


class BatteryFleet(Fleet):
    """All batteries of a run, simulated together one period at a time."""

    has_state = True
    dispatch_order = 2

    def __init__(self, archive: Archive, assets: Sequence["BatteryAsset"]) -> None:
        super().__init__(archive, assets)

        def setting(key: str) -> Floats:
            return np.array([getattr(asset.battery, key) for asset in assets], dtype=float)

        self._calendar = archive.calendar
        hours = archive.market.period_hours
        self._efficiencies = setting("charge_efficiency"), setting("discharge_efficiency")
        self._power_mw = setting("power_mw")
        self._energy_mwh = setting("energy_mwh")
        # The change in state of charge per MW over one period, when charging and discharging.
        self._gained_mwh = hours * setting("charge_efficiency")
        self._spent_mwh = hours / setting("discharge_efficiency")
        self._end_of_day_mwh = setting("end_of_day_mwh")  # NaN where there is no requirement
        self._has_fixed_end = not np.isnan(self._end_of_day_mwh).all()
        self._wear_cost = setting("wear_cost")
        self.stored_mwh = setting("initial_mwh")
        self._shares = None
        if any(asset.available_share for asset in assets):
            self._shares = np.column_stack([_shares_at_delivery(archive, a) for a in assets])

    def available_share(self, periods: slice) -> Floats | float:
        return 1.0 if self._shares is None else self._shares[periods]

    def limits_mw(self, periods: slice) -> Bounds:
        least_mwh = np.zeros(1)
        most_mwh = self._energy_mwh
        if self._has_fixed_end:  # keep `end_of_day_mwh` reachable in the remaining periods
            day_end = self._calendar.day_bounds[self._calendar.day_of[periods.start] + 1]
            reach_mw = self._power_mw * (day_end - periods.stop)
            least_mwh = np.fmax(least_mwh, self._end_of_day_mwh - reach_mw * self._gained_mwh)
            most_mwh = np.fmin(most_mwh, self._end_of_day_mwh + reach_mw * self._spent_mwh)
        limits = Bounds(self._power_to_mw(most_mwh), self._power_to_mw(least_mwh))
        if self._shares is None:
            return limits
        available_mw = self._power_mw * self._shares[periods]
        available = Bounds(-available_mw, available_mw)
        return Bounds(available.clip(limits.low_mw), available.clip(limits.high_mw))

    def deliver(self, output_mw: Floats) -> None:
        self.stored_mwh = self._stored_after_mwh(output_mw)

    def cycle(self, cycled_mw: Floats) -> None:
        lost_mwh = cycled_mw * (self._spent_mwh - self._gained_mwh)
        self.stored_mwh = np.maximum(self.stored_mwh - lost_mwh, 0)

    def free_energy_mwh(self, output_mw: Floats) -> Floats:
        end_mwh = self._stored_after_mwh(output_mw)
        return _free_energy_mwh(self.stored_mwh, end_mwh, self._energy_mwh, *self._efficiencies)

    def activation_prices(
        self, market: Market, sign: int, day_ahead_price: Floats, negative_spell_s: Floats
    ) -> Floats:
        return self._wear_cost * (sign > 0)

    def postings(self, metered: Metered) -> Iterator[Posting]:
        discharged_mw = np.maximum(metered.output_mw, 0) + metered.cycled_mw
        yield Posting(WEAR, -self._wear_cost * metered.market.energy_mwh(discharged_mw))

    def _stored_after_mwh(self, output_mw: Floats) -> Floats:
        """Return the state of charge after one period with this output."""
        mwh_per_mw = np.where(output_mw > 0, self._spent_mwh, self._gained_mwh)
        stored_mwh = self.stored_mwh - output_mw * mwh_per_mw
        return np.minimum(np.maximum(stored_mwh, 0), self._energy_mwh)

    def _power_to_mw(self, target_mwh: Floats) -> Floats:
        """Return the power that brings the state of charge closest to the target in one period."""
        excess_mwh = self.stored_mwh - target_mwh
        power_mw = excess_mwh / np.where(excess_mwh > 0, self._spent_mwh, self._gained_mwh)
        return np.minimum(np.maximum(power_mw, -self._power_mw), self._power_mw)[np.newaxis]


def _shares_at_delivery(archive: Archive, asset: "BatteryAsset") -> Floats:
    """Return a battery's available share in each period, as last issued by the period's start."""
    start_s = archive.calendar.start_s
    issues = archive.columns[asset.available_share].issues if asset.available_share else None
    if issues is None:
        return np.ones(len(start_s))
    return share_as_of(issues, np.arange(len(start_s)), start_s)


@dataclass(frozen=True)
class BatteryAsset(Asset):
    """An account's battery."""

    fleet = BatteryFleet
    battery: Battery
    #: The name of the archive's column of available shares, or None if it is always available.
    available_share: str | None = None

    @property
    def position_limits_mw(self) -> tuple[float, float]:
        return -self.battery.power_mw, self.battery.power_mw
