"""The best bid for a known production: equations 1 to 4 of the DTU report.

The prices enter as the opportunity costs of a surplus and a shortfall, which changes the
objective by a constant. The periods of one product share a bid.
"""

import numpy as np

from agents.models.solver import Model, weighted_sum
from agents.options import Method
from markets.arrays import Floats

# A gain per MWh that is smaller than this is rounding, and no reason to bid all or nothing.
_TIE = 1e-6


def balanced_bids_mw(production_mw: Floats, capacity_mw: float, method: Method) -> Floats:
    """The bids with the least imbalance, as when both sides cost the same. A gap stays a gap."""
    known = ~np.isnan(production_mw)
    if method == "exact" or not known.any():
        return production_mw
    bids_mw, cost = production_mw.copy(), np.ones(known.sum())
    bids_mw[known] = best_bids_mw_by_mip(production_mw[known], cost, cost, capacity_mw)
    return bids_mw


def best_bids_mw(
    production_mw: Floats,
    surplus_cost: Floats,
    shortfall_cost: Floats,
    capacity_mw: float,
    product_periods: int = 1,
) -> Floats:
    """A period's production, unless a surplus or a shortfall pays; then nothing or the capacity."""
    # The axes are product, period within it, and candidate.
    power_mw, surplus, shortfall = (
        values.reshape(-1, product_periods, 1)
        for values in (production_mw, surplus_cost + _TIE, shortfall_cost + _TIE)
    )
    bounds_mw = np.tile([0.0, capacity_mw], (len(power_mw), 1))
    candidates_mw = np.hstack([power_mw[:, :, 0], bounds_mw])
    imbalance_mw = power_mw - candidates_mw[:, np.newaxis, :]
    losses = (imbalance_mw * np.where(imbalance_mw > 0, surplus, -shortfall)).sum(axis=1)
    best_mw = candidates_mw[np.arange(len(losses)), losses.argmin(axis=1)]
    return np.repeat(best_mw, product_periods)


def best_bids_mw_by_mip(
    production_mw: Floats,
    surplus_cost: Floats,
    shortfall_cost: Floats,
    capacity_mw: float,
    product_periods: int = 1,
) -> Floats:
    """The report's program for a whole day."""
    model = Model()
    products = [model.variable(0, capacity_mw) for _ in production_mw[::product_periods]]
    bids = [bid for bid in products for _ in range(product_periods)]
    deviations, weights = [], []
    periods = zip(bids, production_mw.tolist(), surplus_cost, shortfall_cost, strict=True)
    for bid, power, *costs in periods:
        surplus, shortfall = model.variable(), model.variable()
        model.require(power - bid == surplus - shortfall)
        if sum(costs) < 0:  # being long and short at once would pay without limit
            is_long = model.variable(0, 1, integer=True)
            model.require(surplus <= capacity_mw * is_long)
            model.require(shortfall <= capacity_mw * (1 - is_long))
        deviations += [surplus, shortfall]
        weights += [cost + _TIE for cost in costs]
    model.minimise(weighted_sum(weights, deviations))
    return np.clip(model.solve().of(bids), 0, capacity_mw)
