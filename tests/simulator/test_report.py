"""Tests of stored results and the HTML report. The slow tests open it in a real browser."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario
from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

from simulator import InputError, bands, load, run, sweep

NAMES = ["</script><script>window.hit=1</script>", "=1+1", '<a href="x">b</a>', "007", "NA", "'-x"]
AGENTS = [EXPECTED | {"name": name} for name in NAMES]


@pytest.fixture(scope="module")
def browser():
    driver = shutil.which("chromedriver")
    if driver is None:
        pytest.skip("there is no chromedriver on the path")
    options = webdriver.ChromeOptions()
    for flag in (
        "--headless",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
    ):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def demo(out):
    return run("demo", out, overrides={"end": "2025-01-03", "market.interaction": "shared"})


def named(out):
    return run(scenario(random_frame(0, 140), AGENTS, end="2024-05-19"), out)


def swept(out):
    grid = {
        "market.settlement": ["dual", "single"],
        "market.imbalance_fee": [0, 1],
        "replications": 3,
    }
    return sweep(
        scenario(random_frame(0), AGENTS, interaction="shared") | {"sweep": grid}, out, workers=0
    )


def banded(out):
    table = random_frame(0, 40)
    return bands(table.assign(forecast_b=table.forecast / 2), out, capacity=20, regular=1)


@pytest.mark.slow
@pytest.mark.parametrize("make", [demo, named, swept, banded])
def test_the_charts_draw_with_no_error_and_no_request(browser, tmp_path, windbid, make):
    make(tmp_path)
    page = tmp_path / "report.html"
    written = page.read_text("utf-8")
    page.unlink()
    assert windbid("report", tmp_path).status == 0
    assert page.read_text("utf-8") == written

    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(page.as_uri())
    charts = written.count('<div class="chart"')
    drawn = "return [...document.querySelectorAll('.chart')]"
    drawn += ".filter(c => c.querySelector('.trace, .hm')).length"
    WebDriverWait(browser, 60).until(lambda b: b.execute_script(drawn) == charts > 2)
    assert browser.get_log("browser") == []
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    urls = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in urls if not url.startswith("data:")} == {page.as_uri()}
    assert browser.execute_script(
        "return [window.hit, document.querySelector('.chart svg a')]"
    ) == [
        None,
        None,
    ]
    text = browser.execute_script("return document.querySelector('main').innerText")
    assert all(name in text for name in NAMES) == (make in (named, swept))
    assert ("Synthetic data:" in written) == (make is demo)


@pytest.mark.slow
def test_a_long_series_is_packed_without_visible_loss(browser, tmp_path):
    ledger = named(tmp_path).ledger
    browser.get((tmp_path / "report.html").as_uri())
    shown = browser.execute_script(
        "return [...charts.flatMap(c => c.data)"
        ".find(t => t.name === 'Production' && t.y.length > 25).y]"  # not a single day's chart
    )
    assert shown == pytest.approx(ledger.query("agent == '007'").production_mw.tolist(), abs=1e-3)


@pytest.mark.parametrize(("count", "notes"), [(200, 0), (201, 2)])
def test_a_table_says_when_it_leaves_rows_out(tmp_path, count, notes):
    run(scenario(frame(), [EXPECTED | {"count": count}]), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8").split("<script>")[0]
    assert page.count("These are the first") == page.count("first 200 of 201 rows.") == notes
    # Rows of the ranking and risk tables, then revenue and worst periods for 12 charted agents.
    assert page.count("<tr>") == 2 * (1 + 200) + (1 + 12) + (1 + 12 * 3)


def test_the_bid_command_says_when_it_leaves_agents_out(tmp_path, windbid):
    crowd = tmp_path / "crowd.toml"
    crowd.write_text(
        "start = 2025-01-01\nend = 2025-01-02\n[synthetic]\n"
        '[[agents]]\nname = "farm"\nstrategy = "expected-value"\ncount = 41\n'
    )
    shown = windbid("bid", crowd, "--day", "2025-01-01", "--out", tmp_path / "out")
    assert "all 41 agents are in bids.csv" in shown.out
    assert pd.read_csv(tmp_path / "out/bids.csv").agent.nunique() == 41


def test_loaded_results_equal_the_results_that_were_stored(tmp_path):
    result = named(tmp_path)
    stored = load(tmp_path)
    for name in ("summary", "comparison", "daily", "ledger"):
        pd.testing.assert_frame_equal(
            getattr(stored, name), getattr(result, name), check_exact=True
        )
    assert "&lt;script&gt;" in stored._repr_html_()
    assert "\n'=1+1," in (tmp_path / "comparison.csv").read_text()


def cut(path):
    path.write_bytes(path.read_bytes()[:-9])


def upgrade(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))


@pytest.mark.parametrize(
    ("file", "harm", "message"),
    [
        ("run.json", Path.unlink, "no finished results"),
        ("run.json", cut, "damaged"),
        ("run.json", upgrade, "Upgrade windbid"),
        ("daily.parquet", Path.unlink, "daily.parquet is missing"),
        ("ledger.parquet", cut, "ledger.parquet: it is damaged"),
        ("summary.csv", cut, "summary.csv was changed or cut short"),
    ],
)
def test_loading_a_damaged_folder_raises_an_error_that_names_the_damage(
    tmp_path, file, harm, message
):
    run(scenario(frame()), tmp_path, report=False)
    assert not (tmp_path / "report.html").exists()
    harm(tmp_path / file)
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_results_of_format_1_still_open(tmp_path):
    """The folders hold one day of `builders.frame`. They stay as they were written."""
    stored = Path(__file__).parents[1] / "stored/format-1"
    one, many, fitted, offers = (load(stored / kind) for kind in ("run", "sweep", "bands", "bids"))
    assert one.ledger.revenue.sum() == one.summary.revenue[0] == 24 * 480
    assert many.table.revenue.tolist() == [24 * 480, 24 * 478]
    assert fitted.summary.width_mw[0] == pytest.approx(2 * (2 - 0.035 * 20))
    assert offers.table.bid_mw.tolist() == [8] * 24
    for result in (one, many, fitted):
        result.write_report(tmp_path / "report.html")
        assert result.figures
    assert run(one.info["scenario"] | {"data": frame()}).summary.revenue[0] == 24 * 480


def test_many_copies_of_one_agent_do_not_push_another_strategy_off_the_charts():
    agents = [EXPECTED | {"count": 20}, {"strategy": "quantile"}]
    boxes = run(scenario(frame(), agents)).figures["Daily results"].data
    assert [box.name for box in boxes] == [*(f"expected-{n}" for n in range(1, 12)), "quantile"]


def two_months():
    """Run two months in which the second agent saves 240 a day over the baseline.

    It loses 480 on each of two days in February, and 1 March has no production data.
    """
    bids_mw = np.full(61, 9.0)
    bids_mw[[40, 41]] = 6
    data = frame(61, bids=np.repeat(bids_mw, 24))
    data.loc[data.time >= "2024-03-01", "production"] = np.nan
    agents = [EXPECTED, {"name": "mine", "strategy": "replay", "column": "bids"}]
    source = {"frame": data, "known": {"bids": "day-ahead"}}
    return run(scenario([source], agents, "2024-01-01", "2024-03-01"))


def test_monthly_gains_drawdown_and_key_figures_match_a_hand_calculation(tmp_path):
    result = two_months()
    months = result.figures["Gain by month"].data[0]
    assert list(months.x) == ["Jan 2024", "Feb 2024", "Mar 2024"]
    np.testing.assert_allclose(months.z, [[31 * 240, 27 * 240 - 960, np.nan]])
    drawdown = result.figures["Drawdown"].data[0].y
    assert drawdown[39:46].tolist() == [0, -480, -960, -720, -480, -240, 0]
    result.write_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    for figure in ("+12,960 EUR", "+0.90 EUR", "+45.0 %", "28,800 EUR"):
        assert f"<b>{figure}</b>" in page


def test_a_runs_figures_keep_their_released_titles():
    assert {"Gain over expected", "Imbalance cost by month"} <= two_months().figures.keys()


@pytest.mark.parametrize("seed", range(3))
def test_the_revenue_steps_lead_from_the_day_ahead_value_to_the_total(seed):
    data = random_frame(seed, days=5, period="15min")
    data.loc[200, "production"] = np.nan
    halfway = data[["time"]].assign(forecast=(data.forecast + data.production) / 2)
    update = {"frame": halfway, "issued": "2h before"}
    venue = {"name": "a", "price": "long_price", "closes": "1h before", "trading_cost": 0.5}
    battery = {"power_mw": 5, "energy_mwh": 10, "wear_cost": 1}
    rules = {"period": "15min", "day_ahead_product": "1h", "imbalance_fee": 1, "intraday": [venue]}
    rules |= {"support": {"scheme": "premium", "price": 5}, "timezone": "Europe/Oslo"}
    agents = [EXPECTED | {"intraday": "follow", "battery": battery, "dispatch": "firm"}]
    result = run(scenario([data, update], agents, end="2024-01-04", **rules))
    steps, totals = result.figures["expected: revenue in steps"].data
    assert {"Intraday trades", "Fees", "Battery wear", "Support"} <= set(steps.y)
    assert totals.x[0] + sum(steps.x) == pytest.approx(result.summary.revenue[0], abs=1)
    assert totals.x[1] == pytest.approx(result.summary.revenue[0])


def test_a_sweeps_figures_keep_their_released_titles():
    """A surplus of 2 MW on 10 loses 10 a MWh and the fee. "right" has no imbalance."""
    agents = [EXPECTED, EXPECTED | {"name": "right", "forecast": "forecast_b"}]
    grid = {"market.imbalance_fee": [0, 5], "market.tolerance_band": [0, 0.05]}
    tables = scenario(frame(forecast_b=10.0), agents) | {"sweep": grid}
    figures = sweep(tables, workers=0).figures
    costs = figures["expected: imbalance cost"].data[0].z
    np.testing.assert_allclose(costs, [[2, 3], [1, 2]])
    assert figures["Revenue by market.imbalance_fee"].data[0].y.tolist() == [48.5, 47.5]
    assert [trace.name for trace in figures["Where the best strategy changes"].data] == ["right"]
