"""Tests of the warnings about columns that are public at gate closure but leak outcomes."""

import numpy as np
import pytest
from builders import random_frame, scenario

from scenarios.loading import open_document
from scenarios.study import prepare_study
from simulator import load, run

LEAKS = {
    "forecast_error": lambda t, noise: t.production - t.forecast,
    "most_recent_forecast": lambda t, noise: t.production + 2 * noise,
    "spread_forecast": lambda t, noise: t.imbalance_price - t.day_ahead_price + 8 * noise,
    "price_forecast": lambda t, noise: t.day_ahead_price,
}


def with_column(name, make, **source):
    table = random_frame(0, 30)
    table[name] = make(table, np.random.default_rng(1).normal(size=len(table)))
    return scenario([{"frame": table, **source}], end="2024-01-30", settlement="single")


@pytest.mark.parametrize("name", LEAKS)
def test_a_leaking_column_gets_a_warning_that_gives_the_fix(tmp_path, name):
    result = run(with_column(name, LEAKS[name]), tmp_path)
    fix = f'known = {{ {name} = "outcome" }}'
    assert [fix in warning for warning in result.warnings] == [True]
    assert fix in load(tmp_path).verdict
    assert "may let agents see the future" in result.verdict
    assert f"{name}&#39; is public at the gate" in (tmp_path / "report.html").read_text("utf-8")
    assert run(with_column(name, LEAKS[name], known={name: "outcome"})).warnings == []


def test_a_second_provider_gets_no_leak_warning():
    assert run(with_column("forecast_b", lambda t, noise: t.forecast + noise)).warnings == []


@pytest.mark.parametrize(
    "case", ["dk1_adaptive", "dk1_single", "belgium_adaptive", "heftcom_adaptive", "exports_entsoe"]
)
def test_real_day_ahead_forecasts_get_no_leak_warning(shared, case):
    assert prepare_study(open_document(shared / f"cases/{case}.toml")).cautions == []
