"""Tests that publishers' real export files are read with the times and values that they contain."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from markets import Market
from scenarios.readers.table import read_source
from scenarios.schema import Source

# The file, its number of rows, and its first UTC start.
FILES = [
    ("elia_Wind*", 2980, "2012-09-30 22:00"),
    ("elia_ods047*", 13650, "2022-12-31 23:00"),
    ("energinet_Elspot*", 8784, "2023-12-31 23:00"),
    ("energinet_Imbalance*", 14108, "2025-03-04 12:00"),
    ("energinet_Regulating*", 18300, "2023-02-01 00:00"),
    ("entsoe_actual*", 8784, "2024-01-01 00:00"),
    ("entsoe_day*", 8760, "2023-01-01 00:00"),
    ("entsoe_imbalance*", 8760, "2018-12-31 23:00"),
    ("entsoe_wind*2024.csv", 8784, "2024-01-01 00:00"),
    ("entsoe_wind*2025.csv", 97 * 24 + 268 * 96, "2025-01-01 00:00"),
    ("nordpool_elspot*", 8784, "2015-12-31 23:00"),
    ("nordpool_regulating-prices*", 8784, "2015-12-31 23:00"),
    ("nordpool_regulating-volumes*", 8784, "2015-12-31 23:00"),
    ("nordpool_wind-power-dk-p*", 8784, "2015-12-31 23:00"),
    ("nordpool_wind-power-dk_*", 8784, "2015-12-31 23:00"),
    ("tennet*", 8828, "2023-12-31 23:00"),
]


@cache
def export(folder, pattern):
    source = Source(path=pattern, where={"PriceArea": "DK1"} if "Elspot" in pattern else {})
    (table,) = read_source(source, Path(folder, "exports"), Market(timezone="Europe/Brussels"), 1)
    return table


def series(shared, pattern, column):
    table = export(shared, pattern)
    (name,) = [name for name in table.values if name.startswith(column)]
    return pd.Series(table.values[name], pd.to_datetime(table.start_s, unit="s", utc=True))


@pytest.mark.parametrize(("pattern", "rows", "first"), FILES)
def test_no_period_is_lost_or_doubled(shared, pattern, rows, first):
    table = export(shared, pattern)
    assert (len(table.start_s), table.start_s[0]) == (rows, pd.Timestamp(first).timestamp())
    assert np.array_equal(np.diff(table.start_s), table.length_s[:-1])


@pytest.mark.parametrize(
    ("pattern", "column", "table", "ours"),
    [
        ("elia_Wind*", "day_ahead_forecast", "belgium_2012", "forecast"),
        ("energinet_Elspot*", "spotpriceeur", "dk1_2023_2024", "day_ahead_price"),
        ("energinet_Regulating*", "imbalancepriceeur", "dk1_2023_2024", "imbalance_price"),
        ("entsoe_actual*", "wind_onshore", "dk1_2023_2024", "production"),
        ("entsoe_wind*2024.csv", "generation_solar_[mw]_day", "dk1_2023_2024", "solar_forecast"),
        ("nordpool_elspot*", "dk1", "dk1_2013_2017", "day_ahead_price"),
        ("nordpool_regulating-prices*", "dk1_down", "dk1_2013_2017", "down_price"),
        ("nordpool_wind-power-dk-p*", "dk1", "dk1_2013_2017", "forecast"),
        ("nordpool_wind-power-dk_*", "dk1", "dk1_2013_2017", "production"),
        ("tennet*", "take_from_system", "netherlands_2024q1", "short_price"),
    ],
)
def test_values_match_the_tidy_tables_across_clock_changes(shared, pattern, column, table, ours):
    tidy = pd.read_parquet(shared / f"data/{table}.parquet").set_index("time")[ours]
    read, tidy = series(shared, pattern, column).align(tidy, join="inner")
    assert len(read) > 2900
    np.testing.assert_allclose(read, tidy, atol=0.006)


def test_the_repeated_hour_keeps_its_order(shared):
    price = series(shared, "entsoe_imbalance*", "price_for_consumption")
    assert price["2019-10-27 00:00":"2019-10-27 02:00"].tolist() == [9.04, -18.76, -22.76]
    assert price["2019-03-31 00:00":"2019-03-31 01:00"].tolist() == [28.88, 25.07]
