"""TSO tariffs, ladders and curtailment, against published prices and sums by hand."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals

from agents import Agent
from markets import Market
from markets.imbalance.balancing import Balancing
from simulator import InputError, run

LADDER = [[-100, 0], [0, 50], [100, 150]]
ODS047 = {
    "System imbalance": "system_imbalance",
    "Marginal incremental price": "up_price",
    "Marginal decremental price": "down_price",
    "Positive imbalance price": "long_price",
    "Negative imbalance price": "short_price",
}


@pytest.mark.parametrize(
    ("rule", "file"),
    [
        ("elia-2012", "data/belgium_2012.parquet"),
        ("elia-2022", "exports/elia_ods047_imbalance_2023-01_2023-05.csv"),
        ("tennet", "data/netherlands_2024q1.parquet"),
    ],
)
def test_a_tariff_gives_the_published_prices(shared, rule, file):
    if file.endswith("csv"):
        table = pd.read_csv(shared / file, sep=";").rename(columns=ODS047)[::-1]
    else:
        table = pd.read_parquet(shared / file)
    data = {name: table[name].to_numpy() for name in table}
    prices = Balancing(Market(settlement=rule, period="15min"), data).historical_prices(data)
    error = np.abs(np.array(prices) - [data["long_price"], data["short_price"]]).max(axis=0)
    # A rounded system imbalance can land on the threshold; a few periods lack an input.
    assert (error > 0.025).sum() <= len(table) / 5000
    assert np.isnan(error).sum() <= len(table) / 500


def prices(data, **market):
    return run(scenario(data, **market)).ledger.imbalance_price


def test_our_shortfall_switches_alpha_on_and_stays_in_its_memory():
    data = frame(period="15min", system_imbalance=-135.0, production=0.0, forecast=15.0)
    paid = prices(data, settlement="elia-2012", period="15min", price_impact=-0.1)
    assert paid.iloc[0] == pytest.approx(70 + 1.5 + (7 * 135**2 + 150**2) / 8 / 15_000)
    assert paid.iloc[7] == pytest.approx(70 + 1.5 + 150**2 / 15_000)
    assert set(prices(data, settlement="elia-2012", period="15min")) == {70}


@pytest.mark.parametrize("rule", ["elia-2012", "elia-2022", "tennet"])
def test_our_surplus_flips_the_direction(rule):
    data = frame(system_imbalance=-1.0, regulation_state=1.0, mid_price=55.0)
    assert set(prices(data, settlement=rule)) == {70}
    assert set(prices(data, settlement=rule, price_impact=-0.5)) == {39}


def test_tariff_constants_can_be_overridden():
    data = frame(system_imbalance=-100.0, production=6.0)
    constants = {"threshold_mw": 50, "divisor": 1000}
    assert set(prices(data, settlement="elia-2012", tariff=constants)) == {80}


@pytest.mark.parametrize(
    ("system_mw", "production_mw", "price"),
    [(-50, 8, 65), (-50, 10, 63), (-1, 11, 65 - 1 - 1), (-99, 0, 66), (200, 20, 65)],
)
def test_a_ladder_moves_the_price_by_its_own_change(system_mw, production_mw, price):
    data = frame(imbalance_price=65.0, system_imbalance=system_mw, production=production_mw)
    assert prices(data, settlement="single", ladder=LADDER).to_numpy() == pytest.approx(price)
    rungs = {"down_100": 0.0, "up_0": 50.0, "up_50": np.nan, "up_100": 150.0}
    data = data.assign(**{f"ladder_{name}": value for name, value in rungs.items()})
    assert prices(data, settlement="single", ladder="columns").to_numpy() == pytest.approx(price)


def test_the_real_ladder_gives_its_own_rungs(shared):
    table = pd.read_parquet(shared / "data/belgium_ladder_2018_2019.parquet")
    data = {name: table[name].to_numpy() for name in table}
    data["net_regulation_volume"] = np.full(len(table), 100.0)
    impact = Balancing(Market(settlement="elia-2012", ladder="columns"), data).impact
    halfway = (table.ladder_up_200 + table.ladder_up_300) / 2 - table.ladder_up_100
    assert impact.move(data, np.full(len(table), -150.0)).shift == pytest.approx(halfway)


class Five(Agent):
    def bid(self, gate):
        return np.full(gate.periods, 5.0)


def test_only_the_difference_from_the_usual_imbalance_moves_the_price():
    data, market = frame(imbalance_price=65.0), {"settlement": "single", "price_impact": -1}
    agents = [EXPECTED, {"name": "five", "strategy": Five}]
    ledger = run(scenario(data, agents, history_has_producer=True, **market)).ledger
    assert ledger.groupby("agent").imbalance_price.mean().to_dict() == {"expected": 65, "five": 62}


def test_no_bid_beats_foresight_on_a_ladder():
    agents = [{"strategy": "perfect-foresight"}, EXPECTED, {"strategy": Five}]
    ledger = run(scenario(random_frame(1), agents, settlement="single", ladder=LADDER)).ledger
    revenue = ledger.pivot(index="time", columns="agent", values="revenue")
    assert (revenue["perfect-foresight"] >= revenue.max(axis=1) - 1e-6).all()


@pytest.mark.parametrize(("down", "up", "curtailed_mw"), [(1, 70, 0), (-5, 70, 2), (-5, -2, 10)])
def test_curtailment_cuts_what_would_lose_money(down, up, curtailed_mw):
    data = frame(long_price=float(down), short_price=float(up))
    result = run(scenario(data, [EXPECTED | {"curtail": True}], settlement="published"))
    assert set(result.ledger.curtailed_mw) == {curtailed_mw}
    assert set(result.ledger.production_mw) == {10 - curtailed_mw}
    assert totals(result, "curtailed_mwh")["expected"] == 24 * curtailed_mw
    assert totals(result, "forecast_mae_mw")["expected"] == 2


def test_curtailment_starts_only_after_prices_are_published():
    data = frame()
    # From 06:00. The median turns at 09:00, and that prediction proves profitable at 11:00.
    data.loc[30:, "down_price"] = -500.0
    ledger = run(scenario(data, [EXPECTED | {"curtail": True}])).ledger
    assert ledger.curtailed_mw.tolist() == [0] * 11 + [2] * 13


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ({"settlement": "tennet"}, "lacks 'mid_price' and 'regulation_state'"),
        ({"ladder": "columns"}, "ladder_up_100"),
        ({"ladder": [[5, 1], [0, 2]]}, "out of order"),
        ({"ladder": LADDER, "price_impact": -1}, "Keep one"),
    ],
)
def test_bad_rules_are_refused(market, message):
    with pytest.raises(InputError, match=message):
        run(scenario(frame(), **market))
