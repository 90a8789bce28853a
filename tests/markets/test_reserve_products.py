"""Reserve products by hand: blocks, symmetric capacity, pay-as-bid and a required duration.

Unless a test says otherwise, capacity earns 6 a MW for an hour, and a battery has no losses.
"""

import numpy as np
import pandas as pd
import pytest
from reserve_builders import (
    ACTIVATION,
    DAY,
    LEARNING_DAYS,
    POLICIES,
    assert_sells_reliably,
    battery,
    by_hour,
    case,
    daily_wave,
    figure,
    following,
    local_hours,
    offering,
    venue,
)

from simulator import bid, load, run

#: A zone, a day, and the local hours of that day's first 4-hour block.
FIRST_BLOCKS = [
    ("UTC", DAY, [0, 1, 2, 3]),
    ("Asia/Kolkata", DAY, [0, 1, 2, 3]),
    ("Europe/Berlin", "2024-03-31", [0, 1, 3]),
    ("Europe/Berlin", "2024-10-27", [0, 1, 2, 2, 3]),
    ("America/New_York", "2024-11-03", [0, 1, 1, 2, 3]),
]
CONTINUOUS = {"name": "continuous", "price": "intraday_price", "closes": "1h before"}


def resting(offers, plant=None, **prices):
    """Return a battery that makes fixed offers, and moves only when it is activated."""
    return offering(offers, set_point_mw=0, **prices) | (plant or battery())


def assert_hourly(result, **expected):
    """Compare the first agent's reserve totals for one day with those of a single hour."""
    assert {name: figure(result, name) / 24 for name in expected} == pytest.approx(expected)


def available_mw(result):
    ledger = result.ledger
    accepted_mw = np.maximum(ledger.reserve_up_mw, ledger.reserve_down_mw)
    return (accepted_mw - ledger.reserve_missing_mw).to_numpy()


# Blocks of four hours


@pytest.mark.parametrize("closes", ["07:30 D-1", "1h before"])
@pytest.mark.parametrize(("zone", "day", "first_block"), FIRST_BLOCKS)
def test_an_offer_is_averaged_over_blocks_of_the_local_clock(zone, day, first_block, closes):
    document = case(
        [offering({"down": local_hours}) | {"capacity": 30}],
        [venue("down", product="4h", closes=closes)],
        zone=zone,
        day=day,
        period="30min",
        production=30,
    )
    means_mw = [np.mean(first_block), 5.5, 9.5, 13.5, 17.5, 21.5]
    expected_mw = np.repeat(means_mw, [2 * len(first_block), 8, 8, 8, 8, 8])
    result = run(document)
    assert result.ledger.reserve_down_mw.to_numpy() == pytest.approx(expected_mw)
    assert figure(result, "capacity_revenue") == pytest.approx(6 * (sum(first_block) + 270))


@pytest.mark.parametrize(("zone", "day", "first_block"), FIRST_BLOCKS)
def test_a_gate_for_each_block_closes_an_hour_before_it_starts(zone, day, first_block):
    gates = []

    def noting(gate):
        lead = pd.Timestamp(gate.times[0], tz="UTC") - gate.time
        gates.append((local_hours(gate).tolist(), lead / pd.Timedelta("1h")))
        return 2

    venues = [venue("down", product="4h", closes="1h before")]
    run(case([offering({"down": noting})], venues, zone=zone, day=day, period="1h", step="30min"))
    blocks = [first_block, *(list(range(first, first + 4)) for first in range(4, 24, 4))]
    assert gates == [(block, 1) for block in blocks]


def test_the_mean_of_a_block_is_rounded_down_to_lots():
    agent = offering({"down": lambda gate: local_hours(gate) % 4 * 3 + 1})  # a mean of 5.5
    result = run(case([agent], [venue("down", product="4h", lot_mw=2)]))
    assert result.ledger.reserve_down_mw.tolist() == [4] * 24


def test_a_block_clears_at_its_mean_price_and_its_mean_procured_volume():
    document = case(
        [offering({"down": 8}, capacity_price=lambda gate: 2 * (local_hours(gate) % 4) + 2)],
        [venue("down", product="4h")],
        zone="Europe/Oslo",
        # The offer asks a mean of 5. The first two blocks pay a mean of 9 and of 4.5.
        capacity=by_hour(6, {0: 18, 4: 0}),
        procured=by_hour(8, {8: 0, 9: 4}),
    )
    result = run(document)
    assert result.ledger.reserve_down_mw.tolist() == np.repeat([8, 0, 5, 8, 8, 8], 4).tolist()
    assert result.ledger.reserve_capacity_revenue.tolist() == pytest.approx(
        np.repeat([72, 0, 30, 48, 48, 48], 4)
    )


def test_one_stopped_hour_takes_the_whole_block_out_of_an_offer():
    document = case(
        [offering({"down": 5}) | {"min_price": 0}],
        [venue("down", product="4h", closes="16:00 D-1")],
        day_ahead_price=by_hour(50, {6: -1}),
    )
    assert run(document).ledger.reserve_down_mw.tolist() == [5] * 4 + [0] * 4 + [5] * 16


def test_an_offer_is_clipped_to_the_least_free_power_of_its_block_before_the_mean():
    def hourly(gate):
        return np.where(local_hours(gate) == 1, 7, 0)

    def block(gate):
        return np.where(local_hours(gate) % 4 < 2, 9, 1)

    venues = [
        venue("up", name="hourly"),
        venue("up", name="block", product="4h", closes="09:00 D-1"),
    ]
    result = run(case([resting({"hourly": hourly, "block": block})], venues))
    # In the first block 3 MW are free, so 9, 9, 1, 1 become 3, 3, 1, 1.
    assert result.ledger.reserve_up_mw.tolist() == pytest.approx([2, 9, 2, 2] + [5] * 20)


@pytest.mark.parametrize(("zone", "day", "first_block"), FIRST_BLOCKS)
def test_the_order_sheet_has_one_row_for_each_block(zone, day, first_block, tmp_path):
    agent = offering({"down": local_hours}, capacity_price=3) | {"capacity": 30}
    venues = [venue("down", product="4h", lot_mw=1)]
    bid(case([agent], venues, zone=zone, day=day, period="15min"), day, tmp_path, gate="down")
    sheet = load(tmp_path).sheets["seller"]
    starts, ends = (pd.to_datetime(sheet.iloc[:, n], utc=True) for n in (0, 1))
    assert starts.dt.tz_convert(zone).dt.hour.tolist() == [0, 4, 8, 12, 16, 20]
    assert ((ends - starts) / pd.Timedelta("1h")).tolist() == [len(first_block), 4, 4, 4, 4, 4]
    assert sheet.offered_mw.tolist() == [1, 5, 9, 13, 17, 21]
    assert sheet.capacity_price.tolist() == [3] * 6


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("direction", "plant"), [("down", {}), ("up", battery())])
@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_a_policy_offers_one_reliable_quantity_for_each_block(policy, direction, plant, day):
    document = case(
        [following(policy) | plant],
        [venue(direction, product="4h")],
        zone="Europe/Berlin",
        day=day,
        days=3,
        history=LEARNING_DAYS,
        forecast=lambda time: 8 + time.hour / 8,
        production=12,
        day_ahead_price=daily_wave,
        capacity=25,
    )
    result = run(document)
    local = result.ledger.time.dt.tz_convert("Europe/Berlin").dt
    blocks = result.ledger[f"reserve_{direction}_mw"].groupby([local.date, local.hour // 4])
    assert (blocks.max() - blocks.min()).max() < 1e-9
    assert_sells_reliably(result)


# Symmetric products


@pytest.mark.parametrize(("zone", "period"), [("UTC", "1h"), ("Europe/Berlin", "15min")])
def test_symmetric_capacity_is_committed_both_ways_and_paid_once(zone, period):
    result = run(case([resting({"both": 4})], [venue("both")], zone=zone, period=period))
    assert (result.ledger[["reserve_up_mw", "reserve_down_mw"]] == 4).all(axis=None)
    assert_hourly(result, capacity_revenue=24, penalty=0)
    assert result.summary.revenue[0] == pytest.approx(24 * 24)
    assert result.reserves.accepted_mwh[0] == pytest.approx(24 * 4)


@pytest.mark.parametrize(("initial_mwh", "expected_mw"), [(3, 3), (39, 1), (0, 0), (40, 0), (9, 4)])
def test_symmetric_capacity_is_available_as_far_as_both_directions_are(initial_mwh, expected_mw):
    agent = resting({"both": 4}, battery(10, 40, initial_mwh))
    result = run(case([agent], [venue("both", penalty_factor=2)]))
    assert_hourly(result, capacity_revenue=6 * expected_mw, penalty=12 * (4 - expected_mw))


@pytest.mark.parametrize("agent", [offering({"both": 4}), *map(following, POLICIES)])
def test_a_farm_offers_no_symmetric_capacity(agent):
    result = run(case([agent], [venue("both")], history=LEARNING_DAYS))
    assert result.reserves.accepted_mwh.sum() == 0


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("is_symmetric_first", [True, False])
def test_symmetric_and_one_way_capacity_share_the_power(direction, is_symmetric_first):
    first, second = ("both", direction) if is_symmetric_first else (direction, "both")
    venues = [venue(first), venue(second, closes="09:00 D-1")]
    result = run(case([resting({first: 7, second: 8})], venues))
    accepted_mwh = result.reserves.set_index("venue").accepted_mwh
    assert accepted_mwh.to_dict() == pytest.approx({first: 24 * 7, second: 24 * 3})


@pytest.mark.parametrize("sign", [1, -1])
def test_symmetric_capacity_limits_energy_orders_both_ways(sign):
    agent = offering({"both": 4}, sells_mw=10 * sign, set_point_mw=0) | battery()
    assert run(case([agent], [venue("both")])).ledger.bid_mw.tolist() == [6 * sign] * 24


@pytest.mark.parametrize("sold_mw", [3, -3])
def test_a_schedule_in_either_direction_limits_a_symmetric_offer(sold_mw):
    agent = offering({"both": 10}, sells_mw=sold_mw, set_point_mw=0) | battery()
    result = run(case([agent], [venue("both", closes="16:00 D-1")]))
    assert result.ledger.reserve_up_mw.tolist() == [7] * 24


@pytest.mark.parametrize("asked_price", [None, 500, -500])
def test_symmetric_activation_is_signed_and_ignores_the_offers_energy_price(asked_price):
    document = case(
        [resting({"both": 4}, energy_price=asked_price)],
        [venue("both", **ACTIVATION)],
        energy=30,
        activated=by_hour(0, {2: 9, 3: 1.5, 10: -2, 11: -50}),
    )
    result = run(document)
    activated_mw = result.ledger.reserve_activated_mw
    assert activated_mw[activated_mw != 0].to_dict() == {2: 4, 3: 1.5, 10: -2, 11: -4}
    assert figure(result, "activated_mwh") == pytest.approx(11.5)
    assert figure(result, "energy_revenue") == pytest.approx(-0.5 * 30)
    assert result.assets.stored_mwh.iloc[-1] == pytest.approx(20.5)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("keys", [{}, {"product": "4h", "duration": "30min", "lot_mw": 1}])
def test_a_policy_sells_symmetric_capacity_reliably(policy, keys):
    document = case(
        [following(policy) | battery(10, 20, 10)],
        [venue("both", **keys)],
        days=3,
        history=LEARNING_DAYS,
        day_ahead_price=daily_wave,
        capacity=25,
    )
    result = run(document)
    assert result.ledger.reserve_up_mw.equals(result.ledger.reserve_down_mw)
    assert_sells_reliably(result)


# Pay-as-bid


@pytest.mark.parametrize(
    ("asked", "marginal", "wind_mw", "revenue", "penalty"),
    [
        (4, 6, 10, 5 * 4, 0),
        (6, 6, 10, 5 * 6, 0),
        (6.5, 6, 10, 0, 0),
        (4, 9, 2, 2 * 4, 3 * 2 * 4),
        (-1, 0, 2, 0, 0),
    ],
)
def test_pay_as_bid_pays_and_penalises_at_the_offers_price(
    asked, marginal, wind_mw, revenue, penalty
):
    document = case(
        [offering({"down": 5}, capacity_price=asked)],
        [venue("down", pricing="pay-as-bid", penalty_factor=2)],
        capacity=marginal,
        production=wind_mw,
    )
    assert_hourly(run(document), capacity_revenue=revenue, penalty=penalty)


def test_pay_as_bid_takes_the_lowest_offers_first_and_pays_each_its_price():
    agents = [
        offering({"down": 5}, capacity_price=price) | {"name": f"asks {price}"} for price in (5, 2)
    ]
    venues = [venue("down", pricing="pay-as-bid")]
    result = run(case(agents, venues, rules={"interaction": "shared"}, procured=8, period="15min"))
    assert result.summary.reserve_capacity_revenue.tolist() == pytest.approx([24 * 15, 24 * 10])
    amounts = result.parties.set_index(["party", "item"]).amount
    assert amounts["operator", "reserve capacity"] == pytest.approx(-24 * 25)


def test_pay_as_bid_pays_a_block_the_mean_of_its_prices():
    agent = resting({"up": 2}, capacity_price=lambda gate: local_hours(gate) % 4 + 3)
    result = run(case([agent], [venue("up", pricing="pay-as-bid", product="4h")], capacity=5))
    assert result.ledger.reserve_capacity_revenue.tolist() == pytest.approx([2 * 4.5] * 24)


def paid_price(agent, direction, marginal):
    """Return the mean price that an agent is paid as bid, while the marginal price is constant."""
    venues = [venue(direction, pricing="pay-as-bid")]
    result = run(case([agent], venues, days=2, history=LEARNING_DAYS, capacity=marginal))
    assert_sells_reliably(result)
    available_mwh = result.reserves.accepted_mwh[0] - result.reserves.missing_mwh[0]
    return figure(result, "capacity_revenue") / available_mwh


@pytest.mark.parametrize("policy", ["share", "quantile"])
@pytest.mark.parametrize(("direction", "plant"), [("down", {}), ("up", battery())])
def test_a_policy_bids_the_capacity_price_that_it_is_given(policy, direction, plant):
    agent = following(policy, capacity_price=7) | plant
    assert paid_price(agent, direction, marginal=20) == pytest.approx(7)


@pytest.mark.parametrize(("direction", "plant"), [("down", {}), ("up", battery())])
def test_the_adaptive_policy_takes_a_given_capacity_price_as_a_floor(direction, plant):
    agent = following("adaptive", capacity_price=7) | plant
    assert 7 < paid_price(agent, direction, marginal=20) <= 20 + 1e-9
    venues = [venue(direction, pricing="pay-as-bid")]
    below_floor = run(case([agent], venues, history=LEARNING_DAYS, capacity=6))
    assert below_floor.reserves.accepted_mwh[0] == 0


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("direction", "plant", "marginal"), [("down", {}, 8), ("up", battery(), 30)]
)
def test_a_policy_with_no_given_price_bids_near_recent_marginal_prices(
    policy, direction, plant, marginal
):
    price = paid_price(following(policy) | plant, direction, marginal)
    assert 0.8 * marginal <= price <= marginal + 1e-9


# A required duration


@pytest.mark.parametrize(
    ("direction", "duration", "period", "plant", "expected_mw"),
    [
        ("up", "30min", "1h", battery(10, 40, 2), 4),
        ("up", "30min", "15min", battery(10, 40, 2), 4),
        ("up", "2h", "1h", battery(10, 40, 12, discharge_efficiency=0.9), 12 * 0.9 / 2),
        ("up", "15min", "1h", battery(10, 40, 3), 8),
        ("down", "2h", "30min", battery(10, 40, 36, charge_efficiency=0.8), 4 / 0.8 / 2),
        ("both", "1h", "15min", battery(10, 8, 5), 3),
        ("both", "30min", "1h", battery(10, 8, 1), 2),
    ],
)
def test_a_battery_has_what_its_state_of_charge_sustains_for_the_duration(
    direction, duration, period, plant, expected_mw
):
    venues = [venue(direction, duration=duration)]
    result = run(case([resting({direction: 8}, plant)], venues, period=period))
    assert_hourly(result, capacity_revenue=6 * expected_mw, penalty=6 * (8 - expected_mw))


@pytest.mark.parametrize(
    ("direction", "set_point_mw", "initial_mwh", "expected_mw"),
    [
        ("up", 1, 8, [3.5, 3, 2.5]),
        ("up", -1, 4, [2, 2.5, 3]),
        ("down", -1, 32, [3.5, 3, 2.5]),
        ("down", 1, 36, [2, 2.5, 3]),
    ],
)
def test_the_duration_must_hold_at_both_ends_of_the_period(
    direction, set_point_mw, initial_mwh, expected_mw
):
    agent = offering({direction: 5}, set_point_mw=set_point_mw) | battery(10, 40, initial_mwh)
    result = run(case([agent], [venue(direction, duration="2h")]))
    assert available_mw(result)[:3] == pytest.approx(expected_mw)


@pytest.mark.parametrize(
    ("first_keys", "period", "second_mw"),
    [({"duration": "1h"}, "1h", 1), ({"duration": "30min"}, "1h", 2), ({}, "15min", 2.5)],
)
def test_an_earlier_venue_uses_up_the_stored_energy_first(first_keys, period, second_mw):
    """The battery holds 6 MWh. The first venue has 4 MW, and the second needs two hours."""
    venues = [
        venue("up", name="afternoon", closes="16:00 D-1", duration="2h"),
        venue("up", name="morning", **first_keys),
    ]
    agent = resting({"morning": 4, "afternoon": 4}, battery(10, 40, 6))
    revenue = run(case([agent], venues, period=period)).reserves.set_index("venue").capacity_revenue
    assert (revenue / 24 / 6).to_dict() == pytest.approx({"morning": 4, "afternoon": second_mw})


def test_a_short_duration_never_activates_more_than_the_battery_holds():
    document = case(
        [resting({"up": 8}, battery(10, 40, 3))],
        [venue("up", duration="30min", **ACTIVATION)],
        energy=90,
        activated=by_hour(0, {1: 50}),
    )
    result = run(document)
    assert available_mw(result)[:3] == pytest.approx([6, 6, 0])
    assert figure(result, "activated_mwh") == pytest.approx(3)
    assert result.assets.stored_mwh.iloc[-1] == pytest.approx(0)


def test_a_duration_does_not_affect_a_farm():
    result = run(case([offering({"down": 9})], [venue("down", duration="4h")]))
    assert_hourly(result, capacity_revenue=54, penalty=0)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("direction", "duration"), [("up", "2h"), ("down", "4h"), ("both", "1h")])
def test_a_policy_offers_what_the_battery_can_sustain(policy, direction, duration):
    document = case(
        [following(policy, share=0.8) | battery(10, 10, 5)],
        [venue(direction, duration=duration)],
        days=3,
        history=LEARNING_DAYS,
        day_ahead_price=daily_wave,
        capacity=40,
    )
    assert_sells_reliably(run(document))


# Restoring the state of charge


def often_activated(agent, direction, intraday, **keys):
    """Activation moves 4 MWh one way every six hours, and the battery holds only 20."""
    sign = 1 if direction == "up" else -1
    return case(
        [agent | battery(10, 20, 10)],
        [venue(direction, **ACTIVATION)],
        rules={"intraday": intraday},
        days=3,
        history=LEARNING_DAYS,
        capacity=40,
        intraday_price=50,
        energy=sign * 300,
        activated=lambda time: 4 * (time.hour % 6 == 3),
        **keys,
    )


def imbalance_warnings(result):
    return [text for text in result.warnings if "imbalance" in text and "intraday" in text]


@pytest.mark.parametrize(
    ("policy", "dispatch", "direction", "period"),
    [
        ("share", "schedule", "up", "1h"),
        ("share", "firm", "down", "1h"),
        ("share", "adaptive", "up", "30min"),
        ("quantile", "schedule", "down", "1h"),
        ("quantile", "firm", "up", "1h"),
        ("adaptive", "schedule", "up", "1h"),
        ("adaptive", "adaptive", "down", "1h"),
    ],
)
def test_the_state_of_charge_is_restored_by_intraday_trade_and_never_by_imbalance(
    policy, dispatch, direction, period
):
    agent = following(policy, share=0.4) | {"dispatch": dispatch, "intraday": "none"}
    result = run(often_activated(agent, direction, [CONTINUOUS], period=period))
    rows, sign = result.assets, 1 if direction == "up" else -1
    restored_mw = -sign * (rows.output_mw - rows.activated_mw)
    traded_for_it_mw = (-sign * rows.position_mw).clip(lower=0)
    assert (restored_mw <= traded_for_it_mw + 1e-6).all()
    assert sign * result.ledger.intraday_mw.sum() < 0
    assert figure(result, "activated_mwh") > 20
    assert_sells_reliably(result)
    assert imbalance_warnings(result) == []


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize(
    "intraday", [[], [CONTINUOUS | {"closes": "15:00 D-1"}]], ids=["no venue", "only an auction"]
)
def test_without_continuous_trading_a_warning_says_that_imbalance_recharges(direction, intraday):
    result = run(often_activated(following("share", share=0.4), direction, intraday))
    assert len(imbalance_warnings(result)) == 1


@pytest.mark.parametrize(
    ("agent", "keys"),
    [
        (following("share") | battery(), {}),
        (following("none") | battery(), ACTIVATION),
        (following("share"), ACTIVATION),
        (resting({"down": 1}), ACTIVATION),
    ],
    ids=["no activation", "no offers", "no battery", "own dispatch"],
)
def test_there_is_no_such_warning_where_nothing_is_recharged(agent, keys):
    result = run(case([agent], [venue("down", **keys)], energy=-20, activated=0.5))
    assert imbalance_warnings(result) == []
