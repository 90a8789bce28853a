"""Rounding of offers to an exchange's format: one per product, in whole lots and price ticks.

The energy venues apply these functions before clearing, using `lot_mw` and `price_tick` from the
`Market`.
"""

import numpy as np

from markets.arrays import Bounds, Floats, Ints
from markets.market import Market
from markets.venues.offers import Curves, product_means
from markets.venues.products import Blocks

#: An order sheet has at most 200 prices: the floor, the cap, and two for each step.
MOST_STEP_PRICES = 99
_TOLERANCE = 1e-6  # floating-point error, as a share of a lot or a tick
_DECIMALS = 9


def in_lots(market: Market, quantity_mw: Floats, limits_mw: Bounds) -> Floats:
    """Return quantities rounded to the nearest whole lot within `limits_mw`.

    If no whole lot lies within the limits, the result is the nearest one below them.
    """
    low_mw, high_mw = limits_mw
    if not market.lot_mw:
        return limits_mw.clip(quantity_mw)
    # Remove floating-point error first, so that half a lot always rounds to the even lot.
    nearest = np.rint(np.round(quantity_mw / market.lot_mw, _DECIMALS))
    lots = np.maximum(nearest, np.ceil(low_mw / market.lot_mw - _TOLERANCE))
    lots = np.minimum(lots, np.floor(high_mw / market.lot_mw + _TOLERANCE))
    return np.asarray((lots * market.lot_mw).round(_DECIMALS) + 0.0)  # adding 0 clears a −0


def within_deviation_mw(market: Market, bids_mw: Floats, bounds: Bounds, size: int) -> Floats:
    """Return the bids, changed only where a mean of `size` periods may round past the bounds."""
    low_mw, high_mw = (in_lots(market, edge_mw, bounds) for edge_mw in bounds)
    mean_mw = product_means(bids_mw, size)
    allowed_mw = Bounds(low_mw, high_mw).clip(mean_mw)
    return np.where(allowed_mw == mean_mw, bids_mw, allowed_mw)


def on_tick(market: Market, prices: Floats) -> Floats:
    """Return step prices rounded up to the tick, within the price floor and cap.

    Rounding up means that the same on-tick clearing prices reach each step as before.
    """
    if not market.price_tick:
        return prices
    ticked = (np.ceil(prices / market.price_tick - _TOLERANCE) * market.price_tick).round(_DECIMALS)
    ticked = np.minimum(ticked + 0.0, market.price_cap)
    return np.where(prices <= market.price_floor, market.price_floor, ticked)


def product_curves(market: Market, curves: Curves, limits_mw: Bounds, blocks: Blocks) -> Curves:
    """Return one curve for each product: the mean of its periods' curves.

    All rows share their prices, and the first is the floor. The limits have one column.
    """
    below_mw = np.minimum(curves.quantities_mw[:, :1], 0)
    totals_mw = np.clip(np.hstack([below_mw, curves.quantities_mw]), *limits_mw)
    prices = on_tick(market, curves.prices)
    steps_mw = np.diff(totals_mw)
    is_step = (steps_mw > 0) & (prices > market.price_floor)
    if market.price_tick:
        prices = _on_few_prices(prices, np.where(is_step, steps_mw, 0))
    shared = np.unique(np.append(prices[is_step], market.price_floor))
    reached = np.array([row.searchsorted(shared, "right") for row in prices])
    means_mw = blocks.mean(np.take_along_axis(totals_mw, reached, axis=1))
    return Curves(shared, in_lots(market, means_mw, limits_mw))


def _on_few_prices(prices: Floats, steps_mw: Floats) -> Floats:
    """Merge steps until at most `MOST_STEP_PRICES` distinct prices remain.

    A step moves to the nearest remaining price. Steps with the least MW × distance move first.
    """
    distinct, place = np.unique(prices[steps_mw > 0], return_inverse=True)
    if len(distinct) <= MOST_STEP_PRICES:
        return prices
    kept = distinct
    kept_mw = np.bincount(place, steps_mw[steps_mw > 0])
    while (excess := len(kept) - MOST_STEP_PRICES) > 0:
        gaps = np.diff(kept, prepend=-np.inf, append=np.inf)
        rank = (kept_mw * np.minimum(gaps[:-1], gaps[1:])).argsort(kind="stable").argsort()
        padded_rank = np.pad(rank, 1, constant_values=len(rank))
        # Never remove adjacent prices in one round, as each may be the other's destination.
        removed = np.flatnonzero(
            (rank < padded_rank[:-2]) & (rank < padded_rank[2:]) & (rank <= excess // 2)
        )
        remaining = np.delete(kept, removed)
        kept_mw = np.bincount(_nearest(remaining, kept), kept_mw)
        kept = remaining
    is_among = (prices >= distinct[0]) & (prices <= distinct[-1])
    return np.where(is_among, kept[_nearest(kept, prices)], prices)


def _nearest(choices: Floats, values: Floats) -> Ints:
    return ((choices[1:] + choices[:-1]) / 2).searchsorted(values)
