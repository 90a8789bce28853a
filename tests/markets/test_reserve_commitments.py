"""What is sold as a reserve is there when it is needed, and nothing is sold or paid twice."""

from itertools import permutations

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
    offering,
    venue,
)

from agents import Agent, Curves
from markets import InputError
from simulator import bid, run


def noise(seed, mean, spread, low=-np.inf, high=np.inf):
    return lambda time: np.random.default_rng(seed).normal(mean, spread, len(time)).clip(low, high)


def two_hour_swings(time):
    return np.where(time.hour % 4 < 2, 10, 90)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("direction", "energy_mwh", "prices", "zone", "period"),
    [
        ("up", 4, two_hour_swings, "UTC", "1h"),
        ("up", 4, noise(1, 50, 30), "America/New_York", "1h"),
        ("down", 4, noise(1, 50, 30), "Europe/Berlin", "1h"),
        ("up", 2, noise(2, 50, 30), "Asia/Kolkata", "30min"),
    ],
)
def test_a_battery_offers_only_what_its_sold_schedule_leaves(
    policy, direction, energy_mwh, prices, zone, period
):
    plant = battery(10, energy_mwh, 0, charge_efficiency=0.95, discharge_efficiency=0.95)
    document = case(
        [following(policy, share=0.3) | plant],
        [venue(direction, closes="16:00 D-1")],
        zone=zone,
        period=period,
        days=3,
        history=LEARNING_DAYS,
        day_ahead_price=prices,
        capacity=30,
    )
    assert_sells_reliably(run(document))


def curtailing(agent, wind_mw, imbalance_price, **keys):
    """The farm sells its wind at 35, and is paid for every MWh that it then fails to deliver."""
    return case(
        [agent | {"capacity": 50, "curtail": True}],
        [venue("down")],
        rules={"settlement": "single"},
        history=LEARNING_DAYS,
        production=wind_mw,
        forecast=wind_mw,
        day_ahead_price=35,
        imbalance_price=imbalance_price,
        capacity=15,
        **keys,
    )


@pytest.mark.parametrize(
    ("wind_mw", "share", "imbalance_price", "keys", "revenue"),
    [
        (40, 0.5, -2, {}, 24 * (40 * 35 + 20 * 15 + 20 * 2)),
        (30, 0.2, -9, {"zone": "Europe/Oslo", "period": "15min"}, 24 * (30 * 35 + 6 * 15 + 24 * 9)),
    ],
)
def test_curtailment_stops_at_the_committed_down_capacity(
    wind_mw, share, imbalance_price, keys, revenue
):
    result = run(curtailing(following("share", share=share), wind_mw, imbalance_price, **keys))
    assert figure(result, "availability_pct") == 100
    assert result.ledger.production_mw.to_numpy() == pytest.approx(share * wind_mw)
    assert result.summary.revenue[0] == pytest.approx(revenue)


@pytest.mark.parametrize("policy", ["quantile", "adaptive"])
def test_a_learning_policy_that_curtails_keeps_its_commitments(policy):
    result = run(curtailing(following(policy), 40, -2, days=3))
    assert_sells_reliably(result)
    assert figure(result, "penalty") == 0


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("wind_mw", "grid_mw", "closes", "zone"),
    [(60, 60, "07:30 D-1", "UTC"), (70, 45, "16:00 D-1", "America/New_York")],
)
def test_a_battery_offers_no_up_capacity_through_a_full_grid_connection(
    policy, wind_mw, grid_mw, closes, zone
):
    agent = following(policy) | battery() | {"capacity": 80, "grid_limit_mw": grid_mw}
    document = case(
        [agent],
        [venue("up", closes=closes)],
        zone=zone,
        days=3,
        history=LEARNING_DAYS,
        production=wind_mw,
        forecast=wind_mw,
    )
    result = run(document)
    assert result.reserves.accepted_mwh[0] == 0 or figure(result, "availability_pct") >= 90


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("direction", "plant", "zone"),
    [
        ("up", battery(10, 40, 0, end_of_day_mwh=0), "UTC"),
        ("down", battery(8, 30, 30, end_of_day_mwh=30), "Europe/Helsinki"),
    ],
)
def test_offers_allow_for_the_state_of_charge_that_the_day_must_end_with(
    policy, direction, plant, zone
):
    """Capacity is bought only in the last four hours, when the battery must empty or fill."""
    document = case(
        [following(policy) | plant],
        [venue(direction)],
        zone=zone,
        days=3,
        history=LEARNING_DAYS,
        day_ahead_price=daily_wave,
        capacity=lambda time: np.where(time.hour >= 20, 20, 0),
    )
    assert_sells_reliably(run(document))


def by_quarter(*values):
    return lambda time: np.array(values)[time.minute // 15]


@pytest.mark.parametrize("idle_price", [0, 40, -60, -300, np.nan])
@pytest.mark.parametrize(
    ("offered_mw", "activated_mwh"),
    [(16, 24 * 16 / 4), (20, 24 * 16 / 4), (6, 24 * 6 / 4)],
)
def test_an_activation_in_one_quarter_of_the_hour_gets_that_quarters_price(
    idle_price, offered_mw, activated_mwh
):
    document = case(
        [offering({"down": offered_mw})],
        [venue("down", **ACTIVATION)],
        step="15min",
        production=20,
        activated=by_quarter(0, 16, 0, 0),
        energy=by_quarter(idle_price, -60, idle_price, idle_price),
    )
    result = run(document)
    assert figure(result, "activated_mwh") == pytest.approx(activated_mwh)
    assert figure(result, "energy_revenue") == pytest.approx(60 * activated_mwh)


def test_the_activation_price_of_finer_data_is_weighted_by_the_activated_mw():
    document = case(
        [offering({"up": 10}, set_point_mw=0) | battery(10, 100, 100)],
        [venue("up", **ACTIVATION)],
        zone="Europe/Brussels",
        step="15min",
        activated=by_quarter(2, 0, 0, 6),
        energy=by_quarter(80, 5, 5, 120),
    )
    assert figure(run(document), "energy_revenue") == pytest.approx(24 * (2 * 80 + 6 * 120) / 4)


def test_a_price_column_is_weighted_for_activation_but_not_for_imbalance_settlement():
    document = case(
        [offering({"down": 16})],
        [venue("down", energy_price="down_price", activated="activated")],
        step="15min",
        production=20,
        forecast=18,
        activated=by_quarter(16, 0, 0, 0),
        down_price=by_quarter(-60, 40, 40, 40),
    )
    result = run(document)
    assert figure(result, "energy_revenue") == pytest.approx(5760)
    # The surplus of 2 MW gets the plain mean of the quarters, which is 15.
    assert result.summary.revenue[0] == pytest.approx(24 * (18 * 50 + 2 * 15 + 16 * 6) + 5760)


@pytest.mark.parametrize(
    ("direction", "plant", "price", "zone_mw", "period", "expected_mw"),
    [
        ("down", {}, -20, 6, "1h", {"first": 6, "second": 0}),
        ("down", {}, -35, 9, "15min", {"first": 7, "second": 2}),
        ("up", battery(20, 400, 400), 90, 10, "30min", {"first": 7, "second": 3}),
    ],
)
def test_venues_that_name_one_activated_column_share_its_volume(
    direction, plant, price, zone_mw, period, expected_mw
):
    venues = [
        venue(direction, name="second", closes="09:00 D-1", **ACTIVATION),
        venue(direction, name="first", **ACTIVATION),
    ]
    agent = offering({"first": 7, "second": 7}, set_point_mw=0 if plant else None) | plant
    result = run(
        case([agent], venues, period=period, production=20, energy=price, activated=zone_mw)
    )
    activated_mwh = result.reserves.set_index("venue").activated_mwh
    assert (activated_mwh / 24).to_dict() == pytest.approx(expected_mw)
    assert figure(result, "energy_revenue") == pytest.approx(24 * zone_mw * abs(price))


def test_venues_that_name_one_procured_column_share_its_volume():
    venues = [venue("down", name="b"), venue("down", name="a")]
    result = run(case([offering({"a": 4, "b": 4})], venues, procured=6))
    assert result.reserves.set_index("venue").accepted_mwh.to_dict() == {"a": 96, "b": 48}


@pytest.mark.parametrize(
    "agent", [*map(following, POLICIES), offering({"down": 5})], ids=[*POLICIES, "own offer"]
)
@pytest.mark.parametrize(
    ("min_price", "low_price", "zone", "period"),
    [(0, -5, "UTC", "1h"), (12, 11, "Europe/Oslo", "30min")],
)
def test_a_farm_offers_nothing_for_hours_in_which_it_has_already_stopped(
    agent, min_price, low_price, zone, period
):
    def prices(time):
        return np.where((time >= DAY) & (time.hour < 6), low_price, 50)

    document = case(
        [agent | {"min_price": min_price}],
        [venue("down", closes="16:00 D-1")],
        zone=zone,
        period=period,
        history=LEARNING_DAYS,
        day_ahead_price=prices,
    )
    result = run(document)
    is_stopped = result.ledger.day_ahead_price < min_price
    assert is_stopped.mean() == 0.25
    assert (result.ledger.reserve_down_mw[is_stopped] == 0).all()
    assert (result.ledger.reserve_down_mw[~is_stopped] > 0).all()
    assert figure(result, "availability_pct") == 100


@pytest.mark.parametrize(
    ("up_mw", "down_mw", "efficiency", "period", "final_mwh"),
    [
        (4, 4, 1, "1h", 100),
        (5, 3, 1, "15min", 100 - 24 * 2),
        (2, 4, 1, "30min", 100 + 24 * 2),
        (4, 4, 0.8, "1h", 100 + 24 * (4 * 0.8 - 4 / 0.8)),
    ],
)
def test_activation_both_ways_in_one_period_wears_the_battery_and_loses_energy(
    up_mw, down_mw, efficiency, period, final_mwh
):
    losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    agent = offering({"up": 5, "down": 5}, set_point_mw=0)
    document = case(
        [agent | battery(10, 200, 100, wear_cost=6, **losses)],
        [venue(side, energy_price=f"{side}_energy", activated=side) for side in ("up", "down")],
        period=period,
        up=up_mw,
        down=down_mw,
        up_energy=90,
        down_energy=-20,
    )
    result = run(document)
    assert figure(result, "activated_mwh") == pytest.approx(24 * (up_mw + down_mw))
    assert result.summary.wear[0] == pytest.approx(24 * up_mw * 6)
    assert result.assets.stored_mwh.iloc[-1] == pytest.approx(final_mwh)


@pytest.mark.parametrize(
    ("direction", "procured_mw", "zone", "left_mw"),
    [("up", 8, "UTC", 4), ("up", 6, "Europe/Oslo", 5), ("down", 10, "Asia/Tokyo", -3)],
)
def test_bid_clears_the_sent_offers_of_a_group_together(
    direction, procured_mw, zone, left_mw, tmp_path
):
    agent = offering({direction: 8}, sells_mw=8 * np.sign(left_mw), set_point_mw=0)
    agents = [agent | battery(8) | {"name": name, "group": "pool"} for name in ("a", "b")]
    document = case(agents, [venue(direction)], zone=zone, procured=procured_mw)
    bid(document, DAY, tmp_path, gate=direction)
    orders = bid(document, DAY, position=tmp_path).table
    assert orders.bid_mw.tolist() == pytest.approx([left_mw] * 48)


def two_auctions(order, keys, **settings):
    """A 100 MW farm has sold 50. The second auction closes before the first one's result."""

    class Repeating(Agent):
        def bid(self, gate):
            return gate.forecast()

        def trade(self, gate):
            return order(gate.periods)

    auctions = [
        {"name": name, "price": f"{name}_price", "closes": closes}
        for name, closes in (("first", "15:00 D-1"), ("second", "15:10 D-1"))
    ]
    document = case(
        [{"strategy": Repeating, "capacity": 100, **keys}],
        [],
        rules={"intraday": auctions},
        forecast=50,
        first_price=55,
        second_price=52,
        **settings,
    )
    ledger = run(document).ledger
    return (ledger.bid_mw + ledger.intraday_mw).to_numpy()


@pytest.mark.parametrize(
    ("order_mw", "keys", "settings", "sold_mw"),
    [
        (80, {}, {}, 100),
        (30, {"grid_limit_mw": 90}, {"zone": "Europe/Oslo", "period": "15min"}, 90),
        (-40, {}, {"zone": "America/New_York"}, 0),
    ],
)
def test_waiting_orders_count_against_the_position_limits(order_mw, keys, settings, sold_mw):
    position_mw = two_auctions(lambda periods: np.full(periods, order_mw), keys, **settings)
    assert position_mw == pytest.approx(sold_mw)


@pytest.mark.parametrize(
    ("steps_mw", "keys", "sold_mw"),
    [
        ([0, 80], {"max_open_position": 0.15}, 65),
        ([0, 20], {"max_open_position": 0.3}, 80),
        ([-40, -30], {"max_open_position": 0.1}, 40),
        ([0, 80], {}, 100),
    ],
)
def test_waiting_curves_count_against_the_limits_too(steps_mw, keys, sold_mw):
    def curves(periods):
        return Curves([-500, 10], np.tile(steps_mw, (periods, 1)))

    assert two_auctions(curves, keys) == pytest.approx(sold_mw)


@pytest.mark.parametrize(
    ("direction", "price", "missing", "gap_hours", "period"),
    [
        ("up", 90, "up_price", 24, "1h"),
        ("up", 90, "up_price", 6, "15min"),
        ("down", -20, "down_price", 10, "1h"),
    ],
)
def test_the_commitments_of_a_battery_that_rests_in_a_data_gap_are_cancelled(
    direction, price, missing, gap_hours, period
):
    def with_gap(time):
        return np.where((time >= DAY) & (time.hour < gap_hours), np.nan, 50)

    document = case(
        [offering({direction: 5}, set_point_mw=0) | battery(10, 400, 200)],
        [venue(direction, **ACTIVATION)],
        period=period,
        energy=price,
        activated=3,
        **{missing: with_gap},
    )
    result, hours = run(document), 24 - gap_hours
    assert figure(result, "capacity_revenue") == pytest.approx(hours * 5 * 6)
    assert figure(result, "activated_mwh") == pytest.approx(hours * 3)
    assert figure(result, "penalty") == 0
    assert result.reserves.accepted_mwh[0] == pytest.approx(hours * 5)
    assert any("cancel" in warning for warning in result.warnings)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("direction", "wind_mw"), [("up", 6), ("down", 12)])
def test_firming_leaves_the_state_of_charge_that_is_sold_as_reserve(policy, direction, wind_mw):
    """The forecast of 10 MW is biased and imbalance is expensive, so firming drains or fills."""
    agent = following(policy) | battery(10, 20, 10) | {"capacity": 20, "dispatch": "adaptive"}
    document = case(
        [agent],
        [venue(direction)],
        days=5,
        history=LEARNING_DAYS,
        forecast=10,
        production=noise(3, wind_mw, 5, 0, 20),
        up_price=200,
        down_price=-100,
        capacity=15,
    )
    rows = run(document).assets.query("asset == 'battery'")
    committed_mwh = rows[f"reserve_{direction}_mw"].sum()
    assert committed_mwh > 0
    assert rows.reserves.sum() == pytest.approx(15 * committed_mwh)  # so nothing was missing


@pytest.mark.parametrize(
    ("key", "value"),
    [("lot_mw", 1e-320), ("lot_mw", 5e-310), ("penalty_factor", 1e308), ("penalty_factor", 1e306)],
)
def test_a_venue_setting_that_would_overflow_is_refused_by_name(key, value):
    document = case([following("share", share=1)], [venue("down", **{key: value})], production=5)
    with pytest.raises(InputError, match=key):
        run(document)


def assert_same_results(documents):
    first, *others = (run(document) for document in documents)
    assert first.reserves.accepted_mwh.sum() > 0
    for other in others:
        pd.testing.assert_frame_equal(first.ledger, other.ledger, check_like=True, atol=1e-9)
        for table, keys in (("assets", ["time", "asset"]), ("reserves", ["venue"])):
            one, two = (getattr(each, table).set_index(keys) for each in (first, other))
            pd.testing.assert_frame_equal(one, two, check_like=True, atol=1e-9)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("closes", ["07:30 D-1", "09:00 D-1"], ids=["same gate", "later gate"])
def test_the_order_of_reserve_venues_changes_nothing(policy, closes):
    venues = [
        venue("down", name="afrr", **ACTIVATION),
        venue("down", name="mfrr", closes=closes, capacity_price="other", **ACTIVATION),
        venue("up", closes=closes),
    ]
    agent = following(policy, share=0.75) | battery() | {"capacity": 20}
    columns = {"production": noise(1, 8, 3, 0, 20), "activated": noise(2, 0, 6, 0)}
    columns |= {"energy": -30, "other": 11, "day_ahead_price": daily_wave}
    assert_same_results(
        case([agent], listed, history=LEARNING_DAYS, **columns)
        for listed in (venues, venues[::-1], [*venues[1:], venues[0]])
    )


@pytest.mark.parametrize(
    "closes", [("15:00 D-1",) * 2, ("1h before",) * 2, ("15:00 D-1", "15:10 D-1")]
)
def test_the_order_of_intraday_venues_changes_nothing(closes):
    venues = [
        {"name": name, "price": name, "closes": gate}
        for name, gate in zip(("north", "south"), closes, strict=True)
    ]
    agent = offering({"down": 3}, sells_mw=2) | battery() | {"capacity": 20, "intraday": "follow"}
    assert_same_results(
        case([agent], [venue("down")], rules={"intraday": listed}, north=45, south=60)
        for listed in (venues, venues[::-1])
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_the_order_of_a_portfolios_farms_changes_nothing(policy):
    farms = [
        {"name": "coast", "capacity": 20, "min_price": 20},
        {"name": "hill", "capacity": 30, "production": "hill"},
        {"name": "lake", "capacity": 15, "support": {"scheme": "premium", "price": 25}},
    ]
    plant = {"battery": battery()["battery"], "grid_limit_mw": 28}
    columns = {"production": noise(1, 8, 3, 0, 15), "hill": noise(2, 9, 4, 0, 30)}
    columns |= {"energy": by_hour(-30, {7: -10, 8: -10}), "activated": noise(3, 2, 6, 0)}
    assert_same_results(
        case(
            [following(policy) | plant | {"farms": list(listed)}],
            [venue("down", closes="16:00 D-1", **ACTIVATION)],
            history=LEARNING_DAYS,
            day_ahead_price=daily_wave,
            **columns,
        )
        for listed in list(permutations(farms))[::2]
    )
