"""The fast band solver: which days to call atypical.

It drops binding days one by one, then takes a few back and drops others while that helps. Small
cases get a complete tree search, which proves the optimum. Its effort is counted in rows solved,
not in seconds, so the result is the same on any machine unless a time limit cuts it short.

The bound: split the days into one more group than may be dropped. Some group loses no day, so no
band is narrower than the narrowest of the groups' own bands.
"""

import time
from collections.abc import Iterator
from itertools import combinations
from math import comb

import numpy as np

from agents.models.band import TOLERANCE, Answer, BandProblem
from agents.models.band_program import BandProgram, Fit
from markets.arrays import Bools, Floats

DaySet = frozenset[int]

WORK = 200_000
_TRIES = 3
_RETURNING = ((1, 8), (2, 6), (3, 5))  # so many days come back, out of so many nearest the band
_SMALL_CASE = 5_000


def solve_band(problem: BandProblem, regular_days: int, work: int, time_limit_s: float) -> Answer:
    """The best band found. There must be enough days that are not hopeless."""
    search = _Search(problem, len(problem.error) - regular_days, work, time_limit_s)
    dropped = search.improve(search.drop(search.hopeless, DaySet()))
    spare = search.most - len(search.hopeless)
    is_proven = not spare or not search.fit(dropped).binding
    if not is_proven and comb(len(problem.error), spare) <= _SMALL_CASE:
        search.best = dropped
        is_proven, dropped = search.branch(search.hopeless, DaySet()), search.best
    fit = search.fit(dropped)
    bound = fit.objective if is_proven else min(search.bound(), fit.objective)
    return Answer(fit.unknowns, fit.objective, bound, bound >= fit.objective - 1e-9)


class _Search:
    def __init__(self, problem: BandProblem, most: int, work: int, time_limit_s: float) -> None:
        self._problem, self.most, self._work = problem, most, work
        self._careful_until = 4 * work
        self._deadline_s = time.monotonic() + time_limit_s
        self._program = BandProgram(problem)
        self._fits: dict[DaySet, Fit] = {}
        self.best = self.hopeless = DaySet(np.flatnonzero(problem.hopeless).tolist())

    def fit(self, dropped: DaySet) -> Fit:
        if dropped not in self._fits:
            self._fits[dropped] = self._program.fit(~self._marked(dropped))
        return self._fits[dropped]

    def drop(self, dropped: DaySet, kept: DaySet) -> DaySet:
        """Drop the binding day that helps most, until no more may go."""
        while len(dropped) < self.most and not self._is_late():
            tries = 1 if self._program.work > self._careful_until else _TRIES
            choices = [day for day in self.fit(dropped).binding if day not in kept][:tries]
            if not choices:
                break
            dropped = min((dropped | {day} for day in choices), key=self._objective)
        return dropped

    def improve(self, dropped: DaySet) -> DaySet:
        """Take the first exchange that narrows the band, until none does."""
        enough = self._program.work + self._work
        self._careful_until = enough
        while True:
            for returning in self._returns(dropped):
                if self._program.work > enough or self._is_late():
                    return dropped
                other = self.drop(dropped - returning, returning)
                if self._objective(other) < self._objective(dropped) - 1e-9:
                    dropped = other
                    break
            else:
                return dropped

    def branch(self, dropped: DaySet, kept: DaySet) -> bool:
        """Any narrower band drops a binding day. Try each in turn; False if time runs out."""
        if self._objective(dropped) < self._objective(self.best):
            self.best = dropped
        if len(dropped) < self.most:
            for day in self.fit(dropped).binding:
                if day not in kept:
                    if self._is_late() or not self.branch(dropped | {day}, kept):
                        return False
                    kept |= {day}
        return True

    def bound(self) -> float:
        """Each group gets one of the hardest days, and the weakest group gets the next."""
        problem = self._problem
        count = self.most - len(self.hopeless) + 1
        hardness = np.where(problem.hopeless, -np.inf, self._lone_objectives())
        order = np.argsort(-hardness)[: len(hardness) - len(self.hopeless)]
        rounds = np.arange(len(order)) // count
        group = np.where(
            rounds == 0, np.arange(len(order)), count - 1 - np.arange(len(order)) % count
        )
        least = np.inf
        for number in reversed(range(count)):
            # A group's band is at least as wide as that of its hardest day alone.
            lone = float(hardness[order[number]])
            if lone < least:
                held = self._marked(DaySet(order[group == number].tolist()))
                least = (
                    lone
                    if self._is_late()
                    else min(least, BandProgram(problem).fit(held).objective)
                )
        return max(0.0, least)

    def _lone_objectives(self) -> Floats:
        """A lower bound on each day's own band: cover the periods that are cheapest per MWh."""
        problem = self._problem
        price = problem.slot_cost[problem.slot] / np.maximum(problem.forecast, 1e-12)
        order = np.argsort(price, axis=1)
        price, error = (np.take_along_axis(a, order, axis=1) for a in (price, problem.error))
        needed = error.sum(axis=1, keepdims=True) - problem.allowance - TOLERANCE
        return np.asarray(
            (price * np.clip(needed - error.cumsum(axis=1) + error, 0, error)).sum(axis=1)
        )

    def _returns(self, dropped: DaySet) -> Iterator[DaySet]:
        nearest = sorted(dropped - self.hopeless, key=lambda d: (self.fit(dropped).excess[d], d))
        for size, among in _RETURNING:
            yield from map(DaySet, combinations(nearest[:among], size))

    def _objective(self, dropped: DaySet) -> float:
        return self.fit(dropped).objective

    def _marked(self, days: DaySet) -> Bools:
        return np.isin(np.arange(len(self._problem.error)), list(days))

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline_s
