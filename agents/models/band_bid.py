"""The bid within a band whose worst opportunity loss is least.

That loss is the larger of ψ⁺ × (upper − bid) and ψ⁻ × (bid − lower).
"""

import numpy as np

from agents.models.fractile import critical_fractile
from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def best_bids_mw(lower_mw: Floats, upper_mw: Floats, surplus: Floats, shortfall: Floats) -> Floats:
    """Where the two losses meet. If one cost is negative, the edge on the cheaper side."""
    share = critical_fractile(surplus, shortfall)
    share = np.where(np.minimum(surplus, shortfall) < 0, surplus > shortfall, share)
    return lower_mw + share * (upper_mw - lower_mw)


def best_bids_mw_by_mip(
    lower_mw: Floats, upper_mw: Floats, surplus: Floats, shortfall: Floats
) -> Floats:
    """The same as a linear program. Where neither side costs anything, every bid ties."""
    model, bids_mw = Model(), best_bids_mw(lower_mw, upper_mw, surplus, shortfall)
    costly = np.maximum(surplus, shortfall) > 0
    bids, losses = [], []
    for lower, upper, over, under in (
        np.array([lower_mw, upper_mw, surplus, shortfall]).T[costly].tolist()
    ):
        bids.append(model.variable(lower, upper))
        losses.append(model.variable())
        model.require(losses[-1] >= over * (upper - bids[-1]))
        model.require(losses[-1] >= under * (bids[-1] - lower))
    if bids:
        model.minimise(weighted_sum([1] * len(losses), losses))
        bids_mw[costly] = model.solve().of(bids)
    return bids_mw
