"""Market rules and shocks, against sums done by hand."""

import numpy as np
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals

from agents import Agent
from markets import SettlementRule
from simulator import InputError, run

PREMIUM = {"scheme": "premium", "price": 5}


class Halved(SettlementRule):
    columns = ("up_price",)

    def prices(self, data, shift):
        return data["day_ahead_price"] / 2 + shift, data["up_price"]


class Full(Agent):
    def bid(self, gate):
        return np.full(gate.periods, gate.capacity_mw)


# Each hour sells 8 MW at 50 and has a surplus of 2 MW, which the dual rule pays 40 for.
@pytest.mark.parametrize(
    ("market", "revenue", "cost"),
    [
        ({"tolerance_band": 0.025}, 400 + 0.5 * 50 + 1.5 * 40, 15),
        ({"tolerance_band": 0.5}, 500, 0),
        ({"penalty_factor": 0.25}, 400 + 2 * 30, 40),
        ({"imbalance_price_floor": 45}, 490, 10),
        ({"imbalance_price_cap": 35}, 470, 30),
        ({"support": PREMIUM}, 480 + 50, 20),
        ({"support": {"scheme": "cfd", "price": 45}}, 480 - 50, 20),
        ({"support": {"scheme": "feed-in", "price": 70}}, 700, 20),
        ({"settlement": Halved, "price_impact": -1}, 400 + 2 * 23, 54),
    ],
)
def test_each_market_rule_matches_a_hand_calculation(market, revenue, cost):
    summary = run(scenario(frame(), **market)).summary.iloc[0]
    assert (summary.revenue, summary.imbalance_cost) == pytest.approx((24 * revenue, 24 * cost))


def test_support_is_suspended_at_negative_prices_and_weighs_on_curtailment():
    data, agents = frame(day_ahead_price=-1.0), [EXPECTED | {"curtail": True}]
    paid, suspended = (
        run(scenario(data, agents, support=PREMIUM | {"suspend_at_negative_prices": flag})).summary
        for flag in (False, True)
    )
    assert (paid.support[0], paid.curtailed_mwh[0]) == (24 * 50, 0)
    assert (suspended.support[0], suspended.curtailed_mwh[0]) == (0, 24 * 2)


def test_a_rule_changes_on_its_day_and_agents_read_the_one_in_force():
    seen = []

    class Reader(Agent):
        def bid(self, gate):
            seen.append((gate.market.settlement, gate.market.changes))
            return gate.forecast()

    data = [frame(), frame(1, start="2024-01-03", imbalance_price=65.0)]
    changes = [{"start": "2024-01-03", "settlement": "single"}]
    result = run(scenario(data, [{"strategy": Reader}], end="2024-01-03", changes=changes))
    assert result.ledger.imbalance_price.tolist() == [40] * 24 + [65] * 24
    assert seen == [("dual", ()), ("single", ())]


def test_a_bid_is_held_near_the_forecast():
    ledger = run(scenario(frame(), [{"strategy": Full}], max_bid_deviation=0.05)).ledger
    assert set(zip(ledger.bid_mw, ledger.clipped, strict=True)) == {(9, True)}


def test_an_hourly_product_leaves_the_ramp_as_imbalance():
    ramp = np.tile([2.0, 4, 6, 8], 72)
    data = frame(period="15min", production=ramp, forecast=ramp, day_ahead_price=45 + ramp)
    ledger = run(scenario(data, period="15min", day_ahead_product="1h")).ledger
    assert ledger.imbalance_mw[:4].tolist() == [-3, -1, 1, 3]
    assert set(ledger.day_ahead_price) == {50}


def test_a_group_is_settled_on_its_net_at_one_price():
    agents = [EXPECTED | {"group": "g"}, {"name": "full", "strategy": Full, "group": "g"}]
    costs = totals(run(scenario(frame(), agents, imbalance_fee=1)), "imbalance_cost")
    assert costs == {"expected": 24 * -2 * 21, "full": 24 * 10 * 21}  # 8 MW short, at 20 + 1


def test_a_rule_loads_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "import markets\nclass R(markets.SettlementRule):\n  def prices(self, data, shift):\n"
    (tmp_path / "rule.py").write_text(text + "    return 0, 99")
    assert run(scenario(frame(), settlement="rule.py:R")).summary.revenue[0] == 24 * 400
    (tmp_path / "rule.py").write_text(text + "    return 1 / 0")
    with pytest.raises(InputError, match=r"rule.py:R failed: ZeroDivisionError.*line 4"):
        run(scenario(frame(), settlement="rule.py:R"))


@pytest.mark.parametrize(
    ("shock", "column", "value"),
    [
        ({"kind": "forecast-error", "scale": 3, "bias": -0.05}, "production_mw", 13),
        ({"kind": "outage", "share": 0.25}, "production_mw", 7.5),
        ({"kind": "storm", "above": 0.4}, "production_mw", 0),
        ({"kind": "storm"}, "production_mw", 10),
        ({"kind": "price-spikes", "size": -100, "probability": 1}, "imbalance_price", -62),
        ({"kind": "negative-prices"}, "day_ahead_price", -20),
        ({"kind": "scarce-reserves", "scale": 3}, "imbalance_price", 50 - 3 * (10 + 2)),
    ],
)
def test_a_shock_hits_its_days_and_no_forecast(shock, column, value):
    calm = scenario(frame(), end="2024-01-03", price_impact=-1)
    before, after = (
        run(calm | more).ledger for more in ({}, {"shocks": [shock | {"start": "2024-01-03"}]})
    )
    assert after[:24].equals(before[:24])
    assert after[column][24:].to_numpy() == pytest.approx(value)
    assert after.bid_mw.equals(before.bid_mw)


def test_random_shocks_follow_the_seed():
    base = scenario(frame()) | {"shocks": [{"kind": "outage", "probability": 0.5}]}
    one, again, other = (run(base | {"seed": s}).ledger.production_mw.tolist() for s in (1, 1, 2))
    assert one == again != other
    assert set(one) == {0, 10}


def test_resampling_moves_whole_days_with_all_their_columns():
    data = random_frame(0, days=9)
    ledger = run(scenario(data, end="2024-01-09") | {"resample_days": 2}).ledger
    source = data.reset_index().set_index("forecast").loc[ledger.forecast_mw]
    assert source.production.tolist() == ledger.production_mw.tolist()
    assert (source["index"] % 24).tolist() == list(range(24)) * 8
    assert source["index"].tolist() != sorted(source["index"]) == list(range(24, 9 * 24))


def test_a_change_keeps_the_keys_of_a_table_that_it_does_not_name():
    changes = [{"start": "2024-01-03", "support": {"price": 10}}]
    support = {"scheme": "premium", "price": 20}
    ledger = run(scenario(frame(), end="2024-01-03", support=support, changes=changes)).ledger
    assert ledger.support.tolist() == [200] * 24 + [100] * 24
    assert "no scheme" in run(scenario(frame(), support={"price": 20})).warnings[0]
