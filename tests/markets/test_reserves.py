"""Reserves by hand: a farm forecasts 8 MW and makes 10, and capacity earns 6 a MW for an hour."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario

from agents import Agent, ReserveOffer
from markets import InputError
from simulator import Simulation, bid, equilibrium, load, run, sweep

COLUMNS = {"capacity": 6.0, "procured": 100.0, "energy": -20.0, "activated": 0.0}
DOWN = {"name": "down", "direction": "down", "closes": "07:30 D-1", "product": "1h", "lot_mw": 1}
DOWN |= {
    "capacity_price": "capacity",
    "procured": "procured",
    "energy_price": "energy",
    "activated": "activated",
}
UP = DOWN | {"name": "up", "direction": "up"}
FIGURES = ["capacity_revenue", "penalty", "energy_revenue", "activated_mwh", "availability_pct"]
BATTERY = {"power_mw": 10, "energy_mwh": 40, "charge_efficiency": 1, "discharge_efficiency": 1}


def share(part, name="seller", **prices):
    return EXPECTED | {"name": name, "reserves": {"policy": "share", "share": part, **prices}}


def market(agents, venues=(DOWN,), rules=None, days=1, table=None, **columns):
    table = frame(days + 3, "15min", **COLUMNS | columns) if table is None else table
    data = [{"frame": table}, {"frame": table[["time", "forecast"]], "issued": "07:00 D-1"}]
    end = (pd.Timestamp("2024-01-02") + pd.Timedelta(days=days)).date()
    rules = {
        "period": "15min",
        "timezone": "Europe/Oslo",
        "reserves": list(venues),
        **(rules or {}),
    }
    return scenario(data, agents, "2024-01-03", end, **rules)


def hourly(result, agent=0):
    figures = result.summary.loc[agent, [f"reserve_{name}" for name in FIGURES]].to_numpy(float)
    return pytest.approx([*(figures[:4] / 24), figures[4]], nan_ok=True)


@pytest.mark.parametrize(
    ("agent", "columns", "expected"),
    [
        (share(0.7), {}, [30, 0, 0, 0, 100]),
        (share(1), {"production": 5.0}, [30, 18, 0, 0, 0]),
        (share(1), {"production": -0.1}, [0, 48, 0, 0, 0]),
        (share(1), {"procured": 3.9}, [18, 0, 0, 0, 100]),
        (share(1), {"activated": 2.5}, [48, 0, 50, 2.5, 100]),
        (share(1), {"activated": 50.0, "energy": 5.0}, [48, 0, 0, 0, 100]),
        (share(1, energy_price=5), {"activated": 50.0, "energy": 5.0}, [48, 0, -40, 8, 100]),
        (share(1, capacity_price=7), {}, [0, 0, 0, 0, np.nan]),
        (share(1), {"capacity": 0.0, "activated": 9.0}, [0, 0, 0, 0, np.nan]),
        (share(1), {"capacity": np.nan}, [0, 0, 0, 0, np.nan]),
        (
            share(1) | {"min_price": 0},
            {"day_ahead_price": -5.0, "activated": 9.0},
            [0, 48, 0, 0, 0],
        ),
    ],
)
def test_capacity_activation_and_penalty_match_a_hand_calculation(agent, columns, expected):
    result = run(market([agent, agent | {"name": "plain", "reserves": None}], **columns))
    assert hourly(result) == expected
    seller, plain = result.summary.to_dict("records")
    assert seller["unsettled"] == 0
    for name in ("imbalance_cost", "imbalance_mwh", "curtailed_mwh"):
        assert seller[name] == pytest.approx(plain[name])
    assert seller["revenue"] - plain["revenue"] == pytest.approx(
        24 * (expected[0] - expected[1] + expected[2])
    )


@pytest.mark.parametrize("scheme", ["premium", "feed-in"])
@pytest.mark.parametrize(("price", "activated_mw"), [(-20.0, 0), (-35.0, 8)])
def test_an_activated_mwh_loses_its_support(scheme, price, activated_mw):
    rules = {"support": {"scheme": scheme, "price": 30}}
    result = run(market([share(1), EXPECTED], rules=rules, activated=50.0, energy=price))
    assert result.comparison.revenue_gain[1] == pytest.approx(
        -24 * (48 + activated_mw * (-price - 30))
    )


def test_a_shared_market_shares_the_volumes_and_its_parties_add_up():
    agents = [share(1, "a"), share(0.5, "b"), share(1, "expensive", capacity_price=1)]
    venue = DOWN | {"market_share": 0.095}
    result = run(market(agents, [venue], {"interaction": "shared"}, activated=3.0))
    assert [hourly(result, 0), hourly(result, 1)] == [[36, 0, 40, 2, 100], [18, 0, 20, 1, 100]]
    amounts = result.parties.set_index(["party", "item"]).amount
    assert amounts["operator", "reserve capacity"] == pytest.approx(-24 * 54)
    assert amounts.sum() == pytest.approx(0, abs=1e-6)


def test_a_market_of_energy_alone_with_a_gate_for_each_period():
    venue = {key: DOWN[key] for key in ("name", "direction", "energy_price", "activated")}
    result = run(market([share(0.5)], [venue | {"closes": "45min before"}], activated=9.0))
    assert hourly(result) == [0, 0, 80, 4, 100]


def test_two_venues_never_get_the_same_mw():
    result = run(market([share(0.75)], [DOWN, DOWN | {"name": "second"}]))
    assert result.reserves.accepted_mwh.tolist() == [24 * 6, 24 * 2]


@pytest.mark.parametrize("dispatch", ["schedule", "firm", "adaptive"])
def test_a_battery_keeps_power_and_state_of_charge_for_its_reserves(dispatch):
    table = random_frame(5, 7, "15min").assign(**COLUMNS | {"energy": 90.0})
    table["day_ahead_price"] = 50 + 40 * np.sin(np.arange(len(table)) / 8)
    table.loc[::37, "activated"] = 100.0
    agent = share(0.6) | {
        "battery": BATTERY | {"initial_mwh": 20},
        "dispatch": dispatch,
        "capacity": 0,
    }
    result = run(market([agent], [DOWN, UP], days=4, table=table))
    rows = result.assets
    assert result.summary.reserve_availability_pct[0] == 100
    assert rows.activated_mw.max() == 6
    assert (rows.position_mw - rows.activated_mw).abs().max() <= 4 + 1e-9
    assert (rows.output_mw - rows.activated_mw).abs().max() <= 4 + 1e-9
    assert rows.stored_mwh.to_numpy() == pytest.approx(20 - rows.output_mw.cumsum() / 4)


def test_an_empty_battery_falls_short_of_its_reserve_commitment():
    agent = share(0.5) | {
        "battery": BATTERY | {"initial_mwh": 30, "wear_cost": 3},
        "dispatch": "firm",
        "capacity": 0,
    }
    result = run(market([agent], [UP], activated=50.0, energy=90.0))
    assert hourly(result) == [30 / 4, 30 * 3 / 4, 90 * 30 / 24, 30 / 24, 25]
    assert result.summary.wear[0] == 90


class Watching(Agent):
    def bid(self, gate):
        gate.record("day_ahead", price=gate.read("capacity", gate.delivery))
        return gate.forecast()

    def offer_reserve(self, gate):
        today = slice(gate.delivery.start - 1, gate.delivery.start + 1)
        gate.record(
            "seen",
            **{
                name: gate.read(name, today)
                for name in ("capacity", "day_ahead_price", "activated")
            },
        )
        return ReserveOffer(gate.forecast() / 2, capacity_price=6)

    def on_fill(self, fill):
        self.fills = [*getattr(self, "fills", []), (fill.venue, fill.sold_mw[0], fill.price[0])]


def test_an_agents_own_offer_sees_only_what_is_published():
    result = run(market([{"strategy": Watching}]))
    seen = result.records["seen"][["capacity", "day_ahead_price", "activated"]]
    assert seen.notna().values.tolist() == [[True, True, False], [False, False, False]]
    assert (result.records["day_ahead"].price == 6).all()
    simulation = Simulation(market([{"strategy": Watching}]))
    assert (simulation.decision.venue, f"{simulation.decision.time:%H:%M}") == ("down", "06:30")
    while simulation.step():
        pass
    assert simulation.participants[0].agent.fills == [("down", 4, 6), ("day-ahead", 8, 50)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s | {"data": s["data"][:1]}, 'issued = "07:00 D-1"'),
        (
            lambda s: (
                s | {"market": s["market"] | {"auction": {"demand": 5}, "interaction": "shared"}}
            ),
            "Leave out market.auction",
        ),
        (
            lambda s: (
                s | {"data": [s["data"][0] | {"known": {"activated": "day-ahead"}}, s["data"][1]]}
            ),
            "only after delivery",
        ),
        (
            lambda s: s | {"market": s["market"] | {"reserves": [DOWN | {"activated": None}]}},
            "needs both",
        ),
    ],
)
def test_invalid_reserve_settings_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        run(change(market([share(1)])))


@pytest.mark.parametrize("policy", ["quantile", "adaptive"])
def test_a_learning_policy_is_reliable_and_overcommitting_is_flagged(policy, tmp_path):
    table = random_frame(7, 43, "15min").assign(**COLUMNS)
    table[["forecast", "production"]] = (
        table[["forecast", "production"]].to_numpy()[::4].repeat(4, axis=0)
    )
    agents = [
        EXPECTED,
        share(1, "greedy"),
        EXPECTED | {"name": "careful", "reserves": {"policy": policy}},
    ]
    run(market(agents, days=40, table=table), tmp_path)
    result = load(tmp_path)
    greedy, careful = result.summary.reserve_availability_pct[1:]
    assert greedy < 70 < 90 <= careful < 97
    assert result.verdict.splitlines()[-1].startswith("careful")
    assert "greedy had its reserves available in only" in result.verdict
    assert "unconfirmed" in result.verdict
    assert {"Revenue by market", "Availability against the promise"} <= result.figures.keys()


def test_sweeps_and_games_take_reserves():
    document = market(
        [EXPECTED, share(1)],
        [DOWN | {"market_share": 0.12}],
        {"interaction": "shared"},
        production=7.0,
    )
    document |= {
        "sweep": {"market.reserves.down.penalty_factor": [0, 8]},
        "equilibrium": {"producers": 1},
    }
    assert sweep(document, workers=0).table.reserve_penalty.tolist() == [0, 0, 0, 24 * 48]
    assert equilibrium(document, workers=0).equilibria.agent.tolist() == ["seller", "expected"]


def test_bid_writes_the_offers_and_the_day_ahead_bid_keeps_to_them(tmp_path):
    table = frame(4, "15min", **COLUMNS | {"day_ahead_price": 50 + 40 * np.sin(np.arange(384) / 8)})
    agent = share(0.7) | {"battery": BATTERY | {"initial_mwh": 20}}
    bid(market([agent], table=table), "2024-01-03", tmp_path, gate="down")
    sheet = load(tmp_path).sheets["seller"]
    assert (
        sheet[["offered_mw", "capacity_price", "energy_price"]].values.tolist() == [[12, 0, 0]] * 24
    )
    # What was sent counts, whatever the scenario says by now.
    later = bid(
        market([agent | share(0.1)], table=table), "2024-01-03", tmp_path, position=tmp_path
    )
    assert later.table.battery_mw.min() == pytest.approx(7 * 12 / 12.6 - 10)
