"""Clears the balancing market: offers are activated in order of price until the need is covered.

`BalancingOffers` holds the other providers' offers. `impact` uses it to price any imbalance, and
`markets.venues.balancing` adds the agents' own offers to the same merit order.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from markets.arrays import ROUNDING_MW, Floats, with_gaps_of
from markets.errors import InputError
from markets.imbalance.price_rules import BALANCING_PRICES, Data, regulation_mw, volume_columns
from markets.imbalance.tables import CLEARED_MW, CLEARED_PRICE
from markets.market import Market
from markets.venues.products import DOWN, UP

_NAMES = {DOWN: "down", UP: "up"}


class Offers(NamedTuple):
    """Offers in one direction. The last axis is the offer, and the others broadcast."""

    mw: Floats
    price: Floats


class Clearing(NamedTuple):
    """The result for each period. Upward energy is positive, and money is per hour."""

    marginal_price: Floats
    #: The price from which the settlement rule starts.
    imbalance_price: Floats
    #: The activated offers at their own prices. Downward offers pay, which counts as negative.
    offer_cost: Floats
    #: The need that no offer covers, and its cost.
    uncovered_mw: Floats
    uncovered_cost: Floats
    #: What is activated of each of the agents' offers, with the offer as the last axis.
    agents_mw: Floats


def ladder_columns(available: Collection[str]) -> dict[float, str]:
    """Return the data's ladder columns by their volume, ascending, with downward negative."""
    matches = (re.fullmatch(r"ladder_(up|down)_(\d+)", name) for name in available)
    found = {float(m[2]) * (UP if m[1] == "up" else DOWN): m[0] for m in matches if m}
    return dict(sorted(found.items()))


class BalancingOffers:
    """The other providers' offers under one set of rules.

    Parameters
    ----------
    market
        The rules, whose `balancing` table has offers.
    available
        The names of the columns in the data.
    """

    def __init__(self, market: Market, available: Collection[str]) -> None:
        self._market = market
        self.table = market.balancing
        self._rungs: dict[int, dict[float, str]] = {DOWN: {}, UP: {}}
        if self.table.offers:
            for volume_mw, name in sorted(ladder_columns(available).items(), key=_size_of_rung):
                self._rungs[UP if volume_mw > 0 else DOWN][abs(volume_mw)] = name
            if not all(self._rungs.values()):
                raise InputError(
                    'market.balancing.offers = "ladder" needs columns such as ladder_up_100 and '
                    "ladder_down_100, and the data lacks them. Map them with `columns` under "
                    "[[data]], or give the offers as `up` and `down`."
                )
        #: The columns that clearing reads, besides the day-ahead price.
        self.columns = (
            *(name for rungs in self._rungs.values() for name in rungs.values()),
            *volume_columns(available),
        )

    def offers(self, data: Data, direction: int) -> Offers:
        """Return the other providers' offers in one direction, in no particular order."""
        if self.table.offers:
            offers = self._ladder_offers(data, direction)
        else:
            pairs = self.table.up if direction == UP else self.table.down
            offers = Offers(*np.array(pairs, dtype=float).reshape(-1, 2).T)
        if self.table.relative:
            return Offers(offers.mw, offers.price + data["day_ahead_price"][..., np.newaxis])
        return offers

    def clear(
        self, data: Data, need_mw: Floats | float, agents: dict[int, Offers] | None = None
    ) -> Clearing:
        """Activate offers to cover a need. Offers at the marginal price share it pro rata.

        With no need, the price is the day-ahead price.

        Parameters
        ----------
        data
            The day-ahead price and the series in `columns`.
        need_mw
            The regulation that the system needs, with upward positive. It broadcasts with `data`.
        agents
            The agents' offers by direction, with the axes period and offer. Both directions have
            the same number of offers.
        """
        day_ahead_price = data["day_ahead_price"]
        need_mw = np.asarray(need_mw) + np.zeros(day_ahead_price.shape)
        down, up = (
            self._clear_direction(data, need_mw, direction, (agents or {}).get(direction))
            for direction in (DOWN, UP)
        )
        is_up = need_mw > 0
        fields = [np.where(is_up, *pair) for pair in zip(up[:-1], down[:-1], strict=True)]
        is_balanced = np.abs(need_mw) <= ROUNDING_MW
        fields[:2] = (np.where(is_balanced, day_ahead_price, price) for price in fields[:2])
        fields[2:] = (np.where(is_balanced, 0, values) for values in fields[2:])
        marginal_price, imbalance_price, offer_cost, uncovered_mw, uncovered_cost = (
            with_gaps_of(values, need_mw) for values in fields
        )
        agents_mw = up.agents_mw + down.agents_mw
        return Clearing(
            marginal_price, imbalance_price, offer_cost, uncovered_mw, uncovered_cost, agents_mw
        )

    def published_columns(self, data: Data) -> dict[str, Floats]:
        """Return the price and volume columns at the data's own need, without the agents."""
        need_mw = regulation_mw(data) + np.zeros(data["day_ahead_price"].shape)
        clearing = self.clear(data, need_mw)
        prices = dict.fromkeys(BALANCING_PRICES, clearing.imbalance_price)
        return prices | activation_columns(clearing, need_mw)

    def steps_mw(self, data: Data) -> list[Floats]:
        """Return the needs at which one offer ends and the next begins, with upward positive."""
        steps_mw = []
        for direction in (DOWN, UP):
            ends_mw = _in_merit_order(self.offers(data, direction), direction).mw.cumsum(axis=-1)
            steps_mw += list(direction * np.moveaxis(ends_mw, -1, 0))
        return steps_mw

    def _clear_direction(
        self, data: Data, need_mw: Floats, direction: int, agents: Offers | None
    ) -> Clearing:
        """Clear the part of the need that has this direction."""
        wanted_mw = np.fmax(direction * need_mw, 0)
        others = self.offers(data, direction)
        last_price = self._last_price(others, direction)
        offers = _in_merit_order(_joined(others, agents) if agents else others, direction)
        ends_mw = offers.mw.cumsum(axis=-1)
        taken_mw = np.clip(wanted_mw[..., np.newaxis] - (ends_mw - offers.mw), 0, offers.mw)
        is_taken = taken_mw > ROUNDING_MW
        uncovered_mw = wanted_mw - taken_mw.sum(axis=-1)
        uncovered_mw = np.where(uncovered_mw > ROUNDING_MW, uncovered_mw, 0)

        # With the direction's sign, a higher price is always the more expensive offer.
        highest = np.where(is_taken, direction * offers.price, -np.inf).max(
            axis=-1, initial=-np.inf
        )
        uncovered_price = np.maximum(direction * last_price, highest)
        if self.table.lost_load_price is not None:
            uncovered_price = with_gaps_of(self.table.lost_load_price, last_price)
        highest = np.where(uncovered_mw > 0, np.maximum(highest, uncovered_price), highest)
        marginal_price = with_gaps_of(
            direction * np.where(np.isinf(highest), np.nan, highest), last_price
        )
        offer_cost = direction * np.where(taken_mw > 0, taken_mw * offers.price, 0).sum(axis=-1)
        uncovered_cost = uncovered_mw * uncovered_price

        imbalance_price = marginal_price
        if self.table.imbalance_price == "average":
            total_cost = direction * (offer_cost + uncovered_cost)
            imbalance_price = total_cost / np.where(wanted_mw > 0, wanted_mw, np.nan)
        agents_mw = np.zeros(0)
        if agents:
            agents_mw = direction * _taken_mw(agents, offers, taken_mw, marginal_price)
        return Clearing(
            marginal_price,
            imbalance_price,
            with_gaps_of(offer_cost, last_price),
            direction * uncovered_mw,
            uncovered_cost,
            agents_mw,
        )

    def _last_price(self, others: Offers, direction: int) -> Floats:
        """Return the price of the most expensive offer, or the market's limit if there is none."""
        highest = np.where(others.mw > 0, direction * others.price, -np.inf)
        highest = highest.max(axis=-1, initial=-np.inf)
        limit = self._market.price_cap if direction == UP else self._market.price_floor
        if self.table.offers:  # a ladder with no value is a gap in the data
            limit = np.nan
        return np.where(np.isinf(highest), limit, direction * highest)

    def _ladder_offers(self, data: Data, direction: int) -> Offers:
        """Return one offer for each rung. The next rung takes over the MW of a missing one."""
        rungs = self._rungs[direction]
        prices = np.stack([data[name] for name in rungs.values()], axis=-1)
        ends_mw = np.maximum.accumulate(np.where(np.isnan(prices), 0, list(rungs)), axis=-1)
        return Offers(np.diff(ends_mw, prepend=0), prices)


def activation_columns(clearing: Clearing, need_mw: Floats) -> dict[str, Floats]:
    """Return the columns in which the marginal price and the activated MW are published."""
    activated_mw = need_mw - clearing.uncovered_mw
    volumes = {
        CLEARED_MW[name]: np.maximum(direction * activated_mw, 0)
        for direction, name in _NAMES.items()
    }
    return {CLEARED_PRICE: clearing.marginal_price, **volumes}


def _size_of_rung(rung: tuple[float, str]) -> float:
    return abs(rung[0])


def _in_merit_order(offers: Offers, direction: int) -> Offers:
    """Return the offers sorted in the order of their activation."""
    sizes_mw, prices = np.broadcast_arrays(*offers)
    order = np.argsort(direction * prices, axis=-1, kind="stable")
    return Offers(np.take_along_axis(sizes_mw, order, -1), np.take_along_axis(prices, order, -1))


def _joined(others: Offers, agents: Offers) -> Offers:
    shape = len(agents.mw), others.mw.shape[-1]
    return Offers._make(
        np.hstack([np.broadcast_to(theirs, shape), ours])
        for theirs, ours in zip(others, agents, strict=True)
    )


def _taken_mw(agents: Offers, offers: Offers, taken_mw: Floats, marginal_price: Floats) -> Floats:
    """Return what is activated of each agent's offer, with offers at one price sharing pro rata."""
    is_marginal = offers.price == marginal_price[:, np.newaxis]
    tied_mw = np.where(is_marginal, offers.mw, 0).sum(axis=1, keepdims=True)
    share = np.where(is_marginal, taken_mw, 0).sum(axis=1, keepdims=True) / np.fmax(tied_mw, 1e-12)
    taken_prices = np.where(taken_mw > ROUNDING_MW, offers.price, np.nan)
    lowest = np.fmin.reduce(taken_prices, axis=1, keepdims=True)
    highest = np.fmax.reduce(taken_prices, axis=1, keepdims=True)
    is_taken = (agents.price >= lowest) & (agents.price <= highest)
    share = np.where(agents.price == marginal_price[:, np.newaxis], share, 1.0)
    is_cleared = ~np.isnan(marginal_price[:, np.newaxis])
    return np.asarray(agents.mw * share * (is_taken & is_cleared))
