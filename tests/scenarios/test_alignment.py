"""Tests of aligning tables with different resolutions and spans to the market's periods."""

import numpy as np
import pandas as pd
import pytest
from builders import frame, scenario, totals

from simulator import InputError, run


def test_finer_series_are_averaged_and_a_partial_hour_is_a_gap():
    data = frame(period="15min", production=np.tile([1.0, 2.0, 3.0, 6.0], 72))
    ledger = run(scenario(data.drop(index=97))).ledger
    np.testing.assert_array_equal(ledger.production_mw[:3], [np.nan, 3, 3])


def test_coarser_series_are_repeated_but_never_over_a_missing_row():
    data = frame(production=np.arange(72) % 7 * 1.0).drop(index=25)
    ledger = run(scenario(data, period="30min")).ledger
    np.testing.assert_array_equal(ledger.production_mw[:6], [3, 3, np.nan, np.nan, 5, 5])


def test_the_resolution_may_change_partway():
    data = pd.concat([frame(2), frame(1, "15min", "2024-01-03")])
    result = run(scenario(data, end="2024-01-03", period="15min"))
    assert totals(result)["expected"] == 48 * 480


def test_files_join_in_time_and_may_overlap_where_they_agree(tmp_path):
    frame()[:40].to_csv(tmp_path / "a.csv", index=False)
    frame()[30:].to_parquet(tmp_path / "b.parquet")
    tables = scenario([{"path": tmp_path / "*"}])
    assert totals(run(tables))["expected"] == 24 * 480
    frame(production=9.0)[39:].to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r"2024-01-02 15:00 UTC is 10 in .*a.csv but 9 in"):
        run(tables)


def test_a_frame_may_hold_its_times_in_the_index():
    data = frame().set_index("time").rename_axis(None).tz_convert("Asia/Tokyo")
    assert totals(run(scenario(data)))["expected"] == 24 * 480
