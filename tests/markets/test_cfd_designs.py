"""Contracts for difference on capability and with a monthly reference, by hand."""

import numpy as np
import pytest
from builders import EXPECTED
from reserve_builders import ACTIVATION, by_hour, case, offering, venue

from agents import Agent
from simulator import InputError, Simulation, bid, run
from simulator.analysis.what_if.replays import Replays

CFD = {"scheme": "cfd", "price": 80}
CAPABILITY = CFD | {"volume": "capability"}
MONTHLY = CFD | {"reference": "month"}
BOTH = CAPABILITY | MONTHLY
AUTO = EXPECTED | {"min_price": "auto"}
#: A mean of 50, with one hour at -40 and one at -20.
TWO_NEGATIVE_HOURS = by_hour(50, {3: -40, 4: -20, 18: 210})


def farm_case(support, agent=EXPECTED, price=TWO_NEGATIVE_HOURS, rules=None, **keys):
    """Return a farm that forecasts and has 10 MW of wind."""
    columns = {"forecast": 10, "day_ahead_price": price, "up_price": 300, "down_price": -100}
    return case([agent], [], rules={"support": support} | (rules or {}), **columns | keys)


def by_date(usual, special):
    """Return a column that is `usual`, except on the local days of the month in `special`."""
    return lambda time: np.array([special.get(day, usual) for day in time.day], dtype=float)


@pytest.mark.parametrize(("zone", "period"), [("Asia/Kolkata", "15min"), ("America/Lima", "1h")])
@pytest.mark.parametrize(
    ("support", "paid", "energy_mwh"),
    [
        (CFD, [1200, 1000, 300], 240),
        (CAPABILITY, [1200, 1000, 300], 220),
        (MONTHLY, [0, 300, 300], 230),  # it stops below 50 - 80
        (BOTH, [300, 300, 300], 220),
        (CAPABILITY | {"suspend_at_negative_prices": True}, [0, 0, 300], 220),
        (BOTH | {"suspend_after": "2h"}, [0, 0, 300], 220),
        (BOTH | {"suspend_after": "3h"}, [300, 300, 300], 220),
        (BOTH | {"price": 20}, [-300, -300, -300], 220),
    ],
)
def test_each_design_pays_and_stops_as_calculated(zone, period, support, paid, energy_mwh):
    result = run(farm_case(support, AUTO, zone=zone, period=period))
    by_local_hour = result.ledger.support.to_numpy().reshape(24, -1).sum(axis=1)
    assert by_local_hour[3:6] == pytest.approx(paid)
    assert result.summary.energy_mwh[0] == pytest.approx(energy_mwh)


def test_the_month_is_local_and_weighted_by_time_and_includes_history():
    price = by_date(0, {30: 20, 31: 67, 1: -10})
    keys = {"zone": "Europe/Copenhagen", "day": "2024-03-31", "days": 2, "history": 1}
    result = run(farm_case(MONTHLY, price=price, rules={"interaction": "shared"}, **keys))
    # March has 24 hours at 20 and 23 at 67, which is a mean of 43.
    assert result.ledger.support.tolist() == pytest.approx([370] * 23 + [900] * 24)
    paid = result.parties.query("party == 'support'")
    assert paid.amount.tolist() == pytest.approx([-23 * 370 - 24 * 900])


def test_a_change_of_rule_switches_the_design_and_can_leave_the_cfd():
    changes = [
        {"start": "2024-02-13", "support": {"reference": "month"}},
        {"start": "2024-02-14", "support": {"scheme": "premium", "price": 5}},
    ]
    price = by_date(40, {13: 90})
    result = run(farm_case(CAPABILITY, price=price, rules={"changes": changes}, days=3))
    assert result.ledger.support[::24].tolist() == pytest.approx([400, 300, 50])


@pytest.mark.parametrize(("support", "energy_mwh"), [(CFD, 240), (CAPABILITY, 220), (MONTHLY, 230)])
def test_curtailment_uses_the_support_for_one_more_mwh(support, energy_mwh):
    """Nothing is sold, and a surplus is paid the day-ahead price."""
    agent = EXPECTED | {"curtail": True}
    document = farm_case(support, agent, forecast=0, down_price=TWO_NEGATIVE_HOURS)
    assert run(document).summary.energy_mwh[0] == pytest.approx(energy_mwh)


@pytest.mark.parametrize(
    ("agent", "energy_mwh"),
    [(AUTO, 240), ({"strategy": "perfect-foresight", "curtail": True}, 0)],
)
def test_only_perfect_foresight_knows_the_months_mean(agent, energy_mwh):
    """The estimate is 10, but the mean is 110, at which the first day loses 20 per MWh."""
    ledger = run(farm_case(MONTHLY, agent, by_date(10, {13: 410}), days=2)).ledger
    assert ledger.production_mw[:24].sum() == pytest.approx(energy_mwh, abs=1e-6)


def test_with_no_earlier_price_the_farm_runs_as_under_an_ordinary_cfd():
    assert run(farm_case(MONTHLY, AUTO, history=0)).summary.energy_mwh[0] == 240


@pytest.mark.parametrize(
    ("support", "break_even", "activated_mwh", "paid"),
    [(CFD, -60, 0, 600), (CAPABILITY, 0, 96, 600), (MONTHLY, -15, 96, 6 * 30)],
)
def test_the_activation_price_is_the_support_lost(support, break_even, activated_mwh, paid):
    """The price is 20 after two days at 65, so the estimate is 65 and the month's mean is 50."""
    document = case(
        [offering({"down": 4})],
        [venue("down", closes="16:00 D-1", **ACTIVATION)],
        rules={"support": support},
        day_ahead_price=by_date(65, {12: 20}),
        activated=100,
        energy=-25,
    )
    result = run(document)
    assert abs(result.summary.reserve_activated_mwh[0]) == pytest.approx(activated_mwh)
    assert result.ledger.support.tolist() == pytest.approx([paid] * 24)
    assert set(bid(document, "2024-02-12", gate="down").table.energy_price) == {break_even}


def month_end_case(agent, last_price, **keys):
    """Return 28 January to 2 February, with a price of 50 except on 31 January."""
    price = by_date(50, {31: last_price, 2: 70})
    return farm_case(MONTHLY, agent, price, day="2024-01-28", days=6, history=1, **keys)


@pytest.mark.parametrize("last_price", [50, 150])
def test_agents_learn_the_months_mean_only_when_it_ends(last_price):
    heard = []

    class Listener(Agent):
        warmup_days = 1

        def bid(self, gate):
            return gate.forecast()

        def on_settlement(self, settlement):
            if settlement.booked:
                heard.append(settlement.revenue)

    simulation = Simulation(month_end_case({"name": "a", "strategy": Listener}, last_price))
    seen = {0}
    while simulation.step():
        seen.add(simulation.revenue["a"])
    # January's mean is 50 or 70, so its four days are corrected by 0 or 240 × (3 × -20 + 80).
    correction = {50: 0, 150: 4800}[last_price]
    assert heard == pytest.approx([800] * 95 + [800 + correction] + [800] * 48)
    assert seen == {0, 19_200, 38_400, 57_600, 76_800 + correction}
    assert simulation.revenue["a"] == pytest.approx(6 * 19_200 + correction)


def test_the_reward_has_the_correction_once_the_month_has_ended():
    pytest.importorskip("gymnasium")
    from simulator.environment import BiddingEnv

    price = by_date(50, {31: 150})
    env = BiddingEnv(farm_case(MONTHLY, price=price, day="2024-01-28", days=8, history=1))
    env.reset()
    rewards = [env.step(np.full(25, 0.5))[1] for _ in range(8)]
    # After a step, the next gate knows the days up to two before its own delivery day.
    assert rewards == pytest.approx([0, 19_200, 19_200, 19_200, 24_000, 19_200, 19_200, 38_400])


def test_a_replay_settles_the_same_contract():
    simulation = Simulation(farm_case(BOTH, AUTO))
    replays = Replays(simulation.state)
    simulation.on_day.append(replays.add)
    while simulation.step():
        pass
    assert replays.revenue(replays.records[0])[2:6] == pytest.approx([800, 300, 300, 800])


@pytest.mark.parametrize("keys", [{"volume": "capability"}, {"reference": "month"}])
def test_other_schemes_refuse_the_keys(keys):
    with pytest.raises(InputError, match=r'is for a contract for difference.*scheme = "cfd"'):
        run(farm_case({"scheme": "premium", "price": 5} | keys))


@pytest.mark.parametrize(("support", "agent"), [(MONTHLY, {}), (CFD, {"support": MONTHLY})])
def test_a_simulated_auction_refuses_a_monthly_reference(support, agent):
    rules = {"interaction": "shared", "auction": {"demand": 15, "merit_order": [[30, 40]]}}
    with pytest.raises(InputError, match=r"leave out market\.auction"):
        run(farm_case(support, EXPECTED | agent, rules=rules))
