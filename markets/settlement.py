"""From quantities and prices to money. This is the one place that turns MW into MWh."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.errors import InputError
from markets.impact import choose_impact
from markets.market import Market
from markets.operators import operator_tariffs
from markets.own_rule import NamedRule
from markets.settings import duration_s
from markets.tariffs import PLAIN_TARIFFS, Data, Move, Prices, Tariff

#: A column that multiplies the price impact.
SCARCITY = "reserve_scarcity"


class Balancing:
    """A market's settlement rule and price impact, bound to the columns that the data offers.

    Time runs along the first axis of all arrays. The first `memory` periods only lead in.
    """

    def __init__(self, market: Market, available: Collection[str]) -> None:
        self.market = market
        self._tariff = _choose_tariff(market, available)
        self.impact = choose_impact(market, available)
        self.memory = self._tariff.memory
        self.needed = ("day_ahead_price", *self._tariff.columns)
        optional = [name for name in self._tariff.optional if name in available]
        #: What `historical_prices` reads; `columns` adds what the impact reads.
        self.price_columns = (*self.needed, *optional)
        moving = [*self.impact.columns, *[SCARCITY] * (SCARCITY in available)]
        self.columns = tuple(dict.fromkeys([*self.price_columns, *moving]))

    def historical_prices(self, data: Data) -> Prices:
        """Both sides' prices for a producer too small to move them."""
        return self.prices(data, Move())

    def jumps_mw(self, data: Data) -> list[Floats]:
        """The surpluses at which the price may jump, as the system turns or passes a threshold."""
        jumps = [data["net_regulation_volume"]] if "net_regulation_volume" in data else []
        if "system_imbalance" in data:
            jumps += [at_mw - data["system_imbalance"] for at_mw in self._tariff.jumps_mw]
        return jumps

    def move(self, data: Data, moving_mw: Floats) -> Move:
        """What the producers' imbalance does. Where it is unknown, the system stays as it was."""
        move = self.impact.move(data, np.nan_to_num(moving_mw))
        return move._replace(shift=move.shift * data.get(SCARCITY, 1.0))

    def prices(self, data: Data, move: Move) -> Prices:
        """The tariff's prices, with the penalty and then the caps."""
        market, (long, short) = self.market, self._tariff.prices(data, move)
        if factor := market.penalty_factor:
            long, short = long - factor * np.abs(long), short + factor * np.abs(short)
        limits = market.imbalance_price_floor, market.imbalance_price_cap
        if limits != (None, None):
            long, short = np.clip(long, *limits), np.clip(short, *limits)
        return Prices(long, short)

    def applied_price(
        self, data: Data, imbalance_mw: Floats, moving_mw: Floats, capacity_mw: Floats | float
    ) -> Floats:
        """The mean price at which `imbalance_mw` settles when `moving_mw` moves the market."""
        prices, day_ahead = self.prices(data, self.move(data, moving_mw)), data["day_ahead_price"]
        price = imbalance_price(self.market, prices, day_ahead, imbalance_mw, capacity_mw)
        is_gap = np.isnan(imbalance_mw) | (np.isnan(moving_mw) & self.impact.is_active)
        return np.where(is_gap, np.nan, price)


def imbalance_price(
    market: Market,
    prices: Prices,
    day_ahead_price: Floats,
    imbalance_mw: Floats,
    capacity_mw: Floats | float,
) -> Floats:
    """The mean price of an imbalance. It needs its own side's price; for none, either will do."""
    long, short = prices
    price = np.where((imbalance_mw < 0) | ((imbalance_mw == 0) & np.isnan(long)), short, long)
    if market.tolerance_band:  # what is within the band settles at the day-ahead price
        band_mw = market.tolerance_band * capacity_mw
        beyond = 1 - band_mw / np.maximum(np.abs(imbalance_mw), band_mw)
        price = day_ahead_price + beyond * (price - day_ahead_price)
    return price


def _choose_tariff(market: Market, available: Collection[str]) -> Tariff:
    """The best way to apply the market's rule with the columns at hand."""
    name = market.settlement
    own = (name.tariff(),) if isinstance(name, NamedRule) else None
    ways = (
        own
        or PLAIN_TARIFFS.get(name)
        or operator_tariffs(market.tariff, duration_s(market.period))[name]
    )
    for tariff in ways:
        if all(column in available for column in tariff.columns):
            return tariff
    needs = ", or ".join(" and ".join(map(repr, way.columns)) for way in ways)
    lacks = " and ".join(repr(column) for column in ways[0].columns if column not in available)
    raise InputError(
        f"{name!r} settlement needs the columns {needs}, and the data lacks {lacks}. "
        "Map them with `columns` under [[data]], or choose another market.settlement."
    )


class Money(NamedTuple):
    """The accounts of some periods. All are NaN where a period is unsettled."""

    energy_mwh: Floats
    day_ahead_revenue: Floats
    balancing_revenue: Floats
    fees: Floats
    support: Floats
    revenue: Floats
    imbalance_cost: Floats


def settle(
    market: Market,
    bid_mw: Floats,
    production_mw: Floats,
    day_ahead_price: Floats,
    imbalance_price: Floats,
    net_mw: Floats | None = None,
) -> Money:
    """The money for cleared bids and metered production. The arrays broadcast.

    `net_mw` is the imbalance of each producer's balance group. A member that offsets it earns
    back the fee that it saves.
    """
    unsettled = np.isnan(bid_mw + production_mw + day_ahead_price + imbalance_price)
    hours = np.where(unsettled, np.nan, market.period_hours)
    imbalance_mwh = (production_mw - bid_mw) * hours
    day_ahead_revenue = bid_mw * hours * day_ahead_price
    balancing_revenue = imbalance_mwh * imbalance_price
    fees = (
        imbalance_mwh * np.sign(imbalance_mwh if net_mw is None else net_mw) * market.imbalance_fee
    )
    traded = day_ahead_revenue + balancing_revenue - fees
    support = market.support.payment(production_mw * hours, day_ahead_price, traded)
    return Money(
        energy_mwh=production_mw * hours,
        day_ahead_revenue=day_ahead_revenue,
        balancing_revenue=balancing_revenue,
        fees=fees,
        support=support,
        revenue=traded + support,
        # Equal to energy × day-ahead price − traded, without the loss of digits.
        imbalance_cost=imbalance_mwh * (day_ahead_price - imbalance_price) + fees,
    )
