"""The bid within an energy band that minimises the worst-case opportunity loss.

With a cost of ψ⁺ per MWh of surplus and ψ⁻ per MWh of shortfall, the worst loss is the larger of ψ⁺
× (upper − bid) and ψ⁻ × (bid − lower). The band comes from `agents.forecasting.bands`.
"""

import numpy as np

from agents.models.fractile import critical_fractile
from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def best_bids_mw(lower_mw: Floats, upper_mw: Floats, surplus: Floats, shortfall: Floats) -> Floats:
    """Return each period's bid in MW, at which the two worst-case losses are equal.

    If either cost is negative, the bid is the edge of the band that avoids the more expensive kind
    of imbalance.

    Parameters
    ----------
    lower_mw, upper_mw
        The band's edges, by period.
    surplus, shortfall
        The expected opportunity costs ψ⁺ and ψ⁻ per MWh, by period.
    """
    share = critical_fractile(surplus, shortfall)
    share = np.where(np.minimum(surplus, shortfall) < 0, surplus > shortfall, share)
    return lower_mw + share * (upper_mw - lower_mw)


def best_bids_mw_by_mip(
    lower_mw: Floats, upper_mw: Floats, surplus: Floats, shortfall: Floats
) -> Floats:
    """Solve the problem of `best_bids_mw` as a linear program.

    Periods in which neither cost is positive keep the closed-form bid.
    """
    model = Model()
    bids_mw = best_bids_mw(lower_mw, upper_mw, surplus, shortfall)
    costly = np.maximum(surplus, shortfall) > 0
    bids = []
    losses = []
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
