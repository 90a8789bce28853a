"""Tests that common file formats are read correctly, or give an error that names the cause."""

import gzip
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import frame, random_frame, scenario
from hypothesis import given, settings
from hypothesis import strategies as st

from markets import InputError, Market
from scenarios.readers.formats import packing
from scenarios.readers.table import read_source
from scenarios.schema import Source
from simulator import run

ZONE = "Europe/Copenhagen"
HOUR = pd.Timedelta(hours=1)


def read(content, folder, **keys):
    (folder / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    (table,) = read_source(Source(path="file", **keys), folder, Market(timezone=ZONE), 1, 200.0)
    return table


def clock(times, pattern):
    return times.tz_convert(ZONE).strftime(pattern)


def numbered(times):
    days = pd.Series(clock(times, "%m/%d/%Y"))
    return {"Date": days, "PTE": days.groupby(days).cumcount() + 1}


def hour_ending(times):
    return {
        "Date": clock(times, "%Y-%m-%d"),
        "Clock": [f"{int(h) + 1:02}:00" for h in clock(times, "%H")],
    }


TIMES = {
    "offset": (lambda t: {"time": clock(t, "%Y-%m-%dT%H:%M:%S%z")}, {}),
    "utc": (lambda t: {"HourUTC": t.strftime("%Y-%m-%d %H:%M")}, {}),
    "typed": (lambda t: {"time": t.tz_convert(ZONE).tz_localize(None)}, {}),
    "day first": (lambda t: {"time": clock(t, "%d/%m/%Y %H:%M")}, {}),
    "month first": (lambda t: {"time": clock(t, "%m/%d/%Y %I:%M %p")}, {}),
    "interval": (
        lambda t: {
            "MTU (UTC)": t.strftime("%d.%m.%Y %H:%M - ") + (t + HOUR).strftime("%d.%m.%Y %H:%M")
        },
        {},
    ),
    "range": (
        lambda t: {
            "Date": clock(t, "%d-%m-%Y"),
            "Hours": [f"{h} - {(int(h) + 1) % 24:02}" for h in clock(t, "%H")],
        },
        {},
    ),
    "number": (numbered, {}),
    "clock number": (
        lambda t: {"Date": clock(t, "%Y-%m-%d"), "Hour": t.tz_convert(ZONE).hour + 1},
        {},
    ),
    "area": (lambda t: {"time": clock(t, "%d/%m/%Y %H:%M:%S (%Z)"), "Area": "BZN|DK1"}, {}),
    "ending": (lambda t: {"time": clock(t + HOUR, "%Y-%m-%d %H:%M")}, {"time_label": "end"}),
    "hour ending": (hour_ending, {"time_label": "end"}),
}


def workbook(table, **options):
    buffer = io.BytesIO()
    table.to_excel(buffer, index=False, **options)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def continental(table):
    prices = table.price.map("{:,.2f}".format).str.translate(str.maketrans(",.", ".,"))
    body = table.assign(price=prices.replace("nan", "n/e")).to_csv(sep=";", index=False)
    return f"Priser på el\r\n\r\n{body}\nSource: made up\n".encode("cp1252")


def records(table):
    return json.loads(table.to_json(orient="records", date_format="iso"))


CONTAINERS = {
    "csv": lambda t: t.to_csv(index=False).encode("utf-8-sig"),
    "tsv": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "continental": continental,
    "parquet": lambda t: t.to_parquet(),
    "xlsx": lambda t: workbook(t, startrow=2, startcol=1),
    "html": lambda t: t.to_html(index=False),
    "json": lambda t: json.dumps({"total": len(t), "records": records(t)}),
    "portal": lambda t: json.dumps({"records": [{"fields": r} for r in records(t)]}),
    "gzip": lambda t: gzip.compress(t.to_csv(index=False).encode()),
    "zip": lambda t: zipped(data=workbook(t), README="About this file"),
}


@settings(max_examples=200)
@given(
    st.sampled_from(list(TIMES)),
    st.sampled_from(list(CONTAINERS)),
    st.sampled_from(["2024-03-30", "2024-10-26", "2024-02-28"]),
    st.booleans(),
)
def test_every_time_format_and_container_reads_back_unchanged(
    tmp_path, spelling, container, day, is_reversed
):
    times = pd.date_range(pd.Timestamp(day, tz=ZONE).tz_convert("UTC"), periods=72, freq="h")
    prices = np.random.default_rng(0).normal(0, 2000, 72).round(2)
    prices[5] = np.nan
    spell, keys = TIMES[spelling]
    table = pd.DataFrame({**spell(times), "price": prices})
    got = read(CONTAINERS[container](table[::-1] if is_reversed else table), tmp_path, **keys)
    assert got.start_s.tolist() == [time.timestamp() for time in times]
    assert set(got.length_s) == {3600}
    np.testing.assert_array_equal(got.values["price"], prices)


def quarters(heading, *cells):
    rows = (f"2024-01-01 00:{minute:02},{','.join(cells)}\n" for minute in (0, 15, 30))
    return f"time,{heading}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("content", "keys", "megawatts"),
    [
        (quarters("Production [kW]", "500"), {}, 0.5),
        (quarters("production\n,MWh", "5"), {}, 20),
        (quarters("production,price\n,-,€", "5", "1"), {}, 5),
        ("Wind in MWh\n" + quarters("production", "5"), {}, 20),
        (quarters("E_kWhPTE", "500"), {"columns": {"production": "e kwhpte"}}, 2),
        (quarters("production", "0.5"), {"units": {"production": "load-factor"}}, 100),
        (
            quarters("production", "2"),
            {"units": {"production": "GW"}, "factors": {"production": -1}},
            -2000,
        ),
        (
            quarters("On (MW),Off (kW)", "2", "500"),
            {"columns": {"production": ["On (MW)", "Off (kW)"]}},
            2.5,
        ),
        (
            quarters("part,production", "a", "1") + quarters("part,production", "b", "2"),
            {"add_rows": True},
            3,
        ),
    ],
)
def test_units_factors_and_sums_give_megawatts(tmp_path, content, keys, megawatts):
    assert read(content, tmp_path, **keys).values["production"].tolist() == [megawatts] * 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (quarters("a", "1") + "2024-01-01 00:45,l2\n", "row 5, column 'a': 'l2' is not a number"),
        (quarters("a", "1") + "2204-01-01 00:45,1\n", "row 5.*is not a time"),
        (
            frame().to_csv(index=False) + "2014-01-01 00:00+00:00,1,1,1,1,1\n",
            "row 74.*Correct its year",
        ),
        ("time,a\n01/02/2024 00:00,1\n01/02/2024 01:00,1\n", "Set day_first"),
        ("time,a\n2024-01-01 23:00,1\n2024-01-01 24:00,1\n", "time_label"),
        (quarters("Area,a", "DK1", "1") + quarters("Area,a", "DK2", "1"), "holds 'DK1', 'DK2'"),
        (quarters("price [EUR/kWh]", "1"), "per kWh"),
        ('{"records": [{"time": "2024', "not valid JSON"),
        ("<html><body>Please log in</body></html>", "no table"),
        (gzip.compress(b"time,a\n" * 99)[:-9], "damaged"),
        (workbook(frame().astype(str))[:-99], "damaged"),
        (b"\x80\x04\x95\x00\x00\x00pickle", "not text"),
        (
            workbook(pd.DataFrame({"time": [pd.Timestamp("2024-12-01"), "13/01/2024"], "a": 1})),
            "swapped",
        ),
    ],
    ids=lambda value: value if len(value) < 45 and isinstance(value, str) else "",
)
def test_a_bad_file_names_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(content, tmp_path)


def test_input_past_a_limit_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="past the limit"):
        read(workbook(frame(1).astype(str), startrow=900_000, startcol=600), tmp_path)
    monkeypatch.setattr(packing, "MOST_BYTES", 10_000)
    for bomb in gzip.compress(b"0" * 20_000), zipped(data=b"0" * 20_000):
        with pytest.raises(InputError, match="unpacked, it is past the limit"):
            read(bomb, tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t, None),
        (lambda t: t.assign(forecast=t.forecast.shift(1)), "moved 1h earlier"),
        (lambda t: t.assign(forecast=t.production), "a copy of production"),
        (lambda t: t.assign(up_price=t.down_price, down_price=t.up_price), "swapped"),
        (lambda t: t.assign(system_imbalance=-t.system_imbalance), "wrong sign"),
    ],
)
def test_usual_mistakes_are_warned_of(change, message):
    table = random_frame(0, days=25)
    table["up_price"] = table.day_ahead_price + np.maximum(-table.system_imbalance, 0)
    table["down_price"] = table.day_ahead_price - np.maximum(table.system_imbalance, 0)
    warnings = run(scenario(change(table), start="2024-01-25", end="2024-01-25")).warnings
    assert message in warnings[0] if message else warnings == []


def test_init_maps_what_it_knows_and_check_shows_it(windbid):
    names = {
        "production": "Measured [MW]",
        "day_ahead_price": "SpotPriceEUR",
        "forecast": "Prognosis",
    }
    table = frame().rename(columns=names)
    table.iloc[:, :3].to_csv("wind.csv", index=False)
    table.drop(columns=["Measured [MW]", "Prognosis"]).assign(Odd=1).to_csv(
        "prices.csv", index=False
    )
    assert windbid("init", "--from", "wind.csv", "prices.csv").status == 0
    assert '# my_column = "Odd"' in Path("scenario.toml").read_text()
    assert "production = 'Measured [MW]' in MW" in windbid("check", "scenario.toml").out
    assert run("scenario.toml").summary.revenue[0] == 72 * (8 * 50 + 2 * 40)
