"""Prices that the rules make, before any agent has bid.

A day-ahead product has one price. Under an auction, history needs prices too: they are those at
which every producer sells its forecast. The simulation replaces them day by day.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats
from markets.errors import InputError, suggest
from markets.imbalance.price_rules import SIDES
from markets.information import Archive
from markets.venues.auction import Auction
from markets.venues.day_ahead import run_auction
from markets.venues.offers import product_means

_PERIODS_AT_ONCE = 960  # whole day-ahead products


def with_market_prices(archive: Archive, producers: Sequence[Producer]) -> Archive:
    """The archive as the market's rules price it."""
    if archive.market.auction:
        archive = _with_auction(archive, archive.market.auction, producers)
    else:
        archive = _with_product_prices(archive)
    return _with_empty_sides(archive)


def _with_empty_sides(archive: Archive) -> Archive:
    """Where the rules say so, a side that is empty beside the other's price was not activated."""
    data, filled = archive.values, {}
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
    if "day_ahead_price" not in archive.columns or all(
        m.product_periods == 1 for m, _ in archive.regimes()
    ):
        return archive
    price = archive.columns["day_ahead_price"].values.copy()
    for market, periods in archive.regimes():
        price[periods] = product_means(price[periods], market.product_periods)
    return archive.with_values({"day_ahead_price": price})


def _with_auction(archive: Archive, auction: Auction, producers: Sequence[Producer]) -> Archive:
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
            some, floor = {n: values[part] for n, values in data.items()}, market.price_floor
            _, columns = run_auction(
                market, auction, some, np.full_like(wind_mw[part], floor), wind_mw[part]
            )
            for name, values in columns.items():
                pieces[name].append(values)
    made = {name: np.concatenate(parts) for name, parts in pieces.items()}
    volumes = {name: made.pop(name) for name in ("conventional_mw", "unserved_mw")}
    return archive.with_values(made).with_values(volumes, "auction")
