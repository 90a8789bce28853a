"""Caching, batching and other speed-ups give the same results as the direct computation."""

import numpy as np
import pandas as pd
import pytest
from builders import random_frame, scenario
from mixes import Draw
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

from agents.forecasting import sharing
from agents.forecasting.online import OnlineRidge
from agents.forecasting.production import arma
from agents.strategies.adaptive import Adaptive
from simulator import run


@pytest.mark.parametrize(("p", "q"), [(0, 0), (1, 0), (0, 2), (3, 1), (2, 3)])
def test_the_arma_covariances_equal_those_of_statsmodels(p, q):
    free = np.random.default_rng(p + q).normal(size=p + q)
    parts = free[:p], free[p:]
    theirs = [np.append(1, -constrain_stationary_univariate(x) if x.size else []) for x in parts]
    ours = arma._autocovariances(*map(arma._stable_polynomial, parts), 24)
    assert ours == pytest.approx(arma_acovf(*theirs, 24))


class DayByDay(Adaptive):
    """A user's class gets no archive, so its features are built at each gate."""


def test_features_built_ahead_equal_those_built_at_each_gate():
    data = random_frame(3, days=110)
    data.loc[1000:1030, "production"] = None
    late = data[["time"]][::6].assign(wind_speed=np.arange(440.0) % 7)  # rows of six hours
    agents = [{"strategy": "adaptive"}, {"strategy": DayByDay}]
    tables = scenario([data, late], agents, "2024-02-05", "2024-04-15", timezone="Europe/Oslo")
    bids_mw = run(tables).ledger.pivot(index="time", columns="agent", values="bid_mw")
    pd.testing.assert_series_equal(bids_mw.adaptive, bids_mw.DayByDay, check_names=False, rtol=1e-9)


@pytest.fixture
def store(monkeypatch):
    """An empty store of shared fits."""
    monkeypatch.setattr(sharing, "STORE", sharing.Store(64_000_000))
    return sharing.STORE


def learners(seed):
    """A study, and variants of it that differ in a rule, the data, the days or the capacity."""
    draw, battery = Draw(seed), {"battery": {"power_mw": 3, "energy_mwh": 6}}
    agents = [
        {"strategy": "adaptive", "count": 2} | draw.one({}, battery),
        {"name": "bold", "strategy": "adaptive", "risk_limit": 0.6},
        {"strategy": "price-maker", "scenarios": 5, "beta": -0.1},
        {"strategy": "band", "window_days": 20, "theta": 0.1},
    ]
    market = {"timezone": draw.one("UTC", "America/New_York"), "price_impact": -0.2}
    market |= draw.some(0.5, interaction=["shared"], period=["30min"])
    base = {"start": "2025-03-07", "end": "2025-03-11", "market": market, "agents": agents}
    base["synthetic"] = {"history_days": 22, "providers": 1, "neighbours": 0}
    changes = [
        {"market.imbalance_fee": 3},
        {"market.settlement": "single", "market.imbalance_price_cap": 40},
        {"market.changes": [{"start": "2025-03-09", "penalty_factor": 0.2}]},
        {"shocks": [{"kind": "forecast-error", "start": "2025-03-08"}]},
        {"market.publication_lag": "5h"},
        {"seed": 1},
        {"start": "2025-03-09"},
        {"end": "2025-03-13"},
        {"producer.capacity": 60},
    ]
    return base, [{}, *(changes[n] for n in draw.rng.permutation(len(changes))[:3]), {}]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 5))]
)
def test_results_are_equal_to_the_last_bit_with_and_without_sharing(seed, store, monkeypatch):
    base, variants = learners(seed)
    shared = [run(base, overrides=changes, workers=1) for changes in variants]
    assert store.held_bytes > 0
    monkeypatch.setattr(sharing, "STORE", sharing.Store(0))
    for changes, result in zip(variants[1:], shared[1:], strict=True):
        alone = run(base, overrides=changes, workers=1)
        pd.testing.assert_frame_equal(result.ledger, alone.ledger, check_exact=True)
        for name, table in alone.records.items():
            pd.testing.assert_frame_equal(result.records[name], table, check_exact=True)


def test_copies_of_an_agent_and_a_changed_fee_reuse_cached_fits(store, monkeypatch):
    learn, calls = OnlineRidge.learn, []
    monkeypatch.setattr(OnlineRidge, "learn", lambda *given: (calls.append(1), learn(*given)))
    tables = scenario(random_frame(0, 12), [{"strategy": "adaptive"}], "2024-01-10", "2024-01-12")
    run(tables)
    first = len(calls)
    run(tables, overrides={"market.imbalance_fee": 2, "agents.1.count": 3}, workers=1)
    assert len(calls) == first > 0


def test_the_store_evicts_the_least_recently_used_to_stay_within_its_size():
    store, made = sharing.Store(30_000), []
    for key in (1, 2, 3, 1, 4, 1, 2):
        store.get_or_make(bytes([key]), lambda key=key: made.append(key) or np.zeros(1000))
        assert store.held_bytes <= 30_000
    assert made == [1, 2, 3, 4, 2]
