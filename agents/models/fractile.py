"""The newsvendor on samples of production: equations 8 and 9 of Muñoz et al. (2020).

Both functions take a row of equally likely samples for each period, within 0..capacity, and the
expected opportunity costs ψ⁺ (surplus) and ψ⁻ (shortfall). They return a bid for each row.
"""

import math

import numpy as np

from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def best_bids_mw(
    samples_mw: Floats, surplus_cost: float, shortfall_cost: float, capacity_mw: float
) -> Floats:
    """Equation 8: the quantile at ψ⁺ / (ψ⁺ + ψ⁻). A negative cost makes it all or nothing."""
    if surplus_cost < 0 or shortfall_cost < 0:
        mean_mw = samples_mw.mean(axis=1)
        nothing_is_cheaper = surplus_cost * mean_mw <= shortfall_cost * (capacity_mw - mean_mw)
        return np.where(nothing_is_cheaper, 0.0, capacity_mw)
    total = surplus_cost + shortfall_cost
    fractile = surplus_cost / total if total else 0.5
    rank = max(0, math.ceil(round(fractile * samples_mw.shape[1], 9)) - 1)
    return np.partition(samples_mw, rank, axis=1)[:, rank]


def best_bids_mw_by_mip(
    samples_mw: Floats, surplus_cost: float, shortfall_cost: float, capacity_mw: float
) -> Floats:
    """Equation 9 as a linear program for each period."""
    if surplus_cost + shortfall_cost < 0 or surplus_cost == shortfall_cost == 0:
        # The program would be unbounded, or every bid would tie.
        return best_bids_mw(samples_mw, surplus_cost, shortfall_cost, capacity_mw)
    bids_mw = []
    for row_mw in samples_mw.tolist():
        model = Model()
        bid = model.variable(0, capacity_mw)
        surplus = [model.variable() for _ in row_mw]
        shortfall = [model.variable() for _ in row_mw]
        for production_mw, over, under in zip(row_mw, surplus, shortfall, strict=True):
            model.require(bid + over - under == production_mw)
        costs = np.repeat([surplus_cost, shortfall_cost], len(row_mw))
        model.minimise(weighted_sum(costs / len(row_mw), surplus + shortfall))
        bids_mw.append(model.solve().of([bid])[0])
    return np.asarray(np.clip(bids_mw, 0, capacity_mw))
