"""Adjustment of the data's prices to the market's rules, before any agent bids.

This module averages the day-ahead price over each product, fills in the price of a balancing
direction that was not activated, and delays publication until the imbalance settlement period has
ended. With a simulated auction, it also computes initial prices by assuming that every producer
sells its forecast. These serve as history, and the simulation replaces them day by day.
`scenarios.study` applies this step last.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats
from markets.errors import InputError, suggest
from markets.imbalance.balancing import Balancing
from markets.imbalance.price_rules import SIDES
from markets.imbalance.tables import CLEARED_COLUMNS
from markets.information import MARKET_COLUMNS, Archive
from markets.venues.auction import run_auction
from markets.venues.offers import product_means
from markets.venues.tables import Auction
from scenarios.activation_columns import derived_columns
from scenarios.cleared_balancing import with_cleared_prices

_PERIODS_AT_ONCE = 960  # a multiple of every day-ahead product's length, so none is split


def with_market_prices(archive: Archive, producers: Sequence[Producer]) -> Archive:
    """Return the archive with its prices and publication times adjusted to the market's rules."""
    if archive.market.auction:
        archive = _with_auction(archive, archive.market.auction, producers)
    else:
        archive = _with_product_prices(archive)
    return _with_imbalance_periods(_with_empty_sides(with_cleared_prices(archive)))


def _with_imbalance_periods(archive: Archive) -> Archive:
    """Delay columns that reveal an imbalance price until the imbalance settlement period ends."""
    netting = [rules for rules, _ in archive.regimes() if rules.netted_periods > 1]
    if not netting:
        return archive
    names = {*MARKET_COLUMNS} - {"production"}
    names.update(*(venue.outcome_columns for venue in archive.market.venues))
    names.update(derived_columns(archive.market), CLEARED_COLUMNS)
    for rules in netting:
        with suppress(InputError):  # validation reports a missing column later
            names.update(Balancing(rules, archive.columns).columns)
    columns = dict(archive.columns)
    earliest_s = archive.information.imbalance_published_s
    for name in names & columns.keys():
        if columns[name].timing == "outcome":
            published_s = np.maximum(columns[name].published_s, earliest_s)
            columns[name] = replace(columns[name], published_s=published_s)
    return replace(archive, columns=columns)


def _with_empty_sides(archive: Archive) -> Archive:
    """Fill in the day-ahead price where only the opposite direction has a balancing price.

    This applies if `market.empty_side` is "day-ahead", which means that an empty price marks a
    direction with no activation.
    """
    data = archive.values
    filled = {}
    applies = np.zeros(len(archive.calendar), dtype=bool)
    for market, periods in archive.regimes():
        applies[periods] = market.empty_side == "day-ahead"
    for pair in SIDES if applies.any() else ():
        if data.keys() >= {*pair, "day_ahead_price"}:
            for side, other in permutations(pair):
                is_idle = applies & np.isnan(data[side]) & ~np.isnan(data[other])
                filled[side] = np.where(is_idle, data["day_ahead_price"], data[side])
    return archive.with_values(filled)


def _with_product_prices(archive: Archive) -> Archive:
    """Replace the day-ahead price with its mean over each day-ahead product."""
    if "day_ahead_price" not in archive.columns or all(
        m.product_periods == 1 for m, _ in archive.regimes()
    ):
        return archive
    price = archive.columns["day_ahead_price"].values.copy()
    for market, periods in archive.regimes():
        price[periods] = product_means(price[periods], market.product_periods)
    return archive.with_values({"day_ahead_price": price})


def _with_auction(archive: Archive, auction: Auction, producers: Sequence[Producer]) -> Archive:
    """Add the results of auctions in which each producer offers its forecast at the floor."""
    data = archive.values
    needed = [auction.demand, "day_ahead_price" if auction.balancing == "data" else None]
    for name in needed:
        if isinstance(name, str) and name not in data:
            raise InputError(f"market.auction needs the column {name!r}. {suggest(name, data)}")
    wind_mw = np.zeros((len(archive.calendar), 1))
    for plant in producers:
        wind_mw[:, 0] += np.nan_to_num(data[plant.forecast] * plant.scale).clip(0, plant.capacity)
    pieces: dict[str, list[Floats]] = defaultdict(list)
    for market, periods in archive.regimes():
        for first in range(periods.start, periods.stop, _PERIODS_AT_ONCE):
            part = slice(first, min(first + _PERIODS_AT_ONCE, periods.stop))
            part_data = {name: values[part] for name, values in data.items()}
            offer_prices = np.full_like(wind_mw[part], market.price_floor)
            _, columns = run_auction(market, auction, part_data, offer_prices, wind_mw[part])
            for name, values in columns.items():
                pieces[name].append(values)
    results = {name: np.concatenate(parts) for name, parts in pieces.items()}
    volumes = {name: results.pop(name) for name in ("conventional_mw", "unserved_mw")}
    return archive.with_values(results).with_values(volumes, "auction")
