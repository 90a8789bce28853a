"""Settlement: the payments that follow from the trades, the metered output and the prices.

`settle` prices the imbalances with `markets.imbalance` and posts all payments to a `Journal`. The
engine, the what-if analyses and agents that test a strategy on past data all call it, so they all
use the same formulas.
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
    """Inputs to settlement from outside the book. Arrays have the axes period and account."""

    #: The imbalance of the balance group's members that are not in the book.
    partners_mw: Floats | float = 0.0
    #: Any further imbalance that moves the price, beyond that of the book and `partners_mw`.
    others_mw: Floats | float = 0.0
    #: The imbalance that moved the price in the data rows before the book starts. None is zero.
    earlier_mw: Floats | None = None
    #: The number of periods between the start of the imbalance settlement period and the book's
    #: first row.
    offset: int = 0
    #: The length of the run of negative day-ahead prices around each period, in seconds.
    negative_spell_s: Floats | float = np.inf
    #: The numbers of the book's periods in the run's calendar. Without them, every contract for
    #: difference is settled on metered output and the period's price.
    periods: slice | None = None


class Settled(NamedTuple):
    """The result of `settle`. Values are NaN in periods that could not be settled."""

    journal: Journal
    #: Each asset's loss compared with selling its actual output at the day-ahead price.
    imbalance_cost: Floats
    #: The price of each account's imbalance.
    imbalance_price: Floats
    #: The surplus that each account's market adds to the historical system imbalance, in MW.
    price_impact_mw: Floats

    @property
    def revenue(self) -> Floats:
        """The sum of all postings, by period and asset."""
        return self.journal.total()


def settle(
    balancing: Balancing,
    data: Data,
    book: Book,
    metered_mw: Floats,
    pools: Pools,
    surroundings: Surroundings = Surroundings(),  # noqa: B008
) -> Settled:
    """Calculate each account's imbalance price, and post all payments for each asset.

    Parameters
    ----------
    balancing
        The imbalance pricing rules in force.
    data
        Each series in `balancing.columns`, with shape (periods, 1). The data may start before the
        book, for a rule whose price depends on earlier periods.
    book
        The fills. Its arrays must broadcast with `metered_mw`.
    metered_mw
        Metered output in MW, by period and asset.
    pools
        The grouping of assets into accounts, balance groups and markets.
    surroundings
        Imbalances and other inputs from outside the book.
    """
    account_mw = pools.by_account(book.imbalance_mw(metered_mw))
    net_mw = pools.in_group(account_mw) + surroundings.partners_mw
    impact_mw = pools.in_market(account_mw) + (surroundings.partners_mw + surroundings.others_mw)

    lookback = len(data["day_ahead_price"]) - len(account_mw)
    price, netted_mw = balancing.applied(
        data,
        _with_earlier_rows(lookback, None, net_mw),
        _with_earlier_rows(lookback, surroundings.earlier_mw, impact_mw),
        pools.group_capacity_mw,
        lookback - surroundings.offset,
    )
    price = with_gaps_of(price[lookback:], account_mw)
    journal, cost = settle_at(
        balancing.market,
        book,
        metered_mw,
        price,
        netted_mw[lookback:],
        pools,
        surroundings.negative_spell_s,
        surroundings.periods,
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
    periods: slice | None = None,
) -> tuple[Journal, Floats]:
    """Post all payments at a given imbalance price, and return the journal and imbalance cost.

    This is the second half of `settle`. Agents call it directly with a forecast of the price. The
    parameters not listed here are as for `settle`.

    Parameters
    ----------
    imbalance_price
        The price per MWh, by period and account.
    net_mw
        The net imbalance on which the imbalance fee is charged, by default that of each asset. An
        asset that reduces the net imbalance is credited with the fee that it saves.
    negative_spell_s
        The length of the run of negative day-ahead prices around each period, in seconds.
    periods
        As in `Surroundings`.
    """
    day_ahead_price = book.day_ahead.price
    price = pools.by_asset(imbalance_price)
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
        cycled_mw = None
        if len(book.activations) > 1:
            cycled_mw = np.minimum(*book.activated_mw())
        spot_price = day_ahead_price[:, :1]  # the same for all assets
        for fleet, assets in pools.fleets:
            output_mw = metered_mw[:, assets]
            revenue = market_revenue[:, assets]
            metered = Metered(
                market, output_mw, spot_price, negative_spell_s, revenue, periods=periods
            )
            if cycled_mw is not None:
                metered = metered._replace(cycled_mw=cycled_mw[:, assets])
            journal.post(fleet.postings(metered), assets)

    # Subtract prices rather than revenues, to avoid losing floating-point precision.
    cost = imbalance_mwh * (day_ahead_price - price)
    for fills in book.intraday:
        cost = cost + market.energy_mwh(fills.mw) * (day_ahead_price - fills.price)
    return journal, cost - journal.total(lambda item: item.is_imbalance_cost)


def _trades(market: Market, book: Book, pools: Pools) -> Iterator[Posting]:
    for fills in (*book.fills, *book.capacity):
        sold_mwh = market.energy_mwh(fills.mw)
        yield Posting(fills.item, sold_mwh * fills.price)
        if fills.trading_cost:
            # The cost is on the account's net trade, so an asset trading the other way is credited.
            side = pools.by_asset(_side(pools.by_account(fills.mw)))
            yield Posting(TRADING_COST, -fills.trading_cost * sold_mwh * side)


def _side(total_mw: Floats) -> Floats:
    return np.sign(total_mw) * (np.abs(total_mw) > NO_MW)


def _with_earlier_rows(count: int, earlier_mw: Floats | None, values_mw: Floats) -> Floats:
    """Return `values_mw` preceded by `count` rows: `earlier_mw` if given, and otherwise zeros."""
    if not count:
        return values_mw
    if earlier_mw is None:
        earlier_mw = np.zeros((count, values_mw.shape[1]))
    return np.concatenate([earlier_mw, values_mw])
