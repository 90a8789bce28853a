"""The newsvendor bid for samples of production: equations 8 and 9 of Muñoz et al. (2020).

The bid minimises the expected opportunity loss, given a cost of ψ⁺ per MWh of surplus and ψ⁻ per
MWh of shortfall. `stochastic_bid` extends this model with price impact and risk aversion.
"""

import numpy as np
from numpy.typing import ArrayLike

from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def critical_fractile(surplus_cost: Floats, shortfall_cost: Floats) -> Floats:
    """Return the optimal quantile level ψ⁺ / (ψ⁺ + ψ⁻), or 0.5 where the sum is not positive."""
    total = surplus_cost + shortfall_cost
    return np.where(total > 0, surplus_cost / np.where(total > 0, total, 1), 0.5)


def best_bids_mw(
    samples_mw: Floats, surplus_cost: ArrayLike, shortfall_cost: ArrayLike, capacity_mw: float
) -> Floats:
    """Return each period's bid in MW: the samples' quantile at ψ⁺ / (ψ⁺ + ψ⁻).

    This is equation 8, and also equation 2 of Bertrand and Papavasiliou (2017). If either cost is
    negative, the bid is zero or the capacity, whichever loses less.

    Parameters
    ----------
    samples_mw
        Equally likely production within 0..capacity, by period and sample.
    surplus_cost, shortfall_cost
        ψ⁺ and ψ⁻ per MWh, as numbers or as arrays whose last axis is the period.
    """
    surplus = np.asarray(surplus_cost)
    shortfall = np.asarray(shortfall_cost)
    count = samples_mw.shape[1]
    fractile = critical_fractile(surplus, shortfall)
    rank = np.clip(np.ceil(np.round(fractile * count, 9)) - 1, 0, count - 1).astype(int)
    quantile_mw = np.sort(samples_mw, axis=1)[np.arange(len(samples_mw)), rank]
    mean_mw = samples_mw.mean(axis=1)
    corner_mw = np.where(surplus * mean_mw <= shortfall * (capacity_mw - mean_mw), 0, capacity_mw)
    return np.where((surplus < 0) | (shortfall < 0), corner_mw, quantile_mw).astype(float)


def best_bids_mw_by_mip(
    samples_mw: Floats, surplus_cost: ArrayLike, shortfall_cost: ArrayLike, capacity_mw: float
) -> Floats:
    """Solve the problem of `best_bids_mw` as one linear program for each period (equation 9)."""
    bids_mw = best_bids_mw(samples_mw, surplus_cost, shortfall_cost, capacity_mw)
    costs = np.array([np.broadcast_to(c, len(samples_mw)) for c in (surplus_cost, shortfall_cost)])
    for period, row_mw in enumerate(samples_mw.tolist()):
        if costs[:, period].sum() < 0 or not costs[:, period].any():
            continue  # the program would be unbounded, or every bid would tie
        model = Model()
        bid = model.variable(0, capacity_mw)
        surplus = [model.variable() for _ in row_mw]
        shortfall = [model.variable() for _ in row_mw]
        for production_mw, over, under in zip(row_mw, surplus, shortfall, strict=True):
            model.require(bid + over - under == production_mw)
        weights = np.repeat(costs[:, period], len(row_mw)) / len(row_mw)
        model.minimise(weighted_sum(weights, surplus + shortfall))
        bids_mw[period] = model.solve().of([bid])[0]
    return np.asarray(np.clip(bids_mw, 0, capacity_mw))
