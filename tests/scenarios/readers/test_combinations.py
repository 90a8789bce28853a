"""Tests of one known series in random file layouts, and of warnings about implausible data.

Each layout must be read exactly, or give an error whose advice fixes the problem.
"""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, random_frame, scenario
from mixes import Draw

from markets import InputError, Market
from scenarios.readers.table import read_source
from scenarios.scaffold.drafting import write_draft
from scenarios.schema import Source
from simulator import run

#: Date, hour, interval, time, value and unit, in four languages.
WORDS = [
    ("Date", "Hour", "Interval", "Time", "Wind", "Unit"),
    ("Datum", "Stunde", "Viertel", "Zeitpunkt", "Einspeisung", "Einheit"),
    ("Tarih", "Saat", "Dilim", "Zaman", "Üretim", "Birim"),
    ("Päivä", "Tunti", "Vartti", "Aika", "Tuotanto", "Yksikkö"),
]
ZONES = ["Europe/Berlin", "America/Chicago", "Europe/Istanbul", "Australia/Sydney"]
DAYS = ["2025-01-13", "2025-03-29", "2025-10-25", "2025-11-01", "2025-07-30"]


def time_columns(draw, times, zone, words):
    """Return randomly chosen time columns, and the title that they need."""
    (date, hour, interval, time, *_), local = words, times.tz_convert(zone)
    step, days = times[1] - times[0], pd.Series(local.strftime(draw.one("%Y-%m-%d", "%d.%m.%Y")))
    count, per_hour = days.groupby(days).cumcount(), pd.Timedelta("1h") // step
    stamps, utc = local.strftime("%Y-%m-%d %H:%M"), times.strftime("%Y-%m-%d %H:%M")
    within = {interval: count % per_hour + 1} if per_hour > 1 else {}
    ends = times + step
    return draw.one(
        ({time: local.strftime("%Y-%m-%dT%H:%M:%S%z")}, ""),
        ({time: stamps}, ""),
        ({time: stamps}, "Exported 2026-01-05 08:14 UTC"),
        ({time: utc}, "All times are UTC"),
        ({time: stamps, "Server": utc}, "Server: UTC"),
        ({time: times.astype("datetime64[s, UTC]").astype(int)}, ""),
        ({"A (UTC)": ends.strftime("%Y-%m-%d %H:%M"), "B (UTC)": utc}, ""),
        (
            {
                "Slot": times.strftime("%H:%M-") + ends.strftime("%H:%M"),
                f"{time} UTC": ends.strftime("%Y-%m-%d %H:%M"),
            },
            "",
        ),
        ({date: days, hour: count + 1}, ""),
        ({date: days, hour: count // per_hour + 1, **within}, ""),
        (
            {date: days, hour: local.hour, "M": local.minute}
            if within
            else {date: days, hour: local.hour},
            "",
        ),
        ({"Y": local.year, "M": local.month, "D": local.day, hour: count + 1}, ""),
        ({"D": local.day, "M": local.month, "Y": local.year, hour: local.strftime("%H:%M")}, ""),
    )


def written(draw, table, title):
    records = json.loads(table.to_json(orient="records"))
    head = {"note": title} if title else {}
    return draw.one(
        lambda: f"{title}\n\n" * bool(title) + table.to_csv(index=False),
        lambda: f"{title}\n" * bool(title) + table.to_csv(index=False, sep=";", decimal=","),
        lambda: json.dumps(head | {"result": {"rows": records}}),
        lambda: json.dumps(head | {"pages": [{"rows": records[:30]}, {"rows": records[30:]}]}),
        lambda: json.dumps(
            head | {"names": list(table), "rows": [list(r.values()) for r in records]}
        ),
        lambda: json.dumps(head | {"series": {name: [r[name] for r in records] for name in table}}),
        lambda: f"show({json.dumps(head | {'rows': records})});",
    )()


@pytest.mark.parametrize("seed", range(250))
def test_no_combination_is_misread(tmp_path, seed):
    draw = Draw(seed)
    zone, words, step = draw.one(*ZONES), draw.one(*WORDS), draw.one("1h", "15min")
    first = pd.Timestamp(draw.one(*DAYS))
    edges = [
        (first + pd.Timedelta(days=days)).tz_localize(zone).tz_convert("UTC") for days in (0, 3)
    ]
    times = pd.date_range(*edges, freq=step, inclusive="left")
    true_mw, hours = (
        draw.rng.uniform(1, 50, len(times)).round(2),
        pd.Timedelta(step) / pd.Timedelta("1h"),
    )
    columns, title = time_columns(draw, times, zone, words)
    unit, factor = draw.one(("MW", 1), ("kW", 1000), ("MWh", hours), ("kWh", 1000 * hours))
    heading, more = draw.one(
        (f"{words[4]} [{unit}]", {}), (f"{words[4]}_{unit}", {}), (words[4], {words[5]: unit})
    )
    table = pd.DataFrame(
        {name: np.asarray(cells) for name, cells in columns.items()}
        | {heading: true_mw * factor}
        | more
    )
    (tmp_path / "file").write_text(written(draw, table, title), "utf-8")

    def read(**keys):
        source = Source(path="file", columns={"production": heading}, **keys)
        return next(read_source(source, tmp_path, Market(timezone=zone), 1))

    try:
        found = read()
    except InputError as error:
        assert re.search(r"name the periods' start with time", str(error)), error  # noqa: PT017
        found = read(time="B (UTC)")
    assert found.start_s.tolist() == [time.timestamp() for time in times]
    np.testing.assert_allclose(found.values["production"], true_mw)


def warnings_of(table, **keys):
    document = scenario(table, [EXPECTED | keys], start="2024-01-20", end="2024-01-20")
    return " ".join(run(document).warnings)


@pytest.mark.parametrize(
    ("column", "rows", "value", "message"),
    [
        ("production", slice(100, 130), 7.7, "frozen at 7.7 for 31 hours"),
        ("production", slice(100, 130), 0.0, None),
        ("production", slice(100, 130), 20.0, None),
        ("up_price", slice(50, 50), -9999.0, "marks a gap"),
        ("up_price", slice(50, 50), 2500.0, None),
    ],
)
def test_implausible_values_cause_a_warning(column, rows, value, message):
    table = random_frame(0, 25).drop(columns="system_imbalance")
    table.loc[rows, column] = value
    assert message in warnings_of(table) if message else not warnings_of(table)


def test_wrong_units_cause_a_warning():
    table = random_frame(0, 25).drop(columns="system_imbalance")
    assert "per kWh" in warnings_of(table.assign(day_ahead_price=table.day_ahead_price / 1000))
    in_watts = table.assign(production=table.production * 1e5, forecast=table.forecast * 1e5)
    assert "any country" in warnings_of(in_watts, data_capacity=2e6)
    assert "kW" in warnings_of(table, battery={"power_mw": 35_000, "energy_mwh": 70})


def wind(seed, days):
    rng, table = (
        np.random.default_rng(seed),
        random_frame(seed, days).drop(columns="system_imbalance"),
    )
    level = pd.Series(rng.normal(size=len(table))).ewm(span=40).mean() * 6
    return rng, table.assign(forecast=20 / (1 + np.exp(1 - 1.5 * level)))


@pytest.mark.parametrize(("noise_mw", "is_leak"), [(0.0, True), (0.8, False)])
def test_an_update_that_knows_the_outcome_is_a_leak(noise_mw, is_leak):
    rng, table = wind(1, 90)
    table["production"] = table.forecast + rng.normal(0, 1.5, len(table))
    update = table[["time"]].assign(forecast=table.production + rng.normal(0, noise_mw, len(table)))
    table["id3_price"] = table.day_ahead_price
    venue = {"name": "late", "price": "id3_price", "closes": "1h before"}
    data = [{"frame": table}, {"frame": update, "issued": "1h before"}]
    warnings = " ".join(
        run(
            scenario(data, start="2024-03-20", end="2024-03-30", capacity=25, intraday=[venue])
        ).warnings
    )
    assert ("see the future" in warnings) == is_leak
    assert "trades in the last 3 hours" in warnings


@pytest.mark.parametrize("is_leak", [False, True])
def test_a_better_vendor_is_no_leak_but_a_later_forecast_is(is_leak):
    rng, table = wind(2, 90)
    early, news, rest = table.forecast, *rng.normal(0, [[1.4], [1.6]], (2, len(table)))
    better = early + news * is_leak
    table = table.assign(
        forecast_a=better, production=better + rest, forecast=early + news * (not is_leak)
    )
    document = scenario(table, start="2024-03-20", end="2024-03-30", capacity=25)
    assert any("see the future" in text for text in run(document).warnings) == is_leak


def test_init_guesses_from_values_and_marks_each_guess(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, table = wind(3, 100)
    spot = 60 + 20 * np.sin(np.arange(len(table)) / 4)
    cells = {
        "Tarih": table.time.dt.strftime("%d.%m.%Y %H:%M"),
        "Gerçekleşen": (table.forecast + rng.normal(0, 1, len(table))).clip(0),
        "Tahmin": table.forecast,
        "SMF": spot + rng.normal(0, 15, len(table)),
        "PTF": spot,
        "ida1_price": spot + 1,
        "Not": "x\0",
    }
    pd.DataFrame(cells).to_csv("veri.csv", index=False, escapechar="\\")
    path, draft_warnings = write_draft(["veri.csv"], Path(), None, lambda question, choices: None)
    text = path.read_text("utf-8")
    assert tomllib.loads(text)["data"][0]["columns"] == {
        "ida1_price": "ida1_price",
        "production": "Gerçekleşen",
        "forecast": "Tahmin",
        "day_ahead_price": "PTF",
        "imbalance_price": "SMF",
    }
    assert text.count("a guess to confirm") == 5
    assert "Etc/GMT" not in text
    assert any("time zone is unknown" in warning for warning in draft_warnings)
