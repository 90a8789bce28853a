"""Properties that must hold for any mix of features. A long sample runs with the slow tests."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from mixes import DAYS, PRICES, Draw, draw_mix
from reference import Reference

from markets import InputError
from simulator import Simulation, bid, run
from simulator.bidding.orders import gate_orders


def seeds(quick, slow):
    later = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow)]
    return pytest.mark.parametrize("seed", [*range(quick), *later])


def assert_same(one, other):
    pd.testing.assert_frame_equal(
        one.reset_index(drop=True), other.reset_index(drop=True), rtol=1e-9, atol=1e-6
    )


@seeds(40, 200)
def test_cash_flows_match_the_reference_implementation(seed):
    mix = draw_mix(seed)
    result, expected = run(mix), pd.Series(Reference(mix).revenue())
    by_account = expected.groupby(level=[0, 1]).sum(min_count=1)
    ledger = result.ledger.set_index(["time", "agent"])
    np.testing.assert_allclose(ledger.revenue, by_account[ledger.index], atol=1e-6)
    if len(result.assets):
        assets = result.assets.set_index(["time", "agent", "asset"]).revenue
        np.testing.assert_allclose(assets, expected[assets.index], atol=1e-6)
    value = ledger.production_mw * ledger.day_ahead_price * Reference(mix).hours
    if "reserves" in mix["market"]:
        value -= ledger.reserve_activated_mw * ledger.day_ahead_price * Reference(mix).hours
        value += (
            ledger.reserve_capacity_revenue + ledger.reserve_energy_revenue - ledger.reserve_penalty
        )
    lost = (value - ledger.revenue + ledger.support).groupby("agent").sum()
    summary = result.summary.set_index("agent").loc[lost.index]
    np.testing.assert_allclose(summary.imbalance_cost + summary.production_fee, lost, atol=1e-6)


def with_idle_settings(mix):
    """Return the mix with every unset limit set to a value that never binds."""
    mix = deepcopy(mix)
    market = mix["market"]
    market |= {
        "imbalance_price_floor": -1e6,
        "max_bid_deviation": market.get("max_bid_deviation", 1),
    }
    for venue in market["intraday"]:
        venue.setdefault("max_volume_mw", 1e6)
    for agent in mix["agents"]:
        agent.setdefault("grid_limit_mw", 1e6)
        if "capacity" in agent:  # a portfolio of one farm is that farm
            keys = ("capacity", "data_capacity", "production", "forecast", "support", "min_price")
            agent["farms"] = [{"name": "farm"} | {k: agent.pop(k) for k in keys if k in agent}]
        # A curve has no position without a price, and an auction's price can fall to the floor.
        if mix["data"][0]["frame"].day_ahead_price.notna().all() and "auction" not in market:
            for farm in agent["farms"]:
                farm.setdefault("min_price", -400)
    return mix


@seeds(8, 40)
def test_a_setting_that_never_binds_changes_no_figure(seed):
    mix = draw_mix(seed, is_scripted=False)
    plain, limited = run(mix), run(with_idle_settings(mix))
    assert_same(plain.ledger, limited.ledger)
    assert_same(plain.summary, limited.summary)
    assert_same(plain.comparison[["position_gain"]], limited.comparison[["position_gain"]])


def with_lists_reversed(mix):
    mix = deepcopy(mix)
    for venues in ("intraday", "reserves"):
        mix["market"].get(venues, []).reverse()
    for agent in mix["agents"]:
        agent.get("farms", []).reverse()
    return mix


@seeds(6, 40)
@pytest.mark.parametrize("is_scripted", [True, False])
def test_the_order_of_venues_and_farms_changes_nothing(seed, is_scripted):
    mix = draw_mix(seed, is_scripted=is_scripted)
    listed, reverse = run(mix), run(with_lists_reversed(mix))
    assert_same(listed.ledger, reverse.ledger[listed.ledger.columns])
    if len(listed.assets):
        keys = ["time", "agent", "asset"]
        assert_same(listed.assets.sort_values(keys), reverse.assets.sort_values(keys))


def at_random_gate(mix, seed):
    """Return the back-test, stopped at a gate after the warm-up, and that gate's orders."""
    simulation, by_venue = Simulation(mix), {}
    while decision := simulation.decision:
        if decision.booked:
            by_venue.setdefault(decision.venue, []).append(decision)
        simulation.step()
    draw = Draw(seed)
    for venue in draw.rng.permutation(sorted(by_venue)):
        for _ in range(2):
            back_test = stepped_to(mix, draw.one(*by_venue[venue][-DAYS * 20 :]))
            if (orders := orders_of(back_test)) is not None:
                return back_test, orders
    pytest.fail("not even the day-ahead gate has orders")


def stepped_to(mix, decision):
    simulation = Simulation(mix)
    while simulation.decision != decision:
        simulation.step()
    return simulation


def unpublished(mix, now):
    """Return which cells of the mix's two tables are published after `now`, per the manual."""
    market, table = mix["market"], mix["data"][0]["frame"]
    zone, lag = market["timezone"], pd.Timedelta(market.get("publication_lag", "1h"))
    local = table.time.dt.tz_convert(zone).dt.tz_localize(None)
    end = table.time + pd.Timedelta(market["period"])
    hour = table.time - (local - local.dt.floor("1h"))

    def on_day_before(clock):
        return (local.dt.floor("D") - pd.Timedelta(days=1) + pd.Timedelta(clock)).dt.tz_localize(
            zone
        )

    is_netted = pd.Series("imbalance_period" in market, table.index)
    for change in market.get("changes", ()):
        is_netted |= (local.dt.date >= change["start"]) & ("imbalance_period" in change)
    out = {name: on_day_before("12h") if "forecast" in name else end + lag for name in table}
    out |= dict.fromkeys(PRICES, (hour + pd.Timedelta("1h")).where(is_netted, end) + lag)
    out["day_ahead_price"] = on_day_before("12h45min")
    for venue in market["intraday"]:
        results = on_day_before("15h20min")
        if venue["name"] == "late":
            results = hour if "product" in venue else table.time
        out[venue["price"]] = results
    for venue in market.get("reserves", ()):
        results = on_day_before(f"{venue['closes'][:5]}:00") + pd.Timedelta("20min")
        out |= {venue[key]: results for key in ("capacity_price", "procured") if key in venue}
        out |= {
            venue[key]: out["up_price"] for key in ("energy_price", "activated") if key in venue
        }
    is_later = pd.DataFrame(out).drop(columns="time") > now
    return is_later, on_day_before("14h") > now


def changed_data(mix, now, change):
    table, update = (source["frame"].copy() for source in mix["data"][:2])
    is_later, is_update_later = unpublished(mix, now)
    for name in is_later:
        table[name] = table[name].mask(is_later[name], change(table, name))
    for name in update.columns.drop("time"):
        update[name] = update[name].mask(is_update_later, change(update, name))
    return mix | {"data": [{"frame": table}, mix["data"][1] | {"frame": update}, *mix["data"][2:]]}


def orders_of(simulation):
    """Return the orders, or None if no agent trades or a missing price hides the position."""
    views = [simulation.gate(spec.name) for spec in simulation.study.specs]
    if any(np.isnan(getattr(view, "position_mw", 0)).any() for view in views):
        return None
    try:
        return gate_orders(simulation).table(is_synthetic=False)
    except InputError as error:
        if "no agent trades" not in str(error):
            raise
        return None


@seeds(8, 40)
def test_bid_on_data_that_ends_at_the_gate_gives_the_back_tests_orders(seed, tmp_path):
    mix = draw_mix(seed, is_scripted=False)
    # One state of charge applies to all agents, so the mix keeps at most one battery.
    batteries = [agent for agent in mix["agents"] if "battery" in agent]
    mix["agents"] = [agent for agent in mix["agents"] if agent not in batteries[1:]]
    back_test, expected = at_random_gate(mix, seed)
    decision, views = (
        back_test.decision,
        {a["name"]: back_test.gate(a["name"]) for a in mix["agents"]},
    )
    options = {"gate": decision.venue}
    if batteries:
        options["charge_mwh"] = views[batteries[0]["name"]].stored_mwh
    times = pd.to_datetime(views[mix["agents"][0]["name"]].times, utc=True)
    if decision.venue == "late":
        options["delivery"] = times[0].tz_convert(mix["market"]["timezone"]).isoformat()[11:]
    if decision.venue in ("auction", "late"):
        held = pd.DataFrame({name: view.position_mw for name, view in views.items()}, times)
        options["position"] = tmp_path / "held.csv"
        held.dropna(axis=1).to_csv(options["position"], index_label="time")

    def unknown(table, name):
        """Trades that restore a battery's state of charge use its unpublished meter reading."""
        is_meter = len(name) == 2 or name.endswith(("_energy", "_activated"))
        if batteries and "reserves" in mix["market"] and is_meter:
            return table[name].where(table.time < decision.time)
        return np.nan

    cut = changed_data(mix, decision.time, unknown)
    assert_same(bid(cut, decision.day, **options).table, expected)


@seeds(8, 40)
def test_scrambling_all_that_is_unpublished_changes_no_order(seed):
    mix, rng = draw_mix(seed, is_scripted=False), np.random.default_rng(seed)
    back_test, expected = at_random_gate(mix, seed)
    now, has_battery = back_test.decision.time, any("battery" in agent for agent in mix["agents"])

    def scrambled(table, name):
        values = table[name] * 0 + rng.uniform(0, 20, len(table))
        is_meter = has_battery and (len(name) == 2 or name.endswith(("_energy", "_activated")))
        return table[name].where(table.time < now, values) if is_meter else values

    other = stepped_to(changed_data(mix, now, scrambled), back_test.decision)
    assert expected.equals(orders_of(other))


def isolated(seed):
    mix = draw_mix(seed, is_scripted=False)
    mix["market"].pop("interaction", None)
    mix["market"].pop("auction", None)
    if mix["market"].pop("balancing", None):  # its venues need a shared market
        mix["market"].pop("reserves", None)
        mix["agents"] = [without(agent, "reserves") for agent in mix["agents"]]
    return mix


@seeds(6, 40)
def test_agents_in_other_markets_do_not_change_an_agents_results(seed):
    mix = isolated(seed)
    # A column that any agent names as a share is no model's feature, so both runs name it.
    mix["agents"][0]["available_share"] = "share"
    rivals = [
        agent | {"name": f"a rival {number}", "group": "rivals"}
        for number, agent in enumerate(draw_mix(seed + 1000, is_scripted=False)["agents"])
    ]
    rivals = [without(agent, "reserves") for agent in rivals]
    alone, crowd = run(mix).ledger, run(mix | {"agents": mix["agents"] + rivals}, workers=1).ledger
    assert_same(alone, crowd[crowd.agent.isin(alone.agent)])


@seeds(1, 6)
def test_two_workers_give_the_same_results_as_one(seed):
    mix = isolated(seed)
    battery = {"battery": {"power_mw": 2, "energy_mwh": 3}, "strategy": "expected-value"}
    mix["agents"] += [battery | {"name": name} for name in ("a battery", "z battery")]
    one, two = run(mix, workers=1), run(mix, workers=2)
    for table in ("ledger", "summary", "comparison", "assets", "trades"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(two, table), check_exact=True)


def cycled_by_losses_mw(battery, rows, hours):
    """Return the MW of cycling within a period needed to explain the state of charge."""
    gained, spent = battery.get("charge_efficiency", 0.95), 1 / 0.95
    output_mw = rows.output_mw.to_numpy()
    change_mwh = np.diff(rows.stored_mwh, prepend=battery.get("initial_mwh", 0))
    lost_mw = -change_mwh / hours - output_mw * np.where(output_mw > 0, spent, gained)
    return lost_mw / (spent - gained)


def most_cycled_mw(mix, ledger):
    """Return the smaller of the possible upward and downward activation in each period."""
    if "reserves" not in mix["market"]:
        return 0
    table = mix["data"][0]["frame"].set_index("time").loc[ledger.time]
    up_mw, down_mw = np.zeros((2, len(table)))
    for venue in mix["market"]["reserves"]:
        if "activated" in venue:
            sign = -1 if venue["direction"] == "down" else 1
            signed_mw = sign * table[venue["activated"]].to_numpy()
            up_mw += signed_mw.clip(min=0)
            down_mw -= signed_mw.clip(max=0)
    committed_mw = ledger[["reserve_up_mw", "reserve_down_mw"]].fillna(0).min(axis=1)
    return np.min([up_mw, down_mw, committed_mw], axis=0)


@seeds(8, 40)
def test_every_batterys_energy_balances_and_every_meter_keeps_its_limit(seed):
    mix = draw_mix(seed, is_scripted=False)
    result, hours = run(mix), pd.Timedelta(mix["market"]["period"]) / pd.Timedelta("1h")
    for agent in mix["agents"]:
        ledger = result.ledger[result.ledger.agent == agent["name"]]
        assert not (ledger.production_mw.abs() > agent.get("grid_limit_mw", np.inf) + 1e-9).any()
        if "reserves" in mix["market"]:
            assert (ledger.reserve_activated_mw <= ledger.reserve_up_mw + 1e-9).all()
            assert (ledger.reserve_activated_mw >= -ledger.reserve_down_mw - 1e-9).all()
        if battery := agent.get("battery"):
            rows = result.assets.query("agent == @agent['name'] and asset == 'battery'")
            cycled_mw = cycled_by_losses_mw(battery, rows, hours)
            assert (cycled_mw >= -1e-6).all()
            assert (cycled_mw <= most_cycled_mw(mix, ledger) + 1e-6).all()
            assert rows.stored_mwh.between(0, battery["energy_mwh"]).all()
            assert not rows.output_mw[rows.revenue.isna()].any()


def without(keys, *names):
    return {key: value for key, value in keys.items() if key not in names}


@seeds(5, 40)
def test_no_agent_beats_perfect_foresight_where_that_is_a_true_bound(seed):
    """The bound needs a lone agent, no lots, tariff or impact, and a fixed end to each day."""
    mix = draw_mix(seed)
    inexact = ("lot_mw", "price_impact", "interaction", "support", "changes", "reserves")
    mix["market"] = without(mix["market"], *inexact) | {
        "support": {"scheme": "premium", "price": 9}
    }
    mix["market"]["intraday"] = [without(v, "price_impact") for v in mix["market"]["intraday"]]
    mix["data"][0]["frame"] = mix["data"][0]["frame"].ffill().bfill()
    agent = without(mix["agents"][0], "group", "support", "reserves")
    if "farms" in agent:
        agent["farms"] = [without(farm, "support") for farm in agent["farms"]]
    if "battery" in agent:
        agent["battery"] |= {"end_of_day_mwh": 6}
    plant = without(agent, "bet_mw", "trade_mw", "intraday", "dispatch")
    rivals = [
        agent,
        plant | {"name": "expected", "strategy": "expected-value", "intraday": "follow"},
    ]
    foresight = plant | {"name": "foresight", "strategy": "perfect-foresight"}
    revenue = run(mix | {"agents": [foresight, *rivals]}, workers=1).summary.revenue
    assert revenue[0] >= revenue.max() - 0.01
