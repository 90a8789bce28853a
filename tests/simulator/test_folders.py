"""Results folders never overwrite the user's files, and edited results are detected."""

import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from builders import SCENARIO_FILE, frame, scenario, write_files

from simulator import InputError, bid, load, run

WINDBID = Path(sys.executable).with_name("windbid")
FORMAT_1 = Path(__file__).parents[1] / "stored/format-1"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_offers_do_not_replace_a_run(tmp_path):
    run(scenario(frame()), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="holds a run, which offers will not replace"):
        bid(scenario(frame()), "2024-01-03", tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["summary.csv", "ledger.parquet", "report.html", "run.json"])
def test_an_edited_result_is_not_replaced(tmp_path, name):
    run(scenario(frame()), tmp_path)
    edited = (tmp_path / name).read_bytes().replace(b"expected", b"my_notes")
    (tmp_path / name).write_bytes(edited)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name} was edited"):
        run(scenario(frame()), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("is_released", [False, True])
def test_a_changed_ledger_is_refused(tmp_path, is_released):
    if is_released:
        shutil.copytree(FORMAT_1 / "run", tmp_path, dirs_exist_ok=True)
    else:
        run(scenario(frame()), tmp_path)
    ledger = load(tmp_path).ledger
    ledger.assign(revenue=2 * ledger.revenue).to_parquet(tmp_path / "ledger.parquet")
    with pytest.raises(InputError, match=r"ledger.parquet was changed"):
        load(tmp_path)


def test_an_earlier_releases_folder_gets_a_new_report_and_can_be_replaced(tmp_path, windbid):
    shutil.copytree(FORMAT_1 / "run", tmp_path / "old")
    assert windbid("report", "old").status == 0
    assert load("old").summary.revenue[0] == 24 * 480
    assert json.loads(Path("old/run.json").read_text())["format_version"] == 1
    assert run(scenario(frame(production=8.0)), "old").summary.revenue[0] == 24 * 400


def test_the_next_run_clears_what_a_killed_one_left(tmp_path):
    write_files(tmp_path, text=SCENARIO_FILE.replace("expected-value", "dying.py:Dying"))
    (tmp_path / "dying.py").write_text(
        "import os, agents\nclass Dying(agents.Agent):\n  def bid(self, gate): os._exit(9)"
    )
    done = subprocess.run([WINDBID, "run", "scenario.toml", "--out", "o"], cwd=tmp_path)
    assert (done.returncode, len(list(tmp_path.glob("o/.*")))) == (9, 1)
    run(scenario(frame()), tmp_path / "o")
    assert list(tmp_path.glob("o/.*")) == []


def test_a_full_disk_error_advises_freeing_space(tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    with pytest.raises(InputError, match=r"no room left on the disk. Free some space"):
        run(scenario(frame()), tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("redirection", [">&-", "| true"])
def test_results_are_saved_even_if_an_output_stream_is_closed(tmp_path, redirection):
    write_files(tmp_path)
    command = f"'{WINDBID}' run scenario.toml --out o --no-report {redirection}"
    done = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert load(tmp_path / "o").summary.revenue[0] == 48 * 480
