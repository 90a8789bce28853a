"""Passive balancing: the decision to deviate against the published system imbalance.

`latest_signal` reads the newest published imbalance and its prices, and the other functions say
whether a response would have paid at those prices. `battery_passive` applies this to a battery, and
`simulator.engine.responding` to farms. docs/how-to/passive-balancing.md describes the method.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from agents.producer import PassiveBalancing
from markets.arrays import Floats, values_at, with_lookback
from markets.assets.battery import Battery
from markets.errors import InputError
from markets.imbalance.balancing import Balancing
from markets.imbalance.price_rules import VOLUME_SIGNS
from markets.information import PublishedData
from markets.settings import HOUR_S

#: The longest time since the end of a period for which its imbalance is still acted on.
_OLDEST_S = 3 * HOUR_S
#: A smaller gain per MWh is floating-point error.
_LEAST_GAIN = 1e-9


class Signal(NamedTuple):
    """The system's state in the latest published imbalance settlement period."""

    #: The system imbalance, in MW. A surplus is positive.
    system_mw: float
    #: The price per MWh of a deviation against that imbalance, including the imbalance fee. It is
    #: received if the system was short, and paid if it was long.
    price: float
    #: The day-ahead price of the same period, per MWh.
    day_ahead_price: float


def volume_column(columns: Collection[str]) -> str:
    """Return the column that gives the system imbalance. Raise `InputError` if there is none."""
    for name in VOLUME_SIGNS:
        if name in columns:
            return name
    raise InputError(
        "passive_balancing needs the column 'system_imbalance' or 'net_regulation_volume', and "
        "the data has neither. Map one with `columns` under [[data]], or remove the key."
    )


def latest_signal(balancing: Balancing, published: PublishedData) -> Signal | None:
    """Return the latest published imbalance and its price, or None if they are old or missing.

    Parameters
    ----------
    balancing
        The settlement rule in force now. It prices the published period even if the rule has
        changed since, because a response would be settled under the new rule.
    published
        The data published by the start of the period that is being delivered.
    """
    market = balancing.market
    calendar = published.information.calendar
    column = volume_column(published.timings)
    lengths = [len(published.series[name]) for name in (column, *balancing.price_columns)]
    stop = min(published.outcome_periods, *lengths)
    if not stop or published.now_s - calendar.start_s[stop - 1] - calendar.period_s > _OLDEST_S:
        return None

    count = market.netted_periods
    periods = slice(stop - count, stop)
    span = with_lookback(periods, balancing.memory)
    data = {name: values_at(published.series[name], span) for name in balancing.price_columns}
    prices = balancing.historical_prices(data)
    system_mw = VOLUME_SIGNS[column] * float(values_at(published.series[column], periods).mean())
    if system_mw < 0:
        price = float(prices.long[-count:].mean()) - market.imbalance_fee
    else:
        price = float(prices.short[-count:].mean()) + market.imbalance_fee
    signal = Signal(system_mw, price, float(data["day_ahead_price"][-count:].mean()))
    return None if math.isnan(sum(signal)) else signal


def wanted_mw(settings: PassiveBalancing, signal: Signal) -> float:
    """Return the deviation that an account aims for, in MW. More output is positive."""
    if abs(signal.system_mw) <= settings.threshold_mw:
        return 0.0
    return -settings.share * signal.system_mw


def pays_battery(battery: Battery, signal: Signal) -> bool:
    """Return whether a battery's response would have paid, after its wear and losses.

    The energy is assumed to be bought back, or sold later, at the day-ahead price. Losses count as
    a cost even if that price is negative.
    """
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    spread = signal.price - signal.day_ahead_price
    if signal.system_mw < 0:
        losses = abs(signal.day_ahead_price) * (1 / round_trip - 1)
        return spread - losses - battery.wear_cost > _LEAST_GAIN
    losses = abs(signal.day_ahead_price) * (1 - round_trip)
    return -spread - losses - battery.wear_cost * round_trip > _LEAST_GAIN


def curtailed_mw(signal: Signal, total_mw: float, spare_mw: Floats, support_rate: Floats) -> Floats:
    """Return the MW by which each of an account's farms curtails when the system is long.

    A farm takes part if the shortfall price was below the day-ahead price, and negative enough to
    make up for its support. The farms with the least support curtail first.

    Parameters
    ----------
    signal
        The latest published imbalance.
    total_mw
        The most to curtail in all, in MW.
    spare_mw
        The most that each farm can curtail, in MW.
    support_rate
        Each farm's support less the production fee, per MWh.
    """
    result_mw = np.zeros(len(spare_mw))
    if signal.day_ahead_price - signal.price <= _LEAST_GAIN:
        return result_mw
    is_paid = (spare_mw > 0) & (-signal.price - support_rate > _LEAST_GAIN)
    for rate in np.unique(support_rate[is_paid]):
        offered_mw = np.where(is_paid & (support_rate == rate), spare_mw, 0.0)
        left_mw = max(total_mw - result_mw.sum(), 0.0)
        result_mw += offered_mw * min(left_mw / offered_mw.sum(), 1.0)
    return result_mw
