"""Test a sweep's effects and verdicts against hand calculations and nominal error rates."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario
from scipy.signal import lfilter

from agents import Agent, Bid
from simulator import InputError, load, run, sweep
from simulator.analysis.statistics.effects import Setting
from simulator.analysis.statistics.rivals import best_strategies, compare_settings
from simulator.analysis.statistics.significance import judge
from simulator.analysis.statistics.variant_days import VariantDays


def swept(data, grid, agents=(EXPECTED,), end="2024-01-30", out=None, **market):
    return sweep(
        scenario(data, agents, "2024-01-01", end, **market) | {"sweep": grid}, out, workers=0
    )


def test_effects_by_hand_with_one_agent_and_one_replication(tmp_path):
    production = 10 + np.repeat(np.resize([-0.5, 0.5, 0], 30), 24)
    data = frame(30, production=production, system_imbalance=-12.0)
    result = swept(
        data, {"market.imbalance_fee": np.array([0, 1.5])}, out=tmp_path, interaction="shared"
    )
    rows = result.effects.fillna({"agent": ""}).set_index(["agent", "metric"])
    for key, base, difference in [
        (("expected", "revenue"), 720 * 480, -720 * 3),
        (("expected", "imbalance_cost_per_mwh"), 2, 0.3),
        (("", "operator_surplus"), 720 * 60, 720 * 1.5 * (2 + 12)),
        (("", "imbalance_rms_mw"), (100 + 1 / 6) ** 0.5, 0),
    ]:
        row = rows.loc[key]
        assert (row.base, row.difference) == pytest.approx((base, difference))
        assert row.low <= row.difference <= row.high
    assert result.verdict.startswith(
        "With the imbalance fee set to 1.5 EUR/MWh instead of 0, the system cost changes by "
        "exactly 0 EUR (95 % interval: 0 to 0): the change only moves money between the parties."
    )
    assert "The producers' imbalance cost rises from 2.00 to 2.30 EUR per MWh" in result.verdict
    assert load(tmp_path).verdict == result.verdict
    assert "imbalance_fee" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("key", "values", "opening"),
    [
        ("market.history_has_producer", [False, True], "market.history_has_producer = true"),
        ("market.settlement", ["dual", "single"], "the settlement rule set to single"),
        ("producer.grid_limit_mw", [20, 9], "producer.grid_limit_mw = 9 MW"),
    ],
)
def test_a_swept_key_is_named_in_plain_words_or_quoted(key, values, opening):
    data = frame(imbalance_price=45.0, system_imbalance=-12.0)
    result = swept(data, {key: values}, end="2024-01-02")
    assert result.verdict.startswith(f"With {opening} instead of {str(values[0]).lower()}, ")


def test_days_that_are_settled_differently_are_left_out_and_counted():
    data = frame(30, imbalance_price=45.0)
    data.loc[[3, 30], "imbalance_price"] = np.nan
    result = swept(data, {"market.settlement": ["dual", "single"]})
    row = result.effects.query("metric == 'revenue'").iloc[0]
    assert (row.difference, row.days, row.unpaired_days) == (28 * 24 * 10, 28, 2)
    assert any("up to 2 days" in warning for warning in result.warnings)


def test_more_replications_of_one_history_add_no_certainty():
    rows = [
        swept(random_frame(0, 30), {"market.settlement": ["dual", "single"], **more}).effects.iloc[
            0
        ]
        for more in ({}, {"replications": 6}, {"replications": 6, "block_days": 3})
    ]
    for row in rows[1:]:
        assert list(row[["low", "high", "p_value"]]) == pytest.approx(
            list(rows[0][["low", "high", "p_value"]])
        )


def noise(rng, days):
    values = lfilter([1], [1, -0.3], rng.standard_t(4, days))
    series = dict.fromkeys(("available_mwh", "baseline_revenue", "imbalance_cost"), np.ones(days))
    series["gain"] = values
    entries = {"base": series | {"gain": np.zeros(days)}, "rival": series}
    return VariantDays(np.arange(days), {"entry": entries}, [], period_hours=1.0, unreliable=[])


@pytest.mark.slow
@pytest.mark.parametrize("is_one_history", [True, False])
@pytest.mark.parametrize("replications", [1, 4, 30])
def test_a_sweep_on_noise_names_a_best_strategy_one_time_in_twenty(is_one_history, replications):
    rng, named = np.random.default_rng(replications), 0
    for _ in range(250):
        runs = [noise(rng, 60) for _ in range(replications)]
        runs = runs[:1] * replications if is_one_history else runs
        table = compare_settings([Setting({}, dict(enumerate(runs)))], is_one_history, 0)
        named += best_strategies(table)[1] is not None
    assert 0.015 <= named / 250 <= 0.08


@pytest.mark.parametrize("days", [40, 365])
@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_gains_keep_the_nominal_error_rate(days, sign):
    gains = sign * (np.random.default_rng(days).lognormal(0, 1.5, (600, days)) - np.exp(1.125))
    findings = np.array([judge(sample, 0) for sample in gains])
    assert 0.02 <= np.mean(findings[:, 3] < 0.05) <= 0.08
    assert np.mean((findings[:, 1] < 0) & (findings[:, 2] > 0)) >= 0.92


def test_an_agent_with_a_perfect_memory_gains_nothing_from_shuffled_days():
    class Memoriser(Agent):
        def bid(self, gate):
            seen = dict(zip(gate.history("forecast"), gate.history("production"), strict=True))
            return [seen.get(mw, mw) for mw in gate.forecast()]

    grid = {"replications": 5, "block_days": 2}
    result = swept(random_frame(0, 30), grid, [EXPECTED, {"strategy": Memoriser}])
    assert result.table.groupby("replication").revenue.nunique().tolist() == [1] * 5


def test_throwing_energy_away_does_not_win():
    class Wasteful(Agent):
        def bid(self, gate):
            return np.where(gate.local_hours < 12, 0, gate.forecast())

    price = np.tile(np.repeat([10.0, 90], 12), 30) + np.random.default_rng(0).uniform(0, 1, 720)
    data = frame(30, day_ahead_price=price, long_price=-1.0, short_price=100.0)
    agents = [EXPECTED, {"strategy": Wasteful, "curtail": True}]
    for order in (agents, agents[::-1]):
        result = swept(data, {"seed": range(2)}, order, settlement="published")
        assert (
            "the best strategy is expected in 2, by a statistically significant" in result.verdict
        )


class Offset(Agent):
    def __init__(self, mw: float = 0):
        self.mw = mw

    def bid(self, gate):
        return gate.forecast() + self.mw


def test_tuning_chooses_on_earlier_days_and_is_judged_on_later_ones():
    data = frame(40, production=np.repeat([11.0, 9], 20 * 24))
    result = swept(data, {"agents.Offset.mw": range(1, 4)}, [{"strategy": Offset}], "2024-02-09")
    row = result.tuning.iloc[0]
    assert (row["agents.Offset.mw"], row.judged_from) == (3, "2024-01-21")
    assert (row.default_revenue, row.revenue) == (480 * (400 + 40), 480 * (550 - 140))
    assert result.verdict.startswith(
        "For Offset, the best setting on the days before 2024-01-21 is mw = 3."
    )
    assert "14,400 EUR less than the default" in result.verdict


def run_single_price(*agents, **market):
    """The forecast is 2 MW too low, and the imbalance price is 6 below day-ahead."""
    system_mw = np.random.default_rng(0).normal(0, 10, 720)
    system_mw -= system_mw.mean()
    data = frame(30, imbalance_price=44 - 0.25 * system_mw, system_imbalance=system_mw)
    return run(
        scenario(
            data, [EXPECTED, *agents], "2024-01-01", "2024-01-30", settlement="single", **market
        )
    )


class Knowing(Offset):
    def bid(self, gate):
        return Bid(gate.forecast() + 2 + self.mw, forecast_mw=gate.forecast() + 2)


@pytest.mark.parametrize("period", ["1h", "15min"])
def test_a_gain_splits_into_forecast_and_position(period):
    result = run_single_price({"strategy": Knowing, "mw": 4}, period=period)
    row = result.comparison.iloc[1]
    assert (row.forecast_gain, row.position_gain) == pytest.approx((720 * 12, 720 * 24))
    assert row.break_even_impact == pytest.approx(-36 / (16 - 4))
    assert "67 % of the gain is from deliberate imbalance" in result.verdict
    assert "vanishes at a price impact of -3 per MW, and the data suggests -0.25" in result.verdict
    assert result.verdict.endswith("That gain comes mostly from deliberate imbalance.")
    assert "'Knowing' is over 20% of the system's" in result.warnings[0]
    again = run_single_price(
        {"strategy": Knowing, "mw": 4}, period=period, price_impact=-3
    ).comparison
    assert again.revenue_gain[1] == pytest.approx(0, abs=1e-6)
    assert again.position_gain[1] == pytest.approx(720 * (24 - 3 * 16))


def test_a_better_forecast_is_not_reported_as_deliberate_imbalance():
    result = run_single_price({"strategy": Knowing})
    assert pd.isna(result.comparison.break_even_impact[1])
    assert "deliberate" not in result.verdict


def test_the_impact_is_estimated_or_refused():
    result = run_single_price(price_impact="estimated")
    assert result.info["scenario"]["market"]["price_impact"] == pytest.approx(-0.25)
    assert result.summary.revenue[0] == pytest.approx(720 * (400 + 2 * 43.5))
    assert "estimated at -0.25 ±" in result.warnings[0]
    for data, cause in (
        (frame(30), "no system_imbalance"),
        (random_frame(0, 30), "not clearly below"),
    ):
        with pytest.raises(InputError, match=cause):
            run(scenario(data, end="2024-01-30", price_impact="estimated"))


def test_a_loss_from_all_or_nothing_is_explained_without_a_misleading_percentage():
    text = run_single_price({"strategy": Offset, "mw": 12}, price_impact=-9).verdict
    assert "Offset earns 570,240 EUR less" in text  # 1,000 − 10 × 134 against 400 + 2 × 26, hourly
    assert "79.20 EUR per MWh" in text
    assert "bids all or nothing in 100 % of the periods" in text


def test_the_verdict_says_when_spikes_decide():
    data = frame(30, imbalance_price=50 + np.random.default_rng(0).normal(0, 1, 720))
    data.loc[100, "imbalance_price"] = -3000
    agents = [EXPECTED, {"strategy": Offset, "mw": 1}]
    assert (
        "days of spikes decide"
        in run(scenario(data, agents, end="2024-01-30", settlement="single")).verdict
    )


def test_a_report_states_its_assumptions(tmp_path):
    more = {"seed": 7, "shocks": [{"kind": "price-spikes"}]}
    run(scenario(frame(), imbalance_fee=2, price_impact=-0.5) | more, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in (
        "imbalance fee: 2",
        "moves by -0.5",
        "probability 0.02",
        "Seed.</b> 7",
        "2024-01-02 to",
    ):
        assert text in page


def test_only_a_benchmark_and_its_copies_are_marked_as_looking_ahead():
    agents = [
        EXPECTED | {"name": "best-guess"},
        {"name": "best", "strategy": "perfect-forecast", "count": 2},
    ]
    result = swept(frame(30), {"market.imbalance_fee": [0, 1]}, agents)
    marks = dict(zip(result.effects.agent, result.effects.looks_ahead, strict=True))
    assert marks == {"best-guess": False, "best-1": True, "best-2": True}
    assert "imbalance cost of best-guess rises from 2.00 to 2.20" in result.verdict
