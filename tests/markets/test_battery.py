"""Batteries: by hand, and against their physics on random data."""

import numpy as np
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals
from hypothesis import given, settings
from hypothesis import strategies as st

from agents import Agent
from simulator import InputError, run, sweep

BATTERY = {"power_mw": 5, "energy_mwh": 8, "charge_efficiency": 0.8, "discharge_efficiency": 0.5}
FORESIGHT = {"strategy": "perfect-foresight"}


def battery_rows(result):
    return result.assets.query("asset == 'battery'").reset_index()


@pytest.mark.parametrize(("period", "count"), [("1h", 1), ("15min", 4)])
def test_firming_stores_a_surplus_and_covers_a_shortfall(period, count):
    data = frame(production=np.tile(np.repeat([12.0, 5], 12), 3))
    agent = EXPECTED | {"battery": BATTERY | {"wear_cost": 3}, "dispatch": "firm"}
    result = run(scenario(data, [agent], period=period))
    hourly_mw = battery_rows(result).output_mw.to_numpy().reshape(24, count).mean(axis=1)
    assert hourly_mw == pytest.approx([-4, -4, -2, *[0] * 9, 3, 1, *[0] * 10])
    assert result.summary.revenue[0] == pytest.approx(24 * 400 + 38 * 40 - 32 * 70 - 4 * 3)
    assert result.asset_summary.set_index("asset").cycles["battery"] == pytest.approx(1)


def peaky(days):
    """Hours 2 and 3 cost 10, and hour 18 pays 200. So it buys 10 MWh and sells 4."""
    price = np.full(24, 50.0)
    price[[2, 3, 18]] = 10, 10, 200
    return frame(
        days, production=8.0, day_ahead_price=np.tile(price, days), up_price=300.0, down_price=0.0
    )


@pytest.mark.parametrize(
    "agent",
    [EXPECTED, EXPECTED | {"dispatch": "adaptive"}, FORESIGHT, FORESIGHT | {"method": "mip"}],
    ids=["schedule", "adaptive", "foresight", "foresight-mip"],
)
@pytest.mark.parametrize("capacity", [20, 0])
def test_arbitrage_by_hand_with_a_farm_and_without(agent, capacity):
    data = peaky(22) if capacity else peaky(22).drop(columns=["production", "forecast"])
    result = run(
        scenario(data, [agent | {"battery": BATTERY}], "2024-01-20", "2024-01-21", capacity)
    )
    wind = 8 * (21 * 50 + 220) if capacity else 0
    assert result.summary.revenue[0] == pytest.approx(2 * (wind + 4 * 200 - 10 * 10))
    assert result.warnings == []


def test_a_battery_never_charges_and_discharges_at_once_to_burn_energy():
    battery = BATTERY | {"energy_mwh": 4, "end_of_day_mwh": 0}
    result = run(
        scenario(frame(day_ahead_price=-10.0), [FORESIGHT | {"battery": battery}], capacity=0)
    )
    assert result.summary.revenue[0] == pytest.approx(
        12 * (5 - 2) * 10
    )  # in one hour, out the next


class Wild(Agent):
    def bid(self, gate):
        return gate.rng.uniform(-9, 29, gate.periods)

    def dispatch(self, delivery):
        return np.random.default_rng(delivery.period).uniform(-9, 9)


RULES = st.fixed_dictionaries(
    {
        "settlement": st.sampled_from(["dual", "single", "published"]),
        "period": st.sampled_from(["30min", "1h"]),
    },
    optional={
        "day_ahead_product": st.just("1h"),
        "imbalance_fee": st.just(2),
        "support": st.just({"scheme": "premium", "price": 9}),
    },
)
SITES = st.fixed_dictionaries(
    {}, optional={"grid_limit_mw": st.sampled_from([4, 17]), "min_price": st.just(5)}
)
ENDS = st.fixed_dictionaries(
    {}, optional={"wear_cost": st.just(2), "initial_mwh": st.just(3), "end_of_day_mwh": st.just(6)}
)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10_000), RULES, SITES, ENDS)
def test_energy_is_conserved_no_limit_is_passed_and_foresight_is_best(seed, rules, site, ends):
    keys = site | {"battery": BATTERY | ends}
    agents = [
        {"name": name, "strategy": "expected-value", "dispatch": name, **keys}
        for name in ("firm", "schedule", "adaptive")
    ]
    agents += [
        {"strategy": Wild, **keys},
        FORESIGHT | keys,
        FORESIGHT | site | {"name": "no battery"},
    ]
    result = run(scenario(random_frame(seed, 5), agents, "2024-01-04", "2024-01-05", **rules))
    hours, limit_mw = 1 if rules["period"] == "1h" else 0.5, site.get("grid_limit_mw", np.inf)
    for _, rows in battery_rows(result).groupby("agent"):
        change = np.where(rows.output_mw > 0, -rows.output_mw / 0.5, -rows.output_mw * 0.8) * hours
        np.testing.assert_allclose(
            rows.stored_mwh, ends.get("initial_mwh", 0) + change.cumsum(), atol=1e-6
        )
        assert rows.stored_mwh.between(0, 8).all()
        assert rows.output_mw.abs().max() <= 5
        if "end_of_day_mwh" in ends and limit_mw == np.inf:  # the wind may fill a connection
            assert rows.stored_mwh.iloc[-1] == pytest.approx(6)
    ledger = result.ledger.set_index(["time", "agent"])
    assets = result.assets.groupby(["time", "agent"])[["output_mw", "revenue"]].sum()
    np.testing.assert_allclose(
        assets, ledger.loc[assets.index, ["production_mw", "revenue"]], atol=1e-6
    )
    assert ledger.production_mw.abs().max() <= limit_mw + 1e-9
    revenue = totals(result)
    if "end_of_day_mwh" in ends:  # the battery may then be made to buy
        del revenue["no battery"]
    assert revenue["perfect-foresight"] >= max(revenue.values()) - 0.01
    assert (
        totals(result, "battery_clipped")["Wild"]
        > 0
        == totals(result, "battery_clipped")["perfect-foresight"]
    )


def test_an_offer_that_the_battery_cannot_honour_is_imbalance():
    class Boaster(Wild):
        def bid(self, gate):
            return np.full(gate.periods, 5.0)

        def dispatch(self, delivery):
            return 5

    row = run(
        scenario(frame(), [{"strategy": Boaster, "battery": BATTERY}], capacity=0)
    ).summary.iloc[0]
    assert (row.revenue, row.battery_clipped) == (24 * 5 * (50 - 70), 24)


def test_a_battery_is_idle_during_a_data_gap():
    data = frame()
    data.loc[24, "production"], data.loc[25, "day_ahead_price"] = np.nan, np.nan
    result = run(scenario(data, [EXPECTED | {"battery": BATTERY, "dispatch": "firm"}]))
    assert battery_rows(result).output_mw[:3].tolist() == [0, 0, -2]


def test_adaptive_keeps_room_for_firming_where_that_pays():
    data = frame(40, production=np.tile([11.0, 5], 480), up_price=150.0, down_price=0.0)
    battery = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1}
    result = run(
        scenario(
            data,
            [EXPECTED | {"battery": battery, "dispatch": "adaptive"}],
            "2024-02-05",
            "2024-02-06",
        )
    )
    assert result.summary.imbalance_cost[0] == pytest.approx(0)


def late_peak(**venue):
    data = peaky(21)
    data.loc[20 * 24 + 18 : 20 * 24 + 19, "day_ahead_price"] = 50, 200
    venues = [{"name": "ida1", "price": "day_ahead_price", "closes": "15:00 D-1", **venue}]
    agent = EXPECTED | {"battery": BATTERY, "dispatch": "adaptive", "intraday": "follow"}
    return run(scenario(data, [agent], "2024-01-21", "2024-01-21", intraday=venues))


def test_adaptive_plans_again_once_the_days_prices_are_known():
    result = late_peak()
    assert result.trades.sold_mw.tolist() == pytest.approx([-4, 4])
    assert result.summary.imbalance_mwh[0] == pytest.approx(0)


@pytest.mark.parametrize("most_mw", [0, 1])
def test_adaptive_keeps_its_plan_where_the_venue_cannot_take_the_change(most_mw, tmp_path):
    result = late_peak(max_volume_mw=most_mw)
    assert result.trades.empty
    assert result.summary.imbalance_mwh[0] == pytest.approx(0)
    result.write_report(tmp_path / "report.html")
    assert f"max volume mw {most_mw}" in (tmp_path / "report.html").read_text("utf-8")


def test_a_sweep_of_the_size_gives_the_value_of_each_further_mwh():
    tables = scenario(peaky(40), [EXPECTED | {"battery": BATTERY}], "2024-01-21", "2024-02-09")
    result = sweep(
        tables | {"sweep": {"agents.expected.battery.energy_mwh": [0, 8, 10]}}, workers=0
    )
    assert (
        "earns expected 1,750 EUR from 0 to 8 MWh (1,750 to 1,750); 750 EUR from 8 to 10"
        in result.verdict
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"charge_efficiency": 90}, "charge_efficiency: 90 does not fit"),
        ({"initial_mwh": 9}, "initial_mwh is 9, but the battery holds 8"),
        ({"power_mw": 0.1, "end_of_day_mwh": 8}, "cannot be reached"),
    ],
)
def test_a_bad_battery_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(scenario(frame(), [EXPECTED | {"battery": BATTERY | keys}]))
