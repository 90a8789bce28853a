"""A simulation that is stepped from outside, and the Gymnasium environment on top of it."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals
from gymnasium.utils.env_checker import check_env

from simulator import BiddingEnv, InputError, Simulation, run
from simulator.engine.clock import Clock, Event, Step

RIVAL = {"name": "rival", "strategy": "expected-value"}


def test_external_offers_replace_the_agents_and_a_reset_books_nothing_twice():
    simulation = Simulation(scenario(frame(), [EXPECTED, RIVAL], end="2024-01-03"))
    for _ in range(2):
        times = []
        while decision := simulation.decision:
            times.append(decision.time)
            simulation.step({"rival": simulation.gate("rival").forecast() + 2})
        assert times == [pd.Timestamp(f"2024-01-0{day} 12:00Z") for day in (1, 2)]
        assert simulation.revenue == {"expected": 48 * 480, "rival": 48 * 500}
        with pytest.raises(InputError, match="has ended"):
            simulation.step()
        simulation.reset()


def test_an_invalid_offer_can_be_corrected_and_resubmitted():
    simulation = Simulation(scenario(frame()))
    for offers, message in ({"expected": [1]}, "has length 1"), ({"expect": 1}, "Did you mean"):
        with pytest.raises(InputError, match=message):
            simulation.step(offers)
    assert simulation.step({"expected": np.full(24, 10)}) is None
    assert simulation.revenue == {"expected": 24 * 500}


def test_the_clock_refuses_to_go_back():
    clock = Clock()
    clock.start(clock.at(Event(instant_s, Step.GATE, 0)) for instant_s in (10, 5))
    with pytest.raises(ValueError, match="Negative delay"):
        clock.run()


def test_the_environment_passes_gymnasiums_checks():
    check_env(BiddingEnv(scenario(random_frame(0, 5), end="2024-01-05")), skip_render_check=True)


def test_an_episode_earns_the_runs_revenue_across_a_clock_change():
    data = random_frame(0, 6, "15min")
    data["time"] += pd.Timestamp("2024-10-24") - pd.Timestamp("2024-01-01")
    rules = {"timezone": "Europe/Oslo", "period": "30min", "interaction": "shared"}
    tables = scenario(data, [RIVAL, EXPECTED], "2024-10-26", "2024-10-28", price_impact=-1, **rules)
    env = BiddingEnv(tables, "expected")
    (seen, _), money, lengths, is_over = env.reset(), 0, [], False
    while not is_over:
        lengths.append(seen["periods"].sum())
        seen, reward, is_over, _, _ = env.step(seen["forecasts"][0] / 20)
        money += reward
    assert lengths == [48, 50, 48]
    assert money == pytest.approx(totals(run(tables))["expected"], rel=1e-12)


def test_the_environment_shows_nothing_that_is_unpublished():
    data, other = random_frame(0), random_frame(0)
    other.loc[11:, ["production", "up_price", "system_imbalance"]] = 1.0
    other.loc[24:, "day_ahead_price"] = 1.0
    one, two = (BiddingEnv(scenario(table)).reset()[0] for table in (data, other))
    assert all(np.array_equal(one[key], two[key]) for key in one)
    assert one["history_known"][0].sum() == 11


def test_a_registered_episode_starts_where_its_seed_says_and_rewards_the_gain():
    table = frame(30, day_ahead_price=np.arange(720) // 24 + 45.0, up_price=200.0)
    env = gymnasium.make(
        "simulator.environment:windbid/Bidding-v0",
        scenario=scenario(table, end="2024-01-29", timezone="Asia/Tokyo"),
        episode_days=3,
        reward="gain",
    )
    days = [env.reset(seed=seed)[1]["day"] for seed in (*range(12), 0)]
    assert days[0] == days[-1]
    assert len(set(days)) > 5  # twelve draws from 27 days may repeat a few
    steps = [env.step(np.full(25, 0.45)) for _ in range(3)]
    assert [step[2] for step in steps] == [False, False, True]
    # One MW more than the forecast gets the day-ahead price instead of 40.
    first = pd.Timestamp(days[0], tz="Asia/Tokyo")
    prices = table[table.time >= first].day_ahead_price.head(72)
    assert sum(step[1] for step in steps) == pytest.approx((prices - 40).sum())
