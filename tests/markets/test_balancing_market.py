"""The cleared balancing market, against hand calculations and a loop over single offers."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario
from hypothesis import given
from hypothesis import strategies as st
from reserve_builders import battery, case, offering

from agents import Agent
from markets import InputError
from simulator import load, run

UP = [[50, 200], [10, 50], [10, 100]]
DOWN = [[100, -100], [20, 30]]
SETTLEMENTS = ["dual", "single", "published", "elia-2012", "elia-2022", "tennet"]
NO_PRICES = {"up_price": None, "down_price": None}


def cleared(need_mw, period="1h", columns=None, market=None, **balancing):
    """Return a day with a constant need, and a farm that has no imbalance."""
    columns = {"production": 8.0, "system_imbalance": -need_mw} | NO_PRICES | (columns or {})
    rules = {"interaction": "shared", "settlement": "single", "period": period} | (market or {})
    return scenario(
        frame(3, period, **columns), balancing={"up": UP, "down": DOWN} | balancing, **rules
    )


def energy_venue(direction):
    return {"name": direction, "direction": direction, "closes": "16:00 D-1"}


def with_offer(agent, direction, need_mw, zone="UTC", period="1h", market=None, **balancing):
    rules = {"interaction": "shared", "settlement": "single"} | (market or {})
    rules["balancing"] = {"up": UP, "down": DOWN} | balancing
    columns = {"system_imbalance": -need_mw, "production": 60, "forecast": 60}
    document = case(
        [agent], [energy_venue(direction)], zone=zone, period=period, rules=rules, **columns
    )
    return document | {"producer": {"capacity": 60}}


def hourly(result, name):
    return result.system_summary[name][0] / 24


@pytest.mark.parametrize("period", ["1h", "15min"])
@pytest.mark.parametrize(
    ("need_mw", "pricing", "paid", "price"),
    [
        (30, "marginal", 6000, 200),
        (30, "pay-as-bid", 3500, 200),
        (20, "marginal", 2000, 100),
        (-30, "marginal", 3000, -100),
        (-30, "pay-as-bid", -600 + 1000, -100),
        (0, "marginal", 0, 50),
    ],
)
def test_offers_are_activated_in_order_of_price(period, need_mw, pricing, paid, price):
    result = run(cleared(need_mw, period, pricing=pricing))
    assert hourly(result, "activation_cost") == pytest.approx(paid)
    assert set(result.system.balancing_price) == set(result.system.short_price) == {price}


@pytest.mark.parametrize(("zone", "period"), [("UTC", "1h"), ("Asia/Kolkata", "15min")])
@pytest.mark.parametrize(("pricing", "paid"), [("marginal", 1800), ("pay-as-bid", 1700)])
def test_a_battery_displaces_the_expensive_offers(zone, period, pricing, paid, tmp_path):
    agent = offering({"up": 20}, set_point_mw=0, energy_price=60) | battery(20, 1000, 1000)
    run(with_offer(agent, "up", 30, zone, period, pricing=pricing), tmp_path)
    result = load(tmp_path)
    assert hourly(result, "activation_cost") == pytest.approx(paid)
    assert hourly(result, "offer_cost") == pytest.approx(500)
    assert set(result.system.short_price) == {60}
    assert result.summary.revenue[0] == pytest.approx(24 * 20 * 60)
    offers = pd.read_csv(tmp_path / "merit_order.csv").query("direction == 'up'")
    assert offers.agent.fillna("").tolist() == ["", "seller", "", ""]
    assert offers.price.tolist() == [50, 60, 100, 200]


def test_wind_that_covers_the_whole_need_sets_the_price():
    agent = offering({"down": 50}, energy_price=0)
    result = run(with_offer(agent, "down", -40, down=[[100, -100]]))
    assert set(result.system.balancing_price) == set(result.system.long_price) == {0}
    assert set(result.ledger.production_mw) == {20}


def test_wind_also_sets_the_price_where_no_market_is_cleared():
    venue = energy_venue("down") | {"energy_price": "down_price", "activated": "activated"}
    rules = {"interaction": "shared", "price_impact": -0.1}
    columns = {"production": 60, "forecast": 60, "activated": 40, "system_imbalance": 40}
    agent = offering({"down": 50}, energy_price=0) | {"capacity": 60}
    result = run(case([agent], [venue], rules=rules, down_price=-100, **columns))
    assert set(result.system.balancing_price) == set(result.system.long_price) == {0}


def test_offers_at_the_marginal_price_share_the_need():
    agent = offering({"up": 30}, set_point_mw=0, energy_price=100) | battery(30, 1000, 1000)
    result = run(with_offer(agent, "up", 30))
    assert result.ledger.reserve_activated_mw.to_numpy() == pytest.approx(20 * 30 / 40)


def test_the_average_price_and_relative_offers():
    result = run(cleared(30, imbalance_price="average", relative=True))
    assert result.system.short_price.to_numpy() == pytest.approx(50 + 3500 / 30)
    assert set(result.system.balancing_price) == {250}


@pytest.mark.parametrize(("need_mw", "uncovered_mw"), [(80, 10), (-150, -30)])
def test_uncovered_need_costs_the_lost_load_price(need_mw, uncovered_mw):
    result = run(cleared(need_mw, lost_load_price=5000))
    assert hourly(result, "lost_load_cost") == pytest.approx(5000 * abs(uncovered_mw))
    assert set(result.system.balancing_price) == {5000 * np.sign(need_mw)}
    assert any("lost_load_price" in text for text in run(cleared(need_mw)).warnings)


def test_the_regulation_volume_comes_before_the_system_imbalance():
    result = run(cleared(30, columns={"net_regulation_volume": 5.0, "production": -2.0}))
    assert set(result.system.regulation_mw) == {15}
    assert set(result.system.short_price) == {100}


def test_each_column_of_a_ladder_is_an_offer():
    rungs = {"ladder_up_100": 60.0, "ladder_up_200": 90.0, "ladder_down_100": 10.0}
    document = cleared(150, columns=rungs)
    document["market"]["balancing"] = {"offers": "ladder", "pricing": "pay-as-bid"}
    assert hourly(run(document), "activation_cost") == pytest.approx(100 * 60 + 50 * 90)


def test_a_rule_change_replaces_the_offers_from_its_day():
    change = {"start": "2024-01-03", "balancing": {"up": [[100, 75]], "down": DOWN}}
    result = run(cleared(30, market={"changes": [change]}) | {"end": "2024-01-03"})
    assert result.system.short_price.tolist() == [200] * 24 + [75] * 24


def by_single_offers(offers, need_mw):
    """Return the marginal price, and the cost at the offers' own prices."""
    sign = np.sign(need_mw)
    left_mw, cost = abs(need_mw), 0
    for size_mw, price in sorted(offers, key=lambda offer: sign * offer[1]):
        cost += sign * price * min(size_mw, left_mw)
        left_mw -= size_mw
        if left_mw <= 0:
            return price, cost
    raise AssertionError("the offers are too small")


@given(st.integers(0, 10_000), st.sampled_from(SETTLEMENTS), st.sampled_from(["1h", "15min"]))
def test_every_settlement_rule_gets_the_same_clearing(seed, settlement, period):
    rng = np.random.default_rng(seed)
    up, down = (np.c_[rng.uniform(100, 200, 8), rng.normal(40, 90, 8)].tolist() for _ in range(2))
    data = random_frame(seed, period=period).filter(regex="time|forecast|production|day_|system")
    rules = {"interaction": "shared", "settlement": settlement, "period": period}
    result = run(scenario(data, balancing={"up": up, "down": down}, **rules))
    day = data.set_index("time").loc[result.system.time]
    needs_mw = day.forecast - day.production - day.system_imbalance
    prices, costs = np.transpose([by_single_offers(up if mw > 0 else down, mw) for mw in needs_mw])
    assert result.system.balancing_price.to_numpy() == pytest.approx(prices)
    assert hourly(result, "offer_cost") == pytest.approx(costs.mean())
    assert result.ledger.revenue.notna().all()
    assert result.parties.amount.sum() == pytest.approx(0, abs=1e-5)


def test_relative_offers_follow_the_day_ahead_auction():
    auction = {"demand": 30, "merit_order": [[20, 10], [50, 35]]}
    columns = {"day_ahead_price": None}
    result = run(cleared(30, columns=columns, market={"auction": auction}, relative=True))
    assert set(result.system.day_ahead_price) == {35}
    assert set(result.system.short_price) == {235}
    assert hourly(result, "energy_cost") == pytest.approx(-8 * 35)


def test_agents_see_a_cleared_price_only_after_it_is_published():
    seen = []

    class Watcher(Agent):
        def bid(self, gate):
            seen.append(gate.history("imbalance_price"))
            return gate.forecast() + 15

    document = cleared(4, market={"publication_lag": "2h"}) | {"end": "2024-01-03"}
    run(document | {"agents": [{"strategy": Watcher, "capacity": 40}]})
    # At noon on 2 January, ten hours are out. The agent's shortfall has moved their price.
    assert np.asarray(seen[-1]).tolist() == [50] * 24 + [100] * 10


@pytest.mark.parametrize(
    ("market", "words"),
    [
        ({"balancing": {"up": [[-5, 50]]}}, "market.balancing.up"),
        ({"balancing": {"down": [5, 50]}}, "market.balancing.down"),
        ({"balancing": {"offers": "ladder"}}, "market.balancing.offers"),
        ({"balancing": {"offers": "ladder", "up": UP}}, "Keep one source"),
        ({"balancing": {"pricing": "pay-as-bid"}}, "pricing needs offers"),
        ({"balancing": {"up": UP}, "price_impact": -1}, "price_impact"),
        ({"balancing": {"up": UP}, "reserves": [energy_venue("up")]}, 'interaction = "shared"'),
    ],
)
def test_bad_tables_are_refused_by_their_key(market, words):
    with pytest.raises(InputError, match=words):
        run(scenario(frame(system_imbalance=0.0), [EXPECTED], **market))


def test_clearing_elias_ladder_gives_most_of_its_published_prices(shared):
    table = pd.read_parquet(shared / "data/belgium_ladder_2018_2019.parquet")
    data = table.filter(regex="time|day_ahead|volume|ladder").assign(production=0.0, forecast=0.0)
    rules = {"interaction": "shared", "period": "15min", "timezone": "Europe/Brussels"}
    days = {"start": "2018-01-21", "end": "2019-12-31"}
    result = run(scenario(data, balancing={"offers": "ladder"}, **days, **rules))
    published = table.up_price.where(table.net_regulation_volume > 0, table.down_price)
    price = result.system.set_index("time").balancing_price.reindex(table.time)
    assert np.isclose(price, published, atol=0.01).mean() >= 0.70
