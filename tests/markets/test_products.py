"""Hourly products on quarter-hours, and the perfect-foresight upper bound under every rule."""

import numpy as np
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals
from hypothesis import given, settings
from hypothesis import strategies as st

from agents import Agent
from agents.models import point_bid, stochastic_bid
from markets import SettlementRule
from markets.venues.offers import whole_products
from simulator import run

HOURLY = {"period": "15min", "day_ahead_product": "1h", "settlement": "single"}


def spiky(days):
    prices = np.tile([40.0, 40, 40, 150], 24 * days)
    return frame(days, "15min", production=50.0, forecast=50.0, imbalance_price=prices)


@pytest.mark.parametrize("method", ["exact", "mip"])
def test_foresight_bids_for_the_whole_hour(method):
    agents = [EXPECTED, {"strategy": "perfect-foresight", "method": method}]
    result = run(scenario(spiky(3), agents, capacity=100, **HOURLY))
    assert totals(result) == {"expected": 60_000, "perfect-foresight": 81_000}
    assert result.comparison.foresight_share[1] == pytest.approx(1)


@pytest.mark.parametrize(
    "agent",
    [
        {"strategy": "price-taker"},
        {"strategy": "price-maker", "beta": -0.001},
        {"strategy": "regression", "window_days": 10},
        {"strategy": "learned-policy", "window_days": 10},
    ],
    ids=lambda agent: agent["strategy"],
)
def test_agents_optimise_for_the_product_that_they_bid(agent):
    """Three quarters reward a shortfall, but the hour as a whole rewards a surplus."""
    tables = scenario(spiky(20), [agent], "2024-01-20", "2024-01-20", 100, **HOURLY)
    assert run(tables).summary.revenue[0] == pytest.approx(81_000)


def test_a_quantile_is_taken_over_the_whole_hour():
    ramp = np.tile([2.0, 4, 6, 16], 72)
    data = frame(period="15min", forecast_q01=ramp, forecast_q99=ramp)
    agents = [{"strategy": "quantile", "fractile": 0.6}]
    assert set(run(scenario(data, agents, **HOURLY)).ledger.bid_mw) == {6}


@given(st.integers(0, 10_000), st.sampled_from([0, -0.5]))
def test_a_products_exact_bid_is_as_good_as_any_on_a_grid(seed, beta):
    rng = np.random.default_rng(seed)
    samples, (surplus, shortfall) = rng.uniform(0, 20, (4, 5)), rng.normal(3, 8, (2, 4, 1))

    def loss(power, bid, beta):
        d = power - bid
        return (surplus * np.maximum(d, 0) + shortfall * np.maximum(-d, 0) - beta * d**2).mean()

    problem = stochastic_bid.BidProblem(samples, surplus, shortfall, beta, 20.0, product_periods=4)
    day = samples[:, 0], surplus[:, 0], shortfall[:, 0], 20, 4
    for power, impact, bids in (
        (samples, beta, stochastic_bid.best_bids_mw(problem)),
        (samples, beta, stochastic_bid.best_bids_mw_by_mip(problem)),
        (samples[:, :1], 0, point_bid.best_bids_mw(*day)),
        (samples[:, :1], 0, point_bid.best_bids_mw_by_mip(*day)),
    ):
        assert np.ptp(bids) == 0
        least = min(loss(power, bid, impact) for bid in np.linspace(0, 20, 401))
        assert loss(power, bids[0], impact) <= least + 2e-3


class Level(Agent):
    def __init__(self, mw: float):
        self.mw = mw

    def bid(self, gate):
        return np.full(gate.periods, self.mw)


class Halved(SettlementRule):
    def prices(self, data, shift):
        return data["day_ahead_price"] / 2 + shift, data["day_ahead_price"] + 9 + shift


RULES = st.fixed_dictionaries(
    {
        "settlement": st.sampled_from(
            ["dual", "single", "published", "tennet", "elia-2012", "elia-2022", Halved]
        ),
        "tariff": st.just({"window": "15min", "threshold_mw": 10, "divisor": 20}),
    },
    optional={
        "day_ahead_product": st.sampled_from(["30min", "1h"]),
        "imbalance_fee": st.just(2.5),
        "tolerance_band": st.just(0.1),
        "penalty_factor": st.just(0.2),
        "imbalance_price_cap": st.just(45),
        "imbalance_price_floor": st.just(5),
        "max_bid_deviation": st.just(0.2),
        "history_has_producer": st.just(True),
        "support": st.just({"scheme": "cfd", "price": 40}),
    },
)
IMPACTS = st.sampled_from([{}, {"price_impact": -0.7}, {"ladder": [[-20, 0], [0, 30], [9, 90]]}])


@pytest.mark.slow
@settings(max_examples=120)
@given(st.integers(0, 10_000), RULES, IMPACTS)
def test_no_bid_beats_foresight_under_any_rule(seed, rules, impact):
    data = random_frame(seed, 2, "15min")
    data["system_imbalance"] /= 10
    data["regulation_state"] = np.random.default_rng(seed).integers(-1, 3, len(data))
    data["mid_price"] = data.day_ahead_price
    rivals = [{"name": f"{mw}", "strategy": Level, "mw": mw} for mw in np.linspace(0, 20, 21)]
    rivals += [EXPECTED, {"strategy": "perfect-forecast"}, {"strategy": "perfect-foresight"}]
    ledger = run(scenario(data, rivals, period="15min", **rules, **impact)).ledger
    revenue = ledger.pivot(index="time", columns="agent", values="revenue")
    revenue = revenue.resample(rules.get("day_ahead_product", "15min")).sum()
    assert (revenue["perfect-foresight"] >= revenue.max(axis=1) - 0.01).all()


@pytest.mark.parametrize("rules", [{}, {"settlement": "single", "price_impact": -0.5}])
def test_the_literal_models_earn_the_same(rules):
    names = ["expected-value", "perfect-forecast", "perfect-foresight", "learned-policy"]
    agents = [{"strategy": name} for name in names]
    agents[-1]["window_days"] = 5
    tables = scenario(random_frame(3, 9), agents, "2024-01-09", "2024-01-09", **rules)
    literal = run(tables, overrides={"agents.*.method": "mip"})
    assert totals(literal) == pytest.approx(totals(run(tables)), abs=0.05)
    assert not literal.summary.fallbacks.any()


def test_a_product_with_a_gap_is_not_whole():
    known = np.array([True, True, True, False, True])
    assert whole_products(known, 2).tolist() == [True, True, False, False, False]
