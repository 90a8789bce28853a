"""A new kind of asset can be added in one file, without changing the engine.

The flexible load defined here is only a test example, and is not part of the product.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from builders import frame, scenario
from reserve_builders import ACTIVATION, DAY, case, daily_wave, venue

from agents.controllers.base import AssetOffer, Controller
from agents.trader import AgentWithControllers, usual_controllers
from markets.arrays import Bounds
from markets.assets.base import Asset, Fleet
from markets.journal import Item, Posting
from simulator import bid, run, sweep

VALUE = Item("value of consumption", counterparty="consumers", column="load_value")


class LoadFleet(Fleet):
    def limits_mw(self, periods):
        power_mw = np.tile(
            [load.power_mw for load in self.assets], (periods.stop - periods.start, 1)
        )
        return Bounds(-power_mw, np.zeros_like(power_mw))

    def postings(self, metered):
        value = np.array([load.value for load in self.assets])
        yield Posting(VALUE, -metered.market.energy_mwh(metered.output_mw) * value)


@dataclass(frozen=True)
class Load(Asset):
    fleet = LoadFleet
    power_mw: float
    value: float

    @property
    def position_limits_mw(self):
        return -self.power_mw, 0.0


class BuysAtNight(Controller):
    def day_ahead_mw(self, gate, answer):
        return np.where(gate.local_hours < 6, -self.asset.power_mw, 0)


class WithLoad(AgentWithControllers):
    def bid(self, gate):
        return gate.forecast()

    def controllers(self, setup):
        usual = usual_controllers(self, setup)
        return usual._replace(others=[*usual.others, BuysAtNight(Load("electrolyser", 12.0, 80.0))])


@pytest.mark.parametrize("period", ["1h", "15min"])
@pytest.mark.parametrize(
    ("keys", "bought_mw"),
    [({}, 12), ({"support": {"scheme": "feed-in", "price": 60}}, 12), ({"grid_limit_mw": 3}, 11)],
)
def test_a_flexible_load_trades_delivers_and_settles(period, keys, bought_mw):
    tables = scenario(frame(production=8.0), [{"strategy": WithLoad, **keys}], period=period)
    result = run(tables)
    load = result.asset_summary.set_index("asset").loc["electrolyser"]
    assert (load.energy_mwh, load.revenue) == pytest.approx((-6 * bought_mw, 6 * bought_mw * 30))
    assert result.ledger.load_value.sum() == pytest.approx(6 * bought_mw * 80)
    assert result.asset_summary.revenue.sum() == pytest.approx(result.summary.revenue[0])
    assert result.summary.imbalance_cost[0] == pytest.approx(0)
    assert bid(tables, "2024-01-02").table.bid_mw[0] == 8 - bought_mw


def test_it_shares_a_meter_with_a_battery():
    battery = {"power_mw": 2, "energy_mwh": 5, "charge_efficiency": 1}
    result = run(
        scenario(frame(), [{"strategy": WithLoad, "battery": battery, "dispatch": "firm"}])
    )
    assert result.asset_summary.set_index("asset").energy_mwh["electrolyser"] == -72
    assert (
        result.ledger.production_mw[12] == result.assets.query("time.dt.hour == 12").output_mw.sum()
    )


class TankFleet(LoadFleet):
    """Loads that fill a tank, which must not count towards a battery's state of charge."""

    has_state = True

    def __init__(self, archive, assets):
        super().__init__(archive, assets)
        self.stored_mwh = np.full(len(assets), 50.0)

    def deliver(self, output_mw):
        self.stored_mwh = self.stored_mwh - output_mw


@dataclass(frozen=True)
class LoadWithTank(Load):
    fleet = TankFleet


class SellsReserves(BuysAtNight):
    def reserve_offer(self, gate, request):
        return AssetOffer(np.minimum(request.free_mw(gate.venue), 4))


class Plant(WithLoad):
    """A farm with a load, whose name and place among the assets can be chosen."""

    def __init__(self, load="electrolyser", is_first=False, has_tank=False, follows_policy=False):
        load = (LoadWithTank if has_tank else Load)(load, 12.0, 80.0)
        self.load = (SellsReserves if follows_policy else BuysAtNight)(load)
        self.is_first = is_first

    def controllers(self, setup):
        usual = usual_controllers(self, setup)
        others = [self.load, *usual.others] if self.is_first else [*usual.others, self.load]
        return usual._replace(others=others)


class Offering(Plant):
    def offer_reserve(self, gate):
        return np.full(gate.periods, 5.0)


BATTERY = {"power_mw": 5, "energy_mwh": 20, "charge_efficiency": 1, "discharge_efficiency": 1}
PLACES = [
    {"load": name, "is_first": first} for name in ("a load", "pump") for first in (False, True)
]


def by_asset(result, column):
    return result.assets.groupby("asset")[column].sum()


@pytest.mark.parametrize("place", PLACES)
def test_a_firming_battery_does_not_take_the_loads_purchase_for_a_surplus(place):
    agent = {"strategy": Plant, "battery": BATTERY | {"initial_mwh": 10}, "dispatch": "firm"}
    result = run(scenario(frame(production=8.0), [agent | place]))
    assert result.summary.imbalance_mwh[0] == pytest.approx(0)
    assert not result.assets.query("asset == 'battery'").output_mw.any()


def test_a_loads_tank_does_not_count_towards_the_batterys_state_of_charge():
    agent = {"strategy": Plant, "has_tank": True, "battery": BATTERY | {"wear_cost": 1}}
    ledger = run(scenario(frame(production=8.0), [agent])).ledger
    assert ledger.bid_mw.tolist() == pytest.approx([8 - 12] * 6 + [8] * 18)


@pytest.mark.parametrize("direction", ["up", "both"])
def test_the_order_of_assets_changes_nothing(direction):
    agent = {"strategy": Plant, "battery": BATTERY | {"initial_mwh": 10}}
    agent["reserves"] = {"policy": "share", "share": 0.6}
    results = [
        run(case([agent | place], [venue(direction)], day_ahead_price=daily_wave))
        for place in PLACES
    ]
    for result in results:
        assert by_asset(result, "reserve_up_mw")["battery"] == pytest.approx(24 * 3)
        assert result.reserves.accepted_mwh[0] == pytest.approx(24 * 3)
        pd.testing.assert_frame_equal(result.ledger, results[0].ledger)


@pytest.mark.parametrize("period", ["1h", "15min"])
@pytest.mark.parametrize(("closes", "hours"), [("16:00 D-1", 6), ("07:30 D-1", 24)])
def test_a_load_sells_up_reserves_by_consuming_less(period, closes, hours):
    """After day-ahead closure the load offers power it bought. Before, it buys to cover offers."""
    venues = [venue("up", closes=closes, **ACTIVATION)]
    document = case([{"strategy": Offering}], venues, period=period, activated=2, energy=90)
    result = run(document | {"producer": {"capacity": 30}})
    reserves = result.reserves.iloc[0]
    assert (reserves.capacity_revenue, reserves.availability_pct) == (hours * 5 * 6, 100)
    assert reserves.energy_revenue == hours * 2 * 90
    consumed_mwh = 6 * 12 + (hours - 6) * 5 - hours * 2
    assert result.asset_summary.set_index("asset").energy_mwh["electrolyser"] == -consumed_mwh
    assert result.summary.imbalance_mwh[0] == pytest.approx(24 * 2)  # the wind's error alone


def test_a_loads_controller_can_follow_the_reserve_policy():
    agent = {"strategy": Plant, "follows_policy": True, "reserves": {"policy": "share", "share": 0}}
    result = run(case([agent], [venue("down", closes="16:00 D-1")]))
    assert by_asset(result, "reserve_down_mw")["electrolyser"] == 18 * 4


def test_a_load_runs_in_a_shared_market_and_in_a_sweep(tmp_path):
    agents = [{"strategy": "expected-value"}, {"strategy": WithLoad}]
    document = scenario(frame(4), agents, end="2024-01-03", interaction="shared")
    amounts = run(document, tmp_path / "run").parties.set_index(["party", "item"]).amount
    assert amounts["consumers", VALUE.name] == -2 * 6 * 12 * 80
    assert amounts.sum() == pytest.approx(0, abs=1e-6)
    swept = sweep(document | {"sweep": {"market.imbalance_fee": [0, 3]}}, tmp_path / "s", workers=0)
    changes = swept.parties.set_index("party").difference
    assert (changes["consumers"], changes["operator"]) == pytest.approx((0, 2 * 48 * 2 * 3))


def test_bid_books_the_loads_real_reserves(tmp_path):
    bid(case([{"name": "plant", "strategy": Offering}], [venue("up")]), DAY, tmp_path, gate="up")
    idle = {"name": "plant", "strategy": Plant, "reserves": {"policy": "share"}}
    table = bid(case([idle], [venue("up")]), DAY, position=tmp_path).table
    assert table.electrolyser_mw.tolist() == [-12] * 6 + [-5] * 18
