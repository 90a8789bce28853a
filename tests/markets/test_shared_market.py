"""Many producers in one market: the auction, the system's results and the sum of all money."""

import numpy as np
import pytest
from builders import EXPECTED, frame, random_frame, scenario
from hypothesis import given
from hypothesis import strategies as st

from agents import Agent, Curves
from agents.models.solver import Model, weighted_sum
from markets.venues.auction import clear
from simulator import run

AUCTION = {"demand": 25, "merit_order": [[10, 20], [10, 60], [10, 90]]}


class Random(Agent):
    def bid(self, gate):
        return Curves([-10, 30], np.sort(gate.rng.uniform(0, 20, (gate.periods, 2))))


def cleared(prices, volumes, demand):
    price, accepted, _ = clear(
        np.array([prices], float), np.array([volumes], float), np.array([demand]), 999
    )
    return price[0], accepted[0].tolist()


@given(st.integers(0, 10_000))
def test_clearing_matches_the_welfare_program(seed):
    rng = np.random.default_rng(seed)
    prices, volumes, demand = rng.integers(-3, 4, 8) * 10, rng.uniform(0, 10, 8), rng.uniform(1, 55)
    model = Model()
    sold = [model.variable(0, volume) for volume in (*volumes, np.inf)]  # the last is shed load
    balance = model.require(weighted_sum([1] * 9, sold) == demand)
    model.minimise(weighted_sum([*prices, 999], sold))
    cost, (price, accepted) = model.solve().objective, cleared(prices, volumes, demand)
    assert price == pytest.approx(balance.pi)
    assert prices @ accepted + 999 * (demand - sum(accepted)) == pytest.approx(cost, abs=1e-6)


def test_the_auction_handles_ties_residuals_scarcity_and_negative_prices():
    assert cleared([5, 5, 1], [30, 10, 10], 30) == (5, [15, 5, 10])
    assert cleared([1, 500], [10, 10], 10 + 1e-7) == (1, [10, 0])
    assert cleared([1, 2], [10, 10], 30) == (999, [10, 10])
    assert cleared([-20, 2], [10, 10], 4) == (-20, [4, 0])


def in_auction(agents, production=10.0, **market):
    data = frame(production=production)[["time", "production", "forecast"]]
    return run(
        scenario(data, agents, interaction="shared", settlement="single", auction=AUCTION, **market)
    )


def test_wind_moves_the_auctions_price_and_leftovers_balance_it():
    assert [in_auction([EXPECTED | {"count": n}]).ledger.day_ahead_price[0] for n in (1, 2, 4)] == [
        60,
        20,
        -500,
    ]
    result = in_auction(
        [EXPECTED], production=4.0
    )  # 17 MW conventional, and 4 more reach the third block
    assert set(result.ledger.imbalance_price) == {90}
    totals = result.system_summary.iloc[0]
    assert (totals.activated_mwh, totals.activation_cost, totals.operator_surplus) == (
        96,
        96 * 90,
        0,
    )


def test_agents_are_told_the_prices_that_they_made():
    seen = []

    class Watcher(Agent):
        def bid(self, gate):
            seen.append(
                [gate.history(name)[-1] for name in ("imbalance_price", "system_imbalance")]
            )
            return gate.forecast()

    data, market = frame(imbalance_price=65.0, system_imbalance=1.0), {"interaction": "shared"}
    agents = [{"strategy": Watcher}, EXPECTED]
    run(scenario(data, agents, end="2024-01-03", settlement="single", price_impact=-1, **market))
    assert seen == [[65, 1], [61, 5]]


def test_the_tso_keeps_the_dual_price_spread():
    data = frame(system_imbalance=-12.0, down_price=50.0)
    system = run(scenario(data, interaction="shared", imbalance_fee=1)).system.iloc[0]
    assert (system.system_imbalance_mw, system.activation_cost) == (-10, 700)
    assert system.operator_surplus == 2 * (70 - 50) + (2 + 12)


@given(
    st.integers(0, 10_000),
    st.sampled_from(["dual", "single", "published", "elia-2012"]),
    st.sampled_from(
        [{}, {"price_impact": -0.3}, {"ladder": [[-50, 0], [50, 90]]}, {"auction": AUCTION}]
    ),
)
def test_energy_is_conserved_and_one_price_leaves_the_operator_its_fees(seed, settlement, impact):
    data = random_frame(seed)
    if settlement == "single":  # the providers of balancing energy get that price too
        data["up_price"] = data["down_price"] = data.imbalance_price
    agents = [{"strategy": Random, "count": 2, "group": "g"}, EXPECTED]
    rules = {"imbalance_fee": 1, "support": {"scheme": "cfd", "price": 40}}
    result = run(
        scenario(data, agents, interaction="shared", settlement=settlement, **rules, **impact)
    )
    ledger = result.ledger.groupby("time").sum(numeric_only=True)
    system = result.system.set_index("time")
    others_mw = data.set_index("time").system_imbalance[system.index]
    assert system.system_imbalance_mw.tolist() == pytest.approx(
        list(others_mw + ledger.imbalance_mw)
    )
    if settlement == "single":  # one price in and out leaves the operator only its fees
        fees = ledger.fees + others_mw.abs()
        assert system.operator_surplus.tolist() == pytest.approx(fees.tolist(), abs=1e-6)
    if "auction" in impact:
        assert (
            ledger.bid_mw + system.conventional_mw + system.unserved_mw
        ).to_numpy() == pytest.approx(25)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_synthetic_farms_have_the_set_correlation(correlation):
    farms = {"synthetic": {"farms": 2, "farm_correlation": correlation, "history_days": 0}}
    agents = [EXPECTED | {"count": 2, "production": "farm{n}_production"}]
    ledger = run("demo", overrides=farms | {"agents": agents, "end": "2026-12-31"}).ledger
    errors = ledger.pivot(index="time", columns="agent", values="imbalance_mw")
    assert errors.corr().iloc[0, 1] == pytest.approx(correlation, abs=0.06)


@pytest.mark.parametrize(
    ("production_mw", "others_mw", "price", "is_past_end"),
    [
        (8, 0, 60, False),  # 17 MW of blocks run, and nothing is regulated
        (7, 0, 60 + 5, False),
        (9, 0, 60 - 5, False),
        (5, 0, 60 + 5, False),  # to the very end of the second block
        (8, -4, 90 + 5, False),
        (12, 4, 20 - 5, False),
        (0, -6, 90 + 5, True),
        (20, 6, 20 - 5, True),
    ],
)
def test_regulation_moves_along_the_merit_order(production_mw, others_mw, price, is_past_end):
    data = frame(production=float(production_mw), system_imbalance=float(others_mw), demand=25.0)
    auction = AUCTION | {"demand": "demand", "markup": 5}
    result = run(scenario(data, interaction="shared", settlement="single", auction=auction))
    assert set(result.ledger.imbalance_price) == {price}
    assert result.system_summary.past_end_hours[0] == 24 * is_past_end


@pytest.mark.parametrize(("others_mw", "hours"), [(-53, 24), (-51, 0), (47, 0), (49, 24)])
def test_hours_beyond_the_end_of_the_ladder_are_counted(others_mw, hours):
    rules = {"interaction": "shared", "ladder": [[-50, 0], [0, 40], [50, 90]]}
    result = run(scenario(frame(system_imbalance=float(others_mw)), **rules))
    assert result.system_summary.past_end_hours[0] == hours


def test_an_auction_can_keep_the_datas_spreads():
    result = run(scenario(frame(), interaction="shared", auction=AUCTION | {"balancing": "data"}))
    assert result.ledger.loc[0, ["day_ahead_price", "imbalance_price"]].tolist() == [60, 50]


def test_an_auction_clears_an_hourly_product_on_its_mean_demand():
    data = frame(period="15min", demand=np.tile([10.0, 20, 30, 40], 72))
    rules = {"period": "15min", "day_ahead_product": "1h", "interaction": "shared"}
    result = run(scenario(data, auction=AUCTION | {"demand": "demand"}, **rules))
    assert set(result.ledger.day_ahead_price) == {60}
    assert set(result.ledger.bid_mw) == {8}
    assert set(result.system.conventional_mw) == {17}
