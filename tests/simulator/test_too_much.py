"""Oversized runs fail with one short message, and a killed command leaves no worker running."""

import subprocess
import sys
import time

import psutil
import pytest
from builders import EXPECTED, frame, scenario, write_files

from agents import Agent
from simulator import InputError, run


def test_a_run_past_the_limit_is_refused_before_its_data_is_read():
    agent = EXPECTED | {"count": 10_000, "battery": {"power_mw": 1, "energy_mwh": 2}}
    with pytest.raises(InputError, match=r"need about \d+ GB of memory, which is past the limit"):
        run(scenario([{"path": "absent.csv"}], [agent], "2015-01-01", "2023-12-31"))


@pytest.mark.parametrize(
    "changes",
    [
        {"producer.farms": [{"name": f"farm {n}", "capacity": 1} for n in range(20_000)]},
        {"market.settlement": "x" * 10**6},
        {"market.gate_closure": "twelve " * 10**5},
        {"market.price_cap": list(range(10**5))},
        {"agents.1.name": "a b " * 10**5},
    ],
)
def test_no_message_quotes_more_than_a_line(changes):
    tables = scenario(frame()) | ({"producer": {}} if "producer.farms" in changes else {})
    with pytest.raises(InputError) as refusal:
        run(tables, overrides=changes)
    assert len(str(refusal.value)) < 350


def test_running_out_of_memory_is_one_message_and_loses_nothing(windbid, tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    class Greedy(Agent):
        bid = exhausted

    with pytest.raises(InputError, match="ran out of memory"):
        run(scenario(frame(), [{"strategy": Greedy}]))
    write_files(tmp_path)
    windbid("run", "--no-report")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    monkeypatch.setattr("simulator.analysis.totals.daily.Daily.tables", exhausted)
    done = windbid("run")
    assert (done.status, done.err.count("\n"), "out of memory" in done.err) == (2, 1, True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.slow
@pytest.mark.parametrize("command", [("run", "demo"), ("sweep", "herding")])
def test_workers_end_with_a_killed_command(command, tmp_path):
    launch = [sys.executable, "-c", "from simulator.cli.app import main; main()"]
    with subprocess.Popen([*launch, *command, "--workers", "2"], cwd=tmp_path) as main:
        process, children = psutil.Process(main.pid), []
        while main.poll() is None and not any(c.cpu_times().user > 2.5 for c in children):
            time.sleep(0.1)
            children = process.children(recursive=True)
        main.kill()
    assert main.returncode < 0

    def living():
        return [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]

    psutil.wait_procs(children, timeout=10)
    assert living() == []
