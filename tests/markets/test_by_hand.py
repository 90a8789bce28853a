"""Money and times worked out by hand, east and west, at every period, and over clock changes."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, scenario

from agents import Agent
from simulator import run

# The zone, a delivery day, and its hours.
DAYS = [
    ("Europe/Copenhagen", "2024-03-31", 23),
    ("America/New_York", "2024-11-03", 25),
    ("Asia/Kolkata", "2024-06-01", 24),
]
PERIOD_HOURS = {"15min": 0.25, "30min": 0.5, "1h": 1}
SETTINGS = pytest.mark.parametrize(("day", "period"), list(product(DAYS, PERIOD_HOURS)), ids=str)

# 8 MW are sold at 50. For an hour with 10 MW and one with 5 MW: the rules, and each revenue.
HOURS = [
    ({}, 400 + 2 * 40, 400 - 3 * 70),
    ({"settlement": "single"}, 400 + 2 * 70, 400 - 3 * 70),
    ({"penalty_factor": 0.25}, 400 + 2 * 30, 400 - 3 * 87.5),
    ({"imbalance_fee": 2}, 400 + 2 * 38, 400 - 3 * 72),
    ({"price_impact": -1}, 400 + 2 * 38, 400 - 3 * 73),
    ({"tolerance_band": 0.05}, 400 + 50 + 40, 400 - 50 - 2 * 70),
    ({"imbalance_price_floor": 45, "imbalance_price_cap": 60}, 400 + 2 * 45, 400 - 3 * 60),
    ({"support": {"scheme": "premium", "price": 5}}, 480 + 10 * 5, 190 + 5 * 5),
    ({"support": {"scheme": "cfd", "price": 45}}, 480 - 10 * 5, 190 - 5 * 5),
    ({"support": {"scheme": "feed-in", "price": 70}}, 700, 350),
]


def one_day(day, period, agent=EXPECTED, columns=None, **market):
    zone, date, _ = day
    data = frame(5, "15min", pd.Timestamp(date) - pd.Timedelta(days=3), **columns or {})
    return run(scenario(data, [agent], date, date, timezone=zone, period=period, **market))


@SETTINGS
def test_each_rule_settles_a_surplus_and_a_shortfall_correctly(day, period):
    hours = day[2]
    for rules, *revenues in HOURS:
        for production_mw, revenue in zip((10.0, 5.0), revenues, strict=True):
            row = one_day(day, period, columns={"production": production_mw}, **rules).summary
            assert row.revenue[0] == pytest.approx(hours * revenue), rules
            assert row.energy_mwh[0] == hours * production_mw
            at_day_ahead = hours * production_mw * 50
            assert row.imbalance_cost[0] - row.support[0] == pytest.approx(
                at_day_ahead - hours * revenue
            )


def test_a_penalty_hurts_at_negative_prices_too():
    prices = {"long_price": -40.0, "short_price": -20.0}
    for production_mw, price in (10.0, -50), (5.0, -15):
        columns = prices | {"production": production_mw}
        result = one_day(
            DAYS[0], "1h", columns=columns, settlement="published", penalty_factor=0.25
        )
        assert set(result.ledger.imbalance_price) == {price}


@SETTINGS
@pytest.mark.parametrize(
    ("production_mw", "others_mw", "activation", "premium", "kept"),
    [
        (10.0, -12.0, 10 * 70, 10 * 20, 2 * (70 - 40)),  # others pay 12 × 70; we get 2 × 40
        (5.0, 9.0, -6 * 40, 6 * 10, 3 * (70 - 40)),  # others get 9 × 40; we pay 3 × 70
    ],
)
def test_system_totals_match_a_hand_calculation(
    day, period, production_mw, others_mw, activation, premium, kept
):
    columns = {"production": production_mw, "system_imbalance": others_mw}
    support = {"scheme": "premium", "price": 3}
    result = one_day(day, period, columns=columns, interaction="shared", support=support)
    totals, hours = result.system_summary.iloc[0], day[2]
    net_mw = abs(others_mw + production_mw - 8)
    assert totals.imbalance_rms_mw == totals.imbalance_p99_mw == net_mw
    assert totals.activated_mwh == hours * net_mw
    assert totals.activation_cost == hours * activation
    assert totals.activation_premium == hours * premium
    assert totals.operator_surplus == hours * kept
    assert totals.support == hours * production_mw * 3


def gate_of(day, period="1h", data=None, **market):
    gates = []

    class Keeper(Agent):
        def bid(self, gate):
            gates.append(gate)
            return np.zeros(gate.periods)

    if data is None:
        one_day(day, period, {"strategy": Keeper}, **market)
    else:
        run(scenario(data, [{"strategy": Keeper}], day[1], day[1], timezone=day[0], **market))
    return gates[0]


@pytest.mark.parametrize(
    ("day", "closure", "utc", "last_known"),
    [
        (DAYS[0], "12:00", "2024-03-30 11:00", "2024-03-30 09:45"),
        (DAYS[0], "09:20", "2024-03-30 08:20", "2024-03-30 07:00"),
        (("Europe/Copenhagen", "2024-04-01", 24), "12:00", "2024-03-31 10:00", "2024-03-31 08:45"),
        (DAYS[1], "10:30", "2024-11-02 14:30", "2024-11-02 13:15"),
        (DAYS[2], "18:00", "2024-05-31 12:30", "2024-05-31 11:15"),
    ],
)
def test_the_gate_closes_on_the_local_clock(day, closure, utc, last_known):
    gate = gate_of(day, "15min", gate_closure=closure)
    assert gate.time == pd.Timestamp(utc, tz="UTC")
    assert gate.history_times()[-1] == np.datetime64(last_known)


@pytest.mark.parametrize("period", PERIOD_HOURS)
def test_local_hours_follow_the_clock_when_it_changes(period):
    within = np.arange(0, 1, PERIOD_HOURS[period])
    for day, hours in (
        (DAYS[0], [0, 1, *range(3, 24)]),
        (DAYS[1], [0, 1, 1, *range(2, 24)]),
        (DAYS[2], range(24)),
    ):
        assert gate_of(day, period).local_hours.tolist() == [h + q for h in hours for q in within]


@pytest.mark.parametrize(
    ("offset", "first_utc"),
    [("-05:00", "05:00"), ("-0330", "03:30"), ("+05:30", "18:30"), ("-01", "01:00")],
)
def test_an_offset_in_a_file_keeps_its_sign(tmp_path, offset, first_utc):
    table = frame(3, "30min", production=np.tile([20.0] + [0] * 47, 3))
    table["time"] = table.time.dt.strftime(f"%Y-%m-%dT%H:%M:%S{offset}")
    table.to_csv(tmp_path / "data.csv", index=False)
    ledger = run(scenario([{"path": tmp_path / "data.csv"}], period="30min")).ledger
    assert ledger.query("production_mw > 0").time.dt.strftime("%H:%M").tolist() == [first_utc]


def test_an_issue_in_the_repeated_hour_counts_as_the_later_one():
    """02:30 comes at 00:30 and at 01:30 UTC. Only the later can never be too early."""
    outcomes = frame(5, start="2024-10-25", forecast=None)
    issues = pd.concat(
        frame(5, start="2024-10-25", forecast=value)[["time", "forecast"]].assign(issued=issued)
        for issued, value in [("2024-10-26 06:00", 1.0), ("2024-10-27 02:30", 2.0)]
    )
    day = ("Europe/Copenhagen", "2024-10-28", 24)
    data = [outcomes, {"frame": issues, "timezone": day[0]}]
    assert gate_of(day, data=data).issues().issued.max() == pd.Timestamp("2024-10-27 01:30Z")
    assert set(gate_of(day, data=data, gate_closure="02:45").forecast()) == {1.0}


def test_without_a_lag_the_auctions_results_still_follow_the_gate():
    gate = gate_of(("UTC", "2024-01-02", 24), data=frame(), auction_lag="0")
    assert len(gate.published("day_ahead_price")) == 24
