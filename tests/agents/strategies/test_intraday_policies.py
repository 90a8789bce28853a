"""The adaptive intraday policy, in markets where it is known whether trading is profitable."""

import numpy as np
import pytest
from builders import EXPECTED, frame, scenario
from scipy.signal import lfilter

from simulator import run


def result(premium, method="exact", end="2024-03-10"):
    """Errors last for hours. The venue is `premium` worse than day-ahead for whoever must trade."""
    error = lfilter([1], [1, -0.97], np.random.default_rng(0).normal(0, 0.6, 70 * 24)).clip(-8, 8)
    data = frame(70, forecast=10.0, production=10 + error, id_price=50 - premium * np.sign(error))
    agents = [EXPECTED, {"strategy": "expected-value", "intraday": "adaptive", "method": method}]
    venues = [{"name": "xbid", "price": "id_price", "closes": "30min before"}]
    return run(scenario(data, agents, "2024-03-01", end, intraday=venues))


def test_it_trades_where_that_pays_and_stays_out_where_it_does_not():
    cheap, expensive = result(0).summary, result(40).summary
    assert cheap.cost_reduction_pct[1] > 30
    assert expensive.intraday_mwh[1] < 0.02 * cheap.intraday_mwh[1]


def test_the_mip_and_exact_methods_make_the_same_trades():
    exact, literal = (
        result(0, method, "2024-03-01").ledger.intraday_mw for method in ("exact", "mip")
    )
    assert exact.abs().sum() > 1
    assert literal.tolist() == pytest.approx(exact.tolist(), abs=1e-6)
