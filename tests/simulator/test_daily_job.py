"""`download` and `bid` as an unattended daily job: stale inputs, saved orders and positions."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stand_ins as served
from builders import EXPECTED, frame, scenario

from agents import Agent
from simulator import InputError, bid, load, run

AUCTION = {"name": "ida", "price": "ida_price", "closes": "15:00 D-1"}
LATE = {"name": "late", "price": "ida_price", "closes": "1h before"}
FOLLOW = EXPECTED | {"intraday": "follow"}
OUTCOMES = ["production", "up_price", "down_price"]


def until(table, end, columns):
    table = table.copy()
    table.loc[table.time >= pd.Timestamp(end, tz="UTC"), columns] = np.nan
    return table


def ten_days(data, agent=EXPECTED, **market):
    return scenario(data, [agent], "2024-01-09", "2024-01-09", **market)


@pytest.mark.parametrize("column", [*OUTCOMES, "day_ahead_price"])
def test_strict_names_a_stale_outcome_and_its_last_time(column, tmp_path):
    tables = ten_days(until(frame(10), "2024-01-09 11:00", OUTCOMES))
    assert bid(tables, "2024-01-10", strict=True).warnings == []
    tables["data"] = until(tables["data"], "2024-01-06", [column])
    tables["start"] = "2024-01-05"
    message = f"{column} ends at 2024-01-05 23:00 UTC"
    assert message in bid(tables, "2024-01-10").warnings[0]
    with pytest.raises(InputError, match=message):
        bid(tables, "2024-01-10", tmp_path / "orders", strict=True)
    assert list(tmp_path.iterdir()) == []
    tables["data"] = [{"frame": tables["data"], "stale_after": "5d"}]
    assert bid(tables, "2024-01-10", strict=True).warnings == []


@pytest.mark.parametrize(
    ("column", "end"), [("speed", "01-09 05:00"), ("b_forecast", "01-10 20:00")]
)
def test_another_column_counts_only_for_an_agent_that_reads_it(column, end):
    class Reading(Agent):
        def bid(self, gate):
            gate.history(column)
            return gate.forecast()

    data = until(frame(10, **{column: 3.0}), f"2024-{end}", [column])
    assert bid(ten_days(data), "2024-01-10", strict=True).warnings == []
    with pytest.raises(InputError, match=f"{column} (ends|lacks)"):
        bid(ten_days(data, {"strategy": Reading}), "2024-01-10", strict=True)


@pytest.mark.parametrize("has_column", [False, True])
def test_strict_names_an_update_that_has_stopped(has_column):
    update = frame(10, forecast=11.0)[["time", "forecast"]]
    issued = {"issued": "15:00 D-1"}
    if has_column:
        update["issued"], issued = update.time.dt.floor("D") - pd.Timedelta(hours=9), {}

    def orders(days, **options):
        data = [frame(10, ida_price=50.0), {"frame": update[: 24 * days], **issued}]
        return bid(ten_days(data, FOLLOW, intraday=[AUCTION]), "2024-01-10", strict=True, **options)

    assert set(orders(10, gate="ida").table.bid_mw) == {3}
    assert set(orders(8).table.bid_mw) == {8}  # the day-ahead gate never has that update
    with pytest.raises(InputError, match=r"issue of forecast .*2024-01-0[89]"):
        orders(8, gate="ida")


def test_every_days_and_gates_orders_are_kept(tmp_path):
    tables = scenario(frame(ida_price=50.0), [FOLLOW], intraday=[AUCTION, LATE])
    bid(tables, "2024-01-02", tmp_path)
    bid(tables, "2024-01-03", tmp_path, overrides={"producer.capacity": 7})
    for _ in range(2):
        bid(tables, "2024-01-03", tmp_path)
    bid(tables, "2024-01-03", tmp_path, gate="late", delivery="14:00")
    assert sorted(path.parent.name for path in tmp_path.glob("*/orders-expected.csv")) == [
        "2024-01-02_day-ahead",
        "2024-01-03_day-ahead",
        "2024-01-03_day-ahead.replaced-1",
        "2024-01-03_late_1400+0000",
    ]
    assert load(tmp_path).info["gate"] == "late"
    assert set(load(tmp_path / "2024-01-03_day-ahead.replaced-1").table.bid_mw) == {7}


def test_orders_of_an_earlier_release_are_kept_too(tmp_path):
    shutil.copytree(
        Path(__file__).parents[1] / "stored/format-1/bids", tmp_path, dirs_exist_ok=True
    )
    old = load(tmp_path)
    bid(scenario(frame()), "2024-01-02", tmp_path)
    kept = [load(path).table for path in tmp_path.iterdir() if path.is_dir()]
    assert any(table.equals(old.table) for table in kept)


def test_the_position_is_added_up_from_the_folder_of_earlier_orders(tmp_path):
    def tables(morning_mw, later_mw, price=50.0):
        update = {"frame": frame(forecast=later_mw)[["time", "forecast"]], "issued": "14:00 D-1"}
        data = frame(forecast=morning_mw, ida_price=50.0)
        data.loc[48:, "day_ahead_price"] = price
        return scenario([data, update], [FOLLOW | {"min_price": 0}], intraday=[AUCTION, LATE])

    def last_order(price=50.0):
        options = {"gate": "late", "delivery": "05:00", "position": tmp_path}
        return bid(tables(8.0, 15.0, price), "2024-01-03", **options)

    with pytest.raises(InputError, match="no day-ahead orders for 2024-01-03"):
        last_order()
    bid(tables(6.0, 6.0), "2024-01-03", tmp_path)
    assert last_order().table.position_mw.tolist() == [6]  # nothing was sent to the auction
    bid(tables(8.0, 10.0), "2024-01-03", tmp_path, gate="ida", position=tmp_path)
    orders = last_order()
    assert (orders.table.position_mw[0], orders.table.bid_mw[0]) == (10, 5)
    assert not any("simulated" in warning for warning in orders.warnings)
    assert last_order(price=-5.0).table.position_mw.tolist() == [4]
    with pytest.raises(InputError, match="are curves, and the data lacks their clearing price"):
        last_order(price=np.nan)


def test_a_battery_plans_from_the_schedule_that_was_really_sent(tmp_path):
    price = np.tile(np.repeat([50.0, 10, 90], [12, 6, 6]), 22)
    battery = {"power_mw": 1, "energy_mwh": 6, "charge_efficiency": 1, "discharge_efficiency": 1}
    agent = EXPECTED | {"battery": battery | {"end_of_day_mwh": 0}}
    tables = scenario(frame(22, day_ahead_price=price), [agent], "2024-01-20", "2024-01-20")
    bid(tables, "2024-01-21", tmp_path, overrides={"agents.1.dispatch": "firm"})
    # Today's real orders left the battery idle, so it still holds its 2 MWh at midnight.
    simulated = bid(tables, "2024-01-22", charge_mwh=0).table.battery_mw.sum()
    real = bid(tables, "2024-01-22", charge_mwh=2, position=tmp_path).table.battery_mw.sum()
    assert (simulated, real) == pytest.approx((0, 2))


TRADER = """
[market]
zone = "DK1"

[[data]]
path = "ida.csv"

[[data]]
path = "update.csv"
issued = "14:00 D-1"

[producer]
capacity = 100
data_capacity = 1000
battery = { power_mw = 10, energy_mwh = 20 }

[[agents]]
name = "desk"
strategy = "expected-value"
dispatch = "adaptive"
intraday = "follow"
"""


def publish(service, now, day):
    """Return the data published by the local time `now`, on the day before delivery."""
    next_day = pd.Timestamp(day + timedelta(days=1), tz=served.LOCAL)
    today = pd.Timestamp(day, tz=served.LOCAL)
    service.until = now - pd.Timedelta("1h")
    prices_end = next_day if now.hour > 12 else today
    service.until_of = {"Forecasts_Hour": next_day, "DayAheadPrices": prices_end}
    times = pd.date_range("2025-10-01", "2025-11-02", freq="1h", tz="UTC")
    pd.DataFrame({"ida1_price": served.price(times) + 3}, times)[times < today].to_csv("ida.csv")
    pd.DataFrame({"forecast": served.wind(times, 7)}, times)[times < prices_end].to_csv(
        "update.csv"
    )


@pytest.mark.slow
def test_a_week_of_mornings_gives_the_orders_of_one_back_test(windbid, service, monkeypatch):
    week = [date(2025, 10, 23) + timedelta(days=number) for number in range(7)]

    def download(now, day):
        monkeypatch.setattr("scenarios.download.zone.today", lambda _: now.date())
        publish(service, now, day)
        return windbid("download", "DK1", "--start", "2025-10-20", "--end", "tomorrow")

    def set_up():
        file = Path("scenario.toml")
        file.write_text(file.read_text().partition("\n[market]")[0] + TRADER)

    home = Path.cwd()
    (home / "back-test").mkdir()
    monkeypatch.chdir(home / "back-test")
    download(pd.Timestamp("2025-10-31 15:00", tz=served.LOCAL), date(2025, 11, 1))
    set_up()
    back_test = run("scenario.toml", overrides={"end": week[-1]})
    ledger = back_test.ledger.set_index("time")
    stored_mwh = back_test.assets.query("asset == 'battery'").set_index("time").stored_mwh
    assert ledger.intraday_mw.abs().sum() > 0 < stored_mwh.max()

    monkeypatch.chdir(home)
    orders = ("--out", "orders", "--strict")
    for day in week:
        for hour, gate in ((12, "day-ahead"), (15, "ida1")):
            now = pd.Timestamp(f"{day - timedelta(days=1)} {hour}:00", tz=served.LOCAL)
            assert download(now, day).status == 0
            set_up()
            charge = ("--charge", stored_mwh[now - pd.Timedelta("15min")])
            held = ("--position", "orders") * Path("orders").exists()
            done = windbid("bid", "--day", day, "--gate", gate, *orders, *charge, *held)
            assert done.status == 0, done.err
    for day in week:
        for gate, column in (("day-ahead", "bid_mw"), ("ida1", "intraday_mw")):
            sent = load(f"orders/{day}_{gate}").table.set_index("time").bid_mw
            assert len(sent) == (100 if day == date(2025, 10, 26) else 96)
            assert sent.tolist() == pytest.approx(ledger[column][sent.index].tolist())

    before = {path: path.read_bytes() for path in Path("orders").rglob("*.*")}
    monkeypatch.setattr("time.sleep", lambda _: None)
    service.faults = [lambda *_: (503, {}, b"")]
    assert (
        download(pd.Timestamp("2025-10-29 12:00", tz=served.LOCAL), date(2025, 10, 30)).status == 2
    )
    assert windbid("bid", "--day", "2025-10-30", *orders, "--charge", 5).status == 2
    assert {path: path.read_bytes() for path in Path("orders").rglob("*.*")} == before
