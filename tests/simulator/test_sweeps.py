"""Test sweeps run serially, on a local cluster, and on a two-worker scheduler on loopback."""

import json
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from builders import EXPECTED, SCENARIO_FILE, frame, random_frame, scenario, write_files

from simulator import InputError, sweep

BIN = Path(sys.executable).parent
AGENT = """
import os, pathlib, time
from agents import Agent

class Mine(Agent):
    def __init__(self, share: float = 1.0):
        self.share = share

    def bid(self, gate):
        fuse, hold = (pathlib.Path({folder!r}, name) for name in ("fuse", "hold"))
        if self.share == 0.3 and fuse.exists():
            fuse.unlink()
            os._exit(1)
        while self.share == 0.6 and hold.exists():
            time.sleep(0.05)
        return gate.forecast() / self.share + gate.rng.random(gate.periods)
"""
GRID = """
[[agents]]
strategy = "mine.py:Mine"
name = "mine"

[sweep]
agents.mine.share = [0.2, 0.3, 0.4, 0.6]
replications = 2
block_days = 1
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "mine.py").write_text(AGENT.format(folder=str(tmp_path)))
    return write_files(tmp_path, random_frame(0), SCENARIO_FILE + GRID)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def scheduler(tmp_path_factory):
    """Start a scheduler and two workers outside the scenario's folder, without restarts."""
    home = tmp_path_factory.mktemp("cluster")
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", "scheduler.json"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "1"]] * 2]
    processes = [
        subprocess.Popen([BIN / "dask", *role, *common], cwd=home, stderr=subprocess.DEVNULL)
        for role in roles
    ]
    try:
        file = home / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def command(study, *options):
    arguments = [BIN / "windbid", "sweep", study, "--out", study.parent / "out", *options]
    return subprocess.Popen(arguments, stdout=subprocess.DEVNULL)


def same_as_serial(study):
    sweep(study, study.parent / "serial", workers=0)
    return len({(study.parent / f / "sweep.csv").read_text() for f in ("out", "serial")}) == 1


@pytest.mark.slow
def test_a_killed_worker_costs_only_a_retry(study, scheduler):
    (study.parent / "fuse").touch()
    assert command(study, "--scheduler", scheduler[0]).wait(120) == 0
    assert sorted(process.poll() or 0 for process in scheduler[1]) == [0, 0, 1]
    assert same_as_serial(study)


@pytest.mark.slow
def test_a_killed_sweep_resumes(study, scheduler):
    (study.parent / "hold").touch()
    first = command(study, "--scheduler", scheduler[0])
    wait_for(lambda: len(list(study.parent.glob("out/variants/*.json"))) >= 2)
    first.kill()
    first.wait()
    (study.parent / "hold").unlink()
    assert command(study, "--scheduler", scheduler[0]).wait(120) == 0
    assert 2 <= json.loads((study.parent / "out/run.json").read_text())["reused"] <= 6
    assert same_as_serial(study)


@pytest.mark.slow
def test_a_script_with_no_main_guard_gets_a_local_cluster(study):
    (study.parent / "go.py").write_text(
        "import simulator\nsimulator.sweep('scenario.toml', 'out', workers=2)"
    )
    subprocess.run([sys.executable, "go.py"], cwd=study.parent, check=True, timeout=120)
    assert same_as_serial(study)


@pytest.mark.slow
def test_only_changed_variants_are_done_again(study):
    def reused():
        return sweep(study, study.parent / "out", workers=0).info["reused"]

    assert (reused(), reused()) == (0, 8)
    study.write_text(study.read_text().replace("0.2,", "0.25,"))
    assert reused() == 6
    random_frame(1).to_csv(study.parent / "data.csv", index=False)
    assert reused() == 0
    (study.parent / "mine.py").write_text(AGENT.format(folder="elsewhere"))
    assert reused() == 0


def test_rows_match_a_hand_calculation_and_all_variants_share_their_replications():
    grid = {"market.imbalance_fee, producer.capacity": [[0, 20], [1, 30]]}
    table = sweep(scenario(frame()) | {"sweep": grid}, workers=0).table
    assert list(table)[:4] == ["market.imbalance_fee", "producer.capacity", "agent", "periods"]
    assert table.revenue.tolist() == [24 * 480, 24 * 478]
    grid = {"market.settlement": ["dual", "single"], "replications": 2}
    changes = {"agents": [EXPECTED], "end": "2025-01-05", "sweep": grid}
    energy = sweep("demo", overrides=changes, workers=0).table.energy_mwh
    assert energy[0] == energy[2] != energy[1] == energy[3]


def test_a_failed_variant_is_a_row_and_the_others_finish(study, windbid):
    (study.parent / "mine.py").write_text(
        AGENT.replace("/ self.share", "* (1 / (self.share - 0.4))").format(folder=".")
    )
    assert windbid("sweep", study, "--workers", 0, "--out", "out").status == 1
    table = pd.read_csv("out/sweep.csv")
    assert table.error.dropna().str.contains("ZeroDivisionError").tolist() == [True, True]
    assert table.revenue.count() == 12


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"market.setlement": ["dual"]}, "Did you mean 'settlement'"),
        ({"market.imbalance_fee": [0, -1]}, "imbalance_fee = -1"),
        ({"market.settlement": ["dual", "published"]}, "needs the columns"),
        ({"seed": list(range(500)), "replications": 500}, "past the limit"),
        ({"seed": 3}, "needs a list"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(tmp_path, grid, message):
    with pytest.raises(InputError, match=message):
        sweep(scenario(frame()) | {"sweep": grid}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_an_unreachable_scheduler_is_named(study):
    with socket.socket() as closed:  # our own port, on which nothing listens
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        arguments = [BIN / "windbid", "sweep", study, "--scheduler", address]
        done = subprocess.run(
            arguments, cwd=study.parent, capture_output=True, text=True, check=False
        )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "no Dask scheduler answers" in done.stderr


def test_the_dk1_sweep_matches_the_reference_revenue(shared):
    result = sweep(shared / "cases/dk1_sweep.toml", workers=0)
    table = result.table
    assert 157532969.08 <= table.revenue[2] <= 157533284.14  # as dk1_single in expected.csv
    single = result.effects.query("variant == 3 and metric == 'revenue'").iloc[0]
    assert single.difference == pytest.approx(table.revenue[2] - table.revenue[0])
    assert 0 < single.low < single.difference < single.high


PACKAGED = """
import pathlib, pyarrow.parquet
from agents import Agent
from helpers.sizes import SHARE

class Mine(Agent):
    def bid(self, gate):
        from late import MORE
        offset = float((pathlib.Path(__file__).parent / "offset").read_text())
        table = pyarrow.parquet.read_table("weights.parquet")
        return SHARE * gate.forecast() + offset + MORE + table["mw"][0].as_py()
"""


@pytest.fixture
def packaged(tmp_path, monkeypatch):
    """An agent with a package, a late import, a file that Python opens and one that it does not."""
    monkeypatch.chdir(tmp_path)
    Path("helpers").mkdir()
    files = {"mine.py": PACKAGED, "helpers/__init__.py": "", "helpers/sizes.py": "SHARE = 0.5"}
    for name, text in (files | {"late.py": "MORE = 0", "offset": "0"}).items():
        Path(name).write_text(text)
    pd.DataFrame({"mw": [0]}).to_parquet("weights.parquet")
    text = SCENARIO_FILE.replace("expected-value", "mine.py:Mine")
    return write_files(tmp_path, text=text + "[sweep]\nseed = [0]\n")


def bid_mw(result):
    """Each hour earns 50 for a MW sold and 40 for the rest of its 10 MW."""
    return (result.table.revenue[0] / 48 - 400) / 10


def test_nothing_stale_is_resumed(packaged):
    def again(**options):
        result = sweep(packaged, "out", workers=0, report=False, **options)
        return bid_mw(result), result.info["reused"]

    assert (again(), again(), again(fresh=True)) == ((4, 0), (4, 1), (4, 0))
    for name, text, mw in (
        ("helpers/sizes.py", "SHARE = 0.0", 0),
        ("late.py", "MORE = 1", 1),
        ("offset", "2", 3),
    ):
        Path(name).write_text(text)
        assert (again(), again()) == ((mw, 0), (mw, 1))
    pd.DataFrame({"mw": [4]}).to_parquet("weights.parquet")
    assert again() == (7, 0)


def test_local_workers_run_what_a_run_does(packaged):
    assert bid_mw(sweep(packaged, workers=1)) == 4


@pytest.mark.slow
def test_remote_workers_get_the_files_that_are_listed(packaged, scheduler):
    failed = sweep(packaged, scheduler=scheduler[0])
    assert "list them as `files`" in failed.table.error[0]
    files = {"sweep.files": ["late.py", "offset"]}
    for reused in (0, 1):
        result = sweep(packaged, "out", scheduler=scheduler[0], overrides=files)
        assert (bid_mw(result), result.info["reused"]) == (4, reused)


@pytest.mark.slow
def test_a_variant_that_kills_its_worker_fails_alone(study):
    (study.parent / "mine.py").write_text(
        AGENT.replace("fuse.exists()", "True").replace("fuse.unlink()", "").format(folder=".")
    )
    table = sweep(study, workers=2, overrides={"sweep.replications": 1}).table
    assert table.dropna(subset="error")["agents.mine.share"].tolist() == [0.3]


@pytest.mark.slow
@pytest.mark.parametrize("victims", [slice(1), slice(1, 3)], ids=["scheduler", "workers"])
def test_a_cluster_that_goes_away_ends_in_one_message(study, scheduler, victims):
    (study.parent / "hold").touch()
    arguments = [BIN / "windbid", "sweep", study, "--out", "out", "--scheduler", scheduler[0]]
    with subprocess.Popen(
        arguments, cwd=study.parent, stderr=subprocess.PIPE, text=True
    ) as running:
        wait_for(lambda: list(study.parent.glob("out/variants/*.json")))
        for process in scheduler[1][victims]:
            process.kill()
        error = running.communicate(timeout=90)[1]
    assert (running.returncode, "are gone" in error, "Traceback" in error) == (2, True, False), (
        error
    )


@pytest.mark.slow
def test_ctrl_c_stops_a_sweep_while_workers_start(study):
    (study.parent / "hold").touch()
    running = command(study)
    wait_for(lambda: psutil.Process(running.pid).children())
    running.send_signal(signal.SIGINT)
    assert running.wait(60) == 130
