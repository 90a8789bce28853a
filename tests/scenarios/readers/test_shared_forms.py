"""Tests that read the synthetic file layouts and the real tables in `../shared`."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from markets import InputError
from scenarios.loading import open_document
from scenarios.study import prepare_study

FORMS = Path(__file__).resolve().parents[4] / "shared/forms"
NAMES = sorted(path.parent.name for path in FORMS.glob("*/scenario.toml")) or ["absent"]


@pytest.mark.parametrize("name", NAMES)
def test_a_layout_is_read_correctly_or_reported_as_ambiguous(shared, name):
    folder = shared / "forms" / name
    word = pd.read_csv(folder.parent / "expected.csv", index_col="form").or_a_message_with[name]
    try:
        study = prepare_study(open_document(folder / "scenario.toml"))
        messages = study.warnings
    except InputError as error:
        study, messages = None, [str(error).replace(str(folder), "")]
    if isinstance(word, str) and any(word in text for text in messages):
        return
    assert study, messages
    right = pd.read_csv(folder / "right.csv", index_col="time", parse_dates=True)
    times = pd.to_datetime(study.archive.calendar.start_s, unit="s", utc=True)
    found = pd.DataFrame(study.archive.values, times).reindex(right.index)[right.columns]
    np.testing.assert_allclose(found, right, rtol=1e-6)


@pytest.mark.slow
def test_no_real_table_is_called_implausible(shared):
    warning_fragments = (
        "frozen",
        "marks a gap",
        "per kWh",
        "see the future",
        "unlike any",
        "any country",
    )
    for path in sorted((shared / "cases").glob("*.toml")):
        if "agents" in tomllib.loads(path.read_text("utf-8")):
            warnings = prepare_study(open_document(path)).warnings
            assert not [
                text for text in warnings if any(word in text for word in warning_fragments)
            ], path.name
