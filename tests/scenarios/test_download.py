"""Tests of `windbid download` against mock services: the saved data and the error messages."""

import logging
import os
import re
import ssl
import sys
import time
from datetime import date
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
import stand_ins as served

from markets.zones.catalog import zone_names
from scenarios.download.belgium import belgian_datasets
from scenarios.download.energinet import danish_datasets
from scenarios.download.entsoe import entsoe_datasets
from scenarios.download.store import Store
from scenarios.download.zone import ZONES
from scenarios.loading import open_document
from scenarios.study import prepare_study
from simulator import load

WEEK = ("--start", "2024-06-03", "--end", "2024-06-09")


@pytest.fixture
def pauses(monkeypatch):
    asked = []
    monkeypatch.setattr(time, "sleep", asked.append)
    return asked


def on_day(monkeypatch, day):
    monkeypatch.setattr("scenarios.download.zone.today", lambda _: date.fromisoformat(day))


def read_back():
    study = prepare_study(open_document("scenario.toml"))
    times = pd.to_datetime(study.archive.calendar.start_s, unit="s", utc=True)
    return study, times, study.archive.values


def saved():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_denmark_equals_what_was_served_across_clock_and_data_set_changes(windbid, service):
    service.page_records = 4000
    assert windbid("download", "dk1", "--start", "2025-03-01", "--end", "2025-10-31").status == 0
    study, times, data = read_back()
    hours = times.floor("1h")
    assert (times[0], len(times)) == (pd.Timestamp("2024-11-30 23:00Z"), 335 * 96)
    assert data["production"] == pytest.approx(served.wind(hours))
    assert data["forecast"] == pytest.approx(served.wind(hours, 1))
    assert data["day_ahead_price"] == pytest.approx(served.price(times))
    priced = times.where(times >= served.QUARTER_IMBALANCE, hours)
    assert data["imbalance_price"] == pytest.approx(served.imbalance_price(priced))
    assert data["system_imbalance"] == pytest.approx(-100 * served.noise(priced, 12))
    assert study.warnings == study.cautions
    assert sorted(path.read_bytes() for path in Path("replies").glob("*/*/*")) == sorted(
        service.bodies
    )

    # The hour from 13:00 local time, as it was known at 05:59, 06:00, 08:00 and 12:00.
    hour = pd.DatetimeIndex(["2025-07-01 11:00Z"])
    instants_s = int(hour[0].timestamp()) - np.array([421, 420, 300, 60]) * 60
    issues = study.archive.columns["forecast"].issues
    known = issues.as_of(times.get_indexer(hour.repeat(4)), instants_s)
    assert known.tolist() == [served.wind(hour, salt)[0] for salt in (1, 2, 3, 4)]


@pytest.mark.slow
def test_belgium_equals_what_was_served_across_clock_and_data_set_changes(windbid, service):
    assert windbid("download", "BE", "--start", "2024-05-01", "--end", "2024-10-31").status == 0
    study, times, data = read_back()
    is_new = times >= served.ELIA_CHANGE
    assert data["production"] == pytest.approx(served.wind(times))
    assert data["forecast"] == pytest.approx(served.wind(times, 1))
    assert data["day_ahead_price"] == pytest.approx(served.price(times))
    assert data["imbalance_price"][is_new] == pytest.approx(served.imbalance_price(times[is_new]))
    assert data["short_price"][~is_new] == pytest.approx(served.imbalance_price(times[~is_new]) + 3)
    assert study.warnings == []


@pytest.mark.slow
def test_entsoe_prices_are_paged_and_the_token_is_never_shown(windbid, service, caplog):
    caplog.set_level(logging.DEBUG)
    done = windbid("download", "DE-LU", "--start", "2025-09-28", "--end", "2025-10-03")
    assert (done.status, done.err) == (0, "")
    _, times, data = read_back()
    assert data["day_ahead_price"] == pytest.approx(served.price(times))
    assert data["short_price"] == pytest.approx(served.imbalance_price(times) + 3)
    assert data["production"] == pytest.approx(served.wind(times))
    assert "securityToken=***" in caplog.text
    assert served.TOKEN not in caplog.text + done.out + repr(saved())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zone", "start", "end", "credit"),
    [
        ("DK1", "2025-09-29", "2025-10-02", "Source: Energinet (www.energidataservice.dk), CC BY"),
        ("DK2", "2021-10-30", "2021-11-02", "Energinet"),
        ("BE", "2024-05-20", "2024-05-23", "Licence of the test"),
        ("NO2", "2024-03-30", "2024-04-02", "may not be republished"),
    ],
)
def test_a_download_runs_with_no_edit(windbid, service, zone, start, end, credit):
    assert windbid("download", zone, "--start", start, "--end", end).status == 0
    done = windbid("run")
    assert done.status == 0, done.err
    result = load("results/scenario")
    assert result.summary.unsettled.tolist() == [0, 0, 0]
    assert ("18:00 D-1, after the gate" in result.verdict) == (zone != "BE")
    assert credit in Path("results/scenario/report.html").read_text("utf-8")


def test_a_second_run_fetches_only_what_may_have_changed(windbid, service, monkeypatch):
    on_day(monkeypatch, "2024-06-20")
    service.until = pd.Timestamp("2024-06-15", tz=served.LOCAL)
    first = windbid("download", "DK1", "--start", "2024-01-01", "--end", "tomorrow")
    assert "complete only from 2024-01-01 to 2024-06-14" in first.err
    file = Path("scenario.toml")
    file.write_text(file.read_text().replace("capacity = 100", "capacity = 42"), newline="\r\n")

    on_day(monkeypatch, "2024-06-21")
    service.requests, service.shift = [], 7
    service.until += pd.Timedelta(days=1)
    assert windbid("download", "DK1", "--start", "2024-01-01", "--end", "tomorrow").status == 0
    assert {path[9:]: query["start"] for path, query in service.requests} == {
        "Elspotprices": "2024-05-31T22:00",
        "Forecasts_Hour": "2024-05-31T22:00",
        "RegulatingBalancePowerdata": "2024-04-30T22:00",
        "ProductionConsumptionSettlement": "2024-02-29T23:00",
    }
    assert len(service.requests) == 4
    study, times, data = read_back()
    assert (study.scenario.end, study.specs[0].producer.capacity) == (date(2024, 6, 15), 42)
    is_revised = times >= pd.Timestamp("2024-03-01", tz=served.LOCAL)
    assert data["production"] == pytest.approx(served.wind(times.floor("1h")) + 7 * is_revised)


def test_settled_days_are_not_fetched_again_and_an_edited_top_is_kept(windbid, service):
    windbid("download", "DK1", *WEEK)
    Path("scenario.toml").write_text(mine := "seed = 4\n" + Path("scenario.toml").read_text())
    service.requests = []
    assert "scenario-new.toml" in windbid("download", "DK1", *WEEK).err
    assert (service.requests, Path("scenario.toml").read_text()) == ([], mine)
    assert "holds a download of DK1" in windbid("download", "DK2", *WEEK).err


def test_an_interrupted_download_leaves_no_partial_file_and_resumes(windbid, service, monkeypatch):
    write = Path.write_bytes

    def interrupted(path, content):
        if "Forecasts" in str(path):
            write(path, content[:100])
            raise KeyboardInterrupt
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", interrupted)
        assert windbid("download", "DK1", *WEEK).status != 0
    assert {body for path, body in saved().items() if path.name != "download.json"} == set(
        service.bodies[:3]
    )
    service.requests = []
    assert windbid("download", "DK1", *WEEK).status == 0
    assert [path for path, _ in service.requests] == ["/dataset/Forecasts_Hour"]


def test_an_empty_update_keeps_the_saved_values(windbid, service, monkeypatch):
    on_day(monkeypatch, "2024-06-12")
    windbid("download", "DK1", *WEEK)
    before, service.until = saved(), pd.Timestamp("2000", tz="UTC")
    assert "has no data" in windbid("download", "DK1", *WEEK).err
    assert saved() == before


def test_retries_obey_retry_after(windbid, service, pauses):
    answers = [(429, {"Retry-After": 61}, b""), (503, {}, b"")]
    service.faults = [lambda *_: answers and answers.pop(0)]
    done = windbid("download", "DK1", *WEEK)
    assert (done.status, pauses) == (0, [61, 1])
    assert "wait of 61 s" in done.err


FAULTS = {
    "still answers with status 429": lambda _, body: (429, {}, b""),
    "asks for a wait of 3,600 s": lambda _, body: (429, {"Retry-After": 3600}, b""),
    "asks for a wait": lambda _, body: (503, {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}, b""),
    "refuses the request with status 404": lambda _, body: (404, {}, b"<html>"),
    "refuses the request with status 302": lambda _, body: (302, {"Location": "/login"}, b""),
    "is empty": lambda _, body: (200, {}, b""),
    "still cut short": lambda _, body: (200, {"Content-Length": len(body)}, body[:99]),
    "cut short|not valid XML": lambda _, body: (200, {}, body[:999]),
    "has no field": lambda _, body: (
        200,
        {},
        re.sub(rb'SpotPriceEUR|(?<=")price(?=")|EUR(?=</currency)', b"Euro", body),
    ),
}


@pytest.mark.parametrize("zone", ["DK1", "BE", "NL"])
@pytest.mark.parametrize("message", FAULTS)
def test_a_service_error_gives_one_message_and_saves_nothing(
    windbid, service, pauses, zone, message
):
    service.faults = [FAULTS[message]]
    done = windbid("download", zone, "--start", "2024-06-03", "--end", "2024-06-04")
    assert (done.status, done.err.count("\n"), saved()) == (2, 1, {})
    assert re.search(message, done.err)
    assert served.TOKEN not in done.err
    assert len(service.requests) <= 5


def test_errors_that_the_user_can_fix_name_their_cause(windbid, service, pauses, monkeypatch):
    assert "Choose from AT, BE" in windbid("download", "XX", *WEEK).err
    assert "Swap" in windbid("download", "BE", "--start", "today", "--end", "yesterday").err
    service.faults = [lambda *_: (200, {}, served.acknowledgement(f"Bad {served.TOKEN}"))]
    assert "(Bad ***)" in windbid("download", "NL", *WEEK).err
    service.faults, service.until = [], pd.Timestamp("2000", tz="UTC")
    assert "hold no 'day-ahead prices'" in windbid("download", "BE", *WEEK).err
    monkeypatch.setenv("ENTSOE_API_KEY", "wrong")
    assert "refuses the token" in windbid("download", "NL", *WEEK).err
    monkeypatch.delenv("ENTSOE_API_KEY")
    assert "needs a free token" in windbid("download", "NL", *WEEK).err
    service.close()
    assert "no connection to 127.0.0.1" in windbid("download", "DK1", *WEEK).err
    assert saved() == {}


def test_germany_has_its_imbalance_price_under_both_codes(windbid, service):
    done = windbid("download", "DE-LU", "--start", "2022-06-20", "--end", "2022-06-24")
    assert (done.status, done.err) == (0, "")
    _, times, data = read_back()
    assert data["long_price"] == pytest.approx(served.imbalance_price(times))
    assert data["production"] == pytest.approx(served.wind(times))
    assert sum(query["documentType"] == "A75" for _, query in service.requests) == 4


@pytest.mark.parametrize(
    ("zone", "name", "column"),
    [("NL", "A75", "production"), ("DK1", "Elspotprices", "day_ahead_price")],
)
def test_a_span_that_is_too_long_is_shortened(windbid, service, zone, name, column):
    service.most_days[name], service.page_series = 10, 60
    assert windbid("download", zone, *WEEK).status == 0
    _, times, data = read_back()
    assert data["day_ahead_price"] == pytest.approx(served.price(times))
    assert not np.isnan(data[column]).any()
    assert len(service.requests) < 40


def test_a_failed_download_resumes_at_the_failed_request(windbid, service, pauses):
    def generation_starts():
        return [q["periodStart"] for _, q in service.requests if q["documentType"] == "A75"]

    service.faults = [lambda *_: len(generation_starts()) > 2 and (503, {}, b"")]
    assert windbid("download", "NL", *WEEK).status == 2
    failed, service.faults, service.requests = generation_starts()[-1], [], []
    assert windbid("download", "NL", *WEEK).status == 0
    assert (service.requests[0][1]["periodStart"], len(generation_starts())) == (failed, 2)


def test_late_values_do_not_hold_back_an_update(windbid, service, monkeypatch):
    on_day(monkeypatch, "2024-06-12")
    service.until_of = {"A75": pd.Timestamp("2024-06-05", tz=served.LOCAL)}
    windbid("download", "NL", *WEEK)
    service.most_days["A75"], service.until_of["A75"] = (
        2,
        pd.Timestamp("2024-06-06", tz=served.LOCAL),
    )
    assert "runs from 2024-06-03 to 2024-06-05" in windbid("download", "NL", *WEEK).out


def test_missing_data_is_reported_as_absent_or_not_yet_published(windbid, service, monkeypatch):
    error = windbid("download", "NO5", *WEEK, "--out", "no5").err
    assert "no such data for this zone" in error
    assert "NO5 is said to have no wind" in error
    service.until_of = {"ProductionConsumptionSettlement": pd.Timestamp("2024-06-01", tz="UTC")}
    assert "and none from 2024-06-03" in windbid("download", "DK1", *WEEK).err
    on_day(monkeypatch, "2024-06-10")
    assert (
        "not yet published. The last whole day is 2024-05-31"
        in windbid("download", "DK1", *WEEK).err
    )


def test_a_bad_certificate_is_named_and_not_tried_again(windbid, service, monkeypatch, pauses):
    def untrusted(*_):
        cause = ssl.SSLCertVerificationError()
        cause.verify_message = "self-signed certificate"
        raise httpx.ConnectError("failed") from cause

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", untrusted)
    assert "not trusted (self-signed certificate)" in windbid("download", "DK1", *WEEK).err
    assert pauses == []


@pytest.mark.parametrize(
    ("proxy", "message"),
    [
        ("socks5://127.0.0.1:9", "SOCKS proxy"),
        ("ftp://127.0.0.1:9", "proxy in HTTP_PROXY is not an address"),
        (
            "http://127.0.0.1:9",
            "no connection to the proxy. Check its address and password in HTTP",
        ),
    ],
)
def test_a_proxy_problem_is_explained_in_the_error(
    windbid, service, monkeypatch, pauses, proxy, message
):
    monkeypatch.setattr("scenarios.download.client._LOOPBACK", ())
    monkeypatch.setitem(sys.modules, "socksio", None)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HTTP_PROXY", proxy)
    assert message in windbid("download", "DK1", *WEEK).err


def test_spans_are_at_most_a_year_and_cover_each_day_once(tmp_path):
    days = set(pd.date_range("2020-01-01", "2023-06-30").date)
    spans = [
        s for update in Store(tmp_path).updates(days, date(2023, 5, 1), 364) for s in update.new
    ]
    assert sorted(day for span in spans for day in span.days.dates()) == sorted(days)
    assert max(len(span.days.dates()) for span in spans) == 364
    assert [str(span.days) for span in spans if span.is_provisional] == ["2023-05-01 to 2023-06-30"]


def test_every_zone_to_download_has_its_rules():
    assert set(ZONES) == set(zone_names()) - {"GB"}


@pytest.mark.parametrize(
    ("dataset", "file", "name", "first"),
    [
        (danish_datasets("DK1")[5], "energinet/Forecasts_Hour.json", "forecast", 343.375),
        (belgian_datasets()[0], "energy-charts/price.json", "day_ahead_price", 92.85),
        (belgian_datasets()[2], "elia/ods134_2026-04-06.json", "imbalance_price", 52.042),
        (entsoe_datasets("AT")[1], "entsoe/A85_imbalance_prices_AT.zip", "long_price", 45.93),
    ],
)
def test_recorded_replies_are_read(shared, dataset, file, name, first):
    _, table = next(dataset.read((shared / "replies" / file).read_bytes()))
    assert first in table.values[name]
