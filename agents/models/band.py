"""The narrowest energy band around a forecast: Model 2 of Risso and Guerberoff (2021).

A day is regular if its energy outside the band is at most θ × capacity × horizon. The model finds
the narrowest band for which a required number of days are regular. Power is a load factor (a share
of capacity), with a row for each day and a column for each period of the horizon.

This module defines the problem and its mixed-integer program. `band_search` is the faster default
solver, and `agents.forecasting.bands` builds the problem from data.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents.models.solver import Model, SolverName, weighted_sum
from markets.arrays import Bools, Floats, Ints

TOLERANCE = 1e-6


@dataclass(frozen=True)
class BandProblem:
    """The training data and objective of one band fit.

    Widths are relative to the forecast. The paper has one width for each period. Asymmetric bands
    and groups of days have more, so widths are numbered by slot.

    Parameters
    ----------
    forecast, error
        The forecast and its absolute error, as load factors by day and period.
    slot
        The number of the width that applies, by day and period.
    basis
        The matrix, by slot and unknown, that turns the model's unknowns into widths. It is the
        identity unless the widths are smoothed.
    slot_cost
        The objective's weight on each width.
    theta
        θ, the energy that a regular day may have outside the band, over capacity × horizon.
    """

    forecast: Floats
    error: Floats
    slot: Ints
    basis: Floats
    slot_cost: Floats
    theta: float

    @cached_property
    def cost(self) -> Floats:
        """The objective's weight on each unknown."""
        return self.slot_cost @ self.basis

    @property
    def allowance(self) -> float:
        """The off-band energy allowed on a regular day: Tθ, for a horizon of T periods."""
        return float(self.theta * self.error.shape[1])

    def outside(self, unknowns: Floats) -> Floats:
        """Return production's distance outside the band (the paper's z), by day and period."""
        return np.maximum(self.error - self.forecast * (self.basis @ unknowns)[self.slot], 0)

    def excess(self, unknowns: Floats) -> Floats:
        """Return each day's off-band energy minus the allowance. Positive means not regular."""
        return np.asarray(self.outside(unknowns).sum(axis=1) - self.allowance)

    @cached_property
    def hopeless(self) -> Bools:
        """A mask of the days that no band can make regular.

        A relative band has no width where the forecast is 0, and on these days the errors in such
        periods already exceed the allowance.
        """
        return np.asarray(
            (self.error * (self.forecast <= 0)).sum(axis=1) > self.allowance + TOLERANCE
        )

    def reach(self, day: int, period: int, unknowns: list[Any]) -> dict[Any, float]:
        """Return the band's half-width in one period (p·x), as a coefficient for each variable."""
        forecast = float(self.forecast[day, period])
        return {
            unknowns[k]: forecast * w for k, w in self._terms[self.slot[day, period]] if forecast
        }

    @cached_property
    def _terms(self) -> list[list[tuple[int, float]]]:
        return [[(k, float(row[k])) for k in np.flatnonzero(row).tolist()] for row in self.basis]


class Answer(NamedTuple):
    """A solution of a `BandProblem`, with a lower bound on the optimal objective."""

    unknowns: Floats
    objective: float
    bound: float
    is_optimal: bool


def solve_by_mip(
    problem: BandProblem,
    regular_days: int,
    time_limit_s: float,
    *,
    start: Answer | None = None,
    as_written: bool = False,
    solver: SolverName | None = None,
) -> Answer:
    """Solve Model 2 as a mixed-integer program.

    The variables follow the paper: x is the widths, y is 1 for a regular day, and z is the distance
    outside the band.

    Parameters
    ----------
    regular_days
        The minimum number of days that must be regular.
    start
        A feasible band for the solver to improve on.
    as_written
        True uses the paper's big-M terms. False uses the tightest valid ones.
    """
    model = Model(solver)
    days, periods = problem.error.shape
    x = [model.variable() for _ in problem.cost]
    y = [model.variable(0, 1, integer=regular_days < days) for _ in range(days)]
    z = [[model.variable(0, 1) for _ in range(periods)] for _ in range(days)]
    for d in range(days):
        for t, error in enumerate(problem.error[d].tolist()):
            terms = problem.reach(d, t, x) | {z[d][t]: 1.0}
            covered = weighted_sum(terms.values(), terms)
            required = error - 1 + y[d] if as_written else error * y[d]
            model.require(covered >= required)
        room = periods * (problem.theta + 1 - y[d]) if as_written else problem.allowance * y[d]
        model.require(weighted_sum([1] * periods, z[d]) <= room)
    model.require(weighted_sum([1] * days, y) >= regular_days)
    model.minimise(weighted_sum(problem.cost, x))
    if start is not None:
        is_regular = problem.excess(start.unknowns) <= TOLERANCE
        outside = problem.outside(start.unknowns) * is_regular[:, None]
        values = np.concatenate([start.unknowns, is_regular, outside.ravel()])
        model.start_from([*x, *y, *(variable for row in z for variable in row)], values.tolist())
    solution = model.solve(time_limit_s)
    return Answer(solution.of(x), solution.objective, solution.bound, solution.is_optimal)
