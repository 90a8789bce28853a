"""Lower bounds that prove a band from `band_search` optimal.

A conflict is a set of days that cannot all be covered by a band narrower than a target. Any
narrower band must therefore drop at least one day from every conflict. If that takes more days than
may be dropped, the target is a lower bound. Otherwise the remaining days either contain another
conflict, which is added to the list, or give a narrower band.
"""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from agents.models.band import TOLERANCE, BandProblem
from agents.models.band_program import BandProgram, DaySet, Fit
from agents.models.solver import Model, NoSolutionError, weighted_sum
from markets.arrays import Floats

_MOST_NODES = 200
_WORK_PER_CONFLICT = 30  # the integer program's effort per conflict, in units of `work`


class OutOfEffortError(Exception):
    """The work or time limit was reached before the bound was proved or disproved."""


class Proof:
    """The search for a lower bound on the objective, if `most_dropped` days may be dropped.

    Conflicts found for one target are reused for later targets. `work` measures the effort so far,
    in the same unit as `BandProgram.work`.
    """

    def __init__(self, problem: BandProblem, most_dropped: int) -> None:
        self._problem = problem
        self._hopeless = DaySet(np.flatnonzero(problem.hopeless).tolist())
        self._droppable = most_dropped - len(self._hopeless)
        self._fits: dict[DaySet, Fit] = {}
        self._single_day_bounds = np.where(
            problem.hopeless, -np.inf, _single_day_lower_bounds(problem)
        )
        #: For each conflict, a lower bound on the objective of any band that covers its days.
        self._conflicts = {
            DaySet([day]): float(self._single_day_bounds[day])
            for day in np.flatnonzero(self._single_day_bounds > 0).tolist()
        }
        self.work = 0

    @property
    def first_bound(self) -> float:
        """A lower bound on the optimal band's objective that needs no solver.

        A day is harder the wider the band that it needs by itself. If k days may be dropped, at
        least one of the k + 1 hardest days remains, so the band must be wide enough for the easiest
        of them. Days that no band can cover are always dropped, and do not count towards k.
        """
        hardest_first = np.sort(self._single_day_bounds)[::-1]
        return max(0.0, float(hardest_first[self._droppable]))

    def days_to_drop(self, target: float, must_stop: Callable[[], bool]) -> DaySet | None:
        """Return days whose removal allows a band with an objective below `target`.

        Returns None if no such set is small enough, which proves that `target` is a lower bound.
        Raises `OutOfEffortError` if `must_stop()` becomes true or the integer program is
        inconclusive.
        """
        while (dropped := self._hitting_set(target)) is not None:
            while len(dropped) <= self._droppable:
                if must_stop():
                    raise OutOfEffortError
                conflict = self._conflict(dropped | self._hopeless, target)
                if conflict is None:
                    return dropped | self._hopeless
                counts = Counter(day for known in self._known_conflicts(target) for day in known)
                dropped |= {max(sorted(conflict), key=counts.__getitem__)}
        return None

    def _known_conflicts(self, target: float) -> list[DaySet]:
        return [days for days, objective in self._conflicts.items() if objective >= target]

    def _hitting_set(self, target: float) -> DaySet | None:
        """Return droppable days that include one from every known conflict, or None.

        A greedy choice is tried first. Only the integer program can show that no such set exists.
        """
        conflicts = self._known_conflicts(target)
        greedy = _greedy_cover(conflicts)
        if len(greedy) <= self._droppable:
            return greedy
        self.work += _WORK_PER_CONFLICT * len(conflicts)
        return _smallest_cover(conflicts, self._droppable)

    def _conflict(self, dropped: DaySet, target: float) -> DaySet | None:
        """Return a new conflict among the days that are not dropped, or None if there is none.

        The most violated day is added until the objective reaches the target. Days that are not
        needed to reach it are then removed.
        """
        is_allowed = np.ones(len(self._single_day_bounds), dtype=bool)
        is_allowed[list(dropped)] = False
        last = int(np.where(is_allowed, self._single_day_bounds, -np.inf).argmax())
        days = DaySet([last])
        while (fit := self._fit(days)).objective < target:
            excess = np.where(is_allowed, fit.excess, 0)
            if excess.max() <= TOLERANCE:
                return None
            last = int(excess.argmax())
            days |= {last}
        for day in sorted(
            days - {last}, key=lambda day: (day in fit.binding, self._single_day_bounds[day], day)
        ):
            if self._fit(days - {day}).objective >= target:
                days -= {day}
        self._conflicts[days] = self._fit(days).objective
        return days

    def _fit(self, days: DaySet) -> Fit:
        if days not in self._fits:
            program = BandProgram(self._problem, sorted(days))
            self._fits[days] = program.fit(days)
            self.work += program.work
        return self._fits[days]


def _smallest_cover(conflicts: list[DaySet], most: int) -> DaySet | None:
    """Return the fewest days that hit every conflict, or None if that takes more than `most`."""
    model = Model()
    model.skip_preparation()
    days = sorted(DaySet().union(*conflicts))
    drop = {day: model.variable(0, 1, integer=True) for day in days}
    for conflict in conflicts:
        model.require_at_least({drop[day]: 1.0 for day in sorted(conflict)}, 1)
    model.minimise(weighted_sum([1] * len(days), drop.values()))
    try:
        solution = model.solve(np.inf, most_nodes=_MOST_NODES)
    except NoSolutionError:
        raise OutOfEffortError from None
    if solution.objective < most + 0.5:
        return DaySet(np.array(days)[solution.of(drop.values()) > 0.5].tolist())
    if solution.bound > most + 0.01:
        return None
    raise OutOfEffortError


def _greedy_cover(conflicts: Iterable[DaySet]) -> DaySet:
    """Return days that hit every conflict, by repeatedly taking the most frequent day."""
    left = list(conflicts)
    chosen = {day for conflict in left if len(conflict) == 1 for day in conflict}
    while left := [conflict for conflict in left if not conflict & chosen]:
        counts = Counter(day for conflict in left for day in conflict)
        chosen.add(max(sorted(counts), key=counts.__getitem__))
    return DaySet(chosen)


def _single_day_lower_bounds(problem: BandProblem) -> Floats:
    """Return, for each day, a lower bound on the objective of a band for that day alone.

    The bound covers the day's error in the periods where width is cheapest per MWh, until the
    remaining error is within the allowance.
    """
    price = problem.slot_cost[problem.slot] / np.maximum(problem.forecast, 1e-12)
    order = np.argsort(price, axis=1)
    price, error = (np.take_along_axis(a, order, axis=1) for a in (price, problem.error))
    needed = error.sum(axis=1, keepdims=True) - problem.allowance - TOLERANCE
    covered = np.clip(needed - error.cumsum(axis=1) + error, 0, error)
    return np.asarray((price * covered).sum(axis=1))
