"""The presets' ledgers stay as they are, unless a change means to alter a result.

These figures come from windbid itself, so they show change and prove nothing right.
After a deliberate change, `python tests/test_pinned.py` writes them again.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from scenarios.loading import open_document
from simulator import run

PINNED = Path(__file__).parent / "stored/pinned.json"
PRESETS = [
    "demo",
    "bertrand2017",
    "dtu2024",
    "risso2021",
    "dual-vs-single",
    "herding",
    "wind-growth",
]
COLUMNS = ["forecast_mw", "bid_mw", "production_mw", "imbalance_price", "revenue", "imbalance_cost"]


def fingerprints(preset):
    """Each agent's first three days, with weights that tell one period from another."""
    start = np.datetime64(open_document(preset).scenario().start)
    ledger = run(preset, overrides={"end": str(start + 2)}).ledger
    return {
        agent: (np.linspace(1, 2, len(rows)) @ rows[COLUMNS].fillna(0)).round(4).tolist()
        for agent, rows in ledger.groupby("agent")
    }


@pytest.mark.parametrize("preset", PRESETS)
def test_a_presets_ledger_is_unchanged(preset):
    pinned, found = json.loads(PINNED.read_text("utf-8"))[preset], fingerprints(preset)
    assert found.keys() == pinned.keys()
    for agent in pinned:
        assert found[agent] == pytest.approx(pinned[agent], rel=1e-6, abs=1e-3), agent


if __name__ == "__main__":
    text = json.dumps({preset: fingerprints(preset) for preset in PRESETS})
    PINNED.write_text(text.replace("], ", "],\n").replace("}, ", "},\n") + "\n", "utf-8")
