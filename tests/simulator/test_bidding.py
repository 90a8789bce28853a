"""`bid` returns the orders that a simulation submits, and writes correct order sheets."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario, write_files
from hypothesis import given
from hypothesis import strategies as st

from agents import Agent
from agents.catalog import STRATEGIES
from markets import Curves
from scenarios.loading import open_document
from scenarios.study import prepare_study
from simulator import InputError, bid, load, run

DAY, GATE = pd.Timestamp("2025-01-05", tz="UTC"), pd.Timestamp("2025-01-04 12:00", tz="UTC")
SHORT = {"window_days": 20, "refit_days": 2}
SETTINGS = dict.fromkeys(("newsvendor", "regression", "learned-policy", "band"), SHORT) | {
    "replay": {"column": "forecast_b"},
    "price-maker": {"target": "level"},
}


@pytest.mark.parametrize("interaction", ["isolated", "shared"])
def test_every_strategy_offers_what_it_would_in_a_simulation(interaction):
    changes = {"market.timezone": "UTC", "end": "2025-01-07", "synthetic.history_days": 70}
    archive = prepare_study(open_document("demo").changed(changes)).archive
    whole = pd.DataFrame({name: column.values for name, column in archive.columns.items()})
    known = pd.DataFrame(
        {
            n: pd.Series(c.values).where(c.published_s <= GATE.timestamp())
            for n, c in archive.columns.items()
        }
    )
    whole["time"] = known["time"] = pd.to_datetime(archive.calendar.start_s, unit="s", utc=True)
    agents = [
        {"strategy": name, **SETTINGS.get(name, {})} for name in STRATEGIES if "perfect" not in name
    ]
    tables = scenario(
        whole, agents, "2025-01-02", "2025-01-07", 100, price_impact=-0.1, interaction=interaction
    )
    tables["market"]["history_has_producer"] = False
    ledger = run(tables).ledger.set_index(["time", "agent"])

    offers = bid(
        tables | {"data": known[known.time < DAY + pd.Timedelta(days=1)], "end": "2025-01-03"},
        DAY.date(),
    )
    steps = offers.table.join(ledger.day_ahead_price, on=["time", "agent"])
    sold = steps[~(steps.price > steps.day_ahead_price)].groupby(["time", "agent"]).bid_mw.last()
    assert len(sold) == 24 * len(agents)
    assert sold.tolist() == pytest.approx(ledger.bid_mw[sold.index].tolist(), abs=1e-9)
    assert offers.warnings == []


def test_the_command_writes_plain_quantities_without_a_price(windbid, tmp_path):
    assert windbid("bid", write_files(tmp_path), "--day", "2024-01-03", "--out", "o").status == 0
    lines = Path("o/bids.csv").read_text().splitlines()
    assert lines[0].startswith("time,agent,price,bid_mw")
    assert lines[1].startswith("2024-01-03 00:00:00+00:00,expected,,8.0")


def test_bid_needs_outcomes_for_a_look_ahead_benchmark_and_a_forecast_for_the_day():
    data, agents = (
        frame(),
        [EXPECTED, {"strategy": "perfect-forecast"}, {"strategy": "perfect-foresight"}],
    )
    assert bid(scenario(data, agents), "2024-01-03").table.bid_mw.unique().tolist() == [8, 10]
    data.loc[35:, "production"] = None
    assert "Left out" in bid(scenario(data, agents), "2024-01-03").warnings[0]
    with pytest.raises(InputError, match="no forecast for 2024-01-09"):
        bid(scenario(data), "2024-01-09")


LOTS = {"lot_mw": 0.1, "price_tick": 0.01}
AUCTION = {"name": "ida", "price": "ida_price", "closes": "15:00 D-1"}
CONTINUOUS = {"name": "id1", "price": "ida_price", "closes": "1h before"}


def random_curves(gate, steps, least_mw):
    rng, shape = np.random.default_rng([steps, gate.periods]), (gate.periods, steps)
    return Curves(np.sort(rng.normal(30, 30, shape)), np.sort(rng.uniform(least_mw, 24, shape)))


class Curvy(Agent):
    def __init__(self, steps=3):
        self.steps = steps

    def bid(self, gate):
        return random_curves(gate, self.steps, 0)

    def trade(self, gate):
        return random_curves(gate, self.steps, -20)


def interpolated_mw(sheet, prices):
    """Return the MW of each product that an exchange would sell from the sheet."""
    points, rows = sheet.columns[3:].astype(float), sheet.iloc[:, 3:].to_numpy()
    return [-np.interp(price, points, row) for price, row in zip(prices, rows, strict=True)]


@given(
    seed=st.integers(0, 999),
    steps=st.sampled_from([1, 3, 12]),
    product=st.sampled_from(["15min", "1h"]),
    day=st.sampled_from(["2024-03-31", "2024-07-01", "2024-10-27"]),
    tick=st.sampled_from([0.01, 0.5]),
    gate=st.sampled_from(["day-ahead", "ida"]),
    extra=st.sampled_from(
        [{}, {"min_price": 12.345}, {"battery": {"power_mw": 3, "energy_mwh": 6}}]
    ),
)
def test_an_interpolated_sheet_clears_as_the_simulation(
    seed, steps, product, day, tick, gate, extra
):
    data, rng = random_frame(seed, 4, "15min"), np.random.default_rng(seed)
    data["time"] += pd.Timestamp(day) - pd.Timestamp("2024-01-03")
    size, agents = 4 if product == "1h" else 1, [{"strategy": Curvy, "steps": steps, **extra}]
    market = {"timezone": "Europe/Oslo", "period": "15min", "day_ahead_product": product}
    market |= {"lot_mw": 0.1, "price_tick": tick, "intraday": [AUCTION | {"product": product}]}
    name, sold = ("ida_price", "intraday_mw") if gate == "ida" else ("day_ahead_price", "bid_mw")
    data["ida_price"] = 30.0
    tables = scenario(data, agents, day, day, **market)
    sheet = bid(tables, day, gate=gate).sheets["Curvy"]
    points = sheet.columns[3:].astype(float).to_numpy()
    assert (points[0], points[-1]) == (-500, 4000)
    assert len(points) <= 200
    assert points / tick == pytest.approx((points / tick).round(), abs=1e-6)

    # Errors are most likely at prices on or next to the sheet's points.
    prices = (rng.choice(points, len(sheet)) + tick * rng.integers(-1, 2, len(sheet))).round(2)
    today = data.time.dt.tz_convert("Europe/Oslo").dt.date == date.fromisoformat(day)
    data.loc[today, name] = prices.repeat(size)
    sold_mw = run(tables).ledger[sold].to_numpy()
    assert sold_mw == pytest.approx(np.repeat(interpolated_mw(sheet, prices), size), abs=1e-9)
    assert sold_mw * 10 == pytest.approx((sold_mw * 10).round(), abs=1e-9)


class Stepped(Agent):
    def bid(self, gate):
        quarter = np.arange(gate.periods)[:, np.newaxis] % 4
        return Curves(np.where(quarter < 2, -1.234, 20.0), np.full((gate.periods, 1), 8.48))


def test_an_hourly_products_curve_matches_a_hand_calculation(tmp_path):
    market = {"period": "15min", "day_ahead_product": "1h", **LOTS}
    tables = scenario(frame(period="15min"), [{"strategy": Stepped, "name": "a/b"}], **market)
    bids = bid(tables, "2024-01-02", tmp_path)
    steps = [[-500, 0], [-1.23, 4.2], [20, 8.5]]
    assert bids.table[["price", "bid_mw"]].to_numpy().tolist() == steps * 96
    lines = (tmp_path / "orders-a_b.csv").read_text().splitlines()
    assert lines[0].endswith("selling is negative),end,note,-500,-1.24,-1.23,19.99,20,4000")
    assert lines[1] == "2024-01-02 00:00+00:00,2024-01-02 01:00+00:00,,0.0,0.0,-4.2,-4.2,-8.5,-8.5"
    assert load(tmp_path).sheets["a/b"].shape == (24, 9)


@pytest.mark.parametrize(("forecast", "sold"), [(8.26, 8.3), (8.24, 8.2), (19.97, 19.9)])
@pytest.mark.parametrize("auction", [None, {"demand": 99, "merit_order": [[200, 50]]}])
def test_the_simulation_sells_whole_lots_within_the_capacity(forecast, sold, auction):
    market = {"auction": auction, "interaction": "shared", **LOTS}
    result = run(scenario(frame(forecast=forecast), capacity=19.98, **market))
    assert result.ledger.bid_mw.tolist() == pytest.approx([sold] * 24)
    assert result.summary.clipped.tolist() == [0]


def test_a_missing_forecast_is_marked_and_named_and_strict_fails(windbid, tmp_path, monkeypatch):
    monkeypatch.setattr("simulator.bidding.day.today", lambda _: date(2024, 1, 2))
    data = frame()
    data.loc[54:57, "forecast"] = None
    write_files(tmp_path, data)
    refused = windbid("bid", "--day", "tomorrow", "--strict")
    assert (refused.status, Path("results").exists()) == (2, False)
    done = windbid("bid", "--day", "tomorrow")
    assert "06:00 to 10:00" in done.err
    assert "06:00 to 10:00" in refused.err
    assert done.out.count("! 10.0") == 4
    assert "200.0" in done.out  # 20 hours of 8 MW and 4 of the week's mean, 10 MW
    assert "unchecked against any exchange" in done.out
    bids = load("results/scenario-bids")
    assert np.flatnonzero(bids.table.fallback).tolist() == [6, 7, 8, 9]
    assert np.flatnonzero(bids.sheets["expected"].note == "fallback").tolist() == [6, 7, 8, 9]


def test_an_intraday_order_starts_from_the_position_held(tmp_path):
    update = {"frame": frame(forecast=11.0)[["time", "forecast"]], "issued": "14:00 D-1"}
    data = [frame(ida_price=50.0), update]
    tables = scenario(data, [EXPECTED | {"intraday": "follow"}], intraday=[AUCTION, CONTINUOUS])
    simulated = bid(tables, "2024-01-03", gate="ida")
    assert simulated.table.bid_mw.tolist() == [3] * 24
    assert "is the simulated one" in simulated.warnings[-1]

    file = tmp_path / "held.csv"
    frame().assign(position_mw=np.arange(72) % 24 / 2)[["time", "position_mw"]][48:].to_csv(
        file, date_format="%m/%d/%Y %H:%M"
    )
    real = bid(tables, "2024-01-03", gate="ida", position=file)
    assert real.table.bid_mw.tolist() == [11 - hour / 2 for hour in range(24)]
    one = bid(tables, "2024-01-03", gate="id1", delivery="23:00", position=file)
    assert (one.table.bid_mw.tolist(), one.table.position_mw.tolist()) == ([-0.5], [11.5])
    assert one.sheets["expected"].iloc[0, 3:].tolist() == [0.5, 0.5]

    for wrong, message in (
        ({"gate": "id1"}, "--delivery 14:00"),
        ({"gate": "idb"}, "Did you mean"),
        ({"position": file}, "Add --gate"),
    ):
        with pytest.raises(InputError, match=message):
            bid(tables, "2024-01-03", **wrong)
    frame().assign(position_mw=-4.0).to_csv(file)
    with pytest.raises(InputError, match="a sale is positive"):
        bid(tables, "2024-01-03", gate="ida", position=file)
