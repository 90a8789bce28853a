"""Test a battery's gain over a run without the battery, against hand calculations.

Unless a test says otherwise, a farm forecasts 8 MW and makes 10, the day-ahead price is 50, a
surplus earns 40 and a shortfall costs 70.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from builders import EXPECTED, frame, random_frame, scenario, totals

import agents
from agents import Agent, ReserveOffer
from agents.controllers.base import Controller
from agents.trader import AgentWithControllers, usual_controllers
from markets.arrays import Bounds
from markets.assets.base import Asset, Fleet
from simulator import Simulation, run, sweep
from simulator.analysis.what_if import without_battery

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
SMALL = {"power_mw": 4, "energy_mwh": 4, **LOSSLESS}
FIRM = EXPECTED | {"name": "firm", "battery": SMALL, "dispatch": "firm"}
#: A surplus of 2 MW and a shortfall of 2 MW, in turn. Firming gains 12 × 2 × (70 − 40) a day.
SWINGING = np.tile([10.0, 6.0], 36)
CLOCKS = [("UTC", "1h"), ("Europe/Oslo", "15min"), ("America/New_York", "30min")]
DOWN = {"name": "down", "direction": "down", "closes": "07:30 D-1", "capacity_price": "capacity"}


def row_of(result, name):
    return result.comparison.set_index("agent").loc[name]


def gains(result):
    return dict(zip(result.comparison.agent, result.comparison.battery_gain, strict=True))


def battery_warnings(result):
    return [text for text in result.info["warnings"] if "battery_gain" in text]


def flat_prices(price):
    return {"day_ahead_price": price, "up_price": price, "down_price": price}


def reserve_market(agent, venue, clock, **columns):
    timezone, period = clock
    table = frame(5, period, **columns)
    data = [{"frame": table}, {"frame": table[["time", "forecast"]], "issued": "07:00 D-1"}]
    rules = {"timezone": timezone, "period": period, "reserves": [venue]}
    return scenario(data, [agent], "2024-01-03", "2024-01-03", capacity=100, **rules)


@pytest.fixture
def second_runs(monkeypatch):
    """The names of the agents in each simulation after the main one."""
    runs = []

    def recording(study):
        runs.append([spec.name for spec in study.specs])
        return Simulation(study)

    monkeypatch.setattr(without_battery, "Simulation", recording)
    return runs


@pytest.mark.parametrize(("timezone", "period"), CLOCKS)
@pytest.mark.parametrize(
    ("price", "keys", "final_mwh"),
    [
        (40.0, LOSSLESS | {"end_of_day_mwh": 0}, 0),
        (40.0, {"discharge_efficiency": 0.83, "wear_cost": 7, "end_of_day_mwh": 0}, 0),
        (40.0, {"wear_cost": 55}, 30),
        (40.0, {"wear_cost": 55, "end_of_day_mwh": 10}, 10),
        (73.3, {"charge_efficiency": 0.7, "wear_cost": 3, "end_of_day_mwh": 40}, 40),
        (-12.0, LOSSLESS | {"wear_cost": 2, "end_of_day_mwh": 5}, 5),
        (-12.0, {"charge_efficiency": 0.9, "wear_cost": 9, "end_of_day_mwh": 40}, 40),
    ],
)
def test_emptying_or_filling_at_one_price_gains_nothing(price, keys, final_mwh, timezone, period):
    battery = {"power_mw": 10, "energy_mwh": 40, "initial_mwh": 30, "capex": 1e6, **keys}
    data = frame(5, period, production=8.0, **flat_prices(price))
    days = "2024-01-03", "2024-01-03"
    agent = EXPECTED | {"battery": battery}
    result = run(scenario(data, [agent], *days, timezone=timezone, period=period))
    assert result.assets.stored_mwh.dropna().iloc[-1] == pytest.approx(final_mwh)
    assert result.comparison.battery_gain[0] == 0
    assert result.comparison.payback_years[0] == np.inf


def test_the_interval_counts_the_state_of_charge_day_by_day():
    battery = {"power_mw": 10, "energy_mwh": 40, "initial_mwh": 30, "end_of_day_mwh": 0}
    data = frame(23, production=8.0, **flat_prices(40.0))
    row = run(scenario(data, [EXPECTED | {"battery": battery}], end="2024-01-22")).comparison
    assert row.filter(like="battery_").iloc[0].tolist() == [0] * 7


def test_stored_energy_counts_at_the_mean_day_ahead_price():
    # It stores 4 MWh of surplus that would have earned 10, and the mean price is 50.
    data = frame(day_ahead_price=np.tile([20.0, 80.0], 36), down_price=10.0, up_price=90.0)
    assert gains(run(scenario(data, [FIRM]))) == pytest.approx({"firm": 4 * (50 - 10)})


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("procured_mw", "price", "gain"), [(15, 6, 0), (33, 9, 24 * 3 * 9)])
def test_only_capacity_that_the_farm_could_not_sell_is_a_gain(procured_mw, price, gain, clock):
    # The farm offers 30 MW, and the battery 5 more.
    battery = {"power_mw": 10, "energy_mwh": 40, **LOSSLESS}
    agent = FIRM | {"battery": battery, "reserves": {"policy": "share", "share": 0.5}}
    columns = {"production": 60.0, "forecast": 60.0, "capacity": price, "procured": procured_mw}
    result = run(reserve_market(agent, DOWN | {"procured": "procured"}, clock, **columns))
    assert gains(result) == pytest.approx({"firm": gain})


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    ("wind_mw", "limit_mw", "power_mw", "price", "energy_price"),
    [(70.0, 45, 10, 10, -20), (90.0, 50, 6, 7, -35)],
)
def test_activated_wind_behind_a_grid_limit_is_not_charged_to_the_battery(
    wind_mw, limit_mw, power_mw, price, energy_price, clock
):
    class Seller(Agent):
        def bid(self, gate):
            return gate.forecast()

        def dispatch(self, delivery):
            return 0.0

        def offer_reserve(self, gate):
            battery_mw = power_mw / 2 if gate.producer.battery else 0.0
            ones = np.ones(gate.periods)
            return ReserveOffer((20 + battery_mw) * ones, battery_mw=battery_mw * ones)

    # The farm gives all 8 activated MW, since a premium makes it the cheaper of the two.
    battery = {"power_mw": power_mw, "energy_mwh": 40, **LOSSLESS}
    agent = {"name": "seller", "strategy": Seller, "battery": battery, "grid_limit_mw": limit_mw}
    agent["support"] = {"scheme": "premium", "price": -1}
    venue = DOWN | {"energy_price": "energy", "activated": "activated"}
    columns = {"capacity": price, "energy": energy_price, "activated": 8.0}
    result = run(
        reserve_market(agent, venue, clock, production=wind_mw, forecast=wind_mw, **columns)
    )
    assert result.summary.reserve_activated_mwh[0] == pytest.approx(24 * 8)
    row = row_of(result, "seller")
    assert row.battery_gain == pytest.approx(24 * power_mw / 2 * price)
    assert row.battery_reserves_per_mw_year == pytest.approx(8760 * price / 2)
    assert row.battery_arbitrage_per_mw_year == pytest.approx(0, abs=1e-6)


def test_periods_with_a_gap_are_left_out():
    production = SWINGING.copy()
    production[26:30] = np.nan
    row = row_of(run(scenario(frame(production=production), [FIRM])), "firm")
    assert row.battery_gain == pytest.approx(10 * 60)
    assert row.battery_gain_per_mw_year == pytest.approx(30 * 8760 / 4)


def test_a_group_partner_takes_part_in_the_second_run(second_runs):
    # The partner's surplus of 5 MW keeps the group long, so every imbalance is priced at 40.
    data = frame(production=SWINGING, other=13.0)
    partner = EXPECTED | {"production": "other", "group": "g"}
    result = run(scenario(data, [partner, FIRM | {"group": "g"}, FIRM | {"name": "alone"}]))
    assert (gains(result)["firm"], gains(result)["alone"]) == pytest.approx((0, 720))
    assert second_runs == [["expected", "firm", "alone"]]


def test_each_battery_of_a_group_is_removed_by_itself(second_runs):
    # The smaller one firms 1 MW of the 2, so the group is long and short in turn in every run.
    half = FIRM | {"name": "half", "group": "g", "battery": SMALL | {"power_mw": 1}}
    result = run(scenario(frame(production=SWINGING), [FIRM | {"group": "g"}, half]))
    assert gains(result) == pytest.approx({"firm": 720, "half": 360})
    assert second_runs == [["firm", "half"]] * 2


@pytest.mark.parametrize("copies", [1, 3, 25])
def test_other_agents_move_the_price_in_a_shared_market(copies, second_runs):
    # Without its battery, its 2 MW and the other agent's 2 MW move each price by 4 against it.
    entries = [EXPECTED, FIRM | {"count": copies}]
    rules = {"interaction": "shared", "price_impact": -1}
    result = run(scenario(frame(production=SWINGING), entries, **rules))
    assert result.comparison.battery_gain[1:].tolist() == pytest.approx([24 * (74 - 36)] * copies)
    assert [len(names) for names in second_runs] == [copies + 1]


def test_a_shared_market_runs_again_in_another_process():
    # 'half' firms 1 MW of its 2. Without either battery, the market's imbalance moves the price.
    half = FIRM | {"name": "half", "battery": SMALL | {"power_mw": 1}}
    rules = {"interaction": "shared", "price_impact": -1}
    result = run(scenario(frame(production=SWINGING), [FIRM, half], **rules), workers=3)
    expected = {"firm": 24 * (73 - 37), "half": 24 * (72 - 38) - 12 * (71 - 39)}
    assert gains(result) == pytest.approx(expected)


@pytest.mark.parametrize("group", [None, "g"])
def test_a_battery_with_no_farm_is_compared_with_taking_no_part(group, second_runs):
    price = np.tile(np.repeat([20.0, 60.0], 12), 3)
    battery = SMALL | {"end_of_day_mwh": 0}
    store = {"name": "store", "strategy": "perfect-foresight", "capacity": 0, "battery": battery}
    entries = [EXPECTED | {"group": group}, store | {"group": group, "dispatch": "schedule"}]
    result = run(scenario(frame(**flat_prices(price)), entries))
    assert gains(result)["store"] == pytest.approx(4 * (60 - 20))
    assert second_runs == []


def test_identical_second_runs_are_made_once_or_not_at_all(second_runs):
    limited = FIRM | {"name": "limited", "grid_limit_mw": 15, "count": 2}
    result = run(scenario(frame(production=SWINGING), [EXPECTED, FIRM, limited]))
    assert result.comparison.battery_gain[1:].tolist() == pytest.approx([720] * 3)
    assert second_runs == [["limited-1"]]


def test_a_sweep_makes_no_second_run(second_runs):
    tables = scenario(frame(production=SWINGING), [FIRM])
    sweep(tables | {"sweep": {"market.imbalance_fee": [0, 1]}}, workers=1)
    assert second_runs == []


class Guessing(Agent):
    def bid(self, gate):
        return gate.rng.uniform(0, 20, gate.periods)


def test_the_second_run_draws_the_same_random_numbers():
    # A battery that holds nothing changes nothing, whereas another name changes every bid.
    idle = {"power_mw": 1, "energy_mwh": 0}
    entries = [{"strategy": Guessing}, {"name": "idle", "strategy": Guessing, "battery": idle}]
    row = row_of(run(scenario(random_frame(1), entries)), "idle")
    assert row.battery_gain == 0
    assert row.revenue_gain != 0


def test_the_built_in_code_that_draws_random_numbers_is_known():
    # Any further use must be added to `without_battery._may_depend_on_name`.
    files = Path(agents.__file__).parent.rglob("*.py")
    drawing = {file.name for file in files if "gate.rng" in file.read_text("utf-8")}
    assert drawing == {"paths.py", "price_taker.py"}


class Shifting(Agent):
    """Buys 3 MW in the first hour and sells them in the second, whether or not it can."""

    def bid(self, gate):
        return gate.forecast() + np.select([gate.local_hours == 0, gate.local_hours == 1], [-3, 3])

    def dispatch(self, delivery):
        return delivery.position_mw - delivery.wind_mw


class Careful(Shifting):
    def bid(self, gate):
        return super().bid(gate) if gate.producer.battery else gate.forecast()


class Dependent(Shifting):
    def bid(self, gate):
        assert gate.producer.battery.power_mw >= 3
        return super().bid(gate)


def shifting_market(*entries):
    data = frame(production=8.0, day_ahead_price=np.tile([45.0, 60.0], 36))
    return scenario(data, [entry | {"battery": SMALL} for entry in entries], timezone="UTC")


def test_a_strategy_that_bids_for_its_battery_only_if_it_has_one():
    result = run(shifting_market({"name": "careful", "strategy": Careful}))
    assert gains(result) == pytest.approx({"careful": 3 * (60 - 45)})
    assert battery_warnings(result) == []


def test_a_strategy_that_bids_for_a_missing_battery_gets_a_warning():
    result = run(shifting_market({"name": "shifting", "strategy": Shifting}))
    assert gains(result) == pytest.approx({"shifting": 3 * (70 - 40)})
    assert "may be overstated for 'shifting'" in battery_warnings(result)[0]


@pytest.mark.parametrize("others", [[], [{"name": "careful", "strategy": Careful}]])
def test_a_strategy_that_needs_its_battery_has_no_gain(others, tmp_path):
    result = run(shifting_market({"name": "dependent", "strategy": Dependent}, *others), tmp_path)
    assert totals(result)["dependent"] == pytest.approx(8 * 12 * (45 + 60) + 45)
    assert result.comparison.filter(regex="battery_|payback").iloc[0].isna().all()
    assert result.comparison.battery_gain[1:].tolist() == pytest.approx([45] * len(others))
    (warning,) = battery_warnings(result)
    assert "empty for 'dependent'" in warning
    assert "power_mw" in warning


class LoadFleet(Fleet):
    def limits_mw(self, periods):
        zeros = np.zeros((periods.stop - periods.start, len(self.assets)))
        return Bounds(zeros - 1, zeros)

    def postings(self, metered):
        return iter(())


@dataclass(frozen=True)
class Load(Asset):
    fleet = LoadFleet

    @property
    def position_limits_mw(self):
        return -1.0, 0.0


class Buying(Controller):
    def day_ahead_mw(self, gate, answer):
        return np.full(gate.periods, -1.0)


class WithLoad(AgentWithControllers):
    def bid(self, gate):
        return gate.forecast()

    def controllers(self, setup):
        usual = usual_controllers(self, setup)
        return usual._replace(others=[Buying(Load("load")), *usual.others])


@pytest.mark.parametrize("capacity", [20, 0])
def test_another_asset_stays_in_the_second_run(capacity):
    # The load costs 50 an hour in both runs, and the battery only sells what it started with.
    battery = SMALL | {"initial_mwh": 4, "end_of_day_mwh": 0}
    agent = {"name": "site", "strategy": WithLoad, "capacity": capacity, "battery": battery}
    result = run(scenario(frame(production=8.0), [agent]))
    assert totals(result)["site"] == pytest.approx(24 * 50 * (8 * bool(capacity) - 1) + 4 * 50)
    assert gains(result) == {"site": 0}
