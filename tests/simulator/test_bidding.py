"""Tomorrow's offers equal those that a simulation submits."""

from pathlib import Path

import pandas as pd
import pytest
from builders import EXPECTED, frame, scenario, write_files

from agents.catalog import STRATEGIES
from scenarios.loading import open_document
from scenarios.study import prepare_study
from simulator import InputError, bid, run

DAY, GATE = pd.Timestamp("2025-01-05", tz="UTC"), pd.Timestamp("2025-01-04 12:00", tz="UTC")
SHORT = {"window_days": 20, "refit_days": 2}
SETTINGS = dict.fromkeys(("newsvendor", "regression", "learned-policy", "band"), SHORT) | {
    "replay": {"column": "forecast_b"},
    "price-maker": {"target": "level"},
}


@pytest.mark.parametrize("interaction", ["isolated", "shared"])
def test_every_strategy_offers_what_it_would_in_a_simulation(interaction):
    changes = {"market.timezone": "UTC", "end": "2025-01-07", "synthetic.history_days": 70}
    archive = prepare_study(open_document("demo").changed(changes)).archive
    whole = pd.DataFrame({name: column.values for name, column in archive.columns.items()})
    known = pd.DataFrame(
        {
            n: pd.Series(c.values).where(c.published_s <= GATE.timestamp())
            for n, c in archive.columns.items()
        }
    )
    whole["time"] = known["time"] = pd.to_datetime(archive.calendar.start_s, unit="s", utc=True)
    agents = [
        {"strategy": name, **SETTINGS.get(name, {})} for name in STRATEGIES if "perfect" not in name
    ]
    tables = scenario(
        whole, agents, "2025-01-02", "2025-01-07", 100, price_impact=-0.1, interaction=interaction
    )
    ledger = run(tables).ledger.set_index(["time", "agent"])

    offers = bid(
        tables | {"data": known[known.time < DAY + pd.Timedelta(days=1)], "end": "2025-01-03"},
        DAY.date(),
    )
    steps = offers.table.join(ledger.day_ahead_price, on=["time", "agent"])
    sold = steps[~(steps.price > steps.day_ahead_price)].groupby(["time", "agent"]).bid_mw.last()
    assert len(sold) == 24 * len(agents)
    assert sold.tolist() == pytest.approx(ledger.bid_mw[sold.index].tolist(), abs=1e-9)
    assert offers.warnings == []


def test_the_command_writes_plain_quantities_without_a_price(windbid, tmp_path):
    assert windbid("bid", write_files(tmp_path), "--day", "2024-01-03", "--out", "o").status == 0
    lines = Path("o/bids.csv").read_text().splitlines()
    assert lines[0].startswith("time,agent,price,bid_mw")
    assert lines[1].startswith("2024-01-03 00:00:00+00:00,expected,,8.0")


def test_a_yardstick_needs_the_outcomes_and_a_day_needs_a_forecast():
    data, agents = (
        frame(),
        [EXPECTED, {"strategy": "perfect-forecast"}, {"strategy": "perfect-foresight"}],
    )
    assert bid(scenario(data, agents), "2024-01-03").table.bid_mw.unique().tolist() == [8, 10]
    data.loc[35:, "production"] = None
    assert "Left out" in bid(scenario(data, agents), "2024-01-03").warnings[0]
    with pytest.raises(InputError, match="no forecast for 2024-01-09"):
        bid(scenario(data), "2024-01-09")
