"""Random mixes of all features. Add each new feature here, and to the package `reference`."""

import numpy as np
import pandas as pd

from agents import Agent, ReserveOffer
from agents.controllers.battery import BatteryController
from agents.controllers.farms import FarmController
from agents.trader import AgentWithControllers, Controllers

#: Each first day comes just before a change of the clocks, where the zone has one.
ZONES = [
    ("Europe/Copenhagen", "2024-03-30"),
    ("Europe/Copenhagen", "2024-10-26"),
    ("America/New_York", "2024-11-02"),
    ("Asia/Kolkata", "2024-06-01"),
    ("UTC", "2024-01-10"),
]
HISTORY_DAYS, DAYS, PLANTS, DATA_MW = 3, 2, 3, 20
UPDATE_ISSUED = "14:00 D-1"
#: The reserve gates: before the day-ahead auction, and after the intraday auction's result.
MORNING, AFTERNOON = "07:30 D-1", "16:00 D-1"
PRICES = ["up_price", "down_price", "imbalance_price", "system_imbalance"]


def wiggle(start_s, salt):
    """A number from −1 to 1 that depends on a period's start alone."""
    return np.sin(np.asarray(start_s, dtype=float) / 900 * (1.7 + salt) + salt)


def farm_offer_mw(start_s):
    return 12 + 12 * wiggle(start_s, 6)


def battery_offer_mw(start_s):
    return 2.2 + 2 * wiggle(start_s, 7)


class Scripted(Agent):
    """Bids and trades by formulas that the reference can repeat."""

    def __init__(self, bet_mw=0.0, trade_mw=0.0, warmup=0):
        self.bet_mw, self.trade_mw, self.warmup_days = bet_mw, trade_mw, warmup

    def bid(self, gate):
        return gate.forecast() + self.bet_mw * wiggle(gate.times.astype(int), 1)

    def trade(self, gate):
        return self.trade_mw * wiggle(gate.times.astype(int), 2)

    def offer_reserve(self, gate):
        return ReserveOffer(farm_offer_mw(gate.times.astype(int)), battery_mw=0)


class Dispatching(Scripted):
    def offer_reserve(self, gate):
        start_s = gate.times.astype(int)
        battery_mw = battery_offer_mw(start_s)
        return ReserveOffer(farm_offer_mw(start_s) + battery_mw, battery_mw=battery_mw)

    def dispatch(self, delivery):
        return 6 * wiggle(delivery.gate.calendar.start_s[delivery.period], 3)


class ScriptedSchedule(BatteryController):
    trades = True

    def day_ahead_mw(self, gate, answer):
        return 3 * wiggle(gate.times.astype(int), 4)

    def intraday_mw(self, gate, answer):
        return wiggle(gate.times.astype(int), 5)


class Scheduling(Scripted, AgentWithControllers):
    def controllers(self, setup):
        return Controllers(FarmController(setup.producer), [ScriptedSchedule(setup)])


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, chance=0.35, **choices):
        """Each key with that chance, and with one of its values."""
        return {
            key: self.one(*values) for key, values in choices.items() if self.rng.random() < chance
        }


def draw_mix(seed, *, is_scripted=True):
    """A scenario. Unless it is scripted, it has policies and rules that the reference lacks."""
    draw = Draw(seed)
    zone, start = draw.one(*ZONES)
    period, start = draw.one("1h", "1h", "30min", "15min"), pd.Timestamp(start)
    market = {"timezone": zone, "period": period, **_rules(draw), **_venues(draw)}
    market |= draw.some(
        interaction=["shared"], history_has_producer=[True], publication_lag=["15min", "3h"]
    )
    if draw.rng.random() < 0.4:
        market["changes"] = [{"start": (start + pd.Timedelta(days=1)).date(), **_rules(draw)}]
    agents = [_agent(draw, f"agent {n}", is_scripted) for n in range(draw.one(1, 2, 3))]
    if not is_scripted and draw.rng.random() < 0.15:
        _with_auction(draw, market)
    mix = {
        "start": start.date(),
        "end": (start + pd.Timedelta(days=DAYS - 1)).date(),
        "data": _data(draw, zone, start, period),
        "market": market,
        "agents": agents,
    }
    draw = Draw([seed, 1])
    if "auction" not in market and draw.rng.random() < 0.6:
        _with_reserves(draw, mix, is_scripted)
    draw = Draw([seed, 2])
    if is_scripted and draw.rng.random() < 0.25:
        _with_curtailment(draw, mix)
    _with_cfd_designs(Draw([seed, 36]), mix)
    if not is_scripted:
        _with_balancing_rules(Draw([seed, 3]), mix)
        _with_availability(Draw([seed, 37]), mix)
    return mix


def _with_availability(draw, mix):
    """Add a table of available shares with blanks, and outages that are declared at any time."""
    shares = mix["data"][0]["frame"][["time"]].copy()
    shares["share"] = draw.rng.choice([np.nan, 1, 1, 0.5, 0], len(shares))
    issued = draw.some(0.5, issued=["09:00 D-1", UPDATE_ISSUED, "2h before"])
    mix["data"].append({"frame": shares, "known": {"share": "day-ahead"}} | issued)
    for agent in mix["agents"]:
        start = pd.Timestamp(mix["start"]) + pd.Timedelta(minutes=draw.one(-300, 370, 1500))
        outage = {"start": str(start), "end": str(start + pd.Timedelta("9h")), "mw": 4}
        outage |= draw.some(0.7, issued=[str(start - pd.Timedelta(hours=h)) for h in (3, 16)])
        agent |= draw.some(0.25, available_share=["share"], outages=[[outage]])
        for asset in (*agent.get("farms", ()), agent.get("battery", {})):
            asset |= draw.some(0.2, available_share=["share"])


def _with_balancing_rules(draw, mix):
    """Add a cleared balancing market, a scarcity adder and passive balancing."""
    market = mix["market"]
    adder = {"adder": [[50, 0], [200, 300]], "paid_to": draw.one("operator", "providers")}
    market |= draw.some(0.25, scarcity=[adder])
    for agent in mix["agents"]:
        if agent.get("farms") != [] and agent.get("max_open_position") != 0:
            agent |= draw.some(0.3, passive_balancing=[{}, {"share": 1, "energy_share": 0.5}])
    # A venue with no activation columns joins the clearing, which needs a shared market.
    joins = any("activated" not in venue for venue in market.get("reserves", ()))
    if draw.rng.random() > 0.35 or (joins and "interaction" not in market):
        return
    offers = {"up": [[60, 90], [40, 45], [80, 200]], "down": [[50, 10], [90, -30]]}
    market["balancing"] = offers | draw.some(
        relative=[True], pricing=["pay-as-bid"], imbalance_price=["average"], lost_load_price=[900]
    )
    for rules in (market, *market.get("changes", ())):
        rules.pop("price_impact", None)
    for venue in market.get("reserves", ()) if "interaction" in market else ():
        if venue["direction"] != "both" and draw.rng.random() < 0.8:
            venue.pop("energy_price", None)
            venue.pop("activated", None)


def _with_cfd_designs(draw, mix):
    """Give every CfD both keys, so that a change of rule inherits neither."""
    market = mix["market"]
    farms = [farm for agent in mix["agents"] for farm in agent.get("farms", [agent])]
    references = ["period"] if "auction" in market else ["period", "month", "month"]
    for keys in (market, *market.get("changes", ()), *farms):
        if keys.get("support", {}).get("scheme") == "cfd":
            keys["support"]["volume"] = draw.one("metered", "metered", "capability")
            keys["support"]["reference"] = draw.one(*references)


def _with_reserves(draw, mix, is_scripted):
    table = mix["data"][0]["frame"]
    directions = draw.one(
        ["down"], ["up"], ["both"], ["down", "up"], ["up", "down"], ["up", "both", "down"]
    )
    venues = [_reserve_venue(draw, table, side, side) for side in directions]
    if draw.rng.random() < 0.3:
        venues.append(_second_venue(draw, table, venues[0]))
    mix["market"]["reserves"] = venues
    for agent in mix["agents"]:
        agent["reserves"] = draw.some(capacity_price=[3], energy_price=[5])
        if not is_scripted:
            has_offer = "battery" in agent or all(each["closes"] != MORNING for each in venues)
            policy = draw.one("share", "quantile", "adaptive")
            agent["reserves"]["policy"] = policy if has_offer else "none"
        elif any("pricing" in venue for venue in venues):  # the reference learns no price
            agent["reserves"]["capacity_price"] = draw.one(2, 3, 5)


def _reserve_venue(draw, table, name, direction):
    """Return a venue, and add its columns to the table."""
    rng, size = draw.rng, len(table)
    activated_mw = rng.normal(0, 12 if direction == "down" else 4, size)
    table[f"{name}_capacity"] = rng.uniform(-2, 12, size).round(1)
    table[f"{name}_procured"] = rng.uniform(0, 60 if direction == "down" else 10, size).round()
    table[f"{name}_energy"] = rng.normal(0 if direction == "down" else 50, 30, size).round(1)
    table[f"{name}_activated"] = activated_mw if direction == "both" else activated_mw.clip(min=0)
    table.loc[size * 2 // 3, [f"{name}_capacity", f"{name}_energy"]] = np.nan

    venue = {"name": name, "direction": direction, "closes": draw.one(MORNING, AFTERNOON)}
    venue |= {"penalty_factor": 2} | draw.some(0.6, product=["1h", "4h"], lot_mw=[1])
    is_paid = direction == "both" or rng.random() < 0.8
    if is_paid:
        venue |= {"capacity_price": f"{name}_capacity", "procured": f"{name}_procured"}
        venue |= draw.some(
            0.4, market_share=[0.4], pricing=["pay-as-bid"], duration=["15min", "30min", "2h"]
        )
    if not is_paid or rng.random() < 0.8:
        venue |= {"energy_price": f"{name}_energy", "activated": f"{name}_activated"}
    return venue


def _second_venue(draw, table, first):
    """Return another venue in the same direction, which may share the first one's volumes."""
    second = _reserve_venue(draw, table, draw.one("another", "yet another"), first["direction"])
    if "activated" in first and "activated" in second and draw.rng.random() < 0.7:
        second["activated"] = first["activated"]
    if "procured" in first and "procured" in second and draw.rng.random() < 0.5:
        first.pop("market_share", None)
        for key in ("procured", "closes", "product", "lot_mw", "market_share"):
            second.pop(key, None)
            if key in first:
                second[key] = first[key]
    return second


def _with_curtailment(draw, mix):
    """Let agents curtail, at imbalance prices that they can predict exactly."""
    table, market = mix["data"][0]["frame"], mix["market"]
    hour = table.index // (pd.Timedelta("1h") // pd.Timedelta(market["period"]))
    price = table.day_ahead_price.ffill().bfill().groupby(hour).transform("first")
    table["day_ahead_price"] = price
    table["up_price"] = price + 9
    table["down_price"] = table["imbalance_price"] = price - 45
    all_rules = [market, *market.get("changes", ())]
    for rules in all_rules:
        for key in ("penalty_factor", "imbalance_price_cap", "price_impact"):
            rules.pop(key, None)  # each would make the spread vary
    farms = [farm for agent in mix["agents"] for farm in agent.get("farms", [agent])]
    for keys in (*all_rules, *farms):
        if support := keys.get("support"):  # with little support, curtailing has paid before
            support |= {"scheme": support["scheme"].replace("feed-in", "premium"), "price": 12}
    for agent in mix["agents"]:
        agent |= draw.some(0.8, curtail=[True])


def _data(draw, zone, start, period):
    first, end = (
        (start + pd.Timedelta(days=days)).tz_localize(zone).tz_convert("UTC")
        for days in (-HISTORY_DAYS, DAYS)
    )
    rng, table = draw.rng, pd.DataFrame({"time": pd.date_range(first, end, freq=period)[:-1]})
    update, size = table.copy(), len(table)
    for plant in range(PLANTS):
        table[f"p{plant}_forecast"] = forecast = rng.uniform(0, DATA_MW, size)
        update[f"p{plant}_forecast"] = np.clip(forecast + rng.normal(0, 3, size), 0, DATA_MW)
        table[f"p{plant}"] = np.clip(forecast + rng.normal(0, 4, size), -0.2, DATA_MW)
    # Slow swings make spells of negative prices.
    table["day_ahead_price"] = (
        20 + 35 * np.sin(np.arange(size) / 5) + rng.normal(0, 8, size)
    ).round(2)
    for name in (*PRICES[:3], "auction_price", "late_price"):
        table[name] = table.day_ahead_price + rng.normal(0, 15, size)
    table["system_imbalance"] = rng.normal(0, 100, size)
    if rng.random() < 0.6:
        for name in table.columns.drop("time"):
            if "forecast" not in name and rng.random() < 0.5:
                table.loc[rng.random(size) < 0.04, name] = np.nan
    return [{"frame": table}, {"frame": update, "issued": UPDATE_ISSUED}]


def _support(draw):
    scheme = {"scheme": draw.one("premium", "cfd", "feed-in"), "price": draw.one(12, 60)}
    suspension = {"suspend_at_negative_prices": False}, {"suspend_at_negative_prices": True}
    return scheme | draw.one(*suspension, {"suspend_after": "2h"})


def _rules(draw):
    return {"settlement": draw.one("dual", "single")} | draw.some(
        0.3,
        imbalance_fee=[2],
        production_fee=[1.5],
        tolerance_band=[0.05],
        penalty_factor=[0.1],
        imbalance_price_cap=[60],
        price_impact=[-0.3],
        imbalance_period=["1h"],
        day_ahead_product=["1h"],
        max_bid_deviation=[0.1],
        lot_mw=[0.1, 1],
        support=[_support(draw)],
    )


def _venues(draw):
    auction = {"name": "auction", "price": "auction_price", "closes": "15:00 D-1"}
    late = {"name": "late", "price": "late_price", "closes": "1h before"}
    terms = {
        "trading_cost": [0.7],
        "max_volume_mw": [0, 2],
        "price_impact": [-0.2],
        "product": ["1h"],
    }
    auction |= draw.some(delivers_from=["12:00"])
    return {
        "intraday": [v | draw.some(**terms) for v in (auction, late) if draw.rng.random() < 0.5]
    }


def _agent(draw, name, is_scripted):
    farms = [
        {"name": f"farm {number}", "capacity": draw.one(20, 30), "data_capacity": DATA_MW}
        | {"production": f"p{plant}", "forecast": f"p{plant}_forecast"}
        | draw.some(support=[_support(draw)], min_price=[0, 10.5, "auto"])
        for number, plant in enumerate(draw.rng.integers(PLANTS, size=draw.one(0, 1, 1, 1, 2, 3)))
    ]
    agent = {"name": name, "strategy": Scripted, "farms": farms}
    if len(farms) == 1 and draw.rng.random() < 0.7:
        agent = farms[0] | {"name": name, "strategy": Scripted}
    agent |= draw.some(group=["g"], grid_limit_mw=[15, 35], intraday=["follow"])
    if not farms or draw.rng.random() < 0.5:
        agent["battery"] = {"power_mw": 5, "energy_mwh": 9} | draw.some(
            0.5, charge_efficiency=[0.8], initial_mwh=[4], end_of_day_mwh=[6], wear_cost=[2]
        )
        agent |= draw.one({"dispatch": "firm"}, {"strategy": Dispatching}, {"strategy": Scheduling})
    if is_scripted or draw.rng.random() < 0.3:
        agent |= draw.some(0.6, bet_mw=[3.0, 12.0], trade_mw=[4.0])
        return agent if is_scripted else agent | draw.some(warmup=[2], curtail=[True])
    agent["strategy"] = "expected-value"
    agent |= draw.some(0.2, max_open_position=[0, 0.1])
    if "battery" in agent:
        agent["dispatch"] = draw.one("firm", "schedule", "adaptive")
    return agent | draw.some(curtail=[True], intraday=["follow", "adaptive"])


def _with_auction(draw, market):
    blocks = [[10, 10.5], [30, 40], [30, 90]]
    market |= {"interaction": "shared", "intraday": []}
    market["auction"] = {"demand": draw.one(15, 50), "merit_order": blocks, "markup": 3}
    for rules in (market, *market.get("changes", ())):
        rules.pop("price_impact", None)
