"""Planned availability, with results that are worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, scenario

from agents import Agent
from markets import InputError
from simulator import Simulation, bid, run

IDA = {"name": "ida1", "price": "ida_price", "closes": "15:00 D-1"}
FOLLOW = EXPECTED | {"intraday": "follow"}
HALF = {"start": "2024-01-02 10:00", "end": "2024-01-02 12:00", "mw": 50}
BATTERY = {"power_mw": 10, "energy_mwh": 10, "charge_efficiency": 1, "discharge_efficiency": 1}


def farm(agent=EXPECTED, *, extra=(), period="1h", columns=None, **market):
    """A 100 MW farm that is forecast to make 80 MW."""
    values = {"forecast": 80.0, "production": 40.0, "ida_price": 60.0} | (columns or {})
    data = [frame(period=period, **values), *extra]
    return scenario(data, [agent], capacity=100, period=period, **market)


def shares(value, **keys):
    return {"frame": frame()[["time"]].assign(share=value), **keys}


class Own(Agent):
    def bid(self, gate):
        return gate.forecast()


class Everything(Agent):
    def bid(self, gate):
        return np.full(gate.periods, 100.0)

    def trade(self, gate):
        return np.full(gate.periods, 30.0)


@pytest.mark.parametrize(
    ("strategy", "bid_mw"), [("expected-value", 40), (Own, 40), (Everything, 50)]
)
def test_half_of_the_farm_is_out(strategy, bid_mw):
    agent = {"strategy": strategy, "available_share": "share"}
    ledger = run(farm(agent, extra=[shares(0.5)], intraday=[IDA])).ledger
    assert set(ledger.bid_mw) == {bid_mw}
    assert set(ledger.forecast_mw) == set(ledger.production_mw) == {40}
    assert set(ledger.intraday_mw) == {0}


def test_an_outage_that_is_declared_after_the_sale_is_bought_back():
    late = shares(0.5, issued="14:00 D-1")
    ledger = run(farm(FOLLOW | {"available_share": "share"}, extra=[late], intraday=[IDA])).ledger
    assert set(ledger.bid_mw) == {80}
    assert set(ledger.intraday_mw) == {-40}
    assert set(ledger.revenue) == {80 * 50 - 40 * 60}


def test_a_blank_in_a_later_version_cancels_the_outage():
    versions = [shares(0.5, issued="09:00 D-1"), shares([0.5, np.nan] * 36, issued="14:00 D-1")]
    ledger = run(farm(FOLLOW | {"available_share": "share"}, extra=versions, intraday=[IDA])).ledger
    assert set(ledger.bid_mw) == {40}
    assert ledger.intraday_mw.tolist() == [0, 40] * 12


def test_an_outage_is_in_local_time_and_may_cover_part_of_a_period():
    agent = EXPECTED | {"outages": [HALF | {"end": "2024-01-02 10:45"}]}
    ledger = run(farm(agent, period="30min", timezone="America/New_York")).ledger
    lowered = ledger[ledger.bid_mw != 80]
    assert lowered.time.dt.tz_convert("UTC").dt.strftime("%H:%M").tolist() == ["15:00", "15:30"]
    assert lowered.bid_mw.tolist() == [40, 60]


def test_a_portfolio_loses_the_forecast_of_the_farm_that_is_out():
    farms = [
        {"name": "a", "capacity": 100, "available_share": "share"},
        {"name": "b", "capacity": 100, "forecast": "b_forecast"},
    ]
    result = run(farm(EXPECTED | {"farms": farms}, extra=[shares(0.5)], columns={"b_forecast": 20}))
    np.testing.assert_allclose(result.ledger.bid_mw, 40 + 20)
    np.testing.assert_allclose(result.assets.query("asset == 'b'").position_mw, 20)


@pytest.mark.parametrize(
    "agent",
    [
        {"strategy": "regression", "features": ["wind_speed_forecast"], "window_days": 10},
        {"strategy": "quantile"},
        {"strategy": "adaptive"},
    ],
)
def test_a_past_outage_is_no_forecast_error(agent):
    """With half out on every other day, a learner bids half of what it does without outages."""
    rng = np.random.default_rng(0)
    wind_mw = rng.uniform(10, 90, 40 * 24)
    whole = frame(40, forecast=wind_mw, wind_speed_forecast=wind_mw / 8)
    whole["production"] = wind_mw + rng.uniform(-5, 5, len(whole))
    share = np.where(whole.time.dt.day % 2, 0.5, 1)
    halved = whole.assign(production=whole.production * share, share=share)
    days = {"start": "2024-02-09", "end": "2024-02-09", "capacity": 100}
    usual = run(scenario(whole, [agent], **days)).ledger
    lowered = run(scenario(halved, [agent | {"available_share": "share"}], **days)).ledger
    np.testing.assert_allclose(lowered.bid_mw, usual.bid_mw / 2, atol=1e-6)


def test_an_agents_history_counts_an_outage_that_was_declared_late():
    late = shares(0.5, issued="1h before")
    gate = Simulation(farm(EXPECTED | {"available_share": "share"}, extra=[late])).gate("expected")
    assert set(gate.history("forecast")) == set(gate.history("production")) == {40}
    assert set(gate.forecast()) == {80}
    assert "share" not in gate.columns


@pytest.mark.parametrize(("issued", "bid_mw"), [("09:00 D-1", 2), ("1h before", 10)])
def test_a_battery_keeps_to_its_available_power(issued, bid_mw):
    price = ([0.0] + [50.0] * 22 + [100.0]) * 3
    agent = EXPECTED | {"capacity": 0, "battery": BATTERY | {"available_share": "share"}}
    extra = [shares(0.2, issued=issued)]
    document = farm(agent, extra=extra, columns={"day_ahead_price": price})
    ledger = run(document | {"start": "2024-01-03", "end": "2024-01-03"}).ledger
    assert ledger.bid_mw.abs().max() == pytest.approx(bid_mw)
    assert ledger.production_mw.abs().max() == pytest.approx(2)


@pytest.mark.parametrize(
    ("plant", "direction", "offer_mw"),
    [({}, "down", 40 / 2), ({"capacity": 0, "battery": BATTERY | {"energy_mwh": 1000}}, "down", 5)],
)
def test_reserve_offers_are_lowered(plant, direction, offer_mw):
    venue = {"name": "mfrr", "direction": direction, "closes": "16:00 D-1", "market_share": 1}
    venue |= {"capacity_price": "paid", "procured": "bought"}
    reserves = {"policy": "share", "share": 1 if plant else 0.5}
    agent = EXPECTED | plant | {"available_share": "share", "reserves": reserves}
    columns = {"paid": 5.0, "bought": 500.0}
    ledger = run(farm(agent, extra=[shares(0.5)], columns=columns, reserves=[venue])).ledger
    assert ledger.reserve_down_mw.max() == pytest.approx(offer_mw)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ({"available_share": "share"}, 50, "outside 0 to 1. If it is in percent"),
        ({"available_share": "share"}, -0.1, "outside 0 to 1. Give the share"),
        ({"available_share": "shar"}, 1, "no column 'shar'"),
        ({"outages": [HALF | {"mw": 101}]}, 1, "more than the capacity"),
        ({"outages": [HALF | {"end": "2024-01-02 09:00"}]}, 1, "is not after start"),
        ({"outages": [HALF | {"end": "noon"}]}, 1, "is not a time"),
    ],
)
def test_bad_availability_is_refused(keys, value, message):
    with pytest.raises(InputError, match=message):
        run(farm(EXPECTED | keys, extra=[shares(value)]))


def test_a_meter_that_contradicts_the_outage_gives_a_warning():
    result = run(farm(EXPECTED | {"outages": [HALF | {"mw": 90}]}))
    assert any("above the available capacity" in text for text in result.warnings)


DESK = """\
start = 2024-01-02
end = 2024-01-02
data = [{ path = "data.csv" }]
producer = { capacity = 100 }
agents = [{ strategy = "expected-value", intraday = "follow" }]
[market]
timezone = "Europe/Copenhagen"
intraday = [
    { name = "ida1", price = "ida_price", closes = "15:00 D-1" },
    { name = "ida2", price = "ida2_price", closes = "22:00 D-1" },
]
"""


@pytest.mark.parametrize(
    ("gate", "usual_mw", "lowered_mw"), [("day-ahead", 80, 40), ("ida1", 0, -40), ("ida2", 0, -40)]
)
def test_an_outage_on_the_command_line_is_known_from_that_gate(
    windbid, tmp_path, gate, usual_mw, lowered_mw
):
    data = frame(forecast=80.0, production=40.0, ida_price=60.0, ida2_price=60.0)
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "scenario.toml").write_text(DESK, encoding="utf-8")
    options = f"--day 2024-01-02 --out out --gate {gate} --outage 10:00 2024-01-02T12:00 50"
    done = windbid("bid", *options.split())
    assert done.status == 0, done.err
    offers = pd.read_csv(tmp_path / "out" / "bids.csv")
    assert offers.bid_mw.tolist() == [usual_mw] * 10 + [lowered_mw] * 2 + [usual_mw] * 12


def test_bid_warns_that_it_ignores_an_outage_shock():
    document = farm() | {"shocks": [{"kind": "outage", "share": 0.5}]}
    assert any("available_share" in text for text in bid(document, "2024-01-02").warnings)
    with pytest.raises(InputError, match="available_share"):
        bid(document, "2024-01-02", strict=True)
    bid(document, "2024-01-02", strict=True, overrides={"producer.outages": [HALF]})


def test_a_position_above_a_lowered_capacity_is_bought_back(tmp_path):
    file = tmp_path / "held.csv"
    frame()[["time"]].assign(position_mw=80).to_csv(file, index=False)
    agent = FOLLOW | {"capacity": 50, "data_capacity": 100}
    bids = bid(farm(agent, intraday=[IDA]), "2024-01-02", gate="ida1", position=file)
    assert set(bids.table.bid_mw) == {-40}
    assert any("above its limit of 50 MW" in text for text in bids.warnings)


@pytest.mark.parametrize(
    ("keys", "bid_mw", "warns"),
    [({}, 3, True), ({"scaled": True}, 3, False), ({"scaled": False}, 30, False)],
)
def test_a_replay_is_not_scaled_silently(keys, bid_mw, warns):
    agent = {"strategy": "replay", "column": "sold_forecast", "data_capacity": 1000} | keys
    result = run(farm(agent, columns={"sold_forecast": 30.0}))
    np.testing.assert_allclose(result.ledger.bid_mw, bid_mw)
    assert any("scaled = false" in text for text in result.warnings) == warns


def test_a_batterys_schedule_is_traded_back_after_a_late_outage():
    price = ([0.0] + [50.0] * 22 + [100.0]) * 3
    agent = FOLLOW | {"battery": BATTERY | {"available_share": "share"}}
    extra = [shares(0.2, issued="14:00 D-1")]
    document = farm(agent, extra=extra, columns={"day_ahead_price": price}, intraday=[IDA])
    ledger = run(document | {"start": "2024-01-03", "end": "2024-01-03"}).ledger
    np.testing.assert_allclose(ledger.bid_mw.iloc[[0, -1]], [70, 90])
    np.testing.assert_allclose(ledger.intraday_mw.iloc[[0, -1]], [8, -8])


def test_kept_orders_above_a_lowered_capacity_are_bought_back(tmp_path):
    document = farm(FOLLOW | {"data_capacity": 100}, intraday=[IDA])
    bid(document, "2024-01-02", tmp_path)
    lowered = {"producer.capacity": 50}
    bids = bid(document, "2024-01-02", gate="ida1", position=tmp_path, overrides=lowered)
    assert set(bids.table.bid_mw) == {-40}


@pytest.mark.parametrize(("share", "warns"), [(0.5, False), (1.0, True)])
def test_a_declared_outage_is_not_reported_as_a_biased_forecast(share, warns):
    document = scenario(frame(forecast=80.0, production=40.0, share=share), capacity=100)
    document["producer"]["available_share"] = "share"
    assert any("bias" in text for text in run(document).warnings) == warns
