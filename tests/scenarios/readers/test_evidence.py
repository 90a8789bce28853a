"""Tests that times and layouts are inferred from the file, or reported as ambiguous."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from markets import InputError, Market
from scenarios.readers.table import read_source
from scenarios.schema import Source

PRICE = {"day_ahead_price": "Price"}


@pytest.fixture
def read(tmp_path):
    def read_file(content, zone="Europe/Helsinki", separator=",", **keys):
        if isinstance(content, dict):
            cells = pd.DataFrame(content)
            cells["Price"] = cells.get("Price", np.arange(len(cells)) - 5.5)
            content = cells.to_csv(index=False, sep=separator)
        (tmp_path / "file").write_text(content)
        source = Source(path="file", **{"columns": PRICE} | keys)
        (table,) = read_source(source, tmp_path, Market(timezone=zone), 1, 200.0)
        return table

    return read_file


def periods(first, count=30, step="1h"):
    return pd.date_range(first, periods=count, freq=step, tz="UTC")


def clock(times, zone="UTC", pattern="%Y-%m-%d %H:%M"):
    return times.tz_convert(zone).strftime(pattern)


def assert_starts(table, times):
    assert table.start_s.tolist() == [int(time.timestamp()) for time in times]


SUMMER = periods("2025-07-14 05:00")
AUTUMN = periods("2025-10-25 12:00")


@pytest.mark.parametrize("heading", ["Minutes15UTC", "minutes5utc", "UTCTime", "GMTIntervalStart"])
def test_a_zone_is_found_at_either_end_of_a_heading(read, heading):
    assert_starts(read({heading: clock(SUMMER)}), SUMMER)


@pytest.mark.parametrize(
    ("zone", "names"),
    [
        ("UTC", "UTC"),
        ("America/Chicago", "America/Chicago"),
        ("Europe/Berlin", clock(AUTUMN, "Europe/Berlin", "%Z")),
    ],
)
def test_a_column_names_the_zone(read, zone, names):
    dates, hours = clock(AUTUMN, zone, "%d.%m.%Y"), clock(AUTUMN, zone, "%H:%M")
    assert_starts(read({"Datum": dates, "Zeitzone": names, "von": hours}), AUTUMN)


def test_an_unknown_zone_in_a_column_is_an_error(read):
    cells = {"time": clock(SUMMER, "Asia/Tokyo"), "Time zone": "JST"}
    with pytest.raises(InputError, match="Set timezone"):
        read(cells)
    assert_starts(read(cells, timezone="Asia/Tokyo"), SUMMER)


def test_an_offset_in_the_title_overrides_the_zone_beside_it(read):
    title = "latitude,elevation,utc_offset_seconds,timezone\n41.5,12,-21600,America/Chicago\n\n"
    rows = "".join(f"{time},1.5\n" for time in clock(SUMMER, "Etc/GMT+6"))
    assert_starts(read(title + "time,Price\n" + rows), SUMMER)


def test_issue_times_keep_their_own_zone(read):
    cells = {"time": clock(SUMMER, "Asia/Tokyo"), "Run (UTC)": "2025-07-13 06:00"}
    columns = {"forecast": "Price", "issued": "Run (UTC)"}
    table = read(cells, columns=columns, timezone="Asia/Tokyo")
    assert set(table.issued_s) == {pd.Timestamp("2025-07-13 06:00Z").timestamp()}


def test_a_key_that_the_cells_contradict_warns(read):
    assert "timezone" in read({"time": SUMMER}, timezone="Europe/Oslo").warnings[0]
    assert not read({"time": AUTUMN.tz_convert("Europe/Oslo")}, timezone="Europe/Oslo").warnings


@pytest.mark.parametrize(
    ("heading", "times", "clock_zone", "market_zone"),
    [
        ("Time (CST)", SUMMER, "Etc/GMT+6", "America/Chicago"),
        ("time", periods("2025-03-29 12:00"), "Etc/GMT-2", "Europe/Helsinki"),
        ("time", periods("2023-09-30 03:00"), "Etc/GMT-10", "Australia/Sydney"),
    ],
)
def test_the_suggested_zone_reads_standard_time_correctly(
    read, heading, times, clock_zone, market_zone
):
    cells = {heading: clock(times, clock_zone)}
    with pytest.raises(InputError, match="standard time") as refusal:
        read(cells, market_zone)
    suggested_zone = re.search(r'timezone = "(.*?)"', str(refusal.value))[1]
    assert_starts(read(cells, market_zone, timezone=suggested_zone), times)


def test_a_filled_spring_hour_is_left_out_unless_the_series_is_flat(read):
    cells = {"time": clock(periods("2025-03-30 01:00", 5))}
    table = read(cells | {"Price": [1, 2, 3, 3, 4]})
    assert_starts(table, periods("2025-03-29 23:00", 4))
    assert table.values["day_ahead_price"].tolist() == [1, 2, 3, 4]
    assert "left out" in table.warnings[0]
    with pytest.raises(InputError, match="does not exist"):
        read(cells | {"Price": 0})


def test_local_times_marked_as_utc_are_rejected(read):
    with pytest.raises(InputError, match="seem to be local"):
        read({"time": clock(AUTUMN, "Europe/Helsinki", "%Y-%m-%dT%H:%MZ")})


def test_a_second_time_column_distinguishes_ends_from_starts(read):
    ends = SUMMER + pd.Timedelta(hours=1)
    for written in (ends, SUMMER):
        cells = {"Interval": clock(written, "Europe/Helsinki"), "UTCIntervalEnd": clock(ends)}
        assert_starts(read(cells), SUMMER)


def test_days_that_end_at_midnight_prompt_for_time_label(read):
    cells = {"time": clock(periods("2025-07-14 00:10", 144, "10min"))}
    with pytest.raises(InputError, match="time_label"):
        read(cells, "UTC")
    assert_starts(read(cells, "UTC", time_label="end"), periods("2025-07-14", 144, "10min"))
    assert "time_label" in read({"time": clock(periods("2025-07-14 01:00", 48))}).warnings[0]


@pytest.mark.parametrize("pattern", ["{}", "{}.0", "{:02}:00"])
@pytest.mark.parametrize(("first", "count"), [("2025-10-24 21:00", 73), ("2025-03-28 22:00", 71)])
def test_hour_ending_times_are_read_across_a_clock_change(read, pattern, first, count):
    times = periods(first, count)
    local = times.tz_convert("Europe/Helsinki")
    hours = [pattern.format(hour + 1) for hour in local.hour]
    assert_starts(read({"Day": local.strftime("%Y-%m-%d"), "HOUR_ENDING": hours}), times)


@pytest.mark.parametrize("last_day_periods", [96, 24, 40])
def test_numbered_hours_become_quarters(read, last_day_periods):
    counts = {"2025-09-29": 24, "2025-09-30": 24, "2025-10-01": 96, "2025-10-02": last_day_periods}
    rows = [(day, number + 1) for day, count in counts.items() for number in range(count)]
    table = read(dict(zip(["Date", "Period"], zip(*rows, strict=True), strict=True)))
    quarters = periods("2025-09-30 21:00", 96 + last_day_periods, "15min")
    assert_starts(table, periods("2025-09-28 21:00", 48).append(quarters))
    assert table.length_s.tolist() == [3600] * 48 + [900] * len(quarters)


def test_hours_and_quarters_are_read_on_a_25_hour_day(read):
    names = [f"H{hour}Q{quarter}" for hour in range(1, 26) for quarter in range(1, 5)]
    table = read({"Fecha": "2025-10-26", "Periodo": names}, "Europe/Madrid")
    assert_starts(table, periods("2025-10-25 22:00", 100, "15min"))


def test_the_time_of_writing_is_not_the_period(read):
    written = clock(SUMMER + pd.Timedelta(hours=2))
    assert_starts(read({"TimestampUTC": written, "Minutes5UTC": clock(SUMMER)}), SUMMER)
    cells = {"run_utc": "2025-07-13 06:00", "for_utc": clock(SUMMER)}
    assert_starts(read(cells, columns={"forecast": "Price", "issued": "run_utc"}), SUMMER)


def test_values_on_every_fourth_row_last_an_hour(read):
    prices = [cell for hour in range(20) for cell in (hour, "", "", "")]
    table = read({"time": periods("2025-07-14 05:00", 80, "15min"), "Price": prices})
    assert_starts(table, SUMMER[:20])
    assert set(table.length_s) == {3600}


def test_two_interleaved_auctions_are_rejected(read):
    cells = {"time": SUMMER, "Sequence": ["Sequence 1"] * 15 + ["Sequence 2"] * 15}
    with pytest.raises(InputError, match="different auctions"):
        read(cells)
    assert_starts(read(cells, where={"Sequence": "Sequence 2"}), SUMMER[15:])


def test_a_numeric_flag_is_listed_and_not_chosen(read):
    cells = {"time": SUMMER.repeat(2), "Run": [1, 2] * 30}
    with pytest.raises(InputError, match=r'holds .1., .2.\. .*"Run" = "\.\.\."'):
        read(cells)
    assert read(cells, where={"Run": 2}).values["day_ahead_price"][0] == -4.5


def test_dots_among_semicolons_may_be_thousands(read):
    cells = {"time": SUMMER[:2], "Price": ["1.301", "2.450"]}
    with pytest.raises(InputError, match="decimal"):
        read(cells, separator=";")
    assert read(cells, separator=";", decimal=",").values["day_ahead_price"][1] == 2450


def test_gap_markers_formula_errors_and_padding_are_tolerated(read):
    cells = ["ND", "#DIV/0!", "k.A.", "7.5"]
    lines = ["time,Price", *(f"{t},{c}" for t, c in zip(SUMMER, cells, strict=False))]
    table = read("".join(line + "," * 16_382 + "\n" for line in lines))
    np.testing.assert_array_equal(table.values["day_ahead_price"], [np.nan] * 3 + [7.5])
    assert "row 3" in table.warnings[0]


def test_deeply_nested_json_records_are_read(read):
    records = [{"time": time.isoformat(), "Price": 1} for time in SUMMER]
    assert_starts(read(json.dumps({"tags": ["a"], "a": {"b": {"values": records}}})), SUMMER)
    both = json.dumps({"a": {"east": records, "west": [row | {"Price": 2} for row in records]}})
    with pytest.raises(InputError, match="'list' holds 'east', 'west'") as error:
        read(both)
    assert "add_rows" not in str(error.value)
    assert set(read(both, where={"list": "west"}).values["day_ahead_price"]) == {2}


def test_a_table_with_one_column_per_hour_is_read(read):
    header = "Day," + ",".join(f"H{hour:02}" for hour in range(1, 26))
    days = {"25.10.2025": range(24), "26.10.2025": range(24, 49)}
    lines = [header, *(",".join([day, *map(str, values)]) for day, values in days.items())]
    table = read("\n".join(lines), columns={"day_ahead_price": "value"})
    assert_starts(table, periods("2025-10-24 21:00", 49))
    assert table.values["day_ahead_price"].tolist() == list(range(49))


def test_a_wide_table_takes_its_date_from_the_title(read):
    numbers = ";".join(map(str, range(1, 25)))
    table = read(f"Results;2025-01-15\n\n;{numbers}\nPrice;{numbers}\nVolume{';9' * 24}\n")
    assert_starts(table, periods("2025-01-14 22:00", 24))


def test_numbered_columns_beside_a_time_are_not_hours(read):
    cells = {"time": clock(SUMMER, "Europe/Helsinki")} | {f"Q{n}": 0.5 for n in range(1, 25)}
    assert_starts(read(cells, columns={"production": ["Q1", "Q24"]}), SUMMER)
