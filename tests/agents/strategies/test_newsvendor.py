"""The feature-driven newsvendor and its models."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario
from hypothesis import given
from hypothesis import strategies as st

from agents.models import decision_rule
from scenarios.loading import open_document
from simulator import InputError, run


def random_problem(seed, columns):
    rng = np.random.default_rng(seed)
    features = np.column_stack([np.ones(400), rng.uniform(0, 1, (400, columns))])
    # A steep line cut off at both ends, so that the capacity constraints bind.
    load = np.clip(2 * features[:, 1] - 0.5 + rng.normal(0, 0.1, 400), -0.01, 1).round(2)
    costs = rng.exponential(1, (2, 400)) * rng.integers(0, 2, (2, 400))
    return decision_rule.TrainingSet(features, load, *costs), rng


@given(st.integers(0, 10_000), st.integers(1, 4), st.booleans())
def test_the_working_set_reaches_the_mip_optimum(seed, columns, from_afar):
    problem, rng = random_problem(seed, columns)
    fitted = decision_rule.fit_rule(problem, rng.normal(0, 2, columns + 1) if from_afar else None)
    assert problem.loss(fitted) == pytest.approx(
        problem.loss(decision_rule.fit_rule_by_mip(problem)), rel=1e-7
    )
    assert np.abs(problem.features @ fitted - 0.5).max() <= 0.5 + 1e-6


@given(st.integers(0, 10_000))
def test_the_weighted_quantile_reaches_the_mip_optimum(seed):
    problem, _ = random_problem(seed, 1)
    problem = problem._replace(features=problem.features[:, 1:])
    exact, literal = (
        problem.loss(np.array([fit(problem)]))
        for fit in (decision_rule.fit_factor, decision_rule.fit_factor_by_mip)
    )
    assert exact == pytest.approx(literal, rel=1e-7)


def newsvendor(data, market=None, **settings):
    agent = {"strategy": "newsvendor", "window_days": 5, **settings}
    return run(scenario(data, [EXPECTED, agent], "2024-01-14", "2024-01-15", **market or {}))


@pytest.mark.parametrize("method", ["exact", "mip"])
@pytest.mark.parametrize("mode", ["two-step", "forecast", "direct"])
def test_finds_an_exact_rule_despite_constant_and_collinear_features(mode, method):
    data = random_frame(0, 15).assign(flat_forecast=3.0, zero_forecast=0.0)
    data["production"] = 1 + 0.5 * data.forecast
    features = ["forecast", "2 * forecast + 1", "flat_forecast", "zero_forecast"]
    result = newsvendor(data, features=features, mode=mode, method=method)
    assert result.summary.cost_reduction_pct[1] == pytest.approx(100)
    rule = result.records["coefficients"].tail(5)
    assert list(rule.coefficient) == pytest.approx([1, 0.5, 0, 0, 0], abs=1e-6)


def test_step_two_leans_to_the_cheaper_side():
    # Production is 8, 10 or 12. A surplus costs 10 and a shortfall 1, so 12 is the best bid.
    result = newsvendor(frame(15, production=np.tile([8.0, 10, 12], 120), up_price=51.0))
    last = result.records["fractiles"].iloc[-1]
    assert (last.a, last.critical_fractile) == pytest.approx((1.2, 10 / 11))
    assert result.ledger.bid_mw.iloc[-1] == pytest.approx(12)


@pytest.mark.parametrize("mode", ["two-step", "direct"])
def test_under_a_single_price_it_stays_within_past_production(mode):
    data = frame(15, production=np.tile([8.0, 10, 12], 120), imbalance_price=np.tile([0, 60], 180))
    bids = newsvendor(data, {"settlement": "single"}, mode=mode).ledger.bid_mw
    assert bids.iloc[-1] == pytest.approx(12)


def test_too_little_history_names_the_earliest_start():
    with pytest.raises(InputError, match=r"needs 16 days of history.*Start on 2024-01-17 or later"):
        newsvendor(frame(15), window_days=7)


@pytest.mark.slow
def test_the_munoz_preset_runs_on_a_synthetic_file_of_the_authors_shape(windbid):
    headings = open_document("munoz2020").tables["data"][0]["columns"].values()
    times = pd.date_range("2015-01-07", "2016-02-05 23:00", freq="h")
    rng = np.random.default_rng(0)
    table = pd.DataFrame({heading: rng.uniform(0, 3000, len(times)) for heading in headings})
    table["DK1_won_real"] = 0.5 * table.DK1_won_da + 0.5 * table.DK2_won_da
    table.insert(0, "TimeUTC", times.strftime("%d/%m/%Y %H:%M"))
    table.to_csv("dataset_wind_europe_2015_2019.csv", index=False)
    changes = ["--set", "end=2016-02-05", "--set", "data.1.synthetic=true"]
    assert windbid("run", "munoz2020", *changes, "--set", "agents.TM.refit_days=30").status == 0
    summary = pd.read_csv("results/munoz2020/summary.csv", index_col="agent")
    assert list(summary.index[summary.looks_ahead]) == ["UM1", "UM2"]
    # Only the models with DK2's forecast can find the rule.
    exact = summary.index[summary.mae_reduction_pct > 99.9]
    assert list(exact) == ["FM3", "FM4", "FM5", "UM2", "TM"]
