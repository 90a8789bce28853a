"""Acceptance of offers in merit order, cheapest first.

`reserves` uses this both to procure capacity and to activate energy.
"""

import numpy as np

from markets.arrays import Floats, Ints


def in_merit_order(offered_mw: Floats, prices: Floats, most_mw: Floats, markets: Ints) -> Floats:
    """Return what is taken of each offer, cheapest first, with ties shared pro rata.

    Parameters
    ----------
    offered_mw, prices
        The offers, by period and offer.
    most_mw
        The MW demanded in each offer's market, by period and offer. A single column applies to
        all markets.
    markets
        The number of each offer's market.
    """
    most_mw = np.broadcast_to(np.maximum(most_mw, 0), offered_mw.shape)
    taken_mw = np.minimum(offered_mw, most_mw)
    is_offering = offered_mw.any(axis=0)
    for market in np.flatnonzero(np.bincount(markets[is_offering]) > 1):
        competing = np.flatnonzero(is_offering & (markets == market))
        volume_mw = most_mw[:, competing[0]]
        for row in np.flatnonzero(offered_mw[:, competing].sum(axis=1) > volume_mw):
            _, rank = np.unique(prices[row, competing], return_inverse=True)
            by_rank_mw = np.bincount(rank, offered_mw[row, competing])
            left_mw = np.clip(volume_mw[row] - by_rank_mw.cumsum() + by_rank_mw, 0, by_rank_mw)
            share = left_mw / np.where(by_rank_mw > 0, by_rank_mw, 1)
            taken_mw[row, competing] = offered_mw[row, competing] * share[rank]
    return np.asarray(taken_mw)
