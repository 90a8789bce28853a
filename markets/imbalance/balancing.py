"""The price at which an imbalance is settled.

`Balancing` applies the price impact, the scarcity adder, the settlement rule, the penalty factor,
the price limits, netting over the imbalance settlement period and the tolerance band, in this
order. `markets.settlement` turns the resulting price into payments.
"""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from markets.arrays import Bools, Floats, without_gaps
from markets.errors import InputError
from markets.imbalance.impact import choose_impact
from markets.imbalance.own_rule import NamedRule
from markets.imbalance.price_rules import Data, Move, PriceRule, Prices, system_mw, volume_columns
from markets.information import Archive
from markets.market import Market
from markets.venues.offers import product_means

#: A column that multiplies the price impact.
SCARCITY = "reserve_scarcity"
#: A smaller imbalance in MW is floating-point error, and counts as neither long nor short.
NO_MW = 1e-9
_SMALL_MW = 1e-6


class Applied(NamedTuple):
    """Each period's imbalance price, and the mean net MW of its imbalance settlement period."""

    price: Floats
    net_mw: Floats


class Balancing:
    """A market's settlement rule and price impact model, set up for the available data.

    Time is the first axis of all arrays. A price may depend on `memory` earlier periods.

    Parameters
    ----------
    market
        The rules in force.
    available
        The names of the columns in the data. `InputError` is raised if the rule needs others.
    """

    def __init__(self, market: Market, available: Collection[str]) -> None:
        self.market = market
        self._rule = _choose_rule(market, available)
        self.impact = choose_impact(market, available)
        self.memory = self._rule.memory
        self.needed = ("day_ahead_price", *self._rule.columns)
        optional = [name for name in self._rule.optional if name in available]
        if market.scarcity:
            optional += volume_columns(available)
        #: The columns that `historical_prices` reads. `columns` adds those for price impact.
        self.price_columns = tuple(dict.fromkeys([*self.needed, *optional]))
        impact_columns = list(self.impact.columns)
        if SCARCITY in available and not market.balancing.clears:
            impact_columns.append(SCARCITY)
        self.columns = tuple(dict.fromkeys([*self.price_columns, *impact_columns]))

    @property
    def price_settings(self) -> tuple[object, ...]:
        """The settings on which `historical_prices` depends, for use as a cache key.

        For a user's settlement rule the key is new each time, so its prices are never reused.
        """
        market = self.market
        if isinstance(market.settlement, NamedRule):  # user code is never cached
            return (uuid4(),)
        limits = market.imbalance_price_floor, market.imbalance_price_cap
        rule = market.settlement, market.tariff, market.penalty_factor, market.scarcity
        return *rule, limits, self.price_columns

    def historical_prices(self, data: Data) -> Prices:
        """Return the surplus and shortfall prices for a price taker."""
        return self.prices(data, Move())

    def missing_prices(self, data: Data) -> tuple[Bools, Bools]:
        """Return two masks: where a small surplus has no price, and where a shortfall has none."""
        small_mw = np.full(data["day_ahead_price"].shape, _SMALL_MW)
        long, short = self.prices(data, self.move(data, small_mw))
        return np.isnan(long + data["day_ahead_price"]), np.isnan(short + data["day_ahead_price"])

    def jumps_mw(self, data: Data) -> list[Floats]:
        """Return the producer surpluses, in MW, at which the imbalance price may jump.

        Jumps occur where the system changes direction or crosses a threshold of the tariff.
        """
        jumps = [data["net_regulation_volume"]] if "net_regulation_volume" in data else []
        if "system_imbalance" in data:
            jumps += [at_mw - data["system_imbalance"] for at_mw in self._rule.jumps_mw]
        return jumps + self.impact.jumps_mw(data)

    def move(self, data: Data, price_impact_mw: Floats) -> Move:
        """Return the effect of a surplus of `price_impact_mw` on the system. NaN counts as 0."""
        move = self.impact.move(data, without_gaps(price_impact_mw))
        return move._replace(shift=move.shift * data.get(SCARCITY, 1.0))

    def prices(self, data: Data, move: Move) -> Prices:
        """Return the settlement rule's prices, after the penalty and then the floor and cap."""
        market = self.market
        if market.scarcity:
            adder = market.scarcity.price(system_mw(data) + move.surplus_mw)
            move = move._replace(shift=move.shift + adder)
        long, short = self._rule.prices(data, move)
        if factor := market.penalty_factor:
            long = long - factor * np.abs(long)
            short = short + factor * np.abs(short)
        limits = market.imbalance_price_floor, market.imbalance_price_cap
        if limits != (None, None):
            long = np.clip(long, *limits)
            short = np.clip(short, *limits)
        return Prices(long, short)

    def applied(
        self,
        data: Data,
        imbalance_mw: Floats,
        price_impact_mw: Floats,
        capacity_mw: Floats | float,
        lookback: int,
    ) -> Applied:
        """Return the price applied to an imbalance, and the imbalance after netting over time.

        Parameters
        ----------
        data
            The series in `columns`, with shape (periods, 1).
        imbalance_mw
            The imbalance to settle, in MW. A surplus is positive.
        price_impact_mw
            The total surplus that moves the price, in MW.
        capacity_mw
            The capacity on which the tolerance band is based, in MW.
        lookback
            The index of a row at which an imbalance settlement period starts.
        """
        prices = self.prices(data, self.move(data, price_impact_mw))
        day_ahead = data["day_ahead_price"]
        is_gap = np.isnan(imbalance_mw) | (np.isnan(price_impact_mw) & self.impact.is_active)
        if (size := self.market.netted_periods) > 1:
            is_gap = is_gap | np.isnan(prices.long + prices.short + day_ahead)
            first = -lookback % size
            share = product_means(np.where(is_gap, 0.0, 1.0), size, first)
            imbalance_mw, day_ahead, long, short = (
                product_means(np.where(is_gap, 0, values), size, first)
                / np.where(is_gap, np.nan, share)
                for values in (imbalance_mw, day_ahead, *prices)
            )
            prices = Prices(long, short)
        price = imbalance_price(self.market, prices, day_ahead, imbalance_mw, capacity_mw)
        return Applied(np.where(is_gap, np.nan, price), imbalance_mw)


def imbalance_price(
    market: Market,
    prices: Prices,
    day_ahead_price: Floats,
    imbalance_mw: Floats,
    capacity_mw: Floats | float,
) -> Floats:
    """Return the mean price per MWh of an imbalance, allowing for the tolerance band.

    A surplus gets `prices.long` and a shortfall pays `prices.short`. The result is NaN if that
    price is missing. A zero imbalance takes whichever price exists.
    """
    long, short = prices
    is_short = (imbalance_mw < -NO_MW) | ((imbalance_mw <= NO_MW) & np.isnan(long))
    price = np.where(is_short, short, long)
    if market.tolerance_band:  # what is within the band settles at the day-ahead price
        band_mw = np.maximum(market.tolerance_band * capacity_mw, 1e-12)
        share_beyond_band = 1 - band_mw / np.maximum(np.abs(imbalance_mw), band_mw)
        price = day_ahead_price + share_beyond_band * (price - day_ahead_price)
    return price


def _choose_rule(market: Market, available: Collection[str]) -> PriceRule:
    """Return the first variant of the market's rule whose columns are all available."""
    name = market.settlement
    variants = market.price_rules
    for rule in variants:
        if all(column in available for column in rule.columns):
            return rule
    needs = ", or ".join(" and ".join(map(repr, variant.columns)) for variant in variants)
    lacks = " and ".join(repr(column) for column in variants[0].columns if column not in available)
    raise InputError(
        f"{name!r} settlement needs the columns {needs}, and the data lacks {lacks}. "
        "Map them with `columns` under [[data]], or choose another market.settlement."
    )


def missing_prices(archive: Archive, first_period: int = 0) -> Bools:
    """Return a mask of missing prices with shape (2, periods): surplus first, then shortfall."""
    is_missing = np.zeros((2, len(archive.calendar)), dtype=bool)
    for market, periods in archive.regimes(first_period):
        balancing = Balancing(market, archive.columns)
        data = {name: archive.columns[name].values for name in balancing.columns}
        is_missing[:, periods] = np.array(balancing.missing_prices(data))[:, periods]
    return is_missing


def historical_spread(archive: Archive) -> Floats:
    """Return the mean of the surplus and shortfall prices minus the day-ahead price.

    Each period uses the rule in force on its day. The result is NaN where prices are missing.
    """
    data = archive.values
    spread = np.full(len(archive.calendar), np.nan)
    for market, periods in archive.regimes():
        with suppress(InputError, KeyError):  # the data checks report a missing column
            balancing = Balancing(market, data)
            prices = balancing.historical_prices({n: data[n] for n in balancing.price_columns})
            spread[periods] = (np.mean(prices, axis=0) - data["day_ahead_price"])[periods]
    return spread
