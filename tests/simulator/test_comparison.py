"""Test gains, intervals and p-values against hand calculations and their nominal error rates."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario
from scipy.signal import lfilter
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.sandwich_covariance import S_hac_simple

from simulator import run
from simulator.analysis.statistics import significance
from simulator.analysis.statistics.significance import diebold_mariano, holm, interval
from simulator.verdicts.description import description
from simulator.verdicts.runs import verdict

PERFECT = {"strategy": "perfect-forecast"}


@pytest.mark.parametrize(("days", "memory"), [(30, 0.2), (90, 0.5), (365, 0.6)])
def test_the_interval_and_the_test_hold_their_rates(days, memory):
    rng = np.random.default_rng(days)
    noise = lfilter([1], [1, -memory], rng.standard_t(3, (600, days + 50)))[:, 50:]
    intervals = np.array([interval(gains + 1, rng) for gains in noise])
    assert 0.92 <= np.mean((intervals[:, 0] <= days) & (days <= intervals[:, 1])) <= 0.98
    assert 0.02 <= np.mean([diebold_mariano(gains) < 0.05 for gains in noise]) <= 0.08
    clear = 5 * 3**0.5 / (1 - memory) / days**0.5  # five standard errors
    assert np.mean([diebold_mariano(gains + clear) < 0.05 for gains in noise]) > 0.85


def test_holm_correction_matches_a_hand_calculation():
    corrected = holm(np.array([0.04, np.nan, 0.01, 0.03]))
    np.testing.assert_allclose(corrected, [0.06, np.nan, 0.03, 0.06])


def replayed(daily_bids_mw, *more):
    days = len(daily_bids_mw)
    source = {
        "frame": frame(days, bids=np.repeat(daily_bids_mw, 24)),
        "known": {"bids": "day-ahead"},
    }
    agents = [EXPECTED, {"name": "mine", "strategy": "replay", "column": "bids"}, *more]
    return run(scenario([source], agents, "2024-01-01", f"2024-01-{days:02}"))


def test_risk_and_value_metrics_match_a_hand_calculation():
    bids_mw = np.full(30, 9.0)  # saves half of the baseline's 480 a day
    bids_mw[[4, 5]] = 6, 5
    row = replayed(bids_mw).comparison.iloc[1]
    gain = 28 * 240 - 480 - 720
    assert (row.revenue_gain, row.max_drawdown, row.worst_day) == (gain, 1200, "2024-01-06")
    assert (row.daily_cvar, row.best_days_share) == ((960 + 1200) / 2, 2400 / gain)
    assert row.foresight_share == pytest.approx(gain / (30 * 480))
    assert row.captured_price == pytest.approx(48 + gain / (30 * 240))


def test_the_verdict_gives_the_winner_its_gain_and_the_significance():
    # Each MW more saves 240 of the baseline's 480 a day, on 240 MWh. The sines add up to 1.268.
    result = replayed(9 + np.sin(np.arange(30)) / 2, PERFECT)
    assert result.verdict.splitlines()[-1].startswith(
        "mine does best. It earns 7,352 EUR more than bidding the forecast, "
        "which is statistically significant"
    )
    assert "1.02 EUR per MWh, or 51.1 % of the baseline's imbalance cost." in result.verdict
    assert "perfect" not in result.verdict
    assert "not statistically significant (p = " in replayed(8 + np.sin(np.arange(30))).verdict
    short = replayed(np.full(5, 9.0))
    assert "too short to tell" in short.verdict
    assert short.comparison.p_value.isna().all()


def test_size_alone_is_no_gain_and_only_common_periods_count():
    data = random_frame(0, days=25)
    data["other_production"] = data.production.mask(data.index % 7 == 0)
    large = EXPECTED | {"name": "large", "capacity": 70, "data_capacity": 20}
    gappy = EXPECTED | {"name": "gappy", "production": "other_production"}
    comparison = run(scenario(data, [EXPECTED, large, gappy], end="2024-01-25")).comparison
    assert comparison.revenue_gain.tolist() == [0, 0, 0]
    assert comparison.p_value.tolist() == [1, 1, 1]


def test_a_significant_gain_behind_a_larger_insignificant_one_is_not_called_best():
    rows = [("base", 0, 0, 0, 1), ("noisy", 9, -1, 19, 0.2), ("steady", 2, 1, 3, 0.01)]
    table = pd.DataFrame(
        rows, columns=["agent", "revenue_gain", "gain_low", "gain_high", "p_value"]
    )
    headline, _ = verdict(table.assign(gain_pct=table.revenue_gain, days=30, looks_ahead=False))
    assert headline.startswith("steady has the largest significant gain. It earns 2 more than base")


def test_a_significant_loser_is_never_named_the_winner():
    result = replayed(7 + np.sin(np.arange(30)) / 2)
    sentence, *_, headline = result.verdict.splitlines()
    assert (
        sentence == "mine earns 7,048 EUR less than bidding the forecast, "
        "which is statistically significant."
    )
    assert headline.startswith(
        "No strategy beats bidding the forecast by a statistically significant margin."
    )


def test_the_share_of_the_cost_is_for_the_same_periods_and_energy():
    data = frame(25, other_production=10.0, forecast_b=9.0)  # the other agent has half the error
    data.loc[data.index % 4 == 0, "other_production"] = np.nan
    other = {"name": "large", "capacity": 60, "data_capacity": 20}
    other |= {"production": "other_production", "forecast": "forecast_b"}
    result = run(scenario(data, [EXPECTED, EXPECTED | other], end="2024-01-25"))
    assert result.comparison.baseline_cost[1] == pytest.approx(3 * 24 * 18 * 20)
    assert "than bidding the forecast (expected)," in result.verdict
    assert "50.0 % of the baseline's imbalance cost" in result.verdict


def test_a_baseline_that_gains_from_its_imbalance_gives_no_share():
    data = frame(25, imbalance_price=60.0, forecast_b=7.0)
    agents = [EXPECTED, EXPECTED | {"name": "low", "forecast": "forecast_b"}]
    text = run(scenario(data, agents, end="2024-01-25", settlement="single")).verdict
    assert text.endswith("That is 1.00 EUR per MWh.")


def test_p_values_are_corrected_for_competing_strategies_but_not_for_benchmarks():
    twin = {"name": "twin", "strategy": "replay", "column": "bids"}
    rows = replayed(8.1 + np.random.default_rng(0).normal(0, 0.3, 30), twin, PERFECT).comparison
    assert 0 < rows.p_value_uncorrected[1] < 0.5
    assert rows.p_value[1:].tolist() == (rows.p_value_uncorrected[1:] * [2, 2, 1]).tolist()


@pytest.mark.parametrize(
    ("gain", "low", "high", "p_value", "sentence"),
    [
        (5, 1, 9, 0.049, None),  # the headline describes the winner
        (5, 1, 9, 0.05, "5 more than base, which is not statistically significant (p = 0.050)"),
        (
            5,
            0,
            10,
            0.01,
            "5 more than base, which is not statistically significant "
            "(p = 0.010, but the interval includes zero)",
        ),
        (-15, -20, -10, 0.01, "15 less than base, which is statistically significant"),
        (
            0.001,
            -1,
            1,
            np.nan,
            "under 1 more than base, but the run is too short to tell whether that is significant",
        ),
        (0, 0, 0, 1, "the same as base"),
    ],
)
def test_a_finding_needs_both_the_test_and_the_interval(gain, low, high, p_value, sentence):
    rows = [("base", 0, 0, 0, 1), ("mine", gain, low, high, p_value)]
    table = pd.DataFrame(
        rows, columns=["agent", "revenue_gain", "gain_low", "gain_high", "p_value"]
    )
    table = table.assign(gain_pct=table.revenue_gain, days=30, looks_ahead=False)
    headline, sentences = verdict(table)
    assert sentences == ([f"mine earns {sentence}."] if sentence else [])
    assert headline.startswith("mine does best") == (p_value == 0.049)


@pytest.mark.parametrize("seed", range(3))
def test_the_newey_west_error_and_holm_equal_those_of_statsmodels(seed):
    rng = np.random.default_rng(seed)
    gains, p_values = rng.standard_t(3, 100), rng.uniform(0, 0.4, 6)
    variance = S_hac_simple(gains - gains.mean(), 13).item() / (1 - 14 / 100)
    assert significance._standard_error(gains)[0] ** 2 == pytest.approx(variance)
    corrected = significance.holm(np.append(np.nan, p_values))
    assert corrected[1:] == pytest.approx(multipletests(p_values, method="holm")[1])
    assert np.isnan(corrected[0])


@pytest.mark.parametrize("capacity", [0, 20])
def test_only_an_agent_with_a_farm_is_described_as_bidding_the_forecast(capacity):
    agent = EXPECTED | {"battery": {"power_mw": 4, "energy_mwh": 4}}
    result = run(scenario(frame(), [agent], capacity=capacity))
    assert ("bidding the forecast" in result.verdict) == (capacity > 0)
    assert ("bids the forecast" in description(result.info)["Strategies"]) == (capacity > 0)
