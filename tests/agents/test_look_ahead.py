"""Checks that no agent's decisions depend on data that is not yet published."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import frame, scenario

from agents import Agent
from agents.catalog import STRATEGIES, find_strategy
from markets.venues.orders import floor_steps
from scenarios.loading import open_document
from scenarios.study import prepare_study
from simulator import InputError, Simulation, run

# What a strategy needs beyond its defaults, and variants that read other things.
FORMULAS = [
    "forecast",
    "hour",
    "lead(forecast, 3h)",
    "lag(production, 37h)",
    "lag(day_ahead_price, 1d)",
    "last(production - forecast)",
    "previous(up_price)",
    "hourly_quantile(production, 0.9, 3d)",
    "mean(day_ahead_price, 1d)",
]
VARIANTS = {
    "newsvendor": [
        {"mode": mode, "window_days": 20, "features": FORMULAS}
        for mode in ("two-step", "forecast", "direct")
    ],
    "regression": [
        {"model": model, "window_days": 20}
        for model in ("nonlinear", "gradient-descent", "local", "lasso", "ridge", "clusters")
    ],
    "learned-policy": [{"model": model, "window_days": 20} for model in ("linear", "knn")],
    "price-taker": [
        *({"price_model": m} for m in ("previous-day", "day-mean", "linear", "rbfn")),
        {"source": "wind-speed", "target": "level"},
    ],
    "price-maker": [{}, {"cvar_weight": 0.5}],
    "band": [
        {"window_days": 40, "providers": ["forecast", "forecast_psf"], "blend_hours": 48},
        {"window_days": 40, "groups": "level", "asymmetric": True, "price_model": "day-mean"},
    ],
    "quantile": [{}, {"production_model": "ensemble", "price_model": "ensemble"}],
    "replay": [{"column": "forecast_b"}],
}
HONEST = [
    {"strategy": name, **settings}
    for name in STRATEGIES
    if find_strategy(name, Path()).looks_ahead is not True
    for settings in VARIANTS.get(name, [{}])
]
GATE = pd.Timestamp("2025-01-03 12:00", tz="UTC")


@pytest.fixture(scope="module")
def two_histories():
    """Return the synthetic market's tables, and a copy altered wherever unpublished at `GATE`."""
    changes = {"market.timezone": "UTC", "end": "2025-01-05", "synthetic.history_days": 70}
    tables = prepare_study(open_document("demo").changed(changes)).tables
    outcomes, forecasts = (
        pd.DataFrame({"time": pd.to_datetime(t.start_s, unit="s", utc=True), **t.values})
        for t in tables
    )
    forecasts["issued"] = pd.to_datetime(tables[1].issued_s, unit="s", utc=True)
    other_outcomes, other_forecasts = outcomes.copy(), forecasts.copy()
    for name in tables[0].values:
        first_unknown = GATE + pd.Timedelta(hours=12 if name == "day_ahead_price" else -1)
        other_outcomes.loc[outcomes.time >= first_unknown, name] *= -0.3
    other_forecasts.loc[forecasts.issued > GATE, list(tables[1].values)] *= 0.3
    return [outcomes, forecasts], [other_outcomes, other_forecasts]


def offers(data, agent):
    """Each day's whole offer, as the agent submitted it."""
    tables = scenario(data, [agent], "2025-01-02", "2025-01-05", 100, price_impact=-0.1)
    simulation, offered, days = Simulation(tables | {"psf": {}}), [], []
    simulation.on_day.append(days.append)
    venue = simulation.state.venues[0]

    def prepare(orders, terms, book, prepare=venue.prepare):
        offered.append(floor_steps(orders[0].offer, -500))
        return prepare(orders, terms, book)

    venue.prepare = prepare
    while simulation.decision:
        simulation.step()
    assert not any(day.fallback.all() for day in days)
    pairs = zip(offered[-len(days) :], days, strict=True)
    return [np.column_stack([*steps, day.forecast_mw]) for steps, day in pairs]


@pytest.mark.parametrize("agent", HONEST, ids=lambda agent: "-".join(map(str, agent.values()))[:32])
def test_offers_do_not_depend_on_what_is_unpublished(two_histories, agent):
    one, other = (offers(world, agent) for world in two_histories)
    for mine, theirs in zip(one[:-1], other[:-1], strict=True):
        np.testing.assert_array_equal(mine, theirs)
    assert not np.array_equal(one[-1], other[-1], equal_nan=True)


def test_offers_of_an_agent_that_looks_ahead_depend_on_unpublished_data(two_histories):
    one, other = (offers(world, {"strategy": "perfect-forecast"}) for world in two_histories)
    assert not np.array_equal(one[-2], other[-2], equal_nan=True)


def first_gate(data, **market):
    gates = []

    class Keeper(Agent):
        def bid(self, gate):
            gates.append(gate)
            return np.zeros(gate.periods)

    run(scenario(data, [{"strategy": Keeper}], end="2024-01-03", **market))
    return gates[0]


def test_a_gate_holds_only_what_is_published_even_if_it_is_kept():
    gate = first_gate(frame())
    assert str(gate.history_times()[-1]) == "2024-01-01T10:00:00"
    lengths = [len(gate.published(name)) for name in ("production", "day_ahead_price", "forecast")]
    assert lengths == [11, 24, 48]
    assert gate.history("production").base is None
    with pytest.raises(ValueError, match="read-only"):
        gate.forecast()[0] = 1
    with pytest.raises(InputError, match="known only with the auction's results"):
        gate.forecast("day_ahead_price")
    with pytest.raises(InputError, match="reads the future"):
        gate.actual("production")


def test_a_coarse_outcome_waits_for_the_end_of_its_own_row():
    gate = first_gate([frame(production=None), frame(period="3h")[["time", "production"]]])
    assert np.isnan(gate.history("production")).tolist() == [False] * 9 + [True] * 2


def test_the_latest_issue_at_the_gate_wins():
    issues = pd.concat(
        frame(forecast=value)[["time", "forecast"]].assign(issued=f"2024-01-01 {clock}")
        for clock, value in [("12:01", 3.0), ("06:00", 1.0), ("12:00", 2.0)]
    )
    gate = first_gate([frame(forecast=None), issues])
    assert set(gate.forecast()) == {2.0}
    assert set(gate.issues().value) == {1.0, 2.0}


def test_production_cannot_be_declared_known_early():
    with pytest.raises(InputError, match="always known after delivery"):
        run(scenario([{"frame": frame(), "known": {"production": "day-ahead"}}]))


VENUES = [
    {"name": "ida1", "price": "ida1_price", "closes": "15:00 D-1"},
    {"name": "ida3", "price": "ida3_price", "closes": "10:00 D", "delivers_from": "12:00"},
    {"name": "xbid", "price": "intraday_price", "closes": "1h before"},
]


def orders(data, agent, until):
    """Return every order placed at gates up to and including `until`."""
    simulation = Simulation(
        scenario(data, [agent], "2025-01-02", "2025-01-05", 100, intraday=VENUES)
    )
    found = []
    for venue in simulation.state.venues[1:]:

        def prepare(orders, terms, book, prepare=venue.prepare):
            found.extend(orders[0].offer)
            return prepare(orders, terms, book)

        venue.prepare = prepare
    while simulation.decision.time <= until:
        simulation.step()
    return found


@pytest.mark.parametrize("clock", ["10:00", "15:00", "19:00"])
@pytest.mark.parametrize("policy", ["follow", "adaptive"])
def test_trades_do_not_depend_on_what_is_unpublished(policy, clock):
    now, hour = pd.Timestamp(f"2025-01-03 {clock}", tz="UTC"), pd.Timedelta(hours=1)
    changes = {"market.timezone": "UTC", "end": "2025-01-05", "synthetic.history_days": 40}
    tables = prepare_study(
        open_document("demo").changed(changes | {"market.intraday": VENUES})
    ).tables
    one = [
        pd.DataFrame({"time": pd.to_datetime(t.start_s, unit="s", utc=True), **t.values})
        for t in tables
    ]
    for table, own in zip(one[1:], tables[1:], strict=True):
        table["issued"] = pd.to_datetime(own.issued_s, unit="s", utc=True)
    one[0]["ida3_price"] = one[0].ida3_price.where(one[0].time.dt.hour >= 12)
    other, day = [table.copy() for table in one], one[0].time.dt.floor("D")
    published = {
        "day_ahead_price": day - 11.25 * hour,
        "ida1_price": day - 9 * hour + hour / 3,
        "ida3_price": day + 10 * hour + hour / 3,
        "intraday_price": one[0].time,
    }
    for name in tables[0].values:
        other[0].loc[published.get(name, one[0].time + 2 * hour) > now, name] *= 0.3
    for table in other[1:]:
        table.loc[table.issued > now, "forecast"] *= 0.3
    agent = {"strategy": "expected-value", "intraday": policy}
    assert orders(one, agent, now) == orders(other, agent, now)
    assert orders(one, agent, now + hour) != orders(other, agent, now + hour)


@pytest.mark.parametrize("policy", ["firm", "schedule", "adaptive"])
def test_a_battery_does_not_depend_on_what_is_unpublished(two_histories, policy):
    agent = {
        "strategy": "expected-value",
        "dispatch": policy,
        "battery": {"power_mw": 9, "energy_mwh": 18},
    }
    one, other = (
        run(scenario(world, [agent], "2025-01-02", "2025-01-05", 100)) for world in two_histories
    )
    # The histories diverge at the production of 11:00, which the battery sees in real time.
    batteries = [
        result.assets.query("asset == 'battery'").output_mw.to_numpy() for result in (one, other)
    ]
    np.testing.assert_array_equal(*(power_mw[: 24 + 11] for power_mw in batteries))
    np.testing.assert_array_equal(one.ledger.bid_mw[:72], other.ledger.bid_mw[:72])
    assert not np.array_equal(*batteries)
