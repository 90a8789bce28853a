"""`reconcile` on small synthetic days, whose money is worked out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simulator
from markets import InputError

ZONE = "Europe/Copenhagen"
PARTS = ["volume_difference", "price_difference", "fee_difference"]


def day_of(day="2025-01-15", period="1h"):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq=period, tz=ZONE, inclusive="left")


def desk(times, production, **market):
    """Return a scenario that pays 30 for a surplus and charges 80, and trades that sell 50 MW."""
    data = pd.DataFrame({"time": times, "production": production, "day_ahead_price": 50.0})
    scenario = {
        "start": str(times[0].date()),
        "end": str(times[-1].date()),
        "data": [data.assign(up_price=80.0, down_price=30.0)],
        "market": {"timezone": ZONE, **market},
        "producer": {"capacity": 100},
        "agents": [{"strategy": "expected-value"}],
    }
    trades = pd.DataFrame({"time": times, "venue": "day-ahead", "sold_mw": 50.0, "price": 50.0})
    return scenario, trades


def billed(times, mwh, amount, **more):
    return pd.DataFrame({"time": times, "imbalance_mwh": mwh, "amount": amount, **more})


def windy(day="2025-01-15", **market):
    """Return a scenario, its trades and a correct statement, with an imbalance that varies."""
    times = day_of(day)
    mwh = np.resize([10.0, -5, 3, 0, -12, 7, 20], len(times))
    amount = np.resize([300.0, -400, 90, 0, -960, 210, 600], len(times))
    return *desk(times, 50 + mwh, **market), billed(times, mwh, amount)


def check(scenario, trades, statement, **options):
    return simulator.reconcile(scenario, trades=trades, statement=statement, **options)


def test_differences_are_split_and_ranked():
    scenario, trades, statement = windy(imbalance_fee=1, production_fee=0.1)
    statement["fees"] = np.resize([16, 9.5, 8.3, 5, 15.8, 12.7, 27], 24)
    assert check(scenario, trades, statement).agrees
    statement.loc[0, ["imbalance_mwh", "amount", "fees"]] = 8, 200, 17
    statement.loc[1, "amount"] = -900
    result = check(scenario, trades, statement)
    columns = ["expected", "invoiced", *PARTS]
    assert result.differences[columns].to_numpy() == pytest.approx(
        np.array([[-409.5, -909.5, 0, -500, 0], [284, 183, -60, -40, -1]])
    )
    assert "601.00 EUR less" in result.verdict
    assert "The largest differences" in result.figures


def test_a_wrong_volume_differs_even_if_the_money_agrees():
    scenario, trades, statement = windy()
    statement.loc[0, "imbalance_mwh"] = 11
    result = check(scenario, trades, statement)
    assert result.differences[PARTS].to_numpy().tolist() == [[30, -30, 0]]


def test_a_statement_may_price_its_rounded_volume():
    scenario, trades = desk(day_of(), 44.9996)  # 5.0004 MWh short, which costs 400.032
    assert check(scenario, trades, billed(day_of(), -5.0, -400.0)).agrees
    assert check(scenario, trades, billed(day_of(), -5.0, -400.03)).agrees
    assert not check(scenario, trades, billed(day_of(), -5.0, -400.1)).agrees


def test_fees_within_the_amount_are_recognised():
    scenario, trades, statement = windy(imbalance_fee=2)
    assert "not checked" in " ".join(check(scenario, trades, statement).warnings)
    statement["amount"] -= 2 * statement["imbalance_mwh"].abs()
    result = check(scenario, trades, statement)
    assert result.agrees
    assert result.table["expected"][0] == 280


def test_hourly_and_quarter_hour_trades_add_up():
    times = day_of(period="15min")
    scenario, trades = desk(times, 54.0, period="15min", day_ahead_product="1h")
    later = pd.DataFrame(
        {"time": times[[1, 1, 4]], "venue": "xbid", "sold_mw": [6, 6, -4], "price": 60}
    ).assign(minutes=[15, 15, 60])
    statement = billed(times, 1.0, 30.0)
    statement.loc[1, ["imbalance_mwh", "amount"]] = -2, -160
    statement.loc[4:7, ["imbalance_mwh", "amount"]] = 2, 60
    for day_ahead in (trades[::4], trades):
        result = check(scenario, pd.concat([day_ahead, later]), statement)
        assert result.agrees
        assert result.table["trade_revenue"][1] == 625 + 180


def test_netting_over_the_hour():
    times = day_of(period="15min")
    production = np.resize([70.0, 40, 50, 48], 96)  # 2 MWh long in each hour
    scenario, trades = desk(times, production, period="15min", imbalance_period="1h")
    assert check(scenario, trades, billed(times[::4], 2.0, 60.0)).agrees
    with pytest.raises(InputError, match="imbalance_period"):
        check(*desk(times, production, period="15min"), billed(times[::4], 2.0, 60.0))


def test_rule_changes_apply_and_price_impact_does_not():
    times = day_of().append(day_of("2025-01-16"))
    change = {"start": "2025-01-16", "tolerance_band": 0.04, "price_impact": -2}
    scenario, trades = desk(times, 60.0, price_impact=-1, changes=[change])
    assert check(scenario, trades, billed(times, 10.0, [300] * 24 + [4 * 50 + 6 * 30] * 24)).agrees


def test_the_meter_is_scaled_and_the_trades_are_not():
    scenario, trades = desk(day_of(), 600.0)
    scenario["producer"]["data_capacity"] = 1000
    assert check(scenario, trades, billed(day_of(), 10.0, 300.0)).agrees


def test_farms_and_a_battery_are_one_account():
    scenario, trades = desk(day_of(), 40.0, production_fee=1, imbalance_fee=2)
    farms = [{"name": "a", "capacity": 50}, {"name": "b", "capacity": 50, "production": "b"}]
    scenario["producer"] = {"farms": farms, "battery": {"power_mw": 10, "energy_mwh": 20}}
    scenario["data"][0] = scenario["data"][0].assign(b=15.0, forecast=40.0)
    statement = billed(day_of(), -3.0, -240.0, fees=55 + 6)
    with pytest.raises(InputError, match="battery_output"):
        check(scenario, trades, statement)
    scenario["data"][0]["battery_output"] = -8.0
    assert check(scenario, trades, statement).agrees


def test_missing_periods_are_named():
    scenario, trades, statement = windy()
    scenario["data"][0].loc[5, "production"] = np.nan
    scenario["data"][0].loc[6, "down_price"] = np.nan
    extra = billed(day_of("2025-01-16")[:1], 1.0, 30.0)
    result = check(scenario, trades.drop(8), pd.concat([statement.drop([2, 23]), extra]))
    assert result.missing["status"].to_dict() == {
        2: "missing in statement",
        5: "missing meter data",
        6: "missing price",
        23: "missing in statement",
        24: "outside scenario",
    }
    assert "2025-01-15 02:00+01:00, 2025-01-15 23:00+01:00" in result.verdict
    assert "Trades may be missing for 1 period: 2025-01-15 08:00" in result.verdict


def test_a_period_billed_twice_differs():
    scenario, trades, statement = windy()
    result = check(scenario, trades, pd.concat([statement, statement[1:2]]))
    assert result.differences["volume_difference"].tolist() == [-400]


@pytest.mark.parametrize("columns", [["imbalance_mwh"], ["amount"], ["imbalance_mwh", "amount"]])
def test_opposite_signs(columns):
    scenario, trades, statement = windy()
    statement[columns] *= -1
    result = check(scenario, trades, statement)
    assert f"opposite sign in {' and '.join(columns)}," in result.verdict
    assert result.differences.empty
    assert not result.agrees
    assert check(scenario, trades, statement, flip=columns).agrees


@pytest.mark.parametrize(("hours", "word"), [(1, "1 hour late"), (-1, "1 hour early")])
def test_a_shift_does_not_hide_an_error(hours, word):
    scenario, trades, statement = windy()
    statement["time"] += pd.Timedelta(hours=hours)
    statement.loc[9, "amount"] += 25
    result = check(scenario, trades, statement)
    assert word in result.verdict
    assert result.differences["price_difference"].to_dict() == {9: 25}
    assert result.missing.empty


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_local_files_on_days_when_the_clocks_change(day, tmp_path):
    scenario, trades, statement = windy(day)
    for name, frame in (("trades", trades), ("statement", statement)):
        local = frame.assign(time=frame["time"].dt.strftime("%d.%m.%Y %H:%M"))
        local.to_csv(tmp_path / f"{name}.csv", sep=";", decimal=",", index=False)
    assert check(scenario, tmp_path / "trades.csv", tmp_path / "statement.csv").agrees


def test_several_trades_in_the_repeated_hour_need_an_offset():
    scenario, trades, statement = windy("2025-10-26")
    trades["time"] = trades["time"].dt.tz_localize(None)
    with pytest.raises(InputError, match="comes twice"):
        check(scenario, pd.concat([trades, trades[2:3]]).sort_index(), statement)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overrides": {"shocks": [{"kind": "outage"}]}}, "shocks replaces the real data"),
        ({"agent": "nobody"}, "no agent 'nobody'"),
        ({"tolerance": -1}, "tolerance is -1"),
        ({"flip": ["fees"]}, "no 'fees'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        check(*windy(), **options)


def test_the_command_and_its_exit_status(windbid):
    scenario, trades, statement = windy()
    scenario["data"][0].to_csv("data.csv", index=False)
    Path("scenario.toml").write_text(
        f'start = 2025-01-15\nend = 2025-01-15\nmarket.timezone = "{ZONE}"\n'
        'producer.capacity = 100\ndata = [{ path = "data.csv", synthetic = true }]\n'
        'agents = [{ strategy = "expected-value" }]\n'
    )
    trades.to_csv("trades.csv", index=False)
    statement.to_csv("right.csv", index=False)
    statement.replace({"amount": {-960: -1000}}).to_csv("wrong.csv", index=False)
    command = ("reconcile", "--trades", "trades.csv", "--out", "out", "--statement")
    assert windbid(*command, "right.csv", "--no-report").status == 0
    assert windbid(*command, "trades.csv").status == 2
    done = windbid(*command, "wrong.csv")
    assert done.status == 1
    assert "120.00 EUR less" in done.out
    assert pd.read_csv("out/reconciliation.csv")["price_difference"].sum() == -120
    assert "Periods that differ" in Path("out/report.html").read_text("utf-8")
    with pytest.raises(InputError):
        simulator.load("out")
