"""A battery over time, and the arbitrage that it can earn at given prices.

A linear program may charge and discharge at once, to burn energy at a negative price. So it is
solved first, and binaries are added only for the steps in which it does.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.models.solver import Model, Solution
from markets.arrays import Floats, without_gaps
from markets.assets.battery import Battery

_TIE = 1e-6  # per MWh, so that it makes no cycle that gains nothing
_ROUNDING_MW = 1e-7


class Storage:
    """A battery's variables in a model, for `steps` of `hours` each."""

    def __init__(self, model: Model, battery: Battery, steps: int, hours: float) -> None:
        self._model, self._battery = model, battery
        self.charge, self.discharge = (
            [model.variable(0, battery.power_mw) for _ in range(steps)] for _ in range(2)
        )
        #: Before the first step, and after each.
        self.stored = [model.variable(0, battery.energy_mwh) for _ in range(steps + 1)]
        gained_mwh, spent_mwh = battery.change_mwh(-1, hours), battery.change_mwh(1, hours)
        for step in range(steps):
            flows = {self.charge[step]: gained_mwh, self.discharge[step]: spent_mwh}
            model.require_between(
                flows | {self.stored[step]: 1.0, self.stored[step + 1]: -1.0}, 0, 0
            )
        self.is_linear = True

    def costs(self) -> dict[Any, float]:
        """Per MW of each step."""
        return dict.fromkeys(self.charge, _TIE) | dict.fromkeys(
            self.discharge, self._battery.wear_cost + _TIE
        )

    def solve(self) -> tuple[Solution, Floats]:
        """The model's optimum with one direction at a time, and the battery's MW."""
        power_mw, guarded = self._battery.power_mw, np.zeros(len(self.charge), dtype=bool)
        while True:
            solution = self._model.solve()
            charge_mw, discharge_mw = solution.of(self.charge), solution.of(self.discharge)
            is_both = (np.minimum(charge_mw, discharge_mw) > _ROUNDING_MW) & ~guarded
            if not is_both.any():
                return solution, discharge_mw - charge_mw
            # Otherwise it would only move its cheating to the next steps, one solve at a time.
            near = np.convolve(is_both, np.ones(5))[2:-2] > 0
            for step in np.flatnonzero(near & ~guarded).tolist():
                is_charging = self._model.variable(0, 1, integer=True)
                self._model.require_at_least({is_charging: power_mw, self.charge[step]: -1}, 0)
                self._model.require_at_least(
                    {is_charging: -power_mw, self.discharge[step]: -1}, -power_mw
                )
            guarded, self.is_linear = guarded | near, False

    def solve_in_fixed_directions(self) -> Floats:
        """Return the battery's MW, where a step that would go both ways keeps its net direction.

        This needs no binaries. Flat prices or narrow limits can make those take minutes.
        """
        while True:
            solution = self._model.solve()
            charge_mw, discharge_mw = solution.of(self.charge), solution.of(self.discharge)
            is_both = np.minimum(charge_mw, discharge_mw) > _ROUNDING_MW
            if not is_both.any():
                return discharge_mw - charge_mw
            is_rising = np.diff(solution.of(self.stored)) > 0
            for step in np.flatnonzero(is_both).tolist():
                self._model.bound((self.discharge if is_rising[step] else self.charge)[step], 0, 0)


class ReserveLimits(NamedTuple):
    """What a battery's reserves leave to its plan."""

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
    """Keeps its linear program from day to day, as only the prices and the bounds change.

    Parameters
    ----------
    has_flat_prices
        True if many steps may have the very same negative price, as at an auction's floor. Their
        binaries could take minutes, so each step's direction is then fixed in their place.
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
        """The MW in each step of `hours`. It rests where the price is NaN.

        `states_mwh` fixes the state after so many steps, zero among them. `held` is a plan that is
        sold already, and the cost of each MWh by which the answer departs from it. `kept` is what
        reserves need.
        """
        key = battery, len(price), hours
        if key != self._key or held or not self._storage.is_linear:
            self._key, self._model = None if held else key, Model()
            self._model.skip_preparation()
            self._storage = Storage(self._model, battery, len(price), hours)
        model, storage, is_open = self._model, self._storage, ~np.isnan(price)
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
        least_mwh, most_mwh = np.zeros(len(price) + 1), np.full(len(price) + 1, battery.energy_mwh)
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
        """Add variables for the MW that are sold, and bought, beyond a plan."""
        changes, storage = [], self._storage
        for charge, discharge, mw in zip(
            storage.charge, storage.discharge, held_mw.tolist(), strict=True
        ):
            more, less = self._model.variable(), self._model.variable()
            self._model.require_between(
                {discharge: 1.0, charge: -1.0, more: -1.0, less: 1.0}, mw, mw
            )
            changes += [more, less]
        return changes
