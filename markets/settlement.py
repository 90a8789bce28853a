"""Settlement: from rules, prices, a book and meters to postings.

The engine books its money with `settle`. Every analysis of "what if" and every agent that tries
a way of acting on the past calls it too, so the recipe stands here alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markets.accounts import Pools
from markets.arrays import Floats, with_gaps_of
from markets.assets.base import Metered
from markets.book import Book
from markets.imbalance.balancing import NO_MW, Balancing
from markets.imbalance.price_rules import Data
from markets.journal import IMBALANCE, IMBALANCE_FEE, TRADING_COST, Journal, Posting
from markets.market import Market


class Surroundings(NamedTuple):
    """What bears on a book's prices from outside it. Arrays have the axes period and account."""

    #: The imbalance of the balance group's members that are not in the book.
    partners_mw: Floats | float = 0.0
    #: What moves the price beside the imbalances of the book and of those partners.
    others_mw: Floats | float = 0.0
    #: What moved the price in the data's rows before the book's first. By default, nothing.
    earlier_mw: Floats | None = None
    #: How many periods of its imbalance period lie before the book's first row.
    offset: int = 0
    #: The length of the spell of negative day-ahead prices that holds each period.
    negative_spell_s: Floats | float = np.inf


class Settled(NamedTuple):
    """The money of some periods, which is NaN where a period is unsettled."""

    journal: Journal
    #: What each asset lost against selling its output day-ahead.
    imbalance_cost: Floats
    #: The price of each account's imbalance.
    imbalance_price: Floats
    #: The MW that each account's market has beyond the data's imbalance.
    price_impact_mw: Floats

    @property
    def revenue(self) -> Floats:
        """Each asset's sum of postings."""
        return self.journal.total()


def settle(
    balancing: Balancing,
    data: Data,
    book: Book,
    metered_mw: Floats,
    pools: Pools,
    surroundings: Surroundings = Surroundings(),  # noqa: B008
) -> Settled:
    """Price each account's imbalance, and post each asset's money.

    Parameters
    ----------
    balancing
        The rules in force.
    data
        Each of `balancing.columns` with one column. It may start some periods before the book,
        for a rule that remembers them.
    book
        The fills. Its arrays broadcast with `metered_mw`.
    metered_mw
        The output, with the axes period and asset.
    pools
        Whose assets these are, and which accounts are netted or share a market.
    surroundings
        What else moves the prices.
    """
    own_mw = pools.by_account(book.imbalance_mw(metered_mw))
    net_mw = pools.in_group(own_mw) + surroundings.partners_mw
    impact_mw = pools.in_market(own_mw) + (surroundings.partners_mw + surroundings.others_mw)

    lookback = len(data["day_ahead_price"]) - len(own_mw)
    price, netted_mw = balancing.applied(
        data,
        _after(lookback, None, net_mw),
        _after(lookback, surroundings.earlier_mw, impact_mw),
        pools.group_capacity_mw,
        lookback - surroundings.offset,
    )
    price = with_gaps_of(price[lookback:], own_mw)
    journal, cost = settle_at(
        balancing.market,
        book,
        metered_mw,
        price,
        netted_mw[lookback:],
        pools,
        surroundings.negative_spell_s,
    )
    return Settled(journal, cost, price, impact_mw)


def settle_at(
    market: Market,
    book: Book,
    metered_mw: Floats,
    imbalance_price: Floats,
    net_mw: Floats | None = None,
    pools: Pools = Pools(0.0),  # noqa: B008
    negative_spell_s: Floats | float = np.inf,
) -> tuple[Journal, Floats]:
    """Post the money at a given imbalance price. Return the journal and the imbalance cost.

    This is the second half of `settle`, for an agent that has only a forecast of that price.
    `net_mw` is the imbalance that the fee is charged on, by default each asset's own. An asset
    that offsets it earns back the fee that it saves.
    """
    day_ahead_price, price = book.day_ahead.price, pools.by_asset(imbalance_price)
    imbalance_mw = book.imbalance_mw(metered_mw)
    imbalance_mwh = market.energy_mwh(imbalance_mw)
    journal = Journal(with_gaps_of(0.0, imbalance_mw, day_ahead_price, price))

    journal.post(_trades(market, book, pools))
    journal.post([Posting(IMBALANCE, imbalance_mwh * price)])
    if market.imbalance_fee:
        side = _side(imbalance_mw if net_mw is None else pools.by_asset(net_mw))
        journal.post([Posting(IMBALANCE_FEE, -market.imbalance_fee * imbalance_mwh * side)])

    if pools.fleets:
        market_revenue = journal.total(lambda item: not item.is_reserve)
        cycled_mw = np.minimum(*book.activated_mw()) if len(book.activations) > 1 else None
        spot_price = day_ahead_price[:, :1]  # all assets have the same
        for fleet, assets in pools.fleets:
            output_mw, revenue = metered_mw[:, assets], market_revenue[:, assets]
            metered = Metered(market, output_mw, spot_price, negative_spell_s, revenue)
            if cycled_mw is not None:
                metered = metered._replace(cycled_mw=cycled_mw[:, assets])
            journal.post(fleet.postings(metered), assets)

    # From differences of prices, and not of revenues, so that no digits are lost.
    cost = imbalance_mwh * (day_ahead_price - price)
    for fills in book.intraday:
        cost = cost + market.energy_mwh(fills.mw) * (day_ahead_price - fills.price)
    return journal, cost - journal.total(lambda item: item.is_imbalance_cost)


def _trades(market: Market, book: Book, pools: Pools) -> Iterator[Posting]:
    for fills in (*book.fills, *book.capacity):
        sold_mwh = market.energy_mwh(fills.mw)
        yield Posting(fills.item, sold_mwh * fills.price)
        if fills.trading_cost:  # the account's order pays it, so a leg against it earns it back
            side = pools.by_asset(_side(pools.by_account(fills.mw)))
            yield Posting(TRADING_COST, -fills.trading_cost * sold_mwh * side)


def _side(total_mw: Floats) -> Floats:
    return np.sign(total_mw) * (np.abs(total_mw) > NO_MW)


def _after(count: int, earlier_mw: Floats | None, values_mw: Floats) -> Floats:
    """The values after so many earlier rows, which are zero unless given."""
    if not count:
        return values_mw
    if earlier_mw is None:
        earlier_mw = np.zeros((count, values_mw.shape[1]))
    return np.concatenate([earlier_mw, values_mw])
