"""The default solver for a `BandProblem`: a local search over which days to drop as atypical.

The search drops binding days one at a time. It then swaps dropped days for others while that
narrows the band. Finally `band_proof` proves the band optimal or finds a narrower one. Effort is
counted in rows solved by `band_program`, so the result is the same on any machine unless a time
limit stops the search.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np

from agents.models.band import Answer, BandProblem
from agents.models.band_program import BandProgram, DaySet, Fit
from agents.models.band_proof import OutOfEffortError, Proof

WORK = 200_000
_TRIES = 3
_SWAP_SIZES = ((1, 8), (2, 6), (3, 5))  # (days to restore, out of this many nearest the band)
_PROOF_EFFORT = 3.0  # a multiple of `work`
#: If the full proof fails, the gap is bisected. Each step gets this multiple of `work` for each
#: day that may be dropped, up to a maximum.
_BOUND_EFFORT = 0.012
_MOST_BOUND_EFFORT = 1.5
_HALVINGS = 3
_PRECISION = 1e-7  # a band within this relative gap of its bound counts as optimal


def solve_band(
    problem: BandProblem, regular_days: int, work: int, time_limit_s: float, proves: bool = True
) -> Answer:
    """Return the narrowest band found, with a lower bound on the optimal objective.

    Parameters
    ----------
    regular_days
        The minimum number of days that must be regular. The caller must check that this many days
        are outside `problem.hopeless`.
    work
        The effort for the local search, in rows solved. The proof gets a multiple of it.
    time_limit_s
        The wall-clock limit, which may be infinite.
    proves
        False skips the proof, and reports only `Proof.first_bound`.
    """
    search = _Search(problem, len(problem.error) - regular_days, work, time_limit_s)
    search.best = search.improve(search.drop(search.hopeless, DaySet()))
    has_choice = search.most > len(search.hopeless) and search.fit(search.best).binding
    bound = np.inf
    if has_choice:
        proof = Proof(problem, search.most)
        bound = search.prove(proof) if proves else proof.first_bound
    fit = search.fit(search.best)
    is_optimal = bound >= fit.objective * (1 - 2 * _PRECISION)
    return Answer(fit.unknowns, fit.objective, fit.objective if is_optimal else bound, is_optimal)


class _Search:
    """The state of one search. `best` is the best set of dropped days, of at most `most`."""

    def __init__(self, problem: BandProblem, most: int, work: int, time_limit_s: float) -> None:
        self._problem = problem
        self.most = most
        self._work = work
        self._careful_until = 4 * work
        self._deadline_s = time.monotonic() + time_limit_s
        self._program = BandProgram(problem)
        self._days = DaySet(range(len(problem.error)))
        self._fits: dict[DaySet, Fit] = {}
        self.best = self.hopeless = DaySet(np.flatnonzero(problem.hopeless).tolist())

    def fit(self, dropped: DaySet) -> Fit:
        if dropped not in self._fits:
            self._fits[dropped] = self._program.fit(self._days - dropped)
        return self._fits[dropped]

    def drop(self, dropped: DaySet, kept: DaySet) -> DaySet:
        """Drop the binding day that narrows the band most, up to the limit. Never drop `kept`."""
        while len(dropped) < self.most and not self._is_late():
            tries = 1 if self._program.work > self._careful_until else _TRIES
            choices = [day for day in self.fit(dropped).binding if day not in kept][:tries]
            if not choices:
                break
            dropped = min((dropped | {day} for day in choices), key=self._objective)
        return dropped

    def improve(self, dropped: DaySet) -> DaySet:
        """Swap dropped days for others, taking the first improvement, until none helps."""
        work_limit = self._program.work + self._work
        self._careful_until = work_limit
        while True:
            for restored in self._days_to_restore(dropped):
                if self._program.work > work_limit or self._is_late():
                    return dropped
                other = self.drop(dropped - restored, restored)
                if self._objective(other) < self._objective(dropped) - 1e-9:
                    dropped = other
                    break
            else:
                return dropped

    def prove(self, proof: Proof) -> float:
        """Return a lower bound, which equals the best objective unless the effort runs out."""
        with suppress(OutOfEffortError):
            return self._bound_near(proof, np.inf, _PROOF_EFFORT)
        bound = proof.first_bound
        unproved = self._objective(self.best)
        effort = min(_BOUND_EFFORT * self.most, _MOST_BOUND_EFFORT)
        for _ in range(_HALVINGS):
            middle = (bound + unproved) / 2
            try:
                bound = max(bound, self._bound_near(proof, middle, effort))
            except OutOfEffortError:
                unproved = middle
        return bound

    def _bound_near(self, proof: Proof, wanted: float, effort: float) -> float:
        """Prove and return the lower of `wanted` and the best objective, which may improve."""
        work_limit = proof.work + self._program.work + effort * self._work

        def must_stop() -> bool:
            return proof.work + self._program.work > work_limit or self._is_late()

        while (target := min(wanted, self._objective(self.best) * (1 - _PRECISION))) > 0:
            dropped = proof.days_to_drop(target, must_stop)
            if dropped is None:
                break
            dropped = self.drop(dropped, DaySet())
            if self._objective(dropped) >= self._objective(self.best):  # gain lost to rounding
                raise OutOfEffortError
            self.best = dropped
        return target

    def _days_to_restore(self, dropped: DaySet) -> Iterator[DaySet]:
        """Yield small sets of dropped days to restore, nearest to the band first."""
        nearest = sorted(dropped - self.hopeless, key=lambda d: (self.fit(dropped).excess[d], d))
        for size, among in _SWAP_SIZES:
            yield from map(DaySet, combinations(nearest[:among], size))

    def _objective(self, dropped: DaySet) -> float:
        return self.fit(dropped).objective

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline_s
