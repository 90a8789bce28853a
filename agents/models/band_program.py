"""The linear program for the narrowest band that covers a given set of days.

`band_search` and `band_proof` solve it for many different sets. Few days are binding, so a day's
constraints are added only after a solution violates them. A day is switched off by relaxing a
variable's bound, which lets the solver restart from its last basis.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from agents.models.band import TOLERANCE, BandProblem
from agents.models.solver import Model, NoSolutionError, weighted_sum
from markets.arrays import Floats

DaySet = frozenset[int]

_DAYS_ADDED_PER_SOLVE = 4  # the most violated days that are added after each solve
_SLACK_DAYS = 12  # non-binding days that may accumulate before the program is rebuilt


class Fit(NamedTuple):
    """The optimal band for one set of days.

    `excess` has `BandProblem.excess` for every day, in the set or not. `binding` lists the days
    that limit the band, with the largest dual value first.
    """

    objective: float
    unknowns: Floats
    excess: Floats
    binding: list[int]


class BandProgram:
    """A reusable linear program that fits bands to subsets of a problem's days.

    `work` counts the rows solved so far, as a measure of effort that is the same on every machine.
    The constraints of `first_days` are added at the start.
    """

    def __init__(self, problem: BandProblem, first_days: Iterable[int] = ()) -> None:
        self._problem = problem
        self.work = 0
        self._last_used: dict[int, int] = {}
        self._solves = 0
        self._build(first_days)

    def fit(self, days: DaySet) -> Fit:
        """Return the narrowest band for which all of `days` are regular, checking each one."""
        problem = self._problem
        is_required = np.zeros(len(problem.error), dtype=bool)
        is_required[list(days)] = True
        recent = [d for d in self._days if self._last_used[d] > self._solves - 10]
        if len(self._days) > 1.5 * len(recent) + _SLACK_DAYS:
            self._build(recent)
        for day, (_, switch) in self._days.items():
            if is_required[day] == (day in self._off):
                switch.ub = 0 if is_required[day] else np.inf
                self._off ^= {day}
        self._solves += 1
        while True:
            unknowns = self._solve()
            excess = problem.excess(unknowns)
            failing = np.flatnonzero(is_required & (excess > TOLERANCE))
            if not failing.size:
                break
            if any(day in self._days for day in failing.tolist()):
                raise NoSolutionError("the solver's band does not cover a day that it was given")
            for day in failing[np.argsort(-excess[failing])][:_DAYS_ADDED_PER_SOLVE].tolist():
                self._add(day)
        duals = {day: abs(row.pi) for day, (row, _) in self._days.items() if is_required[day]}
        binding = sorted((d for d in duals if duals[d] > 1e-9), key=duals.__getitem__, reverse=True)
        self._last_used |= dict.fromkeys(binding, self._solves)
        return Fit(float(problem.cost @ unknowns), unknowns, excess, binding)

    def _solve(self) -> Floats:
        self.work += (len(self._days) + 4) * self._problem.error.shape[1] + 200
        if not self._days:
            return np.zeros(len(self._x))
        self._model.solve_again()
        return np.maximum([x.x for x in self._x], 0.0)

    def _build(self, days: Iterable[int]) -> None:
        self._model = Model()
        self._model.skip_preparation()
        self._x = [self._model.variable() for _ in self._problem.cost]
        self._model.minimise(weighted_sum(self._problem.cost, self._x))
        self._days: dict[int, tuple[Any, Any]] = {}
        self._off: set[int] = set()
        for day in days:
            self._add(day)

    def _add(self, day: int) -> None:
        """Add one day's constraints, with a slack variable that can switch them off."""
        problem = self._problem
        model = self._model
        outside = []
        for period, error in enumerate(problem.error[day].tolist()):
            if error:
                outside.append(model.variable())
                model.require_at_least(
                    problem.reach(day, period, self._x) | {outside[-1]: 1}, error
                )
        switch = model.variable(0, 0)
        row = model.require_at_least({switch: 1} | dict.fromkeys(outside, -1), -problem.allowance)
        self._days[day] = row, switch
        self._last_used[day] = self._solves
