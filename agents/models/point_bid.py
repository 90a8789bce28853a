"""The optimal bid for a point forecast of production: equations 1 to 4 of the DTU report.

The forecast is treated as certain; `fractile` handles a distribution. Prices enter as the
opportunity costs of a surplus and a shortfall, which changes the report's objective only by a
constant. All periods of one product share a bid.
"""

import numpy as np

from agents.models.solver import Model, weighted_sum
from agents.options import Method
from markets.arrays import Floats

# A smaller gain per MWh is rounding error, and must not push the bid to zero or the capacity.
_TIE = 1e-6


def balanced_bids_mw(production_mw: Floats, capacity_mw: float, method: Method) -> Floats:
    """Return the bids that minimise imbalance, which equal the production. NaN stays NaN."""
    known = ~np.isnan(production_mw)
    if method == "exact" or not known.any():
        return production_mw
    bids_mw = production_mw.copy()
    cost = np.ones(known.sum())
    bids_mw[known] = best_bids_mw_by_mip(production_mw[known], cost, cost, capacity_mw)
    return bids_mw


def best_bids_mw(
    production_mw: Floats,
    surplus_cost: Floats,
    shortfall_cost: Floats,
    capacity_mw: float,
    product_periods: int = 1,
) -> Floats:
    """Return the bid with the lowest opportunity loss, in MW by period.

    The bid is the production in one of the product's periods. If a deliberate surplus or shortfall
    is profitable, it is zero or the capacity instead.

    Parameters
    ----------
    production_mw
        The production that is assumed, by period.
    surplus_cost, shortfall_cost
        The opportunity costs per MWh, by period. A gain is negative.
    product_periods
        The number of consecutive periods that share one bid.
    """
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
    """Solve the problem of `best_bids_mw` with the report's program, for a whole day at once."""
    model = Model()
    products = [model.variable(0, capacity_mw) for _ in production_mw[::product_periods]]
    bids = [bid for bid in products for _ in range(product_periods)]
    deviations = []
    weights = []
    periods = zip(bids, production_mw.tolist(), surplus_cost, shortfall_cost, strict=True)
    for bid, power, *costs in periods:
        surplus = model.variable()
        shortfall = model.variable()
        model.require(power - bid == surplus - shortfall)
        if sum(costs) < 0:  # being long and short at once would pay without limit
            is_long = model.variable(0, 1, integer=True)
            model.require(surplus <= capacity_mw * is_long)
            model.require(shortfall <= capacity_mw * (1 - is_long))
        deviations += [surplus, shortfall]
        weights += [cost + _TIE for cost in costs]
    model.minimise(weighted_sum(weights, deviations))
    return np.clip(model.solve().of(bids), 0, capacity_mw)
