"""Energy bands: the solver, the forecaster, the command and the agent."""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import frame, random_frame, scenario
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.forecasting import sharing
from agents.forecasting.bands import fitting
from agents.forecasting.bands.calibration import conformal_scale
from agents.forecasting.bands.combination import combine
from agents.forecasting.bands.fitting import BandDays, BandSettings
from agents.forecasting.production.psf import Psf, blended
from agents.models import band_bid, band_search
from agents.models.band import solve_by_mip
from agents.models.band_proof import Proof
from simulator import InputError, bands, run


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10_000),
    dropped=st.integers(0, 3),
    options=st.fixed_dictionaries(
        {"asymmetric": st.booleans(), "smooth_hours": st.sampled_from([0, 2])}
    ),
    groups=st.sampled_from([1, 2]),
    is_hopeless=st.booleans(),
)
def test_the_proof_matches_enumeration_for_every_option(
    seed, dropped, options, groups, is_hopeless
):
    load, forecast = np.random.default_rng(seed).uniform(0.05, 1, (2, 7, 4))
    if is_hopeless and dropped:
        load[0], forecast[0] = 0.5, 0
    days, group = BandDays(forecast, load, None), np.arange(7) % groups
    whole = fitting._problem(days, group, 0.05, BandSettings(**options), 1)

    def only(rows):
        return replace(
            whole, forecast=forecast[rows,], error=whole.error[rows,], slot=whole.slot[rows,]
        )

    best = min(
        solve_by_mip(only(rows), len(rows), 60).objective
        for rows in combinations(np.flatnonzero(~whole.hopeless), 7 - dropped)
    )
    answer = band_search.solve_band(whole, 7 - dropped, band_search.WORK, np.inf)
    assert answer.is_optimal
    assert answer.objective == pytest.approx(best)
    assert (whole.excess(answer.unknowns) < 1e-6).sum() >= 7 - dropped
    for work in (0, 500):
        assert band_search.solve_band(whole, 7 - dropped, work, np.inf).bound <= best + 1e-6

    # With no search before it, the proof must find a band above the optimum and none below.
    proof = Proof(whole, dropped)
    assert proof.days_to_drop(best * 0.9999, lambda: False) is None
    assert len(proof.days_to_drop(best * 1.0001, lambda: False)) <= dropped
    literal = solve_by_mip(whole, 7 - dropped, 60, as_written=True)
    assert literal.objective == pytest.approx(best, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("regular", "most"), [(1, 14.0698225), (0.9, 9.2140), (0.7, 5.4875)])
def test_the_band_for_uruguay_is_proved_optimal(shared, regular, most):
    file = shared / "data/uruguay_2018.parquet"
    figures = bands(file, capacity=1488, regular=regular, test_share=0).details
    assert most - 0.001 < figures["objective"] <= most
    assert (figures["optimal"], figures["bound"]) == (True, figures["objective"])


def test_mip_takes_over_when_the_proof_stops_early(monkeypatch):
    table = random_frame(0, days=20, period="6h")
    proved = bands(table, capacity=20, regular=0.7, test_share=0).details
    monkeypatch.setattr(band_search, "_PROOF_EFFORT", -1)
    monkeypatch.setattr(sharing, "STORE", sharing.Store(0))  # or it would get the proved band
    cut, literal = (
        bands(table, capacity=20, regular=0.7, test_share=0, method=m).details
        for m in ("exact", "mip")
    )
    assert (proved["optimal"], cut["optimal"], literal["optimal"]) == (True, False, True)
    assert cut["bound"] < literal["objective"] == pytest.approx(proved["objective"])


def test_the_conformal_scale_matches_a_hand_calculation():
    centre = np.full((9, 2), 0.5)
    edges, real = np.array([centre - 0.1, centre + 0.1]), centre + np.arange(1, 10)[:, None] / 20
    # The errors are 0.05 to 0.45, and θ forgives 0.01. Of 9 + 1 days, 80 % is the eighth.
    assert conformal_scale(edges, centre, real, 0.01, 0.2) == (pytest.approx(3.9, abs=1e-4), True)
    assert conformal_scale(edges, centre, real, 0.01, 0.05) == (pytest.approx(4.4, abs=1e-4), False)


def test_calibration_reaches_the_target_coverage_on_similar_days():
    table = random_frame(1, days=1200, period="6h").assign(forecast_b=lambda t: 0.9 * t.forecast)
    table["forecast"] += 1
    settings = {"capacity": 21, "regular": 0.8, "test_share": 0.8, "time_limit_s": 1e-9}
    summary = bands(table, calibrate=True, **settings).summary
    assert summary.promised_share.tolist() == [0.2, 0.2, 0.1]
    assert summary.anomalous_share.to_numpy() == pytest.approx(summary.promised_share, abs=0.08)


@pytest.mark.slow
def test_the_calibrated_agent_reaches_its_target_coverage_in_denmark(shared):
    changes = {"start": "2014-01-01", "agents.band.calibrate": True}
    days = run(shared / "cases/dk1_band.toml", overrides=changes).records["band_days"]
    assert days.promised.mean() == pytest.approx(0.1)
    assert days.anomalous.mean() == pytest.approx(0.1, abs=0.02)


def test_a_time_limit_still_gives_a_band_that_holds():
    figures = bands(random_frame(0, 40), capacity=20, test_share=0, time_limit_s=1e-9).details
    assert len(figures["atypical_days"]) <= 4
    assert not figures["optimal"]


def test_the_bands_command_matches_a_hand_calculation(windbid):
    frame(20).to_csv("wind.csv", index=False)  # load 0.5 and forecast 0.4, so 0.4·x = 0.1 − θ
    done = windbid("bands", "wind.csv", "--capacity", 20, "--theta", "0.02,0.2", "--out", "o")
    figures = json.loads(Path("o/bands.json").read_text())
    assert done.status == 0
    assert [band["objective"] for band in figures["bands"]] == pytest.approx([24 * 0.5 * 0.2, 0])
    assert (figures["train_days"], figures["test_days"], figures["anomalous_share"]) == (14, 6, 0)
    assert (figures["off_band"], figures["width_mw"]) == pytest.approx((0.02, 3.2))
    assert len(pd.read_csv("o/bands.csv")) == 2 * 20 * 24


def test_asymmetric_grouped_and_smoothed_bands_have_the_expected_widths():
    options = {"capacity": 20, "theta": 0, "test_share": 0, "regular": 1}
    lower, upper = bands(frame(12), asymmetric=True, **options).details["widths"][0]
    assert (lower, upper) == (pytest.approx([0] * 24), pytest.approx([0.25] * 24))
    table = frame(36, forecast=np.repeat([2.0, 4, 8], 12 * 24))
    widths = bands(table, groups="level", **options).details["widths"]
    assert np.array(widths)[:, 0, 0] == pytest.approx([4, 1.5, 0.25])
    widths = bands(random_frame(0, 12), smooth_hours=24, **options).details["widths"]
    assert np.diff(widths, 2) == pytest.approx(0, abs=1e-8)


def test_invalid_band_input_is_refused():
    table = frame(20)
    table.loc[24:47, "forecast"] = 0
    with pytest.raises(InputError, match=r"'2024-01-02'. Lower regular to 0.95"):
        bands(table, capacity=20, regular=1, test_share=0)
    with pytest.raises(InputError, match="theta"):
        bands(table, capacity=20, theta=1.5)
    with pytest.raises(InputError, match="5 complete days"):
        bands(frame(5), capacity=20)
    table["issued"] = table.time.dt.floor("D")
    with pytest.raises(InputError, match="horizons are uneven"):
        bands(table[table.time.dt.hour < 12 + table.time.dt.day % 3], capacity=20)
    assert bands(table.drop(index=100), capacity=20).details["incomplete_days"] == 1


def test_the_length_offered_for_uneven_horizons_ignores_a_last_issue_that_is_cut_short():
    table = frame(30)
    table["issued"] = table.time.dt.floor("D")
    table = table[table.time.dt.hour < 12 + table.time.dt.day % 2][:-9]
    with pytest.raises(InputError, match=r"horizon_hours=12\."):
        bands(table, capacity=20)
    assert bands(table, capacity=20, horizon_hours=12).details["incomplete_days"] == 1


def test_psf_continues_a_pattern_and_shortens_its_window():
    cycle = np.repeat([1.0, 1, 5, 9], 2)
    assert Psf(3, 2, 2).forecast(np.tile(cycle, 5), 7).tolist() == cycle[:7].tolist()
    unseen = np.append(np.tile(cycle, 5), [5.0, 5])  # 5 never came after 9, but 9 always follows 5
    assert Psf(3, 4, 2).forecast(unseen, 2).tolist() == [9, 9]


def test_the_blended_error_fades_with_lead_time():
    assert blended(np.full(4, 10.0), np.array(4.0), np.arange(4.0), 2).tolist() == [14, 12, 10, 10]


def test_opposite_errors_combine_into_the_truth():
    truth = np.full((10, 4), 0.5)
    options = [[np.array([truth + bias] * 2)] for bias in (0.3, -0.2)]
    mix = combine(options, truth, 0.001, BandSettings())
    assert mix.weights == pytest.approx([0.4, 0.6])
    assert mix.meets_targets
    assert not combine(options[:1], truth, 0.001, BandSettings()).meets_targets


@pytest.mark.parametrize("solve", [band_bid.best_bids_mw, band_bid.best_bids_mw_by_mip])
def test_the_minimax_bid_matches_a_hand_calculation(solve):
    surplus, shortfall = np.array([[10.0, -3, 3, 0], [30, 3, -3, 0]])
    assert solve(np.full(4, 4.0), np.full(4, 12.0), surplus, shortfall) == pytest.approx(
        [6, 4, 12, 8]
    )


def test_the_agent_bids_from_its_band_and_keeps_its_record():
    agent = {"strategy": "band", "theta": 0, "regular": 1}
    result = run(scenario(frame(30), [agent], "2024-01-28", "2024-01-30"))
    assert result.ledger.bid_mw.to_numpy() == pytest.approx((20 * 6 + 10 * 10) / 30)
    assert result.records["band_days"].width.tolist() == pytest.approx([0.2] * 3)
    assert not result.records["band_days"].anomalous.any()


def test_the_preset_combines_three_providers():
    figures = bands("risso2021", regular=1).details
    assert list(figures["bands"][-1]["weights"]) == ["forecast", "forecast_b", "forecast_psf"]
    assert sum(figures["bands"][-1]["weights"].values()) == pytest.approx(1)
    assert figures["correlations"][0]["matrix"].keys() == figures["bands"][-1]["weights"].keys()


def test_any_agent_can_bid_the_psf_forecast():
    agent = {"strategy": "expected-value", "forecast": "forecast_psf"}
    tables = scenario(
        frame(20, forecast=None), [agent], "2024-01-20", "2024-01-20", max_bid_deviation=0
    )
    assert set(run(tables | {"psf": {}}).ledger.bid_mw) == {10}
