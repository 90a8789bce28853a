"""Portfolios, groups, support and lowest prices, by hand."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario
from hypothesis import given
from hypothesis import strategies as st

from agents import Agent
from simulator import InputError, bid, load, run

CFD = {"scheme": "cfd", "price": 80}
EAST = {"name": "east", "capacity": 20}
WEST = {
    "name": "west",
    "capacity": 40,
    "data_capacity": 20,
    "production": "w",
    "forecast": "w_forecast",
}


def two_farms(**columns):
    """East sells 8 MW and is 2 long. West, scaled, sells 12 MW and is 6 short."""
    return frame(w=3.0, w_forecast=6.0, **columns)


@pytest.mark.parametrize("period", ["15min", "1h"])
def test_a_portfolio_nets_its_farms_and_splits_its_money(period, tmp_path):
    agent = EXPECTED | {"farms": [EAST, WEST | {"support": CFD}]}
    run(scenario(two_farms(), [agent], period=period), tmp_path)
    result = load(tmp_path)
    row, farms = result.summary.iloc[0], result.asset_summary.set_index("asset")
    assert (row.revenue, row.support) == (24 * (1000 - 4 * 70 + 6 * 30), 24 * 6 * 30)
    assert row.netting_gain == 24 * (2 * 10 + 6 * 20 - 4 * 20)
    assert farms.imbalance_cost.tolist() == pytest.approx([24 * -2 * 20, 24 * 6 * 20])
    assert farms.energy_mwh.tolist() == [240, 144]
    assert farms.revenue.sum() == pytest.approx(row.revenue)
    again = result.info["scenario"] | {"data": two_farms()}
    assert run(again).summary.revenue[0] == row.revenue


def test_the_verdict_reports_a_balance_group_as_a_whole():
    west = EXPECTED | WEST | {"group": "g"}
    result = run(scenario(two_farms(), [EXPECTED | {"group": "g"}, west]))
    assert result.verdict == "The group g of 2 agents earns 17,280 EUR. Netting saves it 1,440 EUR."
    assert result.summary.netting_gain.tolist() == [24 * (20 + 40), 0]


@given(st.integers(0, 10_000), st.sampled_from(["expected-value", "quantile", "perfect-foresight"]))
def test_a_portfolio_of_one_farm_is_that_farm(seed, strategy):
    rules = {"settlement": "single", "price_impact": -0.3, "support": CFD}
    alone, listed = (
        run(
            scenario(
                random_frame(seed, 5),
                [{"strategy": strategy, **keys}],
                "2024-01-05",
                "2024-01-05",
                **rules,
            )
        ).ledger
        for keys in ({}, {"farms": [EAST]})
    )
    pd.testing.assert_frame_equal(alone, listed)


def test_a_gap_in_one_farm_is_a_gap_in_the_sum_and_updates_add_up():
    table = two_farms(id_price=50.0)
    table.loc[30, "w"] = np.nan
    update = {"frame": table[["time"]].assign(w_forecast=3.0), "issued": "20:00 D-1"}
    venues = [{"name": "v", "price": "id_price", "closes": "1h before"}]
    result = run(
        scenario(
            [table, update],
            [EXPECTED | {"farms": [EAST, WEST], "intraday": "follow"}],
            intraday=venues,
        )
    )
    assert (result.summary.unsettled[0], set(result.ledger.intraday_mw)) == (1, {-6})


def test_an_agent_can_read_each_farm():
    class OnlyWest(Agent):
        def bid(self, gate):
            return gate.farm("west").forecast()

    assert set(
        run(scenario(two_farms(), [{"strategy": OnlyWest, "farms": [EAST, WEST]}])).ledger.bid_mw
    ) == {12}


@pytest.mark.parametrize(
    ("support", "price", "runs"),
    [
        ({}, 0.0, True),
        ({}, -0.5, False),
        ({"scheme": "premium", "price": 20}, -20.0, True),
        ({"scheme": "premium", "price": 20}, -21.0, False),
        (CFD, -400.0, True),
        (CFD | {"suspend_at_negative_prices": True}, -1.0, False),
    ],
)
def test_each_farm_has_its_own_automatic_step(support, price, runs):
    agent = EXPECTED | {
        "farms": [EAST | {"support": support}, WEST | {"min_price": -450}],
        "min_price": "auto",
    }
    row = run(scenario(two_farms(day_ahead_price=price), [agent])).ledger.iloc[0]
    assert (row.bid_mw, row.production_mw, row.curtailed_mw) == pytest.approx(
        (20, 16, 0) if runs else (12, 6, 10)
    )


def test_a_lowest_price_is_a_step_in_the_offers_and_sets_an_auctions_price():
    tables = scenario(frame(), [EXPECTED | {"min_price": -5}])
    assert bid(tables, "2024-01-02").table[["price", "bid_mw"]][:2].to_numpy().tolist() == [
        [-500, 0],
        [-5, 8],
    ]
    tables["market"] = {"interaction": "shared", "auction": {"demand": 6, "merit_order": [[9, 30]]}}
    row = run(tables).ledger.iloc[0]
    assert (row.day_ahead_price, row.bid_mw, row.production_mw) == (-5, 6, 7.5)


@pytest.mark.parametrize("period", ["15min", "1h"])
@pytest.mark.parametrize("is_own", [False, True])
def test_support_stops_for_a_whole_run_of_negative_hours_even_across_midnight(period, is_own):
    price = np.full(72, 50.0)
    price[[30, 31, 32, 46, 47, 48, 49]] = -1
    support = {"support": {"scheme": "premium", "price": 1, "suspend_after": "4h"}}
    agent, rules = (EXPECTED | support, {}) if is_own else (EXPECTED, support)
    result = run(
        scenario(frame(day_ahead_price=price), [agent], end="2024-01-03", period=period, **rules)
    )
    assert result.summary.support[0] == (48 - 4) * 10


def test_curtailment_ignores_price_predictions_that_have_lost_money():
    """Three bad hours are always over by the time that they are published."""
    price = np.tile([-20.0, -20, *[90] * 6], 3 * 30)
    agents = [EXPECTED | {"curtail": True}]
    result = run(
        scenario(
            frame(30, imbalance_price=price),
            agents,
            "2024-01-10",
            "2024-01-30",
            settlement="single",
        )
    )
    assert result.summary.curtailed_mwh[0] == 0


def test_benchmarks_stop_farms_where_allowed_and_account_for_support():
    data = frame(day_ahead_price=np.tile([-10.0, -30], 36))
    agents = [
        {"strategy": name, "curtail": True} for name in ("perfect-forecast", "perfect-foresight")
    ]
    ledger = run(scenario(data, agents, support={"scheme": "premium", "price": 20})).ledger
    assert ledger.revenue[:4].tolist() == pytest.approx([100, 100, 0, 0])


def test_two_farms_of_one_name_are_refused():
    with pytest.raises(InputError, match="two assets are called 'east'"):
        run(scenario(frame(), [EXPECTED | {"farms": [EAST, EAST]}]))
