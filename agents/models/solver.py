"""The wrapper around python-mip that all the optimisation models use.

By default, python-mip picks a solver from the environment, uses every core, prints, and trusts the
solver's result. This wrapper names the solver, runs it silently on one thread with a time limit,
and verifies the solution against the model. HiGHS is the default. CBC, which ships with python-mip,
is used if HiGHS does not load.

Setting HiGHS's options needs some of python-mip's private members, so `pyproject.toml` bounds its
version and a test checks that they exist.
"""

import ctypes
import os
import sys
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np

from markets.arrays import Floats

SolverName = Literal["HiGHS", "CBC"]

TIME_LIMIT_S = 60.0
_TOLERANCE = 1e-6
_ANY_COUNT = 2**31 - 1


class NoSolutionError(RuntimeError):
    """The solver found no valid solution. An agent that raises this uses its fallback."""


@dataclass(frozen=True)
class Solution:
    """A solution that satisfies every bound and constraint, but may not be optimal."""

    objective: float
    is_optimal: bool
    _values: Floats
    #: A lower bound on the optimal objective.
    bound: float = -np.inf

    def of(self, variables: Iterable[Any]) -> Floats:
        """Return the values of `variables`, in the order given."""
        return self._values[[variable.idx for variable in variables]]


class Rows:
    """A copy of a model's constraints, for checking a solution independently of the solver."""

    def __init__(self) -> None:
        self._constraints: list[Any] = []
        self._arrays: tuple[Any, ...] = ()

    def add(self, constraint: Any) -> None:
        """Record a constraint, which is a `mip.LinExpr` with a sense."""
        self._constraints.append(constraint)
        self._arrays = ()

    def largest_breach(self, x: Floats) -> float:
        """Return the largest constraint violation at `x`, or 0 if all are within tolerance."""
        row, variable, weight, constant, sense = self._arrays = self._arrays or self._as_arrays()
        terms = weight * x[variable]
        value = np.bincount(row, terms, len(constant)) + constant
        size = 1 + np.bincount(row, np.abs(terms), len(constant)) + np.abs(constant)
        excess = np.where(sense == "=", np.abs(value), np.where(sense == "<", value, -value))
        return float(excess.max(initial=0, where=excess > _TOLERANCE * size))

    def _as_arrays(self) -> tuple[Any, ...]:
        rows = [constraint.expr for constraint in self._constraints]
        return (
            np.repeat(np.arange(len(rows)), np.array([len(row) for row in rows], int)),
            np.array([variable.idx for row in rows for variable in row], int),
            np.array([weight for row in rows for weight in row.values()], float),
            np.array([constraint.const for constraint in self._constraints], float),
            np.array([constraint.sense for constraint in self._constraints], str),
        )


class Model:
    """A python-mip minimisation model that verifies the solver's solution."""

    def __init__(self, solver: SolverName | None = None) -> None:
        import mip

        self.solver = solver or default_solver()
        with self._silence():
            self._mip = mip.Model(sense=mip.MINIMIZE, solver_name=self.solver)
        self._mip.verbose = 0
        self._mip.threads = 1
        self._mip.max_mip_gap = 1e-8
        self._bounds: list[tuple[float, float]] = []
        self._variables: list[Any] = []
        self._integers: list[int] = []
        #: Returns the objective's value at a solution, and the size of its terms.
        self._evaluate: Callable[[Floats], tuple[float, float]] = lambda x: (0.0, 1.0)
        self._rows = Rows()
        weakref.finalize(self, _release, self._mip).atexit = False

    def skip_preparation(self) -> None:
        """Turn off HiGHS's presolve and first heuristic, which only slow down a tiny model."""
        if self.solver == "HiGHS":
            library = self._mip.solver._lib
            inner = self._mip.solver._model
            library.Highs_setStringOptionValue(inner, b"presolve", b"off")
            library.Highs_setBoolOptionValue(inner, b"mip_heuristic_run_feasibility_jump", 0)

    def variable(self, low: float = 0.0, high: float = np.inf, *, integer: bool = False) -> Any:
        """Add a variable with bounds `low` and `high`, and return its `mip.Var`."""
        if integer:
            self._integers.append(len(self._bounds))
        self._bounds.append((low, high))
        self._variables.append(self._mip.add_var(lb=low, ub=high, var_type="I" if integer else "C"))
        return self._variables[-1]

    def bound(self, variable: Any, low: float, high: float) -> None:
        """Change a variable's bounds."""
        was_low, was_high = self._bounds[variable.idx]
        if (was_low, was_high) != (low, high):
            self._bounds[variable.idx] = low, high
            if was_low != low:
                variable.lb = low
            if was_high != high:
                variable.ub = high

    def require(self, constraint: Any) -> Any:
        """Add a constraint such as `x + y <= 1`, and return its `mip.Constr`."""
        self._rows.add(constraint)
        return self._mip.add_constr(constraint)

    def require_at_least(self, terms: dict[Any, float], least: float) -> Any:
        """Add and return the constraint Σ weight × variable ≥ least.

        `terms` maps variables to weights. This is much faster than python-mip's operators.
        """
        import mip

        return self.require(mip.LinExpr(expr=terms, const=-least, sense=">"))

    def require_between(self, terms: dict[Any, float], least: float, most: float) -> None:
        """Add least ≤ Σ weight × variable ≤ most."""
        import mip

        sides = [("=", least)] if least == most else [(">", least), ("<", most)]
        for sense, bound in sides:
            if np.isfinite(bound):
                self.require(mip.LinExpr(expr=dict(terms), const=-bound, sense=sense))

    def minimise(self, objective: Any) -> None:
        """Set the objective, a `mip.LinExpr`."""
        self._evaluate = lambda x: _evaluate(objective, x.tolist())
        self._mip.objective = objective

    def minimise_within(self, costs: Floats, low: Floats, high: Floats) -> None:
        """Set every variable's cost and bounds at once, for a model that is solved many times."""
        if self.solver != "HiGHS":
            for variable, least, most in zip(self._variables, low, high, strict=True):
                self.bound(variable, float(least), float(most))
            self.minimise(weighted_sum(costs, self._variables))
            return
        self._bounds = list(zip(low.tolist(), high.tolist(), strict=True))
        self._evaluate = lambda x: _total_and_size(costs * x[: len(costs)])
        solver = self._mip.solver
        last = len(self._variables) - 1
        solver._flush()
        solver._lib.Highs_changeColsBoundsByRange(
            solver._model, 0, last, low.tolist(), high.tolist()
        )
        solver._lib.Highs_changeColsCostByRange(solver._model, 0, last, costs.tolist())

    def solve(self, time_limit_s: float = TIME_LIMIT_S, most_nodes: int = _ANY_COUNT) -> Solution:
        """Return the best solution found within the limits on time and branch-and-bound nodes.

        Raises `NoSolutionError` if there is none, or if it fails verification.
        """
        status = self._optimise(time_limit_s, most_nodes)
        values = [variable.x for variable in self._variables]
        objective = self._checked_objective(values, self._mip.objective_value)
        bound = self._mip.objective_bound if self._integers else objective
        return Solution(objective, status == "OPTIMAL", np.array(values), min(bound, objective))

    def start_from(self, variables: Iterable[Any], values: Iterable[float]) -> None:
        """Give the solver a feasible solution as a warm start."""
        self._mip.start = list(zip(variables, values, strict=True))

    def solve_again(self) -> None:
        """Solve a linear program from its last basis. The caller must verify the solution."""
        if self._optimise(TIME_LIMIT_S) != "OPTIMAL":
            raise NoSolutionError(f"{self.solver} ran out of time")

    def _optimise(self, time_limit_s: float, most_nodes: int = _ANY_COUNT) -> str:
        with quietly(self._mip):
            status: str = self._mip.optimize(max_seconds=time_limit_s, max_nodes=most_nodes).name
        if status not in ("OPTIMAL", "FEASIBLE"):
            raise NoSolutionError(f"{self.solver} ended with the status {status}")
        return status

    def _checked_objective(self, values: list[float], claimed_objective: float) -> float:
        x = np.array(values, dtype=float)
        low, high = np.array(self._bounds).T
        slack = _TOLERANCE * (1 + np.abs(x))
        if not np.all((x >= low - slack) & (x <= high + slack)):
            raise NoSolutionError(f"{self.solver}'s answer breaks a variable's bounds")
        integers = x[self._integers]
        if np.any(np.abs(integers - integers.round()) > 10 * _TOLERANCE):
            raise NoSolutionError(f"{self.solver}'s answer has a fraction for an integer")
        if excess := self._rows.largest_breach(x):
            raise NoSolutionError(f"{self.solver}'s answer breaks a constraint by {excess:g}")
        objective, size = self._evaluate(x)
        if abs(objective - claimed_objective) > _TOLERANCE * size:
            raise NoSolutionError(f"{self.solver}'s objective does not match its answer")
        return objective

    def _silence(self) -> Any:
        return _without_stdout() if self.solver == "CBC" else nullcontext()


@contextmanager
def quietly(model: Any) -> Iterator[None]:
    """Return a context in which to solve a python-mip model silently, with its own thread count.

    HiGHS has one global thread pool, and rejects a model that asks for a different size. The pool
    is reset before and after the solve, so that users' models can choose any size. HiGHS's clock is
    reset too, so that the time limit applies to each solve separately.
    """
    library = getattr(model.solver, "_lib", None)
    if library is None:
        with _without_stdout():
            yield
        return
    library.Highs_zeroAllClocks(model.solver._model)
    library.Highs_resetGlobalScheduler(1)
    try:
        yield
    finally:
        library.Highs_resetGlobalScheduler(1)


def solve_matrix(
    cost: Floats, matrix: Floats, right: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Minimise cost·x subject to matrix·x = right and low ≤ x ≤ high. Return x and the duals.

    This is a fast path for small programs that are solved thousands of times. There is one dual
    value for each row. Raises `NoSolutionError` unless x and the duals prove optimality.
    """
    import mip

    model = Model()
    inner = model._mip
    model.skip_preparation()
    for weight, lowest, highest in zip(cost.tolist(), low.tolist(), high.tolist(), strict=True):
        inner.solver.add_var(weight, lowest, highest)
    inner.vars.update_vars(len(cost))
    variables = np.fromiter(inner.vars, object, len(cost))
    rows = []
    for row, value in zip(matrix, right.tolist(), strict=True):
        used = row != 0
        terms = dict(zip(variables[used], row[used].tolist(), strict=True))
        rows.append(inner.add_constr(mip.LinExpr(expr=terms, const=-value, sense="=")))
    if model._optimise(TIME_LIMIT_S) != "OPTIMAL":
        raise NoSolutionError(f"{model.solver} ran out of time")
    x = np.array([inner.solver.var_get_x(variable) for variable in variables], dtype=float)
    duals = np.array([row.pi for row in rows], dtype=float)
    reduced = cost - duals @ matrix
    slack = _TOLERANCE * (1 + np.abs(x))
    if not (
        np.all(np.abs(matrix @ x - right) <= np.abs(matrix) @ slack + _TOLERANCE)
        and np.all((x >= low - slack) & (x <= high + slack))
        and np.all((x <= low + slack) | (reduced <= _TOLERANCE))
        and np.all((x >= high - slack) | (reduced >= -_TOLERANCE))
    ):
        raise NoSolutionError(f"{model.solver}'s answer is not feasible and optimal")
    return x, duals


def weighted_sum(weights: Iterable[float] | Floats, variables: Iterable[Any]) -> Any:
    """Return Σ weight × variable as one `mip.LinExpr`, much faster than adding the terms."""
    import mip

    return mip.LinExpr(list(variables), [float(weight) for weight in weights])


@cache
def default_solver() -> SolverName:
    """Return "HiGHS" if the library from the highsbox package loads, and otherwise "CBC"."""
    import highsbox

    # Unless told, python-mip prefers highspy's library, which lacks the C interface.
    library = {"win32": "bin/highs.dll", "darwin": "lib/libhighs.dylib"}
    path = Path(highsbox.highs_dist_dir(), library.get(sys.platform, "lib/libhighs.so"))
    os.environ.setdefault("PMIP_HIGHS_LIBRARY", str(path))
    try:
        return "HiGHS" if import_module("mip.highs").has_highs else "CBC"
    except AttributeError:  # a library loaded, but not one with HiGHS's symbols
        return "CBC"


def _release(model: Any) -> None:
    """Free a python-mip model's memory immediately.

    The model is in reference cycles with its solver and variables, so only the garbage collector
    would free it. The collector counts objects, and does not see the solver's megabyte of memory.
    """
    model.solver = model.vars = model.constrs = None


def _total_and_size(terms: Floats) -> tuple[float, float]:
    return float(terms.sum()), 1 + float(np.abs(terms).sum())


def _evaluate(expression: Any, values: list[float]) -> tuple[float, float]:
    """Return the expression's value, and the size of its terms for scaling the tolerance."""
    terms = [weight * values[variable.idx] for variable, weight in expression.expr.items()]
    return sum(terms) + expression.const, 1 + sum(map(abs, terms)) + abs(expression.const)


@contextmanager
def _without_stdout() -> Iterator[None]:
    """Discard the process's standard output, to which CBC writes regardless of its settings."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
