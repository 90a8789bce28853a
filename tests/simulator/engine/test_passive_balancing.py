"""Passive balancing by batteries and farms, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, random_frame, scenario
from reserve_builders import DAY, battery, by_hour, case, daily_wave, offering, venue

from simulator import InputError, bid, run

SINGLE = {"settlement": "single", "publication_lag": "0min"}
FARM = {"capacity": 20}
SHORT = {"system_imbalance": -40, "imbalance_price": 90}
LONG = {"system_imbalance": 40, "imbalance_price": -30}
LARGE = battery(10, 1000, 500, wear_cost=0)


def responder(plant, share=0.1, **keys):
    return EXPECTED | plant | {"passive_balancing": {"share": share, **keys}}


def market(agents, rules=None, venues=(), **keys):
    """A day at a day-ahead price of 50, in which a farm forecasts and produces 10 MW."""
    return case(agents, list(venues), rules=SINGLE | (rules or {}), **{"forecast": 10} | keys)


def idle(plant):
    """An agent whose battery sells nothing day-ahead."""
    return responder(plant, energy_share=1)


def deviation_mw(*arguments, **keys):
    return run(market(*arguments, **keys), workers=1).ledger.imbalance_mw.to_numpy()


@pytest.mark.parametrize(
    ("zone", "period", "day", "hours"),
    [("Europe/Brussels", "15min", "2024-03-31", 23), ("Asia/Kolkata", "1h", DAY, 24)],
)
@pytest.mark.parametrize(
    ("columns", "hourly"),
    [
        (SHORT, 4 * (90 - 2)),
        (LONG, 4 * 30),
        ({"net_regulation_volume": 40, "imbalance_price": 90}, 4 * (90 - 2)),
    ],
)
def test_a_battery_earns_the_imbalance_price(zone, period, day, hours, columns, hourly):
    agent = idle(battery(10, 1000, 500, wear_cost=2))
    result = run(market([agent], zone=zone, period=period, day=day, **columns))
    assert result.summary.revenue[0] == pytest.approx(hours * hourly)


@pytest.mark.parametrize("columns", [SHORT, LONG])
@pytest.mark.parametrize("price", [-60, 50, daily_wave])
def test_nobody_responds_under_a_dual_price(columns, price):
    prices = {"up_price": columns["imbalance_price"], "down_price": columns["imbalance_price"]}
    agent = idle(battery(10, 1000, 500, charge_efficiency=0.8) | FARM)
    keys = columns | prices | {"day_ahead_price": price}
    assert deviation_mw([agent], {"settlement": "dual"}, **keys) == pytest.approx(0)


# At 80 % and a wear of 5, discharging needs 50 / 0.8 + 5 = 67.5 and charging 0.8 * (50 - 5) = 36.
# The fee moves each by 1.
@pytest.mark.parametrize(
    ("system_mw", "price", "expected_mw"),
    [(-40, 68.4, 0), (-40, 68.6, 4), (40, 35.1, 0), (40, 34.9, -4), (-30, 99, 0), (-200, 99, 10)],
)
def test_a_battery_must_beat_its_costs_and_the_threshold(system_mw, price, expected_mw):
    plant = battery(10, 1000, 500, charge_efficiency=0.8, wear_cost=5)
    agent = responder(plant, threshold_mw=30, energy_share=1)
    columns = {"system_imbalance": system_mw, "imbalance_price": price}
    assert deviation_mw([agent], {"imbalance_fee": 1}, **columns) == pytest.approx(expected_mw)


@pytest.mark.parametrize(("lag", "hours"), [("0min", [6]), ("3h", [9]), ("4h", [])])
def test_a_response_follows_publication_and_ignores_old_values(lag, hours):
    columns = SHORT | {"system_imbalance": by_hour(0, {5: -40})}
    found_mw = deviation_mw([idle(LARGE)], {"publication_lag": lag}, **columns)
    assert np.flatnonzero(found_mw).tolist() == hours


def test_nobody_responds_to_a_gap():
    columns = LONG | {"system_imbalance": by_hour(40, {5: np.nan})}
    assert deviation_mw([responder(FARM)], **columns)[5:8] == pytest.approx([-4, 0, -4])


def test_a_change_of_rule_stops_the_response_at_once():
    rules = {"changes": [{"start": "2024-02-13", "settlement": "dual"}]}
    found_mw = deviation_mw([idle(LARGE)], rules, days=2, **SHORT)
    assert found_mw == pytest.approx([4] * 24 + [0] * 24)


@pytest.mark.parametrize(("premium", "hourly"), [(29, 500 + 4 * 30 + 6 * 29), (31, 500 + 10 * 31)])
def test_a_farm_must_beat_its_lost_support(premium, hourly):
    agent = responder(FARM | {"support": {"scheme": "premium", "price": premium}})
    assert run(market([agent], **LONG)).summary.revenue[0] == pytest.approx(24 * hourly)


def test_a_farm_cannot_help_a_short_system():
    assert deviation_mw([responder(FARM)], **SHORT) == pytest.approx(0)


@pytest.mark.parametrize(("share", "expected_mw"), [(0.3, [10, 8, 0]), (1, [10, 0, 0])])
def test_a_portfolio_curtails_the_farm_with_least_support_first(share, expected_mw):
    farms = [
        {"name": name, "capacity": 20, "support": {"scheme": "premium", "price": premium}}
        for name, premium in (("a", 40), ("b", 20), ("c", 5))
    ]
    mix = market([responder({"farms": farms}, share)], **LONG)
    assert run(mix).assets.groupby("asset").output_mw.mean().tolist() == pytest.approx(expected_mw)


@pytest.mark.parametrize(
    ("keys", "farm_mw", "battery_mw"),
    [({}, 9, -3), ({"grid_limit_mw": 8}, 7, -3), ({"dispatch": "firm"}, 6, 0)],
)
def test_a_battery_and_a_farm_share_one_response(keys, farm_mw, battery_mw):
    result = run(market([idle(battery(3, 1000, 500) | FARM | keys)], **LONG))
    output_mw = result.assets.groupby("asset").output_mw.mean()
    assert output_mw.to_dict() == pytest.approx({"farm": farm_mw, "battery": battery_mw})


@pytest.mark.parametrize(
    ("plant", "columns", "expected_mw"),
    [(FARM | {"grid_limit_mw": 11}, SHORT, 1), ({"grid_limit_mw": 3}, LONG, -3)],
)
def test_a_response_keeps_the_grid_limit(plant, columns, expected_mw):
    assert deviation_mw([idle(LARGE | plant)], **columns) == pytest.approx(expected_mw)


@pytest.mark.parametrize(
    ("plant", "direction", "columns", "expected_mw"),
    [
        (FARM, "down", LONG, [-2] * 24),
        (LARGE, "up", SHORT, [2] * 24),
        (LARGE | {"grid_limit_mw": 9}, "up", SHORT, [1] * 24),
        (LARGE | {"grid_limit_mw": 9}, "down", LONG, [-1] * 24),
    ],
)
def test_a_response_leaves_the_reserves_available(plant, direction, columns, expected_mw):
    if "battery" in plant:  # the wear rules out a day-ahead schedule
        plant = plant | {"battery": plant["battery"] | {"wear_cost": 60}}
        columns = columns | {"imbalance_price": 4 * columns["imbalance_price"]}
    agent = responder(plant) | offering({direction: 8})
    ledger = run(market([agent], venues=[venue(direction)], **columns)).ledger
    assert ledger[f"reserve_{direction}_mw"].to_numpy() == pytest.approx(8)
    assert ledger.imbalance_mw.to_numpy() == pytest.approx(expected_mw)


@pytest.mark.parametrize(("columns", "sign", "response_mwh"), [(SHORT, 1, 10), (LONG, -1, 30)])
def test_the_sold_schedule_stays_deliverable(columns, sign, response_mwh):
    """The schedule goes from 20 MWh up to 30, and ends the day at 10 of the 40 MWh."""
    agent = responder(battery(wear_cost=1), energy_share=0.5)
    columns = columns | {"imbalance_price": sign * 500, "day_ahead_price": daily_wave}
    ledger = run(market([agent], history=8, **columns)).ledger
    assert ledger.bid_mw.clip(lower=0).sum() >= 20 - 1e-6
    assert (sign * ledger.imbalance_mw >= -1e-9).all()
    assert sign * ledger.imbalance_mw.sum() == pytest.approx(response_mwh)


@pytest.mark.parametrize(("lag", "run_length"), [("0min", 1), ("2h", 3)])
def test_many_responders_overshoot_for_as_long_as_the_lag(lag, run_length):
    """Three times half of a shortage of 20 MW leaves a surplus of 10 MW, priced at 60 - 30."""
    agent = responder(LARGE, 0.5, threshold_mw=15, energy_share=1) | {"count": 3}
    rules = {"interaction": "shared", "price_impact": -1, "publication_lag": lag}
    ledger = run(market([agent], rules, system_imbalance=-20, imbalance_price=60)).ledger
    system_mw = ledger.groupby("time").imbalance_mw.sum().to_numpy() - 20
    assert system_mw == pytest.approx(np.resize(np.repeat([10, -20], run_length), 24))
    assert ledger.revenue.sum() == pytest.approx(12 * 30 * 30)


@pytest.mark.parametrize("rules", [{}, {"interaction": "shared", "imbalance_period": "1h"}])
def test_unpublished_values_change_no_output(rules):
    now = pd.Timestamp("2024-01-02 15:30", tz="UTC")
    data = random_frame(1, period="15min")
    data["imbalance_price"] -= 20
    other = data.copy()
    is_unpublished = data.time + pd.Timedelta("45min") > now
    other.loc[is_unpublished, ["system_imbalance", "imbalance_price"]] *= -3
    agent = idle(battery(3) | FARM)
    rules = rules | SINGLE | {"publication_lag": "30min", "price_impact": -0.2, "period": "15min"}
    one, two = (run(scenario(table, [agent], **rules)).assets for table in (data, other))
    assert one.output_mw[one.time <= now].equals(two.output_mw[two.time <= now])
    assert not one.output_mw.equals(two.output_mw)


def test_bid_plans_from_the_state_of_charge_that_the_responses_left():
    mix = market([responder(battery(10, 40, 40, wear_cost=1), energy_share=0.5)], days=2, **SHORT)
    table = mix["data"][0]["frame"]
    table["day_ahead_price"] = daily_wave(pd.DatetimeIndex(table.time))
    table["imbalance_price"] = 500.0
    sold_mw = run(mix).ledger.bid_mw.to_numpy()[24:]
    assert sold_mw.any()
    assert bid(mix, "2024-02-13").table.bid_mw.to_numpy() == pytest.approx(sold_mw)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (responder(LARGE | {"dispatch": "firm"}), 'Set dispatch = "schedule"'),
        (responder(LARGE) | offering({}, set_point_mw=1), 'Set dispatch = "schedule"'),
        (responder(battery(end_of_day_mwh=20)), "Remove end_of_day_mwh"),
        (responder(FARM | {"strategy": "perfect-foresight"}), "plan of perfect-foresight"),
        (responder(FARM | {"max_open_position": 0}), "max_open_position = 0 forbids"),
        (responder(FARM, 1.5), "passive_balancing.share"),
        (responder(FARM, threshold_mw=-1), "passive_balancing.threshold_mw"),
    ],
)
def test_what_cannot_respond_is_refused(agent, message):
    with pytest.raises(InputError, match=message):
        run(market([agent], **SHORT))


def test_the_data_needs_a_volume_unless_the_share_is_zero():
    with pytest.raises(InputError, match="'system_imbalance' or 'net_regulation_volume'"):
        run(market([responder(FARM)]))
    assert deviation_mw([responder(FARM, 0)]) == pytest.approx(0)


@pytest.mark.parametrize(("columns", "hourly"), [(SHORT, 3 * 90), (LONG, 4 * 30)])
def test_the_gain_counts_as_deliberate_imbalance(columns, hourly):
    agents = [EXPECTED | {"name": "base"}, idle(battery(3, 1000, 500) | FARM)]
    row = run(market(agents, **columns)).comparison.iloc[1]
    assert [row.position_gain, row.forecast_gain] == pytest.approx([24 * hourly, 0])
