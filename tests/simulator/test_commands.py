"""Test the command line: its output, its result files and its messages for bad input."""

import json
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import pandas as pd
import pytest
from builders import EXPECTED, SCENARIO_FILE, frame, scenario, write_files

from agents import Agent
from simulator import run

OWN_AGENT = """\
import numpy as np
from agents import Agent

class Mine(Agent):
    def __init__(self, share: float = 1.0):
        self.share = share

    def bid(self, gate):
        return {bid}
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_run_writes_results_and_says_what_it_read(windbid, tmp_path):
    done = windbid("run", write_files(tmp_path), "--out", "out", "--set", "market.imbalance_fee=1")
    assert (done.status, done.err) == (0, "")
    assert "22,944" in done.out  # 48 hours of 480 less a fee of 2
    assert pd.read_csv("out/summary.csv").revenue[0] == 22_944
    assert len(pd.read_parquet("out/ledger.parquet")) == 48
    info = json.loads(Path("out/run.json").read_text())
    assert info["scenario"]["market"]["imbalance_fee"] == 1
    assert info["inputs"] == {"data.csv": sha256(Path("data.csv").read_bytes()).hexdigest()}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("data.1.path=dta.csv", "no file 'dta.csv'. Paths start from the scenario's folder. Did"),
        ("data.1.columns={production='wind'}", "data.csv: it has no column 'wind'"),
        ("producer.forecast=forcast", "no column 'forcast'. Did you mean 'forecast'?"),
        ("market.setlement=dual", "unknown key 'setlement'. Did you mean 'settlement'?"),
        ("market.settlement=published", "needs the columns 'long_price' and 'short_price'"),
        ("agents.expected.strategy=quantil", "Did you mean 'quantile'?"),
        ("agents.expected.capacty=3", "Did you mean 'capacity'?"),
        ("end=2024-02-01", "has production and prices from 2024-01-01 to 2024-01-03"),
        ("end=2023-02-01", "is before start"),
        ("producer.capacity=0.02", "If the column is in kW"),
        ("market.price_impact=0.1", "such as -0.1"),
        ("market.timezone=Europe/Copenhagn", "Did you mean 'Europe/Copenhagen'?"),
        ("seed", "is not key=value"),
    ],
)
def test_bad_input_gets_one_message(windbid, tmp_path, assignment, message):
    done = windbid("run", write_files(tmp_path), "--set", assignment)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert not Path("results").exists()


def test_conflicting_duplicate_times_name_both_rows(windbid, tmp_path):
    done = windbid("run", write_files(tmp_path, pd.concat([frame(), frame(production=3.0)[:1]])))
    assert done.status == 2
    assert "rows 2 and 74 are both for 2024-01-01 00:00 UTC" in done.err


@pytest.mark.parametrize(
    ("bid", "message"),
    [
        ("gate.forecast() * np.nan", "the bid is NaN"),
        ("gate.forecast()[1:]", "has length 23, but the day has 24 periods"),
        ("None", "the bid is None"),
        ("gate.forecast() > 5", "bool values"),
        ("[True] + [1.0] * 23", "bool values"),
        ("gate.forecast() + 1j", "complex values"),
        ("['8'] * 24", "str values"),
        ("1 / 0", "ZeroDivisionError: division by zero"),
    ],
)
def test_a_failing_agent_is_named_and_earlier_results_stay(windbid, tmp_path, bid, message):
    file = write_files(tmp_path)
    windbid("run", file, "--out", "out")
    before = contents("out")
    Path("mine.py").write_text(OWN_AGENT.format(bid=bid))
    done = windbid("run", file, "--out", "out", "--set", "agents.1.strategy=mine.py:Mine")
    assert done.status == 2
    assert "agent 'expected' failed at the gate of 2024-01-01 12:00 UTC" in done.err
    assert message in done.err
    assert contents("out") == before


def test_an_interrupted_run_leaves_earlier_results(tmp_path):
    class Interrupted(Agent):
        def bid(self, gate):
            raise KeyboardInterrupt

    run(scenario(frame()), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        run(scenario(frame(), [{"strategy": Interrupted}]), tmp_path)
    assert contents(tmp_path) == before


def test_a_run_replaces_only_what_a_run_wrote(windbid, tmp_path):
    file = write_files(tmp_path)
    Path("summary.csv").write_text("mine")
    assert windbid("run", file, "--out", ".").status == 2
    Path("summary.csv").rename("notes.csv")
    windbid("run", file, "--out", ".", "--trace")
    assert Path("trace.csv").exists()
    assert windbid("run", file, "--out", ".").status == 0
    assert not Path("trace.csv").exists()
    assert Path("notes.csv").read_text() == "mine"


def test_a_users_agents_py_does_not_displace_the_package(tmp_path):
    text = SCENARIO_FILE.replace('"expected-value"', '"agents.py:Mine"\nshare = 0.5')
    write_files(tmp_path, text=text)
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "agents.py").write_text(OWN_AGENT.format(bid="self.share * gate.forecast()"))
    command = [Path(sys.executable).with_name("windbid"), "run", "scenario.toml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert b"21,120" in done.stdout  # 48 hours of 4 × 50 + 6 × 40


def test_a_name_that_looks_like_a_formula_is_escaped_in_csv(tmp_path):
    run(scenario(frame(), [EXPECTED | {"name": "=1+1"}]), tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv").agent[0] == "'=1+1"


def test_init_writes_a_scenario_that_checks_and_never_overwrites(windbid):
    assert windbid("init", "demo").status == 0
    checked = windbid("check", "demo.toml")
    assert "demo.toml is ready" in checked.out
    assert "synthetic" in checked.out
    assert windbid("init", "demo").status == 2


def test_a_missing_scenario_exits_with_a_message(windbid):
    done = windbid("run")
    assert (done.status, "Missing argument" in done.err) == (2, True)


def test_list_names_presets_strategies_and_rules(windbid):
    assert {"demo", "perfect-foresight", "published"} <= set(windbid("list").out.split())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_reads_the_same_in_any_common_encoding(tmp_path, encoding):
    file = write_files(tmp_path)
    file.write_bytes(SCENARIO_FILE.replace('"expected"', '"Ærø"').encode(encoding))
    assert run(file).summary.agent[0] == "Ærø"


def test_a_missing_file_says_where_to_download_it(windbid):
    Path("nb.py").touch()
    assert "Download it from github.com/groupoasys/" in windbid("run", "munoz2020").err
    error = windbid("run", "munoz2020", "--set", 'data=[{path="wind.csv"}]').err
    assert error.endswith("Correct the path.\n")
