"""The classic newsvendor."""

import numpy as np
import pytest
from builders import frame, scenario
from hypothesis import given
from hypothesis import strategies as st

from agents.models.fractile import best_bids_mw, best_bids_mw_by_mip
from simulator import run


@pytest.mark.parametrize("method", ["exact", "mip"])
def test_bids_the_critical_fractile_of_the_quantile_columns(method):
    # A surplus costs 10 and a shortfall 30, so the fractile is a quarter.
    data = frame(up_price=80.0, forecast_q25=6.0, forecast_q50=8.0, forecast_q75=11.0)
    ledger = run(scenario(data, [{"strategy": "quantile", "method": method}])).ledger
    np.testing.assert_allclose(ledger.bid_mw, 6.0)


def test_learns_errors_at_similar_forecast_levels():
    forecast = np.tile([4.0, 15.0], 12 * 30)
    data = frame(30, forecast=forecast, production=np.where(forecast < 10, 5.0, 12.0))
    ledger = run(scenario(data, [{"strategy": "quantile"}], "2024-01-30", "2024-01-30")).ledger
    assert list(ledger.bid_mw[:2]) == [5.0, 12.0]


@given(st.integers(0, 10_000), st.integers(-10, 30), st.integers(-10, 30))
def test_the_closed_form_and_the_model_match_a_grid_search(seed, surplus_cost, shortfall_cost):
    samples = np.random.default_rng(seed).integers(0, 21, (1, 15)).astype(float)

    def loss(bid):
        over, under = np.maximum(samples - bid, 0), np.maximum(bid - samples, 0)
        return (surplus_cost * over + shortfall_cost * under).mean()

    for solve in (best_bids_mw, best_bids_mw_by_mip):
        bid = solve(samples, surplus_cost, shortfall_cost, 20)[0]
        assert loss(bid) == pytest.approx(min(map(loss, range(21))), abs=1e-6)
