"""Three days of some presets, against the market's rules applied by hand to the input data."""

import tomllib
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from scenarios.loading import open_document, presets
from scenarios.study import prepare_study
from simulator import run

DAYS = 3
SYNTHETIC_MW = 100  # the default capacity of the synthetic farm
HISTORICAL = ["demo", "bertrand2017", "dtu2024", "risso2021", "dual-vs-single", "herding"]
PRESETS = [*HISTORICAL, "wind-growth"]
PRICES = ["day_ahead_price", "up_price", "down_price", "imbalance_price"]


def tables_of(preset):
    return tomllib.loads(presets()[preset].read_text("utf-8"))


def market_of(preset):
    defaults = {"period": "1h", "settlement": "dual", "price_impact": 0, "interaction": "isolated"}
    return defaults | tables_of(preset).get("market", {})


def hours_of(preset):
    return pd.Timedelta(market_of(preset)["period"]) / pd.Timedelta("1h")


def agents_of(preset):
    """Each agent's keys from the preset's file, in the order of the file."""
    tables = tables_of(preset)
    defaults = {"capacity": 100, "production": "production"} | tables.get("producer", {})
    return [defaults | table for table in tables["agents"] for _ in range(table.get("count", 1))]


@cache
def rows_of(preset):
    """The ledger, with each row's agent settings and input data in columns named `given_...`."""
    overrides = {"end": tables_of(preset)["start"] + timedelta(days=DAYS - 1)}
    study = prepare_study(open_document(preset).changed(overrides))
    times = pd.to_datetime(study.archive.calendar.start_s, unit="s", utc=True)
    data = pd.DataFrame(study.archive.values, index=times)
    result = run(preset, overrides=overrides, workers=1)
    parts = []
    agents = zip(result.summary["agent"], agents_of(preset), strict=True)
    for number, (name, keys) in enumerate(agents, 1):
        rows = result.ledger[result.ledger["agent"] == name].set_index("time")
        given = data.loc[rows.index]
        production = keys["production"].format(n=number)
        scale = keys["capacity"] / SYNTHETIC_MW
        parts.append(
            rows.join(given[PRICES].add_prefix("given_")).assign(
                given_strategy=keys["strategy"],
                given_capacity_mw=keys["capacity"],
                given_production_mw=scale * given[production],
                given_forecast_mw=scale * given["forecast"],
            )
        )
    return pd.concat(parts).reset_index()


def assert_close(found, expected):
    assert len(found)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-6, equal_nan=False)


@pytest.mark.parametrize("preset", PRESETS)
def test_every_period_is_settled_and_every_bid_is_within_the_capacity(preset):
    rows = rows_of(preset)
    assert len(rows) == len(agents_of(preset)) * DAYS * 24 / hours_of(preset)
    assert (rows.status == "settled").all()
    assert rows.bid_mw.between(0, rows.given_capacity_mw + 1e-9).all()
    assert_close(rows.production_mw + rows.curtailed_mw, rows.given_production_mw)
    assert_close(rows.imbalance_mw, rows.production_mw - rows.bid_mw)


@pytest.mark.parametrize("preset", PRESETS)
def test_expected_value_bids_the_forecast(preset):
    # In wind-growth the offers are priced at zero, so they clear in full only above that.
    rows = rows_of(preset).query("given_strategy == 'expected-value'")
    if preset == "wind-growth":
        rows = rows[rows.day_ahead_price > 0]
    assert_close(rows.bid_mw, rows.given_forecast_mw)


@pytest.mark.parametrize("preset", HISTORICAL)
def test_money_follows_from_the_bids_and_the_published_prices(preset):
    rows = rows_of(preset)
    market = market_of(preset)
    surplus_mw = rows.given_production_mw - rows.bid_mw
    if market["interaction"] == "shared":
        shift = market["price_impact"] * surplus_mw.groupby(rows.time).transform("sum")
    else:
        shift = market["price_impact"] * surplus_mw
    day_ahead = rows.given_day_ahead_price
    if market["settlement"] == "single":
        price = rows.given_imbalance_price + shift
    else:
        long_price = np.minimum(day_ahead, rows.given_down_price + shift)
        short_price = np.maximum(day_ahead, rows.given_up_price + shift)
        price = np.where(surplus_mw > 0, long_price, short_price)
    hours = hours_of(preset)
    assert_close(rows.revenue, hours * (rows.bid_mw * day_ahead + surplus_mw * price))
    assert_close(rows.imbalance_cost, hours * surplus_mw * (day_ahead - price))


def test_under_two_prices_nobody_beats_selling_the_production_day_ahead():
    rows = rows_of("demo")
    bound = rows.given_production_mw * rows.given_day_ahead_price
    assert (rows.revenue <= bound + 1e-6).all()
    for strategy in ("perfect-forecast", "perfect-foresight"):
        is_own = rows.given_strategy == strategy
        assert_close(rows.revenue[is_own], bound[is_own])


def test_under_one_price_the_price_taker_bids_all_or_nothing():
    rows = rows_of("herding").query("given_strategy == 'price-taker'")
    assert not rows.fallback.any()
    assert set(rows.bid_mw.round(6)) <= {0, 10}


def test_the_auctions_prices_come_from_the_merit_order_and_settle_the_bids():
    rows = rows_of("wind-growth")
    steps = {price for _, price in market_of("wind-growth")["auction"]["merit_order"]}
    assert set(rows.day_ahead_price) <= {0, *steps}  # wind is offered at zero
    surplus_mw = rows.production_mw - rows.bid_mw
    balancing = surplus_mw * rows.imbalance_price
    assert_close(rows.revenue, rows.bid_mw * rows.day_ahead_price + balancing)
    assert_close(rows.imbalance_cost, surplus_mw * rows.day_ahead_price - balancing)
