"""A battery's variables and constraints, and its optimal arbitrage schedule at given prices.

`day_plan` and `battery_offer` add `Storage` to larger models. A linear program may charge and
discharge in the same step, to waste energy at a negative price. So the linear program is solved
first, and binary variables are added only around the steps where that happens.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.models.solver import Model, Solution
from markets.arrays import Floats, without_gaps
from markets.assets.battery import Battery

_TIE = 1e-6  # a cost per MWh that rules out cycles with no gain
_ROUNDING_MW = 1e-7


class Storage:
    """A battery's variables and energy balance in a model, for `steps` steps of `hours` each.

    `charge` and `discharge` are the power in each step, in MW at the grid side.
    """

    def __init__(self, model: Model, battery: Battery, steps: int, hours: float) -> None:
        self._model = model
        self._battery = battery
        self.charge, self.discharge = (
            [model.variable(0, battery.power_mw) for _ in range(steps)] for _ in range(2)
        )
        #: The state of charge in MWh, before the first step and after each step.
        self.stored = [model.variable(0, battery.energy_mwh) for _ in range(steps + 1)]
        gained_mwh = battery.change_mwh(-1, hours)
        spent_mwh = battery.change_mwh(1, hours)
        for step in range(steps):
            flows = {self.charge[step]: gained_mwh, self.discharge[step]: spent_mwh}
            model.require_between(
                flows | {self.stored[step]: 1.0, self.stored[step + 1]: -1.0}, 0, 0
            )
        self.is_linear = True

    def costs(self) -> dict[Any, float]:
        """Return each power variable's cost per MWh: wear, plus a small tie-breaking cost."""
        charge_costs = dict.fromkeys(self.charge, _TIE)
        discharge_costs = dict.fromkeys(self.discharge, self._battery.wear_cost + _TIE)
        return charge_costs | discharge_costs

    def solve(self) -> tuple[Solution, Floats]:
        """Solve the model so that no step both charges and discharges.

        Returns the solution and the battery's power in MW by step, with discharging positive.
        """
        power_mw = self._battery.power_mw
        guarded = np.zeros(len(self.charge), dtype=bool)
        while True:
            solution = self._model.solve()
            charge_mw = solution.of(self.charge)
            discharge_mw = solution.of(self.discharge)
            is_both = (np.minimum(charge_mw, discharge_mw) > _ROUNDING_MW) & ~guarded
            if not is_both.any():
                return solution, discharge_mw - charge_mw
            # Guard the neighbours too, or the overlap would just move to them in the next solve.
            near = np.convolve(is_both, np.ones(5))[2:-2] > 0
            for step in np.flatnonzero(near & ~guarded).tolist():
                is_charging = self._model.variable(0, 1, integer=True)
                self._model.require_at_least({is_charging: power_mw, self.charge[step]: -1}, 0)
                self._model.require_at_least(
                    {is_charging: -power_mw, self.discharge[step]: -1}, -power_mw
                )
            guarded = guarded | near
            self.is_linear = False

    def solve_in_fixed_directions(self) -> Floats:
        """Solve without binary variables, and return the battery's power in MW by step.

        A step that both charges and discharges is restricted to its net direction, and the model is
        solved again. With flat prices or narrow limits, binary variables could take minutes.
        """
        while True:
            solution = self._model.solve()
            charge_mw = solution.of(self.charge)
            discharge_mw = solution.of(self.discharge)
            is_both = np.minimum(charge_mw, discharge_mw) > _ROUNDING_MW
            if not is_both.any():
                return discharge_mw - charge_mw
            is_rising = np.diff(solution.of(self.stored)) > 0
            for step in np.flatnonzero(is_both).tolist():
                opposing_flows = self.discharge if is_rising[step] else self.charge
                self._model.bound(opposing_flows[step], 0, 0)


class ReserveLimits(NamedTuple):
    """The limits that a battery's reserve commitments put on its schedule."""

    #: The lowest and the highest output in each step.
    low_mw: Floats
    high_mw: Floats
    #: The lowest and the highest state of charge before each step and after the last.
    least_mwh: Floats
    most_mwh: Floats

    def reachable_mwh(
        self, states_mwh: Mapping[int, float], fall_mwh: Floats, rise_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """Return the limits on the state of charge, relaxed where no plan could meet them.

        Parameters
        ----------
        states_mwh
            The fixed states, by the number of steps before them.
        fall_mwh, rise_mwh
            The most that the state of charge can fall and rise in each step.
        """
        most = self.most_mwh.tolist()
        least = np.minimum(self.least_mwh, self.most_mwh).tolist()

        def relax(step: int, lowest: float, highest: float) -> None:
            least[step] = min(max(least[step], lowest), highest)
            most[step] = max(min(most[step], highest), least[step])

        for step, stored_mwh in states_mwh.items():
            least[step] = most[step] = stored_mwh
        for step in reversed(range(1, max(states_mwh))):
            relax(step, least[step + 1] - rise_mwh[step], most[step + 1] + fall_mwh[step])
        for step, (fall, rise) in enumerate(zip(fall_mwh, rise_mwh, strict=True)):
            relax(step + 1, least[step] - fall, most[step] + rise)
        return np.array(least), np.array(most)


class Arbitrage:
    """An optimiser for a battery's schedule at given prices.

    The linear program is reused from day to day, as only the prices and bounds change.

    Parameters
    ----------
    has_flat_prices
        True if many steps may have the same negative price, as at an auction's price floor. Binary
        variables could then take minutes, so each step's direction is fixed instead.
    """

    _storage: Storage

    def __init__(self, *, has_flat_prices: bool = False) -> None:
        self._has_flat_prices = has_flat_prices
        self._key: object = None

    def best_mw(
        self,
        battery: Battery,
        price: Floats,
        hours: float,
        states_mwh: Mapping[int, float],
        limits_mw: tuple[Floats, Floats] | None = None,
        held: tuple[Floats, float] | None = None,
        kept: ReserveLimits | None = None,
    ) -> Floats:
        """Return the most profitable power in MW by step. Discharging is positive.

        Parameters
        ----------
        price
            The price per MWh, by step. The battery is idle where it is NaN.
        hours
            The length of a step.
        states_mwh
            Fixed states of charge, keyed by the number of steps elapsed. Key 0 is required.
        limits_mw
            The lowest and the highest power in each step.
        held
            A schedule in MW that is already sold, and the cost per MWh of deviating from it.
        kept
            The limits imposed by reserve commitments.
        """
        key = battery, len(price), hours
        if key != self._key or held or not self._storage.is_linear:
            self._key = None if held else key
            self._model = Model()
            self._model.skip_preparation()
            self._storage = Storage(self._model, battery, len(price), hours)
        model = self._model
        storage = self._storage
        is_open = ~np.isnan(price)
        low_mw, high_mw = (
            np.clip(limits_mw or ([-np.inf], [np.inf]), -battery.power_mw, battery.power_mw)
            * is_open
        )
        if kept:
            # Reserves need their room in the grid connection as well as in the battery.
            low_mw = low_mw + (battery.power_mw + kept.low_mw)
            high_mw = high_mw - (battery.power_mw - kept.high_mw)
        charge_mw, discharge_mw = np.maximum([-low_mw, high_mw], 0)
        most_flows_mw = np.concatenate([charge_mw, discharge_mw])
        least_mwh = np.zeros(len(price) + 1)
        most_mwh = np.full(len(price) + 1, battery.energy_mwh)
        if kept:
            fall_mwh = -discharge_mw * battery.change_mwh(1, hours)
            rise_mwh = charge_mw * battery.change_mwh(-1, hours)
            least_mwh, most_mwh = kept.reachable_mwh(states_mwh, fall_mwh, rise_mwh)
        for step, stored_mwh in states_mwh.items():
            least_mwh[step] = most_mwh[step] = stored_mwh
        changes = len(self._changes_from(held[0])) if held else 0

        # The variables in their order: charge, discharge, stored energy, and changes of plan.
        price = without_gaps(price)
        costs = [_TIE + price, battery.wear_cost + _TIE - price, np.zeros(len(most_mwh))]
        model.minimise_within(
            np.concatenate([*costs, np.full(changes, held[1] if held else 0.0)]),
            np.concatenate([np.zeros(len(most_flows_mw)), least_mwh, np.zeros(changes)]),
            np.concatenate([most_flows_mw, most_mwh, np.full(changes, np.inf)]),
        )
        if self._has_flat_prices or kept:
            return storage.solve_in_fixed_directions()
        return storage.solve()[1]

    def _changes_from(self, held_mw: Floats) -> list[Any]:
        """Add and return variables for the MW sold and bought relative to an existing schedule."""
        changes = []
        storage = self._storage
        for charge, discharge, mw in zip(
            storage.charge, storage.discharge, held_mw.tolist(), strict=True
        ):
            more = self._model.variable()
            less = self._model.variable()
            self._model.require_between(
                {discharge: 1.0, charge: -1.0, more: -1.0, less: 1.0}, mw, mw
            )
            changes += [more, less]
        return changes
