"""Tests that `init --from` writes a scenario that runs and lists its open questions."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import random_frame, write_files

from markets import InputError
from scenarios.loading import open_document
from scenarios.readers.table import read_source
from scenarios.scaffold.drafting import write_draft
from simulator import run

QUARTERS = pd.date_range("2024-12-30 23:00", periods=2 * 96, freq="15min", tz="UTC")


def save(name, columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def drafted(*files, ask=lambda question, choices: None):
    path, _ = write_draft(files, Path(), None, ask)
    return tomllib.loads(path.read_text())


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def company_files():
    ends = pd.date_range("2024-12-31 00:10", periods=2 * 144, freq="10min")
    scada = {"Timestamp": ends, "Active Power Avg [kW]": 12_000, "Reactive Power Avg [kvar]": 5}
    vendor = {"Issue time (UTC)": "2024-12-30 06:00", "Valid time (UTC)": QUARTERS}
    prices = {"time": QUARTERS, "Spot price": 50, "Imbalance price": -20}
    return (
        save("scada.csv", scada),
        save("vendor.csv", vendor | {"P10": 14, "P50": 10, "P90": 7}),
        save("prices.csv", prices),
    )


def test_scada_vendor_and_price_files_give_a_scenario_that_runs(windbid):
    scenario = drafted(*company_files())
    assert scenario["data"][1]["columns"]["forecast_q10"] == "P90"
    assert scenario["market"]["day_ahead_product"] == "1h"
    assert run("scenario.toml").summary.revenue[0] == pytest.approx(48 * (10 * 50 - 2 * 20))
    checked = windbid("check", "scenario.toml")
    assert "seem to end their periods" in " ".join((checked.out + checked.err).split())
    assert "'2024-12-31 00:10:00' is read as 2024-12-30 23:00 UTC to" in checked.out


def test_reversed_quantiles_are_refused():
    data = drafted(*company_files())["data"]
    data[1]["columns"] |= {"forecast_q10": "P10", "forecast_q90": "P90"}
    with pytest.raises(InputError, match="exceeded 90 %"):
        run("scenario.toml", overrides={"data": data})


def test_check_is_not_ready_when_nothing_can_settle(windbid):
    files = company_files()
    drafted(*files)
    prices = {"Spot price": [50, None] * 96, "Imbalance price": [None, 40] * 96}
    save("prices.csv", {"time": QUARTERS} | prices)
    checked = windbid("check", "scenario.toml")
    assert checked.status != 0
    assert "none can be settled" in " ".join(checked.err.split())


def test_yearly_files_share_a_table_and_a_second_draft_has_its_own_name():
    files = [
        save(f"AuctionPrice_{year}_DayAhead.csv", {"time": times, "SE3 Price (EUR)": 5})
        for year, times in ((2024, QUARTERS[:96]), (2025, QUARTERS[96:]))
    ]
    scenario = drafted(*files)
    assert [table["path"] for table in scenario["data"]] == ["AuctionPrice_20??_DayAhead.csv"]
    assert scenario["data"][0]["columns"] == {"day_ahead_price": "SE3 Price (EUR)"}
    assert scenario["market"]["zone"] == "SE3"
    assert len(drafted(files[0])["data"]) == 1
    assert "20??" not in Path("scenario-2.toml").read_text()


def test_the_change_from_hourly_to_quarter_hourly_prices_is_detected():
    spot = np.append(np.arange(96) // 4, np.arange(96))
    market = drafted(save("p.csv", {"time": QUARTERS, "Spot price": spot, "Imbalance price": 1}))
    (change,) = market["market"]["changes"]
    assert (str(change["start"]), change["day_ahead_product"]) == ("2025-01-01", "15min")


def test_british_settlement_periods_are_on_london_time():
    cells = {"Settlement Date": "15/07/2024", "Settlement Period": range(1, 49)}
    cells |= {"System Sell Price(£/MWh)": 3, "System Buy Price(£/MWh)": 3}
    market = drafted(save("prices.csv", cells))["market"]
    assert (market["zone"], market["timezone"]) == ("GB", "Europe/London")


def test_a_part_that_is_often_empty_is_left_out_of_the_sum():
    wind = {"NO2 Wind Offshore (MW)": [None, 2] * 96, "NO2 Wind Onshore (MW)": 30}
    (table,) = drafted(save("Production_2025_NO2.csv", {"time": QUARTERS} | wind))["data"]
    assert table["columns"] == {"production": "NO2 Wind Onshore (MW)"}
    assert "is empty in 50% of the rows" in Path("scenario.toml").read_text()


@pytest.mark.parametrize(("name", "encoding"), [("Ветер", "cp1251"), ("风电场", "gbk")])
def test_a_scenario_in_another_code_page_is_refused(name, encoding):
    Path("s.toml").write_bytes(f'[[agents]]\nname = "{name}"\n'.encode(encoding))
    with pytest.raises(InputError, match="UTF-8"):
        run("s.toml")


def test_a_no_break_space_is_reported_with_its_line():
    Path("s.toml").write_text("seed = 1\nstart\u00a0= 2025-01-01\n", encoding="utf-8")
    with pytest.raises(InputError, match="Line 2 has a no-break space"):
        run("s.toml")


def test_the_users_answers_choose_the_area_and_an_ambiguous_column():
    cells = {"time": QUARTERS.repeat(2), "Area": ["DK1", "DK2"] * 192}
    file = save("wind.csv", cells | {"Forecast east": 1, "Forecast west": 2})
    scenario = drafted(file, ask=lambda question, choices: choices[-1])
    assert scenario["market"]["zone"] == "DK2"
    assert scenario["data"][0]["where"] == {"Area": "DK2"}
    assert scenario["data"][0]["columns"] == {"forecast": "Forecast west"}


@pytest.mark.parametrize(
    "heading", ["{} (MW)", "Generation - Wind Onshore [MW] {}/ BZN|SE3"], ids=["new", "old"]
)
def test_entsoes_intraday_forecast_is_an_update(heading):
    first = heading.format("Day-ahead" if heading.startswith("{") else "Day Ahead")
    later = heading.format("Intraday").replace("/", " /")
    data = drafted(save("FORECAST_ONSHORE.csv", {"time": QUARTERS, first: 1, later: 2}))["data"]
    assert [table["columns"]["forecast"] for table in data] == [first, later]
    assert data[1]["issued"] == "08:00 D"


def test_windbid_column_names_are_kept_and_a_synthetic_file_is_marked():
    columns = {"time": QUARTERS, "production": 10, "zone2_production": 70, "forecast": 8}
    save("synthetic_sample.csv", columns | {"day_ahead_price": 50, "imbalance_price": 40})
    drafted("synthetic_sample.csv")
    summary = run("scenario.toml").summary
    assert summary.revenue[0] == pytest.approx(48 * (8 * 50 + 2 * 40))
    assert summary.synthetic.all()


def test_denmarks_system_imbalance_is_the_net_regulation_negated(windbid, shared):
    file = next((shared / "exports").glob("energinet_RegulatingBalancePowerdata*"))
    assert windbid("init", "--from", file).status == 0
    scenario = open_document("scenario.toml").scenario()
    (table,) = read_source(scenario.data[0], Path(), scenario.market, 1)
    assert table.values["system_imbalance"][-2:].tolist() == [124, 97.5]  # both were down


@pytest.mark.parametrize(("factor", "is_warned"), [(1.7, True), (0.29, True), (1.1, False)])
def test_check_warns_of_a_forecast_whose_mean_is_far_off(windbid, tmp_path, factor, is_warned):
    data = random_frame(0)
    data["production"] = data.production / 2
    write_files(tmp_path, data.assign(forecast=data.forecast / 2 * factor))
    assert ("forecast averages" in windbid("check").err) == is_warned
