"""`agents.solve`, which gives a user's python-mip model the same checks as those in `solver`."""

from typing import Any

import numpy as np

from agents.models.solver import TIME_LIMIT_S, NoSolutionError, Rows, quietly

_TOLERANCE = 1e-6


def solve(model: Any, time_limit_s: float = TIME_LIMIT_S) -> float:
    """Solve a python-mip model silently on one thread, verify it, and return the objective value.

    Afterwards, each variable's value is in its `x` attribute. Raises `RuntimeError` unless the
    solution is optimal and satisfies every bound and constraint of the model.

    Parameters
    ----------
    model
        A `mip.Model`. Set its `solver_name`, or python-mip picks one from your environment.
    time_limit_s
        The solver's time limit, in seconds.

    Examples
    --------
    >>> import agents, mip
    >>> model = mip.Model(sense=mip.MAXIMIZE, solver_name=mip.CBC)
    >>> bid_mw = model.add_var(ub=20)
    >>> model.objective = 50 * bid_mw
    >>> agents.solve(model), bid_mw.x
    (1000.0, 20.0)
    """
    model.verbose = 0
    model.threads = 1
    rows = Rows()
    for constraint in model.constrs:
        rows.add(constraint.expr)
    with quietly(model):
        status = model.optimize(max_seconds=time_limit_s).name
    if status != "OPTIMAL":
        raise NoSolutionError(f"the model ended with the status {status}")

    x, low, high = np.array([(var.x, var.lb, var.ub) for var in model.vars], dtype=float).T
    slack = _TOLERANCE * (1 + np.abs(x))
    is_integer = np.array([var.var_type != "C" for var in model.vars])
    is_out_of_bounds = (x < low - slack) | (x > high + slack)
    is_fractional = is_integer & (np.abs(x - x.round()) > 10 * slack)
    if (is_out_of_bounds | is_fractional).any():
        raise NoSolutionError(
            "the solver's answer breaks a variable's bounds, or has a fraction for an integer"
        )
    if excess := rows.largest_breach(x):
        raise NoSolutionError(f"the solver's answer breaks a constraint by {excess:g}")
    return float(model.objective_value)
