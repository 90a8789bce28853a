"""The adaptive agent, in markets whose best bid is known."""

import numpy as np
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals
from hypothesis import given
from hypothesis import strategies as st

from agents.forecasting.online import EnsembleWeights, OnlineRidge
from agents.models.discrete_bid import best_curves_mw, best_curves_mw_by_mip
from simulator import run

ADAPTIVE = {"strategy": "adaptive"}


def trade(data, agent=ADAPTIVE, **market):
    return run(scenario(data, [agent], "2024-03-01", "2024-03-02", **market))


def steady(**columns):
    return frame(62, production=10.0, forecast=10.0, **columns)


@pytest.mark.parametrize(
    ("rules", "bid_mw"),
    [
        ({}, 10 + 0.3 * 20),  # a shortfall always pays, so only the risk limit holds it
        ({"price_impact": -1}, 10 + 6 / 2),  # equation 4
        ({"price_impact": -1, "imbalance_fee": 2}, 10 + 4 / 2),
        ({"imbalance_fee": 7}, 10),
        ({"max_bid_deviation": 0.1}, 12),
        ({"settlement": "dual", "imbalance_fee": 1}, 10),
    ],
)
@pytest.mark.parametrize("period", ["1h", "15min"])
def test_it_finds_the_best_bid_under_each_rule(rules, bid_mw, period):
    data = steady(imbalance_price=44.0, up_price=None, down_price=None)
    ledger = trade(data, **{"settlement": "single", "period": period} | rules).ledger
    assert (ledger.bid_mw - 10).to_numpy() == pytest.approx(bid_mw - 10, rel=0.15)


def test_it_follows_a_change_of_rule_at_once():
    changes = [{"start": "2024-03-02", "settlement": "single"}]
    ledger = trade(steady(imbalance_price=44.0), changes=changes).ledger
    assert ledger.bid_mw.tolist() == pytest.approx([10] * 24 + [16] * 24, abs=0.35)


@pytest.mark.parametrize("forecast", [8.0, None])
def test_it_finds_the_column_that_matters_despite_gaps(forecast):
    hint = np.random.default_rng(0).uniform(0, 100, 62 * 24)
    data = frame(62, production=hint / 5, forecast=forecast, odd_forecast=hint, empty=np.nan)
    data.loc[200:500, ["production", "odd_forecast", "up_price"]] = np.nan
    result = trade(data)
    assert result.summary.forecast_mae_mw[0] < 1  # against 5 for any constant
    weights = result.records["reliance"].groupby(["day", "stage"]).weight.sum()
    assert weights.tolist() == pytest.approx([1] * 4)


def test_it_starts_with_no_history_and_stays_near_the_forecast_in_noise():
    data = random_frame(1, days=60)
    result = run(
        scenario(data, [EXPECTED, ADAPTIVE], "2024-01-01", "2024-02-29", settlement="single")
    )
    assert totals(result, "fallbacks")["adaptive"] == 24
    ledger = result.ledger.pivot(index="time", columns="agent", values="bid_mw")
    assert (ledger.adaptive - ledger.expected).abs().mean() < 0.05 * 20
    assert result.comparison.gain_high[1] > 0


def test_a_ridge_without_a_prior_is_least_squares():
    rows, ridge = np.random.default_rng(0).normal(1e4, 1, (48, 2)), OnlineRidge(2, 10, 1e-9)
    for day in np.split(rows, 2):
        ridge.learn(day, 5 + day @ [2, -3])
    assert ridge.predict(rows) == pytest.approx(5 + rows @ [2, -3])


def test_the_ensemble_gives_weight_to_a_steady_gain_but_not_a_steady_loss():
    for sign in (1, -1):
        weights = EnsembleWeights.of(2, 10, 100)
        for gain in np.random.default_rng(0).normal(sign, 1, 100):
            weights.add(weights.mixes[:, 1] * gain)
        assert weights.weights()[1] == pytest.approx(max(sign, 0), abs=0.05)


@given(st.integers(0, 10_000))
def test_the_exact_curve_matches_the_mip_solution(seed):
    rng = np.random.default_rng(seed)
    choices = np.sort(rng.uniform(0, 20, (2, 6)))
    losses = (
        rng.normal(0, 9, (2, 1, 6)) - np.sort(rng.normal(size=(2, 4, 1)), axis=1) * choices[:, None]
    )
    assert best_curves_mw(choices, losses) == pytest.approx(best_curves_mw_by_mip(choices, losses))
