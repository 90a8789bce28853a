"""The system's resource cost, its required reserves and the scarcity adder."""

import numpy as np
import pytest
from builders import frame, random_frame, scenario
from hypothesis import given
from hypothesis import strategies as st

from agents import Agent
from markets import SettlementRule
from simulator import run

SHARED = {"interaction": "shared"}
OFFERS = {"up": [[60, 45], [900, 120]], "down": [[60, 15], [900, -40]]}


class Overselling(Agent):
    def __init__(self, extra_mw=10.0):
        self.extra_mw = extra_mw

    def bid(self, gate):
        return gate.forecast() + self.extra_mw


def totals(document):
    return run(document).system_summary.iloc[0]


@given(
    st.integers(0, 10_000),
    st.sampled_from(["1h", "15min"]),
    st.sampled_from([{}, {"price_impact": -0.3}, {"balancing": OFFERS}]),
    st.sampled_from(
        [
            {"settlement": "single"},
            {"settlement": "published", "imbalance_fee": 3},
            {"penalty_factor": 0.2, "imbalance_price_cap": 40},
            {"support": {"scheme": "premium", "price": 20}},
            {"scarcity": {"adder": [[0, 0], [100, 500]], "paid_to": "providers"}},
        ]
    ),
)
def test_a_rule_that_only_moves_money_leaves_the_system_cost_as_it_is(seed, period, prices, rule):
    data = random_frame(seed, period=period)
    market = SHARED | prices | {"period": period, "settlement": "dual"}
    before, after = totals(scenario(data, **market)), totals(scenario(data, **market | rule))
    assert before.system_cost != 0
    assert after.system_cost == before.system_cost


@given(
    st.floats(1, 10),
    st.floats(-50, 100),
    st.floats(0, 80),
    st.sampled_from([1, -1]),
    st.booleans(),
    st.sampled_from(["1h", "30min"]),
)
def test_a_wrong_sale_costs_the_spread_of_the_reserves(mw, price, spread, sign, clears, period):
    prices = {"day_ahead_price": price, "up_price": price + spread, "down_price": price - spread}
    data = frame(3, period, forecast=10.0, system_imbalance=0.0, **prices)
    market = SHARED | {"period": period}
    if clears:
        market["balancing"] = {"up": [[50, price + spread]], "down": [[50, price - spread]]}
    honest, wrong = (
        totals(scenario(data, [{"strategy": Overselling, "extra_mw": extra_mw}], **market))
        for extra_mw in (0, sign * mw)
    )
    assert wrong.system_cost - honest.system_cost == pytest.approx(24 * mw * spread, abs=1e-6)


def test_the_reserves_cover_a_quantile_of_the_net_imbalance():
    # With the farm's surplus of 2 MW, the need runs from -100 to 130 MW in steps of 10.
    data = frame(system_imbalance=np.tile(98.0 - 10 * np.arange(24), 3))
    row = totals(scenario(data, balancing={"reliability": 0.95, "capacity_price": 4}, **SHARED))
    assert (row.required_up_mw, row.required_down_mw) == pytest.approx((118.5, 88.5))
    assert row.capacity_cost == pytest.approx(24 * 4 * (118.5 + 88.5))
    free = totals(scenario(data, **SHARED))
    assert row.system_cost - free.system_cost == pytest.approx(row.capacity_cost)


@pytest.mark.parametrize("settlement", ["dual", "single"])
def test_activation_is_priced_in_the_direction_that_the_agents_leave(settlement):
    prices = {"up_price": 90.0, "down_price": 50.0, "imbalance_price": 90.0}
    data = frame(production=38.0, system_imbalance=-10.0, **prices)
    row = totals(scenario(data, capacity=40, settlement=settlement, **SHARED))
    assert row.activation_premium == pytest.approx(0)


def test_the_operator_keeps_a_tariffs_surcharge():
    prices = {"up_price": 90.0, "long_price": 96.0, "short_price": 96.0}
    data = frame(production=8.0, system_imbalance=-300.0, **prices)
    row = totals(scenario(data, settlement="published", **SHARED))
    assert (row.activation_cost, row.operator_surplus) == pytest.approx((648_000, 43_200))


class Surcharge(SettlementRule):
    columns = ("up_price", "net_system_imbalance")

    def prices(self, data, shift):
        price = data["up_price"] + 1000 * (data["net_system_imbalance"] < -100)
        return price, price


def short_by_120_mw(**market):
    prices = {"up_price": 90.0, "imbalance_price": 90.0}
    data = frame(production=0.0, forecast=40.0, system_imbalance=-80.0, **prices)
    return run(scenario(data, capacity=40, **market))


@pytest.mark.parametrize("interaction", ["shared", "isolated"])
def test_a_users_rule_can_read_the_imbalance_with_the_agents(interaction):
    result = short_by_120_mw(settlement=Surcharge, interaction=interaction)
    assert result.summary.revenue[0] == pytest.approx(24 * 40 * (50 - 1090))


@pytest.mark.parametrize("prices", [{}, {"balancing": {"up": [[500, 90]]}}])
@pytest.mark.parametrize(("paid_to", "kept"), [("operator", 200), ("providers", 0)])
def test_the_scarcity_adder_goes_to_the_chosen_party(prices, paid_to, kept):
    scarcity = {"adder": [[100, 0], [200, 1000]], "paid_to": paid_to}
    result = short_by_120_mw(settlement="single", scarcity=scarcity, **SHARED, **prices)
    assert set(result.system.short_price) == {290}
    assert result.system.operator_surplus.to_numpy() == pytest.approx(120 * kept)


@pytest.mark.parametrize(
    ("share_in_history", "keys", "warns"),
    [(1, {}, True), (0, {}, False), (1, {"history_has_producer": False}, False)],
)
def test_an_error_that_is_counted_twice_gets_a_warning(share_in_history, keys, warns):
    data = random_frame(4, days=30)
    error_mw = data.production - data.forecast
    data["system_imbalance"] = data.system_imbalance / 20 + share_in_history * error_mw
    warnings = run(scenario(data, end="2024-01-30", **SHARED, **keys)).warnings
    assert any("history_has_producer" in text for text in warnings) == warns
