"""Small scenarios with reserve venues, on local days in any time zone."""

import numpy as np
import pandas as pd
from builders import FLAT

from agents import Agent, ReserveOffer

POLICIES = ["share", "quantile", "adaptive"]
DAY = "2024-02-12"
#: Enough days for a learning policy to make an offer.
LEARNING_DAYS = 15
COLUMNS = FLAT | {"capacity": 6.0, "procured": 1000.0}
#: The keys that give a venue activation.
ACTIVATION = {"energy_price": "energy", "activated": "activated"}


def venue(direction, **keys):
    """Return a capacity auction with no activation, named after its direction."""
    usual = {"name": direction, "direction": direction, "closes": "07:30 D-1"}
    return usual | {"capacity_price": "capacity", "procured": "procured"} | keys


def battery(power_mw=10, energy_mwh=40, initial_mwh=20, **keys):
    """Return an agent's keys for a battery with no losses, and no farm."""
    sizes = {"power_mw": power_mw, "energy_mwh": energy_mwh, "initial_mwh": initial_mwh}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    return {"capacity": 0, "battery": sizes | lossless | keys}


def following(policy, **keys):
    """Return an agent that sells its forecast, and offers reserves by a built-in policy."""
    return {"name": "seller", "strategy": "expected-value", "reserves": {"policy": policy, **keys}}


def offering(offers, *, sells_mw=None, set_point_mw=None, **prices):
    """Return an agent that makes fixed offers.

    Parameters
    ----------
    offers
        The MW by venue name: a number, or a function of the gate.
    sells_mw
        Its day-ahead bid. By default that is the forecast of its farms.
    set_point_mw
        The constant set point of its battery, which it then dispatches itself.
    prices
        The offers' `capacity_price` and `energy_price`: numbers, or functions of the gate.
    """

    def at(gate, value):
        return value(gate) if callable(value) else value

    class Offering(Agent):
        def bid(self, gate):
            if sells_mw is None and gate.capacity_mw:
                return gate.forecast()
            return np.full(gate.periods, sells_mw or 0.0)

        def offer_reserve(self, gate):
            asked = {name: at(gate, price) for name, price in prices.items()}
            return ReserveOffer(at(gate, offers.get(gate.venue.name, 0)), **asked)

    class Dispatching(Offering):
        def dispatch(self, delivery):
            return set_point_mw

    return {"name": "seller", "strategy": Offering if set_point_mw is None else Dispatching}


def local_hours(gate):
    """Return the hour on the local clock of each period that a gate trades."""
    times = pd.to_datetime(gate.times, utc=True).tz_convert(gate.market.timezone)
    return times.hour.to_numpy(float)


def by_hour(usual, special):
    """Return a column that is `usual`, except in the local hours that `special` gives values."""
    return lambda time: np.array([special.get(hour, usual) for hour in time.hour], dtype=float)


def daily_wave(time):
    """Return prices from 10 to 90, which give a battery one profitable cycle a day."""
    return 50 - 40 * np.sin(2 * np.pi * time.hour.to_numpy() / 24)


def case(
    agents,
    venues,
    *,
    zone="UTC",
    period="1h",
    step=None,
    day=DAY,
    days=1,
    history=2,
    rules=None,
    **columns,
):
    """Return a scenario whose forecast is published before every gate.

    A column is a number, or a function of the local times. `step` is the data's resolution.
    """
    start = pd.Timestamp(day)
    first, stop = ((start + pd.Timedelta(days=n)).tz_localize(zone) for n in (-history, days))
    time = pd.date_range(first, stop, freq=step or period, inclusive="left")
    table = pd.DataFrame({"time": time.tz_convert("UTC")})
    for name, value in (COLUMNS | columns).items():
        table[name] = np.asarray(value(time), dtype=float) if callable(value) else float(value)
    return {
        "start": start.date(),
        "end": (start + pd.Timedelta(days=days - 1)).date(),
        "data": [{"frame": table}, {"frame": table[["time", "forecast"]], "issued": "06:00 D-1"}],
        "market": {"timezone": zone, "period": period, "reserves": list(venues), **(rules or {})},
        "producer": {"capacity": 20},
        "agents": list(agents),
    }


def figure(result, name):
    """Return one of the first agent's reserve totals, such as `penalty`."""
    return result.summary[f"reserve_{name}"][0]


def assert_sells_reliably(result):
    assert result.reserves.accepted_mwh.sum() > 0
    assert figure(result, "availability_pct") >= 90
