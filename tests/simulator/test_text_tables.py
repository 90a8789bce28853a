"""Test the LaTeX and Markdown tables, the labels on intervals, and figures per MWh."""

import re
from pathlib import Path

import numpy as np
import pytest
from builders import EXPECTED, frame, scenario

from agents import Agent
from simulator import InputError, load, run, sweep
from simulator.analysis.statistics import digest
from simulator.report.markup import Row, TextTable, latex, markdown

STORED = Path(__file__).parents[1] / "stored" / "format-1"
NOT_CORRECTED = "not corrected for multiple comparisons"


class Charging(Agent):
    def bid(self, gate):
        return np.full(gate.periods, -5.0)

    def dispatch(self, delivery):
        return np.full_like(delivery.position_mw, -5.0)


def test_every_special_character_is_escaped():
    name = "[a]&%$#_{}~^\\<>|`*\r\nb"
    table = TextTable("Title", ["Agent", "Gain"], [Row("", name, ["-1,200"])], "95 %")
    assert (
        r"{[}a{]}\&\%\$\#\_\{\}\textasciitilde{}\textasciicircum{}\textbackslash{}\textless{}"
        r"\textgreater{}\textbar{}\textasciigrave{}{*} b & \textminus{}1,200 \\"
    ) in latex(table).splitlines()
    assert r"| \[a\]&amp;\%\$\#\_\{\}\~\^\\&lt;&gt;\|\`\* b | -1,200 |" in markdown(table)


def test_a_long_latex_table_is_split_between_pages():
    rows = [Row(f"fee {n // 10}", f"agent {n}", ["1"]) for n in range(100)]
    text = latex(TextTable("Title", ["Agent", "Gain"], rows, ""))
    assert text.count(r"\toprule") == text.count(r"\end{table}") == 3
    assert re.findall(r"agent (\d+)", text) == [str(n) for n in range(100)]


def test_a_runs_comparison_is_printed_from_its_folder(windbid, tmp_path):
    # The baseline sells 8 of its 10 MW at 50, and gets 40 for the rest: 480 an hour.
    agents = [EXPECTED] + [
        {"name": f"sell_{mw}", "strategy": "replay", "column": f"forecast_{mw}"} for mw in (9, 10)
    ]
    data = frame(22, forecast_9=9.0, forecast_10=10.0)
    result = run(scenario(data, agents, end="2024-01-21"), tmp_path / "out", report=False)
    text = windbid("report", tmp_path / "out", "--format", "markdown").out
    assert text.strip() == result.to_markdown("comparison").strip()
    assert r"| sell\_9 | 235,200 | 4,800 | +4,800 | +4,800 to +4,800 |" in text
    assert NOT_CORRECTED in text
    assert NOT_CORRECTED in result.verdict
    assert not (tmp_path / "out" / "report.html").exists()
    for options in (["--format", "pdf"], ["--table", "effects"], ["--format", "latex", "--open"]):
        assert windbid("report", tmp_path / "out", *options).status == 2
    with pytest.raises(InputError, match=r"no 'effects' table.*comparison"):
        result.to_latex("effects")


def test_a_sweeps_effects_are_the_same_when_loaded(tmp_path):
    document = scenario(frame(22), end="2024-01-21") | {"sweep": {"market.imbalance_fee": [0, 2]}}
    result = sweep(document, tmp_path, workers=0, report=False)
    row = "| imbalance fee 2 EUR/MWh | expected: revenue, EUR | 230,400 | -1,920 |"
    assert row in result.to_markdown()
    assert load(tmp_path).to_latex("effects") == result.to_latex()
    assert NOT_CORRECTED in result.verdict


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_results_of_the_first_format_give_tables_labelled_as_synthetic(kind):
    result = load(STORED / kind)
    assert r"\bottomrule" in result.to_latex()
    assert "synthetic" in result.to_markdown()


def test_per_mwh_is_per_mwh_of_wind_in_sentences_and_tables():
    battery = {"power_mw": 5, "energy_mwh": 1000}
    agents = [
        {"name": "hybrid", "strategy": Charging, "battery": battery},
        {"name": "store", "strategy": Charging, "battery": battery, "capacity": 0},
    ]
    grid = {"sweep": {"market.imbalance_fee": [0, 1]}}
    result = sweep(scenario(frame(), agents) | grid, workers=0)
    levels = digest.producers(result.table, ["market.imbalance_fee"])
    revenue = result.table.query("agent == 'hybrid'").revenue
    assert levels.query("entry == 'hybrid'").revenue.tolist() == pytest.approx(list(revenue / 240))
    effect = result.effects.query("agent == 'hybrid' and metric == 'revenue_per_mwh'").iloc[0]
    assert effect.base == pytest.approx(levels.revenue[0])
    assert levels.query("entry == 'store'").revenue.isna().all()
    assert "revenue of store stays at -6,000 EUR." in result.verdict
    alone = sweep(scenario(frame(), agents[1:]) | grid, workers=0)
    assert "revenue of store stays at -6,000 EUR." in alone.verdict
    assert "Change in revenue" in alone.figures
