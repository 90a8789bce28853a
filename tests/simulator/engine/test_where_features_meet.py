"""Cash flows and orders when several features interact, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from builders import EXPECTED, frame, scenario, totals

from agents import Agent, Bid
from simulator import InputError, bid, run, sweep

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
SISTER = {"name": "sister", "capacity": 100, "production": "s", "forecast": "s_forecast"}
AUCTION = {"name": "ida", "price": "id_price", "closes": "15:00 D-1"}
CONTINUOUS = {"name": "late", "price": "id_price", "closes": "1h before"}
FOLLOW = EXPECTED | {"intraday": "follow"}
PERIODS = pytest.mark.parametrize("period", ["1h", "15min"])


def tariff(price):
    return {"support": {"scheme": "feed-in", "price": price}}


def update(issued="14:00 D-1", days=3, **columns):
    return {"frame": frame(days)[["time"]].assign(**columns), "issued": issued}


def flat(mw, price=50.0, **columns):
    return frame(**{"production": mw, "forecast": mw, "day_ahead_price": price} | columns)


class Scripted(Agent):
    """An agent that bids its forecast plus given MW, and follows an hourly battery schedule."""

    def __init__(self, more_mw=(0,), battery_mw=(0,)):
        self.more_mw, self.battery_mw = np.resize(more_mw, 24), np.resize(battery_mw, 24)

    def bid(self, gate):
        return gate.forecast() + self.more_mw[gate.local_hours.astype(int)]

    def dispatch(self, delivery):
        return self.battery_mw[int(delivery.gate.calendar.local_hour[delivery.period])]


def at_hours(**mw):
    return [mw.get(f"h{hour}", 0) for hour in range(24)]


@pytest.mark.parametrize("workers", [1, 2])
def test_curtailment_does_not_depend_on_another_agents_warm_up(workers):
    class Early(Scripted):
        warmup_days = 4

    data = frame(6, production=40.0, forecast=15.0, day_ahead_price=20.0, down_price=-60.0)
    agents = [EXPECTED | {"curtail": True}, {"strategy": Early}]
    result = run(scenario(data, agents, "2024-01-06", "2024-01-06", 50), workers=workers)
    assert totals(result)["expected"] == pytest.approx(24 * 15 * 20)


@PERIODS
def test_a_tariff_does_not_refund_another_farms_imbalance(period):
    data = flat(40.0, 45.0, s=30.0, s_forecast=40.0, up_price=105.0)
    farms = [{"name": "tariff", "capacity": 100, **tariff(70)}, SISTER]
    result = run(scenario(data, [EXPECTED | {"farms": farms}], period=period))
    assert result.summary.revenue[0] == pytest.approx(85_200)
    assert result.asset_summary.revenue.tolist() == pytest.approx([24 * 2800, 24 * (1800 - 1050)])


def test_a_tariff_does_not_refund_another_farms_trade():
    data = [flat(40.0, s=30.0, s_forecast=40.0, id_price=80.0), update(s_forecast=30.0)]
    farms = [{"name": "tariff", "capacity": 100, **tariff(70)}, SISTER]
    result = run(
        scenario(data, [FOLLOW | {"farms": farms}], intraday=[AUCTION | {"trading_cost": 1}])
    )
    assert result.asset_summary.revenue.tolist() == pytest.approx([24 * 2800, 24 * (2000 - 810)])


def test_a_tariff_does_not_refund_a_batterys_imbalance():
    battery = {"power_mw": 4, "energy_mwh": 4, **LOSSLESS}
    agent = {"strategy": Scripted, "battery_mw": [-4, 4], "battery": battery, **tariff(65)}
    result = run(scenario(flat(1.0, up_price=75.0, down_price=25.0), [agent]))
    assert result.summary.revenue[0] == pytest.approx(-840)


def test_the_winds_trades_are_not_charged_to_the_battery():
    data = flat(60.0, 40.0, production=np.tile([46.0, 44], 36), id_price=70.0)
    agent = FOLLOW | {"battery": {"power_mw": 1, "energy_mwh": 1, **LOSSLESS}, "dispatch": "firm"}
    result = run(scenario([data, update(forecast=45.0)], [agent], capacity=100, intraday=[AUCTION]))
    assert result.asset_summary.revenue.tolist() == pytest.approx([32_400, 0])


@pytest.mark.parametrize(("column", "moving_mw"), [("s", 16), ("production", 20)])
def test_history_holds_each_plants_unscaled_error_once(column, moving_mw):
    data = flat(20.0, production=24.0, s=24.0, imbalance_price=50.0)
    size = {"capacity": 90, "data_capacity": 30}
    farms = [{"name": "a", **size}, {"name": "b", "production": column, **size}]
    rules = {"settlement": "single", "price_impact": -0.5, "history_has_producer": True}
    result = run(scenario(data, [EXPECTED | {"farms": farms}], **rules))
    assert result.summary.revenue[0] == pytest.approx(24 * (6000 + 24 * (50 - moving_mw / 2)))


@pytest.mark.parametrize("column", ["imbalance_price", "system_imbalance"])
@pytest.mark.parametrize("interaction", ["isolated", "shared"])
def test_an_unfinished_imbalance_settlement_periods_price_is_not_public(column, interaction):
    seen = []

    class Peeking(Agent):
        def bid(self, gate):
            return gate.forecast()

        def trade(self, gate):
            first = gate.delivery.start - gate.delivery.start % 4
            seen.append(
                [len(gate.published(column)) - first, len(gate.published("production")) - first]
            )

    data = frame(period="15min", imbalance_price=75.0, system_imbalance=5.0, id_price=50.0)
    rules = {"period": "15min", "imbalance_period": "1h", "publication_lag": "15min"}
    venues = [CONTINUOUS | {"closes": "0min before"}]
    rules |= {"settlement": "single", "price_impact": -0.1, "interaction": interaction}
    run(scenario(data, [{"strategy": Peeking}], intraday=venues, **rules))
    assert seen == [[-4, -1], [0, 0], [0, 1], [0, 2]] * 24


@pytest.mark.parametrize("venue", [AUCTION, CONTINUOUS])
def test_a_battery_does_not_deliver_a_plan_that_was_never_filled(venue):
    price = np.full(24 * 21, 50.0)
    price[-24:] = np.repeat([30.0, 90], 12)
    data = frame(
        21, day_ahead_price=price, up_price=price + 70, down_price=price - 70, id_price=np.nan
    )
    data.loc[0, "id_price"] = 50
    agent = EXPECTED | {
        "battery": {"power_mw": 6, "energy_mwh": 12, **LOSSLESS},
        "dispatch": "adaptive",
    }
    result = run(scenario(data, [agent], "2024-01-21", "2024-01-21", 0, intraday=[venue]))
    assert result.summary.unfilled[0] > 0
    assert (result.summary.revenue[0], result.summary.imbalance_mwh[0]) == (0, 0)


def test_follow_does_not_sell_a_stopped_farms_wind():
    data = flat(30.0, -10.0, s=70.0, s_forecast=30.0, imbalance_price=60.0, id_price=-10.0)
    farms = [{"name": "running", "capacity": 100}, SISTER | {"min_price": 0}]
    tables = scenario(
        [data, update(s_forecast=70.0)], [FOLLOW | {"farms": farms}], intraday=[AUCTION]
    )
    assert run(tables, overrides={"market.settlement": "single"}).summary.revenue[0] == -7_200


@pytest.mark.parametrize(
    ("before", "after", "hours"),
    [
        ({"suspend_after": "4h"}, {"suspend_at_negative_prices": True}, 45),
        ({"suspend_at_negative_prices": True}, {"suspend_after": "4h"}, 48),
        ({"suspend_after": "2h"}, {"suspend_at_negative_prices": False}, 48),
        ({"suspend_after": "2h"}, {"price": 12}, 45),
    ],
)
def test_a_new_support_suspension_rule_replaces_the_old_one(before, after, hours):
    price = np.full(72, 50.0)
    price[55:58] = -5
    rules = {"support": {"scheme": "premium", "price": 12, **before}}
    rules["changes"] = [{"start": "2024-01-03", "support": after}]
    result = run(scenario(flat(25.0, price), end="2024-01-03", capacity=30, **rules))
    assert result.summary.support[0] == 25 * 12 * hours


@pytest.mark.parametrize("gap", ["up_price", "group", "shared"])
def test_a_battery_gets_no_free_energy_from_an_unsettled_period(gap):
    data = flat(30.0, 40.0, s=5.0, s_forecast=5.0, up_price=40.0)
    data.loc[27, "up_price" if gap == "up_price" else "s"] = np.nan
    group = {"group": "g"} if gap == "group" else {}
    battery = {"power_mw": 8, "energy_mwh": 8, **LOSSLESS}
    hybrid = {"strategy": Scripted, "battery_mw": at_hours(h3=-8, h9=8), "battery": battery}
    rules = {"interaction": "shared", "price_impact": -1e-9} if gap == "shared" else {}
    result = run(scenario(data, [hybrid | group, EXPECTED | SISTER | group], capacity=50, **rules))
    assert result.summary.revenue[0] == pytest.approx(27_600)
    assert not result.assets.query("asset == 'battery'").output_mw.any()


@pytest.mark.parametrize(("demand", "curtailed_mwh"), [(40, 0), (30, 24 * 10)])
def test_an_auction_stops_only_the_wind_that_it_did_not_accept(demand, curtailed_mwh):
    wind = np.tile([10.0, 30, 50, 70], 72)
    data = frame(period="15min", production=wind, forecast=wind)
    rules = {"period": "15min", "day_ahead_product": "1h", "interaction": "shared"}
    rules["auction"] = {"demand": demand, "merit_order": [[100, 60]]}
    result = run(scenario(data, [EXPECTED | {"min_price": 5}], capacity=100, **rules))
    assert result.summary.curtailed_mwh[0] == pytest.approx(curtailed_mwh)
    assert result.comparison.position_gain[0] == 0


class Over(Agent):
    def bid(self, gate):
        return gate.forecast() + 15


RATIONING = {
    "interaction": "shared",
    "auction": {"demand": 70, "merit_order": [[9, 9]], "markup": 5},
}


@pytest.mark.parametrize(
    ("wind_mw", "agent", "rules"),
    [
        (70.0, EXPECTED | {"grid_limit_mw": 60}, {}),
        (45.0, EXPECTED | {"count": 2}, RATIONING),
        (40.0, {"strategy": Over, **tariff(60)}, {}),
        (40.0, {"strategy": Over}, tariff(60)),
        (40.4, EXPECTED, {"lot_mw": 1}),
        (40.4, EXPECTED | {"min_price": 5}, {"lot_mw": 1}),
    ],
    ids=["grid", "rationed", "own tariff", "market's tariff", "lots", "lots and a step"],
)
def test_position_gain_is_zero_without_a_speculative_position(wind_mw, agent, rules):
    data = flat(wind_mw, imbalance_price=85.0)
    result = run(scenario(data, [agent], capacity=100, settlement="single", **rules))
    assert result.comparison.position_gain.abs().max() == pytest.approx(0, abs=1e-6)


def test_a_bid_held_back_by_the_deviation_limit_is_not_speculative():
    class Knowing(Agent):
        def bid(self, gate):
            return Bid(gate.forecast() + 10, forecast_mw=gate.forecast() + 10)

    tables = scenario(flat(40.0), [{"strategy": Knowing}], capacity=100, max_bid_deviation=0.05)
    assert run(tables).comparison.position_gain[0] == 0


@pytest.mark.parametrize("battery", [{}, {"battery": {"power_mw": 20, "energy_mwh": 20}}])
def test_position_gain_is_the_same_with_an_idle_battery(battery):
    agent = {"strategy": Scripted, "more_mw": [15], **battery}
    tables = scenario(flat(40.0, imbalance_price=30.0), [agent], capacity=100, settlement="single")
    assert run(tables).comparison.position_gain[0] == pytest.approx(24 * 15 * 20)


def test_the_exchange_and_not_the_operator_gets_the_trading_cost():
    data = [flat(30.0, production=45.0, id_price=50.0), update(forecast=45.0)]
    rules = {"interaction": "shared", "intraday": [AUCTION | {"trading_cost": 1.5}]}
    result = run(scenario(data, [FOLLOW], capacity=100, **rules))
    assert (result.ledger.fees.sum(), result.system_summary.operator_surplus[0]) == (540, 0)


@pytest.mark.parametrize(
    ("others_mw", "rules", "surplus"),
    [
        (np.tile([60.0, -60], 144), {"imbalance_period": "1h"}, -36_000),
        (60.0, {"settlement": "single", "imbalance_fee": 3}, 4_320),
    ],
)
def test_the_rest_of_the_system_is_settled_by_the_same_rule(others_mw, rules, surplus):
    data = frame(
        period="15min", production=8.0, up_price=80.0, down_price=30.0, system_imbalance=others_mw
    )
    if "settlement" in rules:
        data = data.drop(columns=["up_price", "down_price"]).assign(imbalance_price=30.0)
    result = run(scenario(data, period="15min", interaction="shared", **rules))
    assert result.system_summary.operator_surplus[0] == pytest.approx(surplus)


def test_the_estimated_impact_is_the_same_under_every_rule():
    system_mw = np.random.default_rng(0).normal(0, 40, 24 * 21)
    system_mw[-24:] = 0
    data = frame(21, production=50.0, forecast=30.0, up_price=None, down_price=None)
    data = data.assign(system_imbalance=system_mw, imbalance_price=50 - 0.3 * system_mw)
    tables = scenario(data, [EXPECTED], "2024-01-21", "2024-01-21", 100, price_impact="estimated")
    tables["sweep"] = {
        "market.settlement": ["single", "dual"],
        "market.imbalance_price_cap": [55, 999],
    }
    assert sweep(tables, workers=0).table.revenue.tolist() == pytest.approx([57_120] * 4)


class SellsItsCharge(Scripted):
    def bid(self, gate):
        return gate.forecast() + gate.stored_mwh


def charging_before_the_gate():
    data = flat(25.0)
    data.loc[35:, ["production", "up_price", "down_price"]] = np.nan
    data.loc[48:, "day_ahead_price"] = np.nan
    battery = {"power_mw": 6, "energy_mwh": 12, **LOSSLESS}
    agent = {"strategy": SellsItsCharge, "battery_mw": at_hours(h11=-6), "battery": battery}
    return scenario(data, [agent], capacity=50)


@pytest.mark.parametrize(("charge_mwh", "sold_mw"), [(None, 31), (2, 27), (0, 25)])
def test_bid_runs_the_battery_through_unpublished_periods(charge_mwh, sold_mw):
    bids = bid(charging_before_the_gate(), "2024-01-03", charge_mwh=charge_mwh)
    assert set(bids.table.bid_mw) == {sold_mw}
    assert any("--charge" in warning for warning in bids.warnings) == (charge_mwh is None)


@pytest.mark.parametrize("charge_mwh", [-1, 12.5, np.nan])
def test_a_state_of_charge_outside_the_batterys_range_is_refused(charge_mwh):
    with pytest.raises(InputError, match="holds 0 to 12 MWh"):
        bid(charging_before_the_gate(), "2024-01-03", charge_mwh=charge_mwh)
    with pytest.raises(InputError, match="no agent has a battery"):
        bid(scenario(frame()), "2024-01-03", charge_mwh=1)


def test_bid_does_not_repeat_a_trade_whose_price_is_unpublished():
    data = flat(35.0, id_price=50.0)
    data.loc[62:, "id_price"] = np.nan
    venues = [CONTINUOUS | {"name": "early", "closes": "3h before"}, CONTINUOUS]
    tables = scenario([data, update(forecast=47.0)], [FOLLOW], capacity=50, intraday=venues)
    order = bid(tables, "2024-01-03", gate="late", delivery="14:00").table
    assert (order.bid_mw[0], order.position_mw[0]) == (0, 47)


def test_an_agent_gets_its_fills_at_every_venue_once_the_price_is_published():
    heard, data = [], frame(id_price=60.0, late_price=70.0)
    data.loc[25, "late_price"] = np.nan

    class Listening(Agent):
        def bid(self, gate):
            return gate.forecast()

        def trade(self, gate):
            heard.append(f"gate {gate.time:%H:%M}")
            return np.ones(gate.periods)

        def on_fill(self, fill):
            figures = fill.sold_mw[0], fill.price[0], fill.unfilled_mw[0]
            heard.append(
                f"{fill.venue} {pd.Timestamp(fill.times[0]):%H}h {list(map(float, figures))}"
            )

    run(
        scenario(
            data,
            [{"strategy": Listening}],
            intraday=[AUCTION, CONTINUOUS | {"price": "late_price"}],
        )
    )
    assert heard[:8] == [
        "day-ahead 00h [8.0, 50.0, 0.0]",
        "gate 15:00",
        "ida 00h [1.0, 60.0, 0.0]",
        "gate 23:00",
        "late 00h [1.0, 70.0, 0.0]",
        "gate 00:00",
        "late 01h [0.0, nan, 1.0]",
        "gate 01:00",
    ]


def test_another_agents_portfolio_adds_no_column_to_what_an_agent_sees():
    seen = []

    class Looking(Agent):
        def prepare(self, setup):
            seen.append(set(setup.known))

        def bid(self, gate):
            seen.append(set(gate.columns))
            return gate.forecast()

    data = frame(s=5.0, s_forecast=5.0)
    rival = EXPECTED | {"farms": [{"name": "a", "capacity": 20}, SISTER]}
    run(scenario(data, [{"strategy": Looking}, rival]))
    assert seen == [set(data) - {"time"}] * 2
