"""Settlement, against sums done by hand and against identities on random data."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals
from hypothesis import given
from hypothesis import strategies as st

from agents import Agent, Curves
from simulator import InputError, run

PUBLISHED = {"long_price": 30.0, "short_price": 90.0}
ONE_PRICE = {"up_price": None, "down_price": None, "imbalance_price": 65.0}


class Random(Agent):
    def bid(self, gate):
        return gate.rng.uniform(-2, 22, gate.periods)


class Stepped(Agent):
    def bid(self, gate):
        return Curves([0, 50, 60], np.tile([2, 5, 30], (gate.periods, 1)))


# 8 MW are sold at 50. A production of 10 is a surplus of 2, and one of 5 a shortfall of 3.
@pytest.mark.parametrize(
    ("market", "columns", "revenue"),
    [
        ({}, {}, 400 + 2 * 40),
        ({}, {"production": 5.0}, 400 - 3 * 70),
        ({}, {"down_price": 55.0}, 400 + 2 * 50),
        ({}, {"production": 5.0, "up_price": 45.0}, 400 - 3 * 50),
        ({}, {"production": -1.0, "day_ahead_price": -10.0}, -80 - 9 * 70),
        ({}, ONE_PRICE, 400 + 2 * 50),
        ({}, ONE_PRICE | {"production": 5.0}, 400 - 3 * 65),
        ({"settlement": "single"}, ONE_PRICE, 400 + 2 * 65),
        ({"settlement": "single"}, {}, 400 + 2 * 70),
        ({"settlement": "single"}, {"down_price": 20.0}, 400 + 2 * 20),
        ({"settlement": "published"}, PUBLISHED, 400 + 2 * 30),
        ({"settlement": "published"}, PUBLISHED | {"production": 5.0}, 400 - 3 * 90),
        ({"settlement": "published", "price_impact": -1}, PUBLISHED, 400 + 2 * 28),
        ({"price_impact": -2}, {"production": 5.0}, 400 - 3 * 76),
        ({"price_impact": -2}, {"down_price": 53.0}, 400 + 2 * 49),
        ({"price_impact": -2}, ONE_PRICE | {"production": 5.0}, 400 - 3 * 71),
        ({"settlement": "single", "price_impact": -2}, {}, 400 + 2 * 66),
        ({"imbalance_fee": 1.5}, {"production": 5.0}, 400 - 3 * 70 - 4.5),
    ],
)
def test_one_hours_revenue_matches_a_hand_calculation(market, columns, revenue):
    assert totals(run(scenario(frame(**columns), **market)))["expected"] == 24 * revenue


def test_a_shared_market_moves_one_price():
    result = run(
        scenario(frame(), [EXPECTED | {"count": 3}], price_impact=-1, interaction="shared")
    )
    assert totals(result) == {f"expected-{n}": 24 * (400 + 2 * 34) for n in (1, 2, 3)}


def test_data_capacity_scales_production_and_forecast():
    half = EXPECTED | {"capacity": 10, "data_capacity": 20}
    assert totals(run(scenario(frame(), [half])))["expected"] == 24 * 240


def test_curves_clear_at_the_price_and_are_clipped():
    prices = np.tile([-1.0, 0.0, 49.9, 50.0, 59.0, 60.0], 12)
    result = run(scenario(frame(day_ahead_price=prices), [{"strategy": Stepped}]))
    assert list(result.ledger.bid_mw[:6]) == [0, 2, 2, 5, 5, 20]
    assert result.summary.clipped[0] == 4


def test_a_curve_past_the_price_limits_is_refused():
    with pytest.raises(InputError, match="step at 60, outside the price limits"):
        run(scenario(frame(), [{"strategy": Stepped}], price_cap=55))


def test_gaps_are_unsettled_or_fall_back():
    table = frame()
    table.loc[24, "production"] = table.loc[25, "down_price"] = np.nan
    table.loc[26, "up_price"] = np.nan  # a surplus does not need it
    table.loc[27, "forecast"] = np.nan  # falls back to the mean production, 10 MW
    result = run(scenario(table.drop(index=28)))
    row = result.summary.iloc[0]
    assert (row.periods, row.unsettled, row.fallbacks, row.energy_mwh) == (24, 3, 1, 210)
    assert row.revenue == 20 * 480 + 500
    assert list(result.ledger.status[:3]) == ["unsettled", "unsettled", "settled"]
    assert "3 periods, the first at 2024-01-02 00:00 UTC" in result.warnings[0]


markets = st.fixed_dictionaries(
    {
        "settlement": st.sampled_from(["dual", "single", "published"]),
        "price_impact": st.sampled_from([0, -0.1, -3]),
        "imbalance_fee": st.sampled_from([0, 2.5]),
    }
)
seeds = st.integers(0, 10_000)
FIELD = [EXPECTED, {"strategy": Random}, {"strategy": Stepped}, {"strategy": "perfect-forecast"}]


@given(seeds, markets, st.sampled_from(["15min", "30min", "1h"]))
def test_the_ledgers_accounting_identities_hold(seed, market, period):
    result = run(scenario(random_frame(seed, 2, period), FIELD, period=period, **market))
    rows, hours = result.ledger, pd.Timedelta(period) / pd.Timedelta("1h")
    for left, right in [
        (rows.imbalance_mw, rows.production_mw - rows.bid_mw),
        (rows.day_ahead_revenue, rows.bid_mw * hours * rows.day_ahead_price),
        (rows.balancing_revenue, rows.imbalance_mw * hours * rows.imbalance_price),
        (rows.revenue, rows.day_ahead_revenue + rows.balancing_revenue - rows.fees),
        (rows.imbalance_cost, rows.production_mw * hours * rows.day_ahead_price - rows.revenue),
    ]:
        np.testing.assert_allclose(left, right, atol=1e-9, equal_nan=False)
    assert rows.bid_mw.between(0, 20).all()
    assert totals(result) == pytest.approx(rows.groupby("agent").revenue.sum().to_dict())


@given(seeds)
def test_dual_imbalance_cost_is_never_negative(seed):
    assert (run(scenario(random_frame(seed), FIELD)).ledger.imbalance_cost >= 0).all()


@given(seeds, markets)
def test_perfect_foresight_is_never_beaten(seed, market):
    agents = [*FIELD, {"strategy": Random, "name": "r", "count": 30}]
    agents.append({"strategy": "perfect-foresight"})
    ledger = run(scenario(random_frame(seed), agents, **market)).ledger
    revenue = ledger.pivot(index="time", columns="agent", values="revenue")
    assert (revenue["perfect-foresight"] >= revenue.max(axis=1) - 1e-9).all()


@given(seeds, markets)
def test_money_scales_with_the_periods_length(seed, market):
    hourly, quarterly = (
        run(scenario(random_frame(seed), period=period, **market)).ledger.revenue.to_numpy()
        for period in ("1h", "15min")
    )
    np.testing.assert_allclose(np.repeat(hourly, 4) / 4, quarterly)


@given(seeds, markets, st.permutations(FIELD), st.sampled_from(["isolated", "shared"]))
def test_the_agents_order_changes_nothing(seed, market, shuffled, interaction):
    one, other = (
        run(scenario(random_frame(seed), agents, interaction=interaction, **market)).ledger
        for agents in (FIELD, shuffled)
    )
    pd.testing.assert_frame_equal(one, other, check_exact=True)
