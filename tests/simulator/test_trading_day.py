"""The manual's whole trading day, with its own scenario and commands, on real DK1 data."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

PAGE = Path(__file__).resolve().parents[2] / "docs/how-to/trading-day.md"
DAY = "2024-12-19"
ZONE_MW = 5000


def orders_at(gate):
    return pd.read_csv(f"orders/{DAY}_{gate}/bids.csv", parse_dates=["time"]).set_index("time")


def test_a_day_from_the_reserve_gate_to_the_invoice(shared, windbid):
    zone = pd.read_parquet(shared / "data/dk1_2024_autumn.parquet").set_index("time")["2024-12":]
    is_out = (zone.index >= f"{DAY} 09:00Z") & (zone.index < f"{DAY} 13:00Z")
    farm = zone[["day_ahead_price", "ida1_price", "imbalance_price"]].assign(
        production=zone.production * 100 / ZONE_MW * np.where(is_out, 0.5, 1)
    )
    forecast_mw = zone.forecast * 100 / ZONE_MW
    farm.to_csv("farm.csv")
    forecast_mw.to_csv("forecast.csv")
    reserves = (shared / "data/dk1_reserves_2023_2024.parquet").as_posix()
    data = (
        'data = [{ path = "farm.csv" }, { path = "forecast.csv", issued = "06:00 D-1" }, '
        f'{{ path = "{reserves}" }}]'
    )
    page = PAGE.read_text("utf-8")
    scenario = re.search(r"```toml\n(.*?)```", page, re.S)[1]
    Path("day.toml").write_text(re.sub("synthetic = .*", data, scenario), encoding="utf-8")
    *gates, reconcile = (
        shlex.split(line) for line in re.findall(r"^windbid (\w+ day.*)", page, re.M)
    )

    for command in gates:
        done = windbid(*command)
        assert done.status == 0, done.err
    day_ahead, intraday = orders_at("day-ahead"), orders_at("ida1")
    times = day_ahead.index
    hourly_mw = forecast_mw[times].groupby(times.floor("1h")).transform("mean")
    assert orders_at("mfrr-down").bid_mw.tolist() == np.floor(0.2 * hourly_mw).tolist()
    assert day_ahead.bid_mw.to_numpy() == pytest.approx(forecast_mw[times], abs=0.051)
    lost_mw = (forecast_mw * is_out / 2)[times]
    assert lost_mw.max() > 10
    assert intraday.bid_mw.to_numpy() == pytest.approx(-lost_mw, abs=0.11)

    day = farm.loc[times]
    trades = [
        pd.DataFrame(
            {"venue": "day-ahead", "sold_mw": day_ahead.bid_mw, "price": day.day_ahead_price}
        ),
        pd.DataFrame({"venue": "ida1", "sold_mw": intraday.bid_mw, "price": day.ida1_price}),
    ]
    pd.concat(trades).to_csv("trades.csv")
    surplus_mwh = (day.production - day_ahead.bid_mw - intraday.bid_mw) / 4
    statement = pd.DataFrame(
        {"imbalance_mwh": surplus_mwh, "amount": surplus_mwh * day.imbalance_price}
    )
    statement.to_csv("statement.csv")
    done = windbid(*reconcile)
    assert (done.status, "agrees in all 96 periods" in done.out) == (0, True), done.err

    statement.iloc[40] += [2, 2 * day.imbalance_price.iloc[40] - 15]
    statement.to_csv("statement.csv")
    assert windbid(*reconcile).status == 1
    (row,) = pd.read_csv("check/reconciliation.csv").query("status == 'differs'").itertuples()
    assert row.volume_difference == pytest.approx(2 * day.imbalance_price.iloc[40])
    assert row.price_difference == pytest.approx(-15)
