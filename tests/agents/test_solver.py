"""The python-mip wrapper solves silently, verifies solutions and frees its memory."""

import gc
import weakref

import mip
import numpy as np
import pytest

from agents.models.solver import Model, NoSolutionError, default_solver, solve_matrix

BOTH = pytest.mark.parametrize("solver", ["HiGHS", "CBC"])


def small_model(solver, *, integer=False):
    model = Model(solver)
    x, y = model.variable(0, 3, integer=integer), model.variable(integer=integer)
    model.require(x + 2 * y <= 4)
    model.minimise(-3 * x - 2 * y)
    return model, x, y


@BOTH
@pytest.mark.parametrize(("integer", "objective"), [(False, -10), (True, -9)])
def test_solving_finds_the_optimum_and_prints_nothing(solver, integer, objective, capfd):
    model, x, _ = small_model(solver, integer=integer)
    solution = model.solve()
    assert (solution.objective, solution.of([x])[0]) == pytest.approx((objective, 3))
    assert capfd.readouterr() == ("", "")


@BOTH
def test_the_environment_does_not_choose_the_solver(solver, monkeypatch):
    monkeypatch.setenv("SOLVER_NAME", solver)
    assert Model().solver == default_solver() == "HiGHS"


@BOTH
def test_an_infeasible_model_raises_no_solution_error(solver):
    model, x, y = small_model(solver)
    model.require(x + y >= 9)
    with pytest.raises(NoSolutionError):
        model.solve()


@BOTH
def test_an_answer_that_breaks_the_model_is_rejected(solver, monkeypatch):
    model, x, _ = small_model(solver)
    monkeypatch.setattr(type(x), "x", property(lambda variable: 3.0))
    with pytest.raises(NoSolutionError, match="breaks a constraint"):
        model.solve()


def test_a_users_own_model_may_use_other_threads():
    default_solver()
    for threads in (2, 3):
        users_model = mip.Model(solver_name="HiGHS")
        users_model.verbose, users_model.threads = 0, threads
        users_model.objective = mip.minimize(users_model.add_var(lb=1, var_type="I"))
        assert users_model.optimize() == mip.OptimizationStatus.OPTIMAL
        assert small_model("HiGHS", integer=True)[0].solve().objective == pytest.approx(-9)


def test_the_time_limit_applies_to_each_solve_separately():
    model, x, _ = small_model("HiGHS")
    for turn in range(3000):  # far longer in all than the limit
        x.ub = 3 - turn % 2
        assert model.solve(time_limit_s=0.1).is_optimal


def test_python_mip_has_the_private_members_that_are_used():
    default_solver()
    inner = mip.Model(solver_name="HiGHS")
    library, highs = inner.solver._lib, inner.solver._model
    assert library.Highs_setStringOptionValue(highs, b"presolve", b"off") == 0
    assert library.Highs_zeroAllClocks(highs) == 0
    assert callable(library.Highs_setBoolOptionValue)
    assert callable(library.Highs_resetGlobalScheduler)
    x, duals = solve_matrix(*map(np.array, ([1.0, 2.0], [[1.0, 1.0]], [3.0], [0.0, 0], [2.0, 9])))
    assert (x.tolist(), duals.tolist()) == ([2, 1], [2])


@BOTH
def test_a_model_frees_its_solver_without_the_collector(solver):
    gc.disable()
    try:
        model, _, _ = small_model(solver)
        model.solve()
        native = weakref.ref(model._mip.solver)
        del model
        assert native() is None
    finally:
        gc.enable()


def test_a_users_model_is_solved_silently_and_raises_if_infeasible(capfd):
    import mip

    import agents

    model = mip.Model(solver_name=mip.CBC)
    x, y = model.add_var(), model.add_var(ub=1)
    model += x + 2 * y >= 5
    model.objective = x + y
    assert agents.solve(model) == pytest.approx(4)
    model += x <= 2
    with pytest.raises(RuntimeError, match="INFEASIBLE"):
        agents.solve(model)
    assert capfd.readouterr().out == ""
