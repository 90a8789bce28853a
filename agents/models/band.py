"""Model 2 of Risso and Guerberoff (2021): the narrowest band that holds the regular days.

A day is regular if its energy outside the band is at most θ of the capacity over the horizon.
All values are load factors, with a row for each day and a column for each period of the horizon.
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
    """The paper has one relative width for each period; its extensions have more.

    `slot` says which width guards each day and period, and `basis` turns the model's unknowns into
    widths. It is the identity unless the widths are smoothed.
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
        """Tθ."""
        return float(self.theta * self.error.shape[1])

    def outside(self, unknowns: Floats) -> Floats:
        """The paper's z: each period's distance from the band."""
        return np.maximum(self.error - self.forecast * (self.basis @ unknowns)[self.slot], 0)

    def excess(self, unknowns: Floats) -> Floats:
        """Each day's off-band energy beyond the allowance."""
        return np.asarray(self.outside(unknowns).sum(axis=1) - self.allowance)

    @cached_property
    def hopeless(self) -> Bools:
        """The days that no band can hold: a relative band has no width where the forecast is 0."""
        return np.asarray(
            (self.error * (self.forecast <= 0)).sum(axis=1) > self.allowance + TOLERANCE
        )

    def reach(self, day: int, period: int, unknowns: list[Any]) -> dict[Any, float]:
        """The terms of p·x."""
        forecast = float(self.forecast[day, period])
        return {
            unknowns[k]: forecast * w for k, w in self._terms[self.slot[day, period]] if forecast
        }

    @cached_property
    def _terms(self) -> list[list[tuple[int, float]]]:
        return [[(k, float(row[k])) for k in np.flatnonzero(row).tolist()] for row in self.basis]


class Answer(NamedTuple):
    """A band that holds enough days, and a lower bound on the best one's objective."""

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
    """Model 2. Unless `as_written`, its big-M terms are as small as they can be."""
    model, (days, periods) = Model(solver), problem.error.shape
    x = [model.variable() for _ in problem.cost]
    y = [model.variable(0, 1, integer=regular_days < days) for _ in range(days)]
    z = [[model.variable(0, 1) for _ in range(periods)] for _ in range(days)]
    for d in range(days):
        for t, error in enumerate(problem.error[d].tolist()):
            terms = problem.reach(d, t, x) | {z[d][t]: 1.0}
            covered = weighted_sum(terms.values(), terms)
            model.require(covered >= (error - 1 + y[d] if as_written else error * y[d]))
        room = periods * (problem.theta + 1 - y[d]) if as_written else problem.allowance * y[d]
        model.require(weighted_sum([1] * periods, z[d]) <= room)
    model.require(weighted_sum([1] * days, y) >= regular_days)
    model.minimise(weighted_sum(problem.cost, x))
    if start is not None:
        is_held = problem.excess(start.unknowns) <= TOLERANCE
        outside = problem.outside(start.unknowns) * is_held[:, None]
        values = np.concatenate([start.unknowns, is_held, outside.ravel()])
        model.start_from([*x, *y, *(each for row in z for each in row)], values.tolist())
    solution = model.solve(time_limit_s)
    return Answer(solution.of(x), solution.objective, solution.bound, solution.is_optimal)
