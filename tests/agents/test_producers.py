"""A producer's scaling, curtailment and share of the historical imbalance, checked by hand."""

import numpy as np
import pytest
from builders import EXPECTED, SCENARIO_FILE, frame, scenario, totals, write_files

from agents import Agent
from simulator import run

CURTAILING = EXPECTED | {"curtail": True}


def hundred(agents, columns, end="2024-01-02", **market):
    data = frame(**{"forecast": 40.0, "up_price": None, "down_price": None} | columns)
    return run(scenario(data, agents, end=end, capacity=100, settlement="single", **market))


def test_curtailment_reads_the_prices_that_the_shared_market_published():
    """A neighbour's surplus of 60 MW takes the price from 50 to −70."""
    columns = {"production": 40.0, "big_production": 100.0, "imbalance_price": 50.0}
    agents = [CURTAILING, EXPECTED | {"name": "big", "production": "big_production"}]
    ledger = hundred(agents, columns, price_impact=-2, interaction="shared").ledger
    own = ledger.query("agent == 'expected'")
    assert own.imbalance_price[:3].tolist() == [-70] * 3
    # Two of three published hours trigger a proposal, which shows a profit two hours later.
    assert own.curtailed_mw[:6].tolist() == [0] * 5 + [40]


@pytest.mark.parametrize(
    ("rules", "curtailed_mw"),
    [
        ({}, 45),
        ({"imbalance_fee": 11}, 5),
        ({"support": {"scheme": "premium", "price": 11}}, 0),
        ({"imbalance_price_floor": 0}, 0),
        ({"tolerance_band": 0.1}, 0),  # stopping gives up 15 MW at 50 for 30 MW at −10
        ({"tolerance_band": 0.02}, 45),
    ],
)
def test_curtailment_depends_on_the_settlement_rule(rules, curtailed_mw):
    result = hundred([CURTAILING], {"production": 45.0, "imbalance_price": -10.0}, **rules)
    assert set(result.ledger.curtailed_mw) == {curtailed_mw}


@pytest.mark.parametrize("interaction", ["isolated", "shared"])
def test_history_holds_the_error_of_the_plant_in_the_data(interaction):
    scaled = EXPECTED | {"capacity": 1000, "data_capacity": 100}
    rules = {"history_has_producer": True, "price_impact": -0.1, "interaction": interaction}
    columns = {"production": 50.0, "imbalance_price": 50.0}
    assert set(hundred([scaled], columns, **rules).ledger.imbalance_price) == {41}


def test_history_holds_a_plant_once_however_many_copies_share_the_market():
    rules = {"history_has_producer": True, "price_impact": -0.1, "interaction": "shared"}
    columns = {"production": 50.0, "imbalance_price": 50.0}
    assert set(hundred([EXPECTED | {"count": 10}], columns, **rules).ledger.imbalance_price) == {41}


@pytest.mark.parametrize(
    ("keys", "scaled"),
    [
        ({}, {"forecast", "forecast_q10", "forecast_b"}),
        ({"scaled_columns": "forecast_price"}, {"forecast", "forecast_price"}),
    ],
)
def test_only_the_plants_own_power_is_scaled(keys, scaled):
    names = ["forecast", "forecast_q10", "forecast_b", "forecast_price", "forecast_wind_speed"]
    seen = {}

    class Reader(Agent):
        def bid(self, gate):
            seen.update({name: gate.forecast(name)[0] for name in names})
            return gate.forecast()

    agent = {"strategy": Reader, "capacity": 200, "data_capacity": 20, **keys}
    run(scenario(frame(**dict.fromkeys(names, 8.0)), [agent]))
    assert seen == {name: 80 if name in scaled else 8 for name in names}


def test_check_shows_what_is_scaled(windbid, tmp_path):
    text = SCENARIO_FILE.replace("capacity = 20", "capacity = 50\ndata_capacity = 20")
    shown = windbid("check", write_files(tmp_path, frame(forecast_price=9.0), text)).out
    assert "Scaled from 20 MW to 50 MW: 'production', 'forecast'." in shown


def test_agents_that_bid_for_one_farm_in_one_group_cause_a_warning():
    rival = {"strategy": "perfect-forecast", "group": "g"}
    warnings = run(scenario(frame(), [EXPECTED | {"group": "g"}, rival])).warnings
    assert "bid for the same farm" in warnings[0]
    assert run(scenario(frame(), [EXPECTED | {"group": "h"}, rival])).warnings == []


class Twelve(Agent):
    def bid(self, gate):
        return np.full(gate.periods, 12.0)


def test_totals_over_different_periods_say_so_and_an_empty_side_can_settle(tmp_path):
    data, agents = frame(), [EXPECTED, {"name": "twelve", "strategy": Twelve}]
    data.loc[24:35, "up_price"] = np.nan
    result = run(scenario(data, agents), tmp_path)
    assert totals(result, "unpaired") == {"expected": 0, "twelve": 12}
    assert result.summary.cost_reduction_pct[1] == -100  # 40 an hour against 20
    for text in (repr(result), (tmp_path / "report.html").read_text("utf-8")):
        assert "These totals cover different periods" in text
    assert any('empty_side = "day-ahead"' in warning for warning in result.warnings)

    data.loc[24, "down_price"] = np.nan  # with both sides empty, it is a gap
    result = run(scenario(data, agents, empty_side="day-ahead"))
    assert totals(result) == {"expected": 23 * 480, "twelve": 11 * 500 + 12 * 460}


def test_the_price_maker_counts_its_own_impact_once():
    """Equation 4 gives 10 + 6 / 2. Reading its own impact as the market's would give less."""
    data = frame(40, production=10.0, forecast=10.0, imbalance_price=44.0)
    agent = {"strategy": "price-maker", "price_model": "previous-day"}
    rules = {"settlement": "single", "price_impact": -1, "interaction": "shared"}
    ledger = run(scenario(data, [agent], "2024-02-01", "2024-02-08", **rules)).ledger
    assert ledger.bid_mw.to_numpy() == pytest.approx(13)
