"""Test position limits, cost quotes, worst days, and the value of forecasts and batteries."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals, write_files
from mixes import Dispatching, draw_mix
from scipy.signal import lfilter

from agents import Agent, Bid, Curves
from markets import InputError
from simulator import load, run, sweep
from simulator.analysis.statistics.quotes import quote


class FixedBid(Agent):
    def __init__(self, mw: float = 20, forecast_mw: float | None = None, trade_mw: float = 0):
        self.mw = mw
        self.forecast_mw = forecast_mw
        self.trade_mw = trade_mw

    def bid(self, gate):
        forecast_mw = None if self.forecast_mw is None else np.full(gate.periods, self.forecast_mw)
        return Bid(np.full(gate.periods, self.mw), forecast_mw=forecast_mw)

    def trade(self, gate):
        return np.full(gate.periods, self.trade_mw)


class Withholding(Agent):
    def bid(self, gate):
        return Curves([100.0], np.full((gate.periods, 1), 20.0))


@pytest.mark.parametrize(
    ("keys", "bid_mw"),
    [
        ({"mw": 20}, 10),
        ({"mw": 0}, 6),
        ({"mw": 9}, 9),
        ({"mw": 20, "forecast_mw": 12}, 14),
        ({"strategy": Withholding}, 6),
        ({"mw": 20, "min_price": 60}, 0),
        ({"mw": 20, "grid_limit_mw": 3}, 3),
    ],
)
def test_a_bid_stays_near_the_agents_own_forecast(keys, bid_mw):
    agent = {"strategy": FixedBid, "max_open_position": 0.1} | keys
    result = run(scenario(frame(period="15min"), [agent], period="15min", day_ahead_product="1h"))
    assert result.ledger.bid_mw.to_numpy() == pytest.approx(bid_mw)


@pytest.mark.parametrize(("trade_mw", "traded_mw"), [(9, 7), (1, 1), (-9, 0), (0, 0)])
def test_the_position_limit_follows_forecast_updates_and_forces_no_trade(trade_mw, traded_mw):
    data = [
        {"frame": frame(late=50.0)},
        {"frame": frame(forecast=13.0)[["time", "forecast"]], "issued": "14:00 D-1"},
    ]
    agent = {"strategy": FixedBid, "mw": 8, "trade_mw": trade_mw, "max_open_position": 0.1}
    venue = {"name": "late", "price": "late", "closes": "1h before"}
    result = run(scenario(data, [agent], intraday=[venue]))
    assert result.ledger.intraday_mw.to_numpy() == pytest.approx(traded_mw)


@pytest.mark.parametrize("seed", range(100, 112))
def test_a_zero_position_limit_leaves_no_gain_from_deliberate_imbalance(seed):
    document = draw_mix(seed) | {"producer": {"max_open_position": 0}}
    position_gains = run(document).comparison.position_gain
    # A battery that its agent dispatches may still sell what it does not deliver.
    is_limited = [
        agent["strategy"] is not Dispatching or agent.get("dispatch") is not None
        for agent in document["agents"]
    ]
    assert position_gains[is_limited].tolist() == pytest.approx([0] * sum(is_limited), abs=1e-6)


def test_foresight_ignores_the_limit_and_a_position_under_dual_pricing_is_called_a_hedge():
    agents = [EXPECTED, {"strategy": "perfect-foresight"}]
    document = scenario(random_frame(4), agents, settlement="single")
    limited = run(document, overrides={"producer.max_open_position": 0})
    assert totals(limited) == totals(run(document))
    data = frame(imbalance_price=40.0)
    verdicts = [
        run(scenario(data, [EXPECTED, {"strategy": FixedBid, "mw": 10}], settlement=rule)).verdict
        for rule in ("dual", "single")
    ]
    assert ["hedge" in text for text in verdicts] == [True, False]
    assert ["deliberate imbalance" in text for text in verdicts] == [False, True]


def test_a_sweep_of_the_limit_draws_gain_against_risk():
    document = scenario(
        frame(imbalance_price=40.0), [EXPECTED, {"strategy": FixedBid}], settlement="single"
    )
    result = sweep(document | {"sweep": {"producer.max_open_position": [0, 0.1]}}, workers=0)
    line = result.figures["Gain against the cost of the worst days"].data[1]
    assert (list(line.x), list(line.y)) == ([480, 0], [0, 480])


def test_a_quoted_p90_holds_in_about_nine_years_of_ten():
    def days(rng, count):
        spells = lfilter([0.6], [1, -0.8], rng.normal(size=(2, count + 50)))[:, 50:]
        energy_mwh = np.exp(0.6 * spells[0])
        return energy_mwh * np.exp(0.6 * spells[1]) * rng.standard_t(3, count) ** 2, energy_mwh

    under = []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        quoted, (cost, energy_mwh) = quote(*days(rng, 182), seed), days(rng, 365)
        under.append(cost.sum() / energy_mwh.sum() < np.array(quoted[2:]))
    p50, p90 = np.mean(under, axis=0)
    assert 0.38 < p50 < 0.62
    assert 0.82 < p90 < 0.95


def test_a_constant_cost_is_quoted_unchanged_with_caveats():
    result = run(scenario(frame(23), end="2024-01-22"))
    row = result.comparison.iloc[0]
    assert [
        row.cost_per_mwh_low,
        row.cost_per_mwh_high,
        row.year_cost_p50,
        row.year_cost_p90,
    ] == pytest.approx([2] * 4)
    assert "change in the market" in result.verdict
    assert "June to August" in result.verdict


def test_the_report_draws_the_worst_days_and_any_other(windbid, tmp_path):
    data = frame(8)
    for day, production_mw in ((3, 1.0), (5, 0.0), (6, 2.0)):
        data.loc[data.time == pd.Timestamp(f"2024-01-0{day} 13:00", tz="UTC"), "production"] = (
            production_mw
        )
    write_files(tmp_path, data)
    windbid("run", "--set", "end=2024-01-07", "--out", "out")
    buttons = load(tmp_path / "out").figures["expected: worst days"].layout.updatemenus[0].buttons
    assert [button.label for button in buttons] == ["2024-01-05", "2024-01-03", "2024-01-06"]
    windbid("report", "out", "--day", "2024-01-04")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "expected on 2024-01-04" in page
    assert "A wind farm of 20 MW" in page
    with pytest.raises(InputError, match="2024-01-02 to 2024-01-07"):
        load(tmp_path / "out").write_report(tmp_path / "other.html", ["2025-01-01"])


def test_the_better_and_the_combined_forecast_are_valued():
    # One vendor is 2 MW low, which costs 10 a MWh, and the other 2 MW high, which costs 20.
    result = run(scenario(frame(23, forecast_b=12.0), end="2024-01-22"))
    rows = result.vendors.set_index("forecast")
    assert rows.against.to_dict() == {"forecast": "forecast_b", "combined": "forecast"}
    assert rows.worth_per_mwh.tolist() == pytest.approx([2, 2])
    assert rows.worth_per_year.tolist() == pytest.approx([20 * 8760] * 2)
    assert "the better forecast, forecast, is worth 2.000 EUR per MWh" in result.verdict


def test_a_batterys_gain_is_what_the_account_earns_beyond_its_farm():
    # It takes 2 MW of surplus at 40, and covers 2 MW of shortfall at 70, every two hours.
    data = frame(production=np.tile([10.0, 6.0], 36))
    battery = {
        "power_mw": 4,
        "energy_mwh": 4,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "wear_cost": 5,
        "capex": 2_190_000,
    }
    result = run(
        scenario(
            data, [EXPECTED, EXPECTED | {"name": "firm", "battery": battery, "dispatch": "firm"}]
        )
    )
    row = result.comparison.iloc[1]
    assert row.battery_gain == pytest.approx(row.revenue_gain) == 12 * 50
    assert row.battery_avoided_imbalance_per_mw_year == pytest.approx(30 * 8760 / 4)
    assert row.battery_arbitrage_per_mw_year == pytest.approx(-5 * 8760 / 4)
    assert row.payback_years == pytest.approx(10)
    assert "pays back in 10.0 years" in result.verdict
    assert "imbalance cost" not in result.verdict


def test_a_report_names_its_unconfirmed_rules(tmp_path):
    days = (
        frame(3, start="2021-07-10", long_price=40.0, short_price=60.0),
        [EXPECTED],
        "2021-07-11",
        "2021-07-11",
    )
    run(scenario(*days, zone="ES"), tmp_path)
    assert "Unconfirmed rules" in (tmp_path / "report.html").read_text("utf-8")
