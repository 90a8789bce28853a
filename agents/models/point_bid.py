"""The best bid for a known production: equations 1 to 4 of the DTU report.

The prices enter as the opportunity costs of a surplus and a shortfall, which changes the
objective by a constant.
"""

import numpy as np

from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats

# A gain per MWh that is smaller than this is rounding, and no reason to bid all or nothing.
_TIE = 1e-6


def best_bids_mw(
    production_mw: Floats, surplus_cost: Floats, shortfall_cost: Floats, capacity_mw: float
) -> Floats:
    """The production, unless a surplus or a shortfall pays; then nothing or the capacity."""
    losses = [
        np.zeros(len(production_mw)),
        (surplus_cost + _TIE) * production_mw,
        (shortfall_cost + _TIE) * (capacity_mw - production_mw),
    ]
    return np.choose(np.argmin(losses, axis=0), [production_mw, 0.0, capacity_mw])


def best_bids_mw_by_mip(
    production_mw: Floats, surplus_cost: Floats, shortfall_cost: Floats, capacity_mw: float
) -> Floats:
    """The report's program for a whole day."""
    model = Model()
    bids, deviations, weights = [], [], []
    for power, *costs in zip(production_mw.tolist(), surplus_cost, shortfall_cost, strict=True):
        bid, surplus, shortfall = model.variable(0, capacity_mw), model.variable(), model.variable()
        model.require(power - bid == surplus - shortfall)
        if sum(costs) < 0:  # being long and short at once would pay without limit
            is_long = model.variable(0, 1, integer=True)
            model.require(surplus <= capacity_mw * is_long)
            model.require(shortfall <= capacity_mw * (1 - is_long))
        bids.append(bid)
        deviations += [surplus, shortfall]
        weights += [cost + _TIE for cost in costs]
    model.minimise(weighted_sum(weights, deviations))
    return np.clip(model.solve().of(bids), 0, capacity_mw)
