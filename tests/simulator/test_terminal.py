"""Test what `windbid run` prints, and the `--open` option."""

import textwrap
from pathlib import Path

import numpy as np
import pytest
from builders import SCENARIO_FILE, frame, write_files


def crowd(folder, count):
    """Write a scenario with a baseline, `count` competing agents and one benchmark.

    Agent n bids 8 + n / 25 MW of the true 10 MW, so the last one gains most.
    """
    noise = np.random.default_rng(0).normal(0, 0.01, 30 * 24)
    table = frame(30, **{f"forecast_{n}": 8 + n / 25 + noise for n in range(1, count + 1)})
    agents = "".join(
        f'[[agents]]\nname = "rival{n}"\nstrategy = "replay"\ncolumn = "forecast_{n}"\n'
        for n in range(1, count + 1)
    )
    text = SCENARIO_FILE.replace("2024-01-03", "2024-01-30") + agents
    return write_files(folder, table, text + '[[agents]]\nstrategy = "perfect-forecast"\n')


@pytest.mark.parametrize("count", [1, 10, 45])
def test_a_run_fits_on_one_screen_with_the_best_first(windbid, tmp_path, count):
    lines = windbid("run", crowd(tmp_path, count)).out.splitlines()
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in lines) <= 35
    rows = lines[[line[:1] for line in lines].index("─") + 1 :]
    names = [row.split()[0] for row in rows[: rows.index("")]]
    assert names[0] == f"rival{count}"
    assert "expected" in names
    assert ("summary.csv has all 47 agents." in lines) == (count == 45)
    assert lines[-1].endswith(str(Path("results/scenario/report.html")))


def test_details_add_the_other_tables_and_no_p_is_zero(windbid, tmp_path):
    file = crowd(tmp_path, 2)
    short, long = windbid("run", file).out, windbid("run", file, "--details").out
    assert ("From deliberate" in short, "From deliberate" in long) == (False, True)
    for text in (long, Path("results/scenario/report.html").read_text().split("<script>")[0]):
        assert "0.001" in text
        assert "0.000" not in text


def test_open_shows_the_report_or_says_why_not(windbid, tmp_path, monkeypatch):
    opened, file = [], write_files(tmp_path)
    monkeypatch.setattr("webbrowser.open", lambda url: opened.append(url) or len(opened) == 1)
    assert windbid("run", file, "--out", "a b", "--open").err == ""
    assert "No browser could be started" in windbid("report", "a b", "--open").err
    assert opened == [(tmp_path / "a b/report.html").resolve().as_uri()] * 2
    refused = windbid("run", file, "--out", "c", "--open", "--no-report")
    assert (refused.status, Path("c").exists()) == (2, False)
