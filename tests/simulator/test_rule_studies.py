"""Test that a study of a shared market separates the system's cost from transfers."""

import numpy as np
import pytest
from builders import frame, scenario

from simulator import load, sweep
from simulator.analysis.statistics.effects import Setting
from simulator.analysis.statistics.transfers import party_effects
from simulator.analysis.statistics.variant_days import VariantDays


@pytest.mark.parametrize(("sign", "period"), [(1, "1h"), (-1, "30min")])
def test_a_sweep_gives_the_cost_then_the_reserves_then_the_transfers(tmp_path, sign, period):
    # The farm sells 10 MW too much at 50, and reserves cover it at 60: 100 an hour. Or it sells
    # 10 MW too little, and reserves take it at 40.
    columns = {"forecast_a": 20.0, "forecast_b": 20 + 10.0 * sign}
    columns |= {"up_price": 60.0, "down_price": 40.0, "imbalance_price": 50 + 10.0 * sign}
    data = frame(23, period, production=20.0, system_imbalance=-30.0 * sign, **columns)
    agents = [{"name": "farm", "strategy": "replay", "column": "forecast_a"}]
    market = {"interaction": "shared", "settlement": "single", "timezone": "America/New_York"}
    document = scenario(data, agents, end="2024-01-22", capacity=40, period=period, **market)
    document["sweep"] = {"agents.farm.column": ["forecast_a", "forecast_b"]}
    result = sweep(document, tmp_path, workers=0, report=False)
    hours = 21 * 24

    cost, reserves, transfers, *_ = load(tmp_path).verdict.splitlines()
    assert "the system cost rises by 50,400 EUR (95 % interval of the change: +50,400 to" in cost
    assert f"+10.0 MW {'upward' if sign > 0 else 'downward'}" in reserves
    assert "largest loser is the producers, with -50,400 EUR" in transfers
    parties = result.parties.set_index("party")
    assert parties.money_difference["buyers"] == pytest.approx(-500 * sign * hours)
    gains = parties.difference[parties.difference != 0] / hours
    assert gains.to_dict() == pytest.approx({"producers": -100, "reserves": 100})
    *components, total = result.figures["Change in system cost by component"].data
    assert total.x[0] == pytest.approx(100 * hours)
    assert components[-1].x[0] == pytest.approx(-500 * sign * hours)


def one_day(price, parties):
    system = {
        "hours": 24,
        "unsettled_hours": 0,
        "day_ahead_price_hours": 24 * price,
        "price_swing_hours": 0,
        "producers_revenue": 0,
    }
    series = {
        level: {name: {k: np.array([v], float) for k, v in unit.items()} for name, unit in units}
        for level, units in (("system", [("", system)]), ("party", parties.items()))
    }
    return Setting({}, {1: VariantDays(np.array([1]), series, [], 1.0, [])})


def test_energy_is_valued_at_the_first_price_and_a_missing_party_counts_as_zero():
    # The buyers take 10 MWh at 50, and then 12 MWh at 40. A new party takes a fee of 5.
    before = {
        "buyers": {"amount": -500, "mwh": 10, "value": 500},
        "producers": {"amount": 500, "mwh": -10, "value": -500},
    }
    after = {
        "buyers": {"amount": -480, "mwh": 12, "value": 480},
        "producers": {"amount": 475, "mwh": -12, "value": -480},
        "broker": {"amount": 5},
    }
    table = party_effects([one_day(50, before), one_day(40, after)], True, 0).set_index("party")
    assert table.money_difference.to_dict() == {"buyers": 20, "producers": -25, "broker": 5}
    assert table.difference.to_dict() == {"buyers": 120, "producers": -125, "broker": 5}
