"""The regression and learned-policy strategies from the DTU report."""

import numpy as np
import pytest
from builders import random_frame, scenario
from hypothesis import given
from hypothesis import strategies as st

from agents.models.point_bid import best_bids_mw, best_bids_mw_by_mip
from simulator import InputError, run


def last_day(data, agent, **market):
    agent = {"window_days": 20, **agent}
    return run(scenario(data, [agent], "2024-01-25", "2024-01-25", **market))


@pytest.fixture
def weather():
    """No power forecast: production is a cube of the forecast wind speed."""
    data = random_frame(0, 25)
    speed = data.pop("forecast")
    return data.assign(wind_speed_forecast=speed, production=speed**3 / 400)


@pytest.mark.parametrize(
    ("settings", "most_mae_mw"),
    [
        ({"model": "nonlinear"}, 1e-6),
        ({"model": "ridge", "nonlinear": True}, 0.05),
        ({"model": "lasso", "nonlinear": True}, 0.2),
        ({"model": "local", "features": "wind_speed_forecast"}, 0.5),
        ({"model": "clusters", "features": "wind_speed_forecast"}, 0.1),
    ],
)
def test_curved_models_learn_a_power_curve_from_weather_alone(weather, settings, most_mae_mw):
    summary = last_day(weather, {"strategy": "regression", **settings}).summary
    assert summary.forecast_mae_mw[0] < most_mae_mw


def test_gradient_descent_reaches_the_closed_form(weather):
    closed, descended = (
        last_day(weather, {"strategy": "regression", "model": model}).ledger.forecast_mw
        for model in ("linear", "gradient-descent")
    )
    np.testing.assert_allclose(closed, descended, atol=0.02)


def test_revenue_equals_expected_revenue_with_known_prices_and_production(weather):
    agent = {"strategy": "regression", "model": "nonlinear", "prices": "known"}
    result = last_day(weather, agent, settlement="single")
    row, ledger = result.summary.iloc[0], result.ledger
    assert row.looks_ahead
    assert row.expected_revenue == pytest.approx(row.revenue)
    assert list(ledger.bid_mw) == list(20.0 * (ledger.imbalance_price < ledger.day_ahead_price))


def test_weak_features_are_dropped(weather):
    result = last_day(weather, {"strategy": "regression", "min_correlation": 0.3})
    assert list(result.records["features"].query("used").feature) == ["wind_speed_forecast"]


@given(st.integers(0, 10_000))
def test_the_daily_mip_matches_its_closed_form(seed):
    rng = np.random.default_rng(seed)
    day = (rng.uniform(0, 20, 24), *rng.normal(3, 10, (2, 24)), 20)
    np.testing.assert_allclose(best_bids_mw(*day), best_bids_mw_by_mip(*day), atol=1e-5)


@pytest.mark.parametrize("model", ["knn", "linear"])
def test_the_policy_learns_a_daily_pattern_of_prices(weather, model):
    is_night = weather.time.dt.hour < 6
    weather["imbalance_price"] = weather.day_ahead_price + np.where(is_night, -20, 20)
    agent = {"strategy": "learned-policy", "model": model, "inputs": "prices"}
    bids = last_day(weather, agent, settlement="single").ledger.bid_mw
    np.testing.assert_allclose(bids, [20] * 6 + [0] * 18, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"model": "laso"}, "Did you mean 'lasso'"), ({"radius": 1}, "linear model has no radius")],
)
def test_bad_settings_are_refused(weather, settings, message):
    with pytest.raises(InputError, match=message):
        last_day(weather, {"strategy": "regression", **settings})
