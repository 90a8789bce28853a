"""Test payments between a shared market's parties, custom rules, and misleading sweep effects."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals
from mixes import draw_mix

from agents import Agent
from markets import InputError, Market, SettlementRule
from simulator import load, run, sweep

SHARED = {"interaction": "shared", "settlement": "single"}


class Share(SettlementRule):
    columns = ("imbalance_price",)

    def __init__(self, share: float = 1.0):
        self.share = share

    def prices(self, data, shift):
        day_ahead = data["day_ahead_price"]
        price = day_ahead + self.share * (data["imbalance_price"] + shift - day_ahead)
        return price, price


class CustomDual(SettlementRule):
    columns = ("up_price", "down_price")

    def prices(self, data, shift):
        price = data["day_ahead_price"]
        return np.minimum(price, data["down_price"] + shift), np.maximum(
            price, data["up_price"] + shift
        )


class Buying(Agent):
    def bid(self, gate):
        return np.full(gate.periods, -10.0)

    def dispatch(self, delivery):
        return delivery.position_mw


@pytest.mark.parametrize("sign", [1, -1])
def test_a_price_limit_moves_money_between_the_parties(tmp_path, sign):
    data = frame(23, "30min", production=20 + 10.0 * sign, forecast=20.0, imbalance_price=90.0)
    data["system_imbalance"] = -100.0 * sign
    data["up_price"] = data["down_price"] = 90.0
    document = scenario(
        data, end="2024-01-22", capacity=40, period="30min", timezone="America/New_York", **SHARED
    )
    document["sweep"] = {"market.imbalance_price_cap": [1000, 70]}
    result = sweep(document, tmp_path, workers=0)
    hourly = load(tmp_path).parties.set_index("party").difference / (21 * 24)
    expected = {"producers": -200 * sign, "rest of system": 2000 * sign, "operator": -1800 * sign}
    assert hourly[hourly != 0].to_dict() == pytest.approx(expected)
    winner, loser = ["the rest of the system", "the TSO"][::sign]
    assert f"largest winner is {winner}" in result.verdict
    assert f"largest loser is {loser}" in result.verdict
    assert ("deficit" in result.verdict) == (sign > 0)
    assert "Change in what each party receives" in result.figures


@pytest.mark.parametrize("seed", range(8))
def test_the_parties_add_up_in_any_mix(seed):
    document = draw_mix(seed, is_scripted=seed % 2)
    result = run(document, overrides={"market.interaction": "shared"})
    amounts = result.parties.groupby("party").amount.sum()
    assert amounts.sum() == pytest.approx(0, abs=1e-6)
    assert amounts["producers"] == pytest.approx(result.summary.revenue.sum())
    if not result.system_summary.unsettled[0]:
        assert amounts["operator"] == pytest.approx(
            result.system_summary.operator_surplus[0], abs=1e-6
        )


def test_a_rules_arguments_are_checked_swept_and_changed():
    document = scenario(frame(4, imbalance_price=30.0), end="2024-01-03", settlement=Share)
    table = sweep(document | {"sweep": {"market.rule.share": [0, 0.5]}}, workers=0).table
    assert table.imbalance_cost.tolist() == pytest.approx([0, 48 * 2 * 10])
    change = [{"start": "2024-01-03", "rule": {"share": 0.25}}]
    result = run(document, overrides={"market.changes": change})
    assert result.summary.imbalance_cost[0] == pytest.approx(24 * 2 * (20 + 5))
    with pytest.raises(InputError, match=r"rule: unknown key 'shar'.*'share'"):
        run(document, overrides={"market.rule.shar": 1})
    unused = run(document, overrides={"market.settlement": "single", "market.rule.share": 1})
    assert any("does nothing" in text for text in unused.warnings)


def test_a_custom_dual_price_rule_is_recognised_by_its_prices():
    rules = ["dual", CustomDual, "single", "published", "tennet", "elia-2012", "elia-2022", Share]
    assert [Market(settlement=rule).imbalance_never_pays for rule in rules] == [True] * 2 + [
        False
    ] * 6
    agents = [
        {
            "strategy": "price-taker",
            "price_model": "previous-day",
            "target": "level",
            "scenarios": 5,
        }
    ]
    days = random_frame(1, 16), agents, "2024-01-15", "2024-01-15"
    built_in, custom = (run(scenario(*days, settlement=rule)).ledger for rule in rules[:2])
    pd.testing.assert_frame_equal(built_in, custom)


@pytest.mark.parametrize(
    ("demand_mw", "price", "bought_mw"), [(30, 20, 10), (45, 60, 10), (126, 4000, 7.5)]
)
def test_a_purchase_adds_to_the_auctions_demand(demand_mw, price, bought_mw):
    # The wind offers 8 MW. In the shortage, 102 MW serve 136, so everybody gets three quarters.
    auction = {"demand": demand_mw, "merit_order": [[40, 20], [54, 60]]}
    battery = {
        "name": "store",
        "strategy": Buying,
        "capacity": 0,
        "battery": {"power_mw": 10, "energy_mwh": 500},
    }
    result = run(scenario(frame(production=8.0), [EXPECTED, battery], auction=auction, **SHARED))
    assert totals(result)["store"] == pytest.approx(-24 * price * bought_mw)
    assert result.system.unserved_mw.max() == pytest.approx(31.5 if price == 4000 else 0)


@pytest.mark.parametrize(("surplus_mw", "price"), [(2, 4000), (5, 4000), (7, 57), (-2, 4003)])
def test_a_surplus_that_serves_unserved_demand_is_worth_the_cap(surplus_mw, price):
    auction = {"demand": 53, "merit_order": [[40, 60]], "markup": 3}
    result = run(scenario(frame(production=8.0 + surplus_mw), auction=auction, **SHARED))
    assert result.ledger.imbalance_price.unique().tolist() == [price]


def test_a_longer_period_is_not_reported_as_reducing_imbalance():
    document = scenario(random_frame(2, 4, "15min"), period="15min", **SHARED)
    result = sweep(document | {"sweep": {"market.period": ["15min", "1h"]}}, workers=0)
    assert not {"imbalance_rms_mw", "activated_mwh"} & set(result.effects.metric)
    assert result.table.system_imbalance_rms_mw.isna().tolist() == [False, True]
    assert "market.imbalance_period" in result.verdict
    netted = sweep(document | {"sweep": {"market.imbalance_period": ["15min", "1h"]}}, workers=0)
    assert netted.effects.query(
        "metric in ('imbalance_rms_mw', 'activated_mwh')"
    ).difference.tolist() == [0, 0]


def test_the_verdict_leads_with_imbalance_cost_if_a_shock_changes_the_energy():
    document = scenario(random_frame(3, 4)) | {"shocks": [{"kind": "storm", "above": 0.5}]}
    result = sweep(document | {"sweep": {"shocks.1.share": [0, 0.02]}}, workers=0)
    assert "imbalance cost" in result.verdict.splitlines()[0]


def test_a_swept_key_that_changes_nothing_is_named():
    document = scenario(frame(), changes=[{"start": "2023-06-01", "imbalance_fee": 1}])
    document["sweep"] = {"market.imbalance_fee": [0, 5], "market.penalty_factor": [0, 0.1]}
    named = [text for text in sweep(document, workers=0).warnings if "changes nothing" in text]
    assert len(named) == 1
    assert "market.imbalance_fee" in named[0]
    assert "2023-06-01" in named[0]
