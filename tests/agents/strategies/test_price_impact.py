"""The price taker and maker: their models, their scenarios and their price forecasts."""

import numpy as np
import pytest
from builders import frame, random_frame, scenario, totals
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from agents.forecasting.features.selection import mutual_information, select_features
from agents.forecasting.production.arma import fit_arma
from agents.models.stochastic_bid import (
    TANGENTS,
    BidProblem,
    Risk,
    best_bids_mw,
    best_bids_mw_by_mip,
)
from simulator import InputError, run

SEEDS = st.integers(0, 10_000)


def grid_losses(samples, surplus, shortfall, beta, risk, bids):
    """Compute the objective independently. The CVaR tail is the worst two of ten scenarios."""
    d = samples - bids[:, None]
    costs = surplus * np.maximum(d, 0) + shortfall * np.maximum(-d, 0) - beta * d**2
    return (1 - risk.weight) * costs.mean(1) + risk.weight * np.sort(costs)[:, -2:].mean(1)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0, -0.05, -2]), st.sampled_from([0, 0, 0.4, 1]))
def test_exact_mip_and_grid_agree(seed, beta, weight):
    rng, risk = np.random.default_rng(seed), Risk(weight, 0.8)
    samples = rng.uniform(0, 20, (1, 10))
    surplus, shortfall = rng.normal(3, 8, (2, 1, 10 if weight else 1))
    if weight:
        shortfall = np.maximum(shortfall, -surplus)
    problem = BidProblem(samples, surplus, shortfall, beta, 20.0, risk)
    exact, literal, grid = (
        grid_losses(samples, surplus, shortfall, beta, risk, bids).min()
        for bids in (best_bids_mw(problem), best_bids_mw_by_mip(problem), np.linspace(0, 20, 4001))
    )
    assert grid - 0.3 <= exact <= grid + 1e-3
    assert exact - 1e-3 <= literal <= exact + 1e-3 - beta * (20 / TANGENTS) ** 2 / 4


@given(SEEDS)
def test_the_maker_tends_to_the_taker(seed):
    rng = np.random.default_rng(seed)
    samples, costs = rng.uniform(0, 20, (5, 30)), rng.normal(3, 8, (2, 5, 1))
    maker, taker = (best_bids_mw(BidProblem(samples, *costs, beta, 20.0)) for beta in (-1e-9, 0))
    assert maker == pytest.approx(taker)


def test_one_price_gives_equation_4():
    problem = BidProblem(
        np.array([[4.0, 8, 12]]), np.array([[3.0]]), np.array([[-3.0]]), -0.5, 20.0
    )
    assert best_bids_mw(problem) == pytest.approx(8 + (47 - 50) / (2 * -0.5))


def test_arma_finds_its_order_and_keeps_the_correlation():
    rng = np.random.default_rng(0)
    days = lfilter([1], [1, -0.5, -0.3], rng.normal(size=(400, 124)))[:, 100:]
    fitted = fit_arma(days)
    paths = fitted.sample(25, 20_000, rng)
    assert fitted.order == (2, 0)
    assert np.corrcoef(paths[5], paths[6])[0, 1] == pytest.approx(0.5 / 0.7, abs=0.03)
    assert np.isin(paths[0].round(9), days[:, 0].round(9)).all()


def test_mutual_information_selects_the_smallest_feature_subset():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 5))
    assert mutual_information(x[:, :1], x[:, 0] + x[:, 1]) == pytest.approx(np.log(2) / 2, abs=0.05)
    assert select_features(x, x[:, 1] * x[:, 3] + 0.1 * rng.normal(size=1500))[0] == [1, 3]


def trade(data, agent, **market):
    day = "2024-02-05"
    return run(scenario(data, [agent], day, day, settlement="single", **market))


@pytest.fixture
def market():
    table = random_frame(0, days=36)
    table["imbalance_price"] = table.day_ahead_price + 5
    return table


@pytest.mark.parametrize("model", ["previous-day", "day-mean", "mean-50", "linear", "rbfn"])
def test_every_price_model_learns_a_constant_spread(market, model):
    result = trade(market, {"strategy": "price-taker", "price_model": model})
    skill = result.summary.iloc[0]
    assert set(result.ledger.bid_mw) == {0}
    assert skill.price_rmse == pytest.approx(0, abs=1e-6)
    assert (skill.price_right_share, skill.price_criterion) == pytest.approx((1, 5))


def test_previous_day_reaches_two_days_back_after_the_last_published_hour(market):
    market["imbalance_price"] = np.arange(len(market)) // 24
    agent = {"strategy": "price-taker", "price_model": "previous-day", "target": "level"}
    assert trade(market, agent).ledger.price_forecast.tolist() == [34] * 11 + [33] * 13


def test_a_level_forecast_gives_a_curve_that_clears_at_the_auction_price(market):
    market["imbalance_price"] = 30.0
    ledger = trade(market, {"strategy": "price-taker", "target": "level"}).ledger
    assert ledger.bid_mw.tolist() == (20 * (ledger.day_ahead_price > 30)).tolist()


def test_beta_is_estimated_or_set_independently_of_the_market(market):
    market["imbalance_price"] = 30 - 0.25 * market.system_imbalance
    result = trade(market, {"strategy": "price-maker"}, price_impact=-9)
    assert result.records["beta"].beta.tolist() == pytest.approx([-0.25])
    market["imbalance_price"] = market.day_ahead_price + 5
    for agent, data in ({"beta": -2.5}, market), ({}, market.drop(columns="system_imbalance")):
        impact = -9 if agent else -2.5
        ledger = trade(data, {"strategy": "price-maker", **agent}, price_impact=impact).ledger
        assert ledger.bid_mw.tolist() == pytest.approx(
            np.maximum(ledger.forecast_mw - 1, 0).tolist()
        )


def test_a_rising_slope_and_a_short_history_fall_back(market):
    market["imbalance_price"] = market.system_imbalance
    for data, strategy in (market, "price-maker"), (market.tail(5 * 24), "price-taker"):
        assert totals(trade(data, {"strategy": strategy}), "fallbacks")[strategy] == 24


def test_cvar_pulls_the_bid_towards_production():
    data = random_frame(0, days=36)
    bold, careful = (
        trade(data, {"strategy": "price-taker", "cvar_weight": weight}).ledger
        for weight in (0, 0.8)
    )
    assert careful.imbalance_mw.abs().mean() < bold.imbalance_mw.abs().mean() / 2


@pytest.mark.parametrize("curve", [{}, {"power_curve": [[0, 0], [10, 1]]}])
def test_wind_speed_goes_through_the_power_curve(curve):
    speed = np.random.default_rng(0).uniform(1, 9, 36 * 24)
    columns = {"wind_speed": speed, "wind_speed_forecast": speed + 1, "production": 2 * speed}
    data = frame(36, forecast=None, imbalance_price=50.0, **columns)
    assert trade(data, {"strategy": "price-taker", **curve}).summary.forecast_mae_mw[0] < 0.1


def test_a_power_curve_out_of_order_is_refused(market):
    with pytest.raises(InputError, match="power_curve: it is out of order: 3 follows 12"):
        trade(market, {"strategy": "price-taker", "power_curve": [[12, 1], [3, 0]]})
