"""Test `equilibrium` on games with known solutions.

Each strategy withholds some MW from its bid, and the settlement rule sets what those MW earn.
"""

import numpy as np
import pandas as pd
import pytest
from builders import frame, scenario

import simulator
from agents import Agent
from markets import InputError, SettlementRule
from simulator.cli.equilibrium_tables import show_equilibria


class Keep(Agent):
    def __init__(self, mw: float = 0.0):
        self.mw = mw

    def bid(self, gate):
        return gate.forecast() - self.mw


class Lookup(SettlementRule):
    """A surplus gets the day-ahead price and a premium that depends on all producers' surplus."""

    def __init__(self, surpluses_mw: list[float], premiums: list[float]):
        self.points = surpluses_mw, premiums

    def prices(self, data, shift):
        price = data["day_ahead_price"] + np.interp(-shift, *self.points)
        return price, price


def game(producers, keeps, days=1, data=None, **market):
    agents = [{"name": f"keep-{mw}", "strategy": Keep, "mw": mw} for mw in keeps]
    if data is None:
        data = frame(days + 2, production=50.0, forecast=50.0, imbalance_price=60.0)
    end = (pd.Timestamp("2024-01-01") + pd.Timedelta(days=days)).date()
    market = {"settlement": "single", "interaction": "shared", "price_impact": -0.1} | market
    document = scenario(data, agents, end=end, capacity=100, timezone="Asia/Tokyo", **market)
    return document | {"equilibrium": {"producers": producers}}


def lookup(surpluses_mw, premiums):
    rule = {"surpluses_mw": surpluses_mw, "premiums": premiums}
    return {"settlement": Lookup, "rule": rule, "price_impact": -1}


def solve(document, *out, **options):
    return simulator.equilibrium(document, *out, **{"workers": 0} | options)


def test_a_cournot_game_with_a_fee_is_solved_stored_and_resumed(tmp_path, capsys):
    # Each of three keeps (10 - fee) / (0.1 × 4) MW back: 25 with no fee, and 10 at a fee of 6.
    document = game(3, [0, 10, 25], days=21) | {"sweep": {"market.imbalance_fee": [0, 6]}}
    result = solve(document, tmp_path)
    rows = result.equilibria
    assert rows[["market.imbalance_fee", "agent", "producers"]].values.tolist() == [
        [0, "keep-25", 3],
        [6, "keep-10", 3],
    ]
    hours = 21 * 24
    assert rows.revenue.tolist() == pytest.approx([hours * (2500 + 62.5), hours * (2500 + 10)])
    assert (rows[["regret", "regret_low", "regret_high"]] == 0).all(axis=None)
    producers = result.parties.query("party == 'producers'").set_index("reaction").difference
    assert producers["none"] == pytest.approx(-6 * 75 * hours)
    assert producers["equilibrium"] == pytest.approx(3 * (10 - 62.5) * hours)
    assert "the only equilibrium is 3 keep-10" in result.verdict
    assert "undetermined" not in result.verdict
    assert "at equilibrium the system cost" in result.verdict.splitlines()[0]
    assert "If no producer switched strategy, it would change by exactly 0 EUR" in result.verdict
    assert "Change in system cost by component, at equilibrium" in result.figures

    loaded = simulator.load(tmp_path)
    assert loaded.verdict == result.verdict
    assert loaded.to_markdown("effects") == result.to_markdown()
    assert "Payoffs with imbalance fee 6 EUR/MWh" in loaded.figures
    again = solve(document, tmp_path, report=False)
    assert again.info["reused"] == again.info["runs"] == 20
    show_equilibria(again, details=False)
    assert "3 keep-25" in capsys.readouterr().out


def test_a_game_of_coordination_has_two_equilibria():
    result = solve(game(3, [0, 10], **lookup([10, 20, 30], [-2, -1, 3])))
    assert result.equilibria.mix.tolist() == ["3 keep-0", "3 keep-10"]
    assert "2 equilibria" in result.verdict
    assert "a significance test needs 20 days" in result.verdict


def test_a_cyclic_game_has_no_equilibrium_and_reports_the_least_regret():
    # Two producers keep -1, 2 or 4 MW. Draw premiums until plain arithmetic finds no stable pair.
    keeps, sums = [-1, 2, 4], [-2, 1, 3, 4, 6, 8]
    for seed in range(2000):
        premiums = np.random.default_rng(seed).integers(-9, 10, 6).tolist()
        pay = {(a, b): a * premiums[sums.index(a + b)] for a in keeps for b in keeps}
        regret = {
            (a, b): max(
                max(pay[c, b] for c in keeps) - pay[a, b], max(pay[c, a] for c in keeps) - pay[b, a]
            )
            for a, b in pay
        }
        if min(regret.values()) > 0:
            break
    result = solve(game(2, keeps, **lookup(sums, premiums)))
    assert result.equilibria.regret.max() == pytest.approx(24 * min(regret.values()))
    assert "There is no equilibrium" in result.verdict


def test_best_responses_solve_a_large_game_and_report_an_incomplete_search():
    # With k farms keeping 10 MW, each earns 10 × (10.5 - k), so the tenth gains and the next loses.
    data = frame(3, production=50.0, forecast=50.0, imbalance_price=60.5)
    document = game(12, [0, 10, 30], data=data)
    document["equilibrium"]["most_mixes"] = 20
    result = solve(document)
    assert result.equilibria.producers.tolist() == [2, 10]
    assert result.info["runs"] < 91
    assert "not complete" in result.verdict
    assert result.verdict.startswith("The result is undetermined: ")


def test_a_change_is_judged_on_the_same_producer():
    # The farms differ far more in revenue than any strategy does. Keeping 10 MW pays for one alone.
    sizes = {f"farm{n}": 20.0 * n for n in (1, 2, 3)}
    columns = sizes | {f"{name}_forecast": mw for name, mw in sizes.items()}
    document = game(3, [0, 10], data=frame(3, imbalance_price=51.5, **columns))
    document["producer"] |= {"production": "farm{n}", "forecast": "farm{n}_forecast"}
    result = solve(document)
    assert result.equilibria.producers.tolist() == [2, 1]
    assert result.info["runs"] == 8
    assert result.equilibria.best_change_gain.tolist() == pytest.approx([-5 * 24, -5 * 24])


def test_noise_makes_an_equilibrium_uncertain():
    noise = np.random.default_rng(1).normal(0, 20, 32).repeat(24)
    data = frame(32, production=50.0, forecast=50.0, imbalance_price=51.5 + noise - noise.mean())
    result = solve(game(2, [0, 10], days=30, data=data))
    assert (result.equilibria.regret_high > 0).all()
    assert "cannot tell" in result.verdict
    assert result.verdict.startswith("The result is undetermined: ")
    assert "undetermined" in result.to_latex("equilibria")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"market.interaction": "isolated"}, "no game"),
        ({"equilibrium": None}, r"no \[equilibrium\] table"),
        ({"sweep": {"seed": list(range(9000))}}, "past the limit"),
        ({"agents.keep-10.mw": "much"}, "keep-10"),
    ],
)
def test_bad_games_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve(game(3, [0, 10]), overrides=change)


@pytest.mark.slow
def test_dask_gives_the_same_games():
    document = game(3, [0, 10]) | {"sweep": {"market.imbalance_fee": [0, 8.5]}}
    pd.testing.assert_frame_equal(solve(document, workers=2).equilibria, solve(document).equilibria)
