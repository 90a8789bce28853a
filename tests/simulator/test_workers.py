"""A run gives the same results on any number of processes, and stops cleanly."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from threadpoolctl import threadpool_limits

from agents import Agent
from agents.forecasting.production.learners import nearest_neighbours
from scenarios.loading import open_document
from scenarios.study import prepare_study
from simulator import InputError, run
from simulator.engine.partition import partition

BATTERY = {"power_mw": 5, "energy_mwh": 10}


class Noting(Agent):
    days = []  # noqa: RUF012

    def bid(self, gate):
        self.days.append(gate.day)
        return 0.9 * gate.forecast()


def mixed(**market):
    return {
        "start": "2025-03-27",
        "end": "2025-04-01",
        "synthetic": {"history_days": 45, "farms": 2},
        "market": {"zone": "DK1", "price_impact": -0.05, **market},
        "agents": [
            {"strategy": "expected-value", "intraday": "follow"},
            {"strategy": "adaptive", "battery": BATTERY, "curtail": True},
            {"strategy": "newsvendor", "window_days": 15},
            {"strategy": "price-maker", "curtail": True},
            {"strategy": "quantile", "count": 2, "group": "g", "production": "farm1_production"},
            {"strategy": Noting},
        ],
    }


@pytest.mark.slow
def test_every_table_is_the_same_on_three_processes_as_on_one():
    scenario, steps = (
        mixed(intraday=[{"name": "a", "price": "ida1_price", "closes": "15:00 D-1"}]),
        [],
    )
    one = run(scenario, workers=1)
    Noting.days.clear()
    three = run(scenario, workers=3, progress=lambda *step: steps.append(step))
    assert len(Noting.days) == 6  # the user's agent ran in this process
    assert (steps[-1], steps) == ((6, 6), sorted(set(steps)))
    assert one.warnings == three.warnings
    assert one.records.keys() == three.records.keys()
    for name in ("ledger", "summary", "comparison", "daily", "trades", "assets", "groups"):
        assert len(getattr(one, name))
        pd.testing.assert_frame_equal(getattr(one, name), getattr(three, name), check_exact=True)
    for name, record in one.records.items():
        pd.testing.assert_frame_equal(record, three.records[name], check_exact=True)


def test_workers_are_used_only_if_the_run_can_be_split_and_gets_faster(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)

    def processes(scenario, workers=None):
        return partition(prepare_study(open_document(scenario)), workers)[1]

    assert (processes("demo"), processes("demo", 1), processes(mixed())) == (2, 1, 1)
    assert processes(mixed(interaction="shared"), 4) == 1
    with pytest.raises(InputError, match="1 or more"):
        run("demo", workers=-1)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import simulator\nprint('started')\n"
        "simulator.run('bertrand2017', overrides={'synthetic.history_days': 60}, workers=2)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("started\n", "")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
@pytest.mark.parametrize("delay_s", [0, 1.5])
def test_ctrl_c_leaves_no_process_traceback_or_file(tmp_path, delay_s):
    command = [sys.executable, "-c", "from simulator.cli.app import main; main()"]
    with subprocess.Popen(
        [*command, "run", "demo", "--workers", "2", "--set", "end=2027-01-01"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        workers = []
        while not workers and process.poll() is None:
            children = psutil.Process(process.pid).children()
            workers = [child for child in children if "popen_loky" in " ".join(child.cmdline())]
        time.sleep(delay_s)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors, list(tmp_path.iterdir())) == (130, False, [])
    assert not psutil.wait_procs(workers, timeout=10)[1]


def test_ties_among_neighbours_do_not_depend_on_the_number_of_threads():
    rng = np.random.default_rng(0)
    features, target = rng.integers(17, size=(3000, 3)) / 16, rng.uniform(size=3000)
    predict, votes = nearest_neighbours(features, target, 10), []
    for threads in (1, 4):
        with threadpool_limits(threads):
            votes.append(predict(features[:96]).tolist())
    assert votes[0] == votes[1]
