"""Stochastic bids: models 1 and 3 of Bertrand and Papavasiliou (2017), with optional CVaR.

Revenue is the day-ahead value of production, which does not depend on the bid, minus the imbalance
cost. For an imbalance d, that cost is ψ⁺·d⁺ + ψ⁻·d⁻ − β·d², where β is the price impact. The models
minimise (1 − w) × mean + w × CVaR of the cost, for a risk weight w. All periods of one product
share a bid, and their objectives are added. For single periods with no impact or risk weight, this
is the newsvendor problem in `fractile`.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.models import fractile
from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats
from markets.venues.offers import product_means

TANGENTS = 200
_GOLDEN = (5**0.5 - 1) / 2
_SEARCH_STEPS = 30


class Risk(NamedTuple):
    """Risk aversion: the weight on CVaR, the mean cost in the worst (1 − level) of scenarios."""

    weight: float = 0.0
    level: float = 0.95


class BidProblem(NamedTuple):
    """The scenarios and settings for one day's bids.

    The three arrays broadcast together. Their last two axes are period and scenario.

    Parameters
    ----------
    samples_mw
        Equally likely production.
    surplus_cost, shortfall_cost
        ψ⁺ and ψ⁻ per MWh. Without a risk weight, pass their means on a last axis of length one.
    beta
        The change in the imbalance price for each MW of surplus. It is zero or negative.
    product_periods
        The number of consecutive periods that share one bid.
    """

    samples_mw: Floats
    surplus_cost: Floats
    shortfall_cost: Floats
    beta: float
    capacity_mw: float
    risk: Risk = Risk()
    product_periods: int = 1

    def loss(self, bids_mw: Floats) -> Floats:
        """Return each period's objective for these bids, as a cost per hour."""
        excess_mw = self.samples_mw - bids_mw[..., None]
        price = np.where(excess_mw > 0, self.surplus_cost, -self.shortfall_cost)
        costs = excess_mw * (price - self.beta * excess_mw)
        weight, level = self.risk
        if not weight:
            return np.asarray(costs.mean(axis=-1))
        count = costs.shape[-1]
        in_tail = np.clip(np.arange(1, count + 1) - level * count, 0, 1)
        return np.asarray(
            np.sort(costs) @ ((1 - weight) / count + weight * in_tail / in_tail.sum())
        )


def best_bids_mw(problem: BidProblem) -> Floats:
    """Return the optimal bids in MW, with the period as the last axis, without a solver."""
    if problem.risk.weight:
        return _search(problem)
    if problem.product_periods > 1:
        return _best_product_bids_mw(problem)
    samples_mw, surplus, shortfall, beta, capacity_mw = problem[:5]
    if not beta:
        return fractile.best_bids_mw(samples_mw, surplus[..., 0], shortfall[..., 0], capacity_mw)
    # Between two samples the cost is a parabola. Take the lowest of the parabolas' minima.
    sorted_mw = np.sort(samples_mw)
    count = samples_mw.shape[1]
    edges_mw = np.pad(sorted_mw, ((0, 0), (1, 1)), constant_values=(0, capacity_mw))
    share_below = np.arange(count + 1) / count
    mass_below_mw = edges_mw[:, :-1].cumsum(axis=1) / count
    mean_mw = mass_below_mw[:, -1:]
    slope = (surplus + shortfall) * share_below - surplus
    bids_mw = np.clip(mean_mw + slope / (2 * beta), edges_mw[:, :-1], edges_mw[:, 1:])
    cost = slope * bids_mw - (surplus + shortfall) * mass_below_mw - beta * (bids_mw - mean_mw) ** 2
    return np.take_along_axis(bids_mw, cost.argmin(axis=-1, keepdims=True), axis=-1)[..., 0]


def _best_product_bids_mw(problem: BidProblem) -> Floats:
    """Return one bid per product, by pooling its periods' samples, each with its period's costs."""
    size = problem.product_periods
    beta = problem.beta
    pooled = [
        values.reshape(*values.shape[:-2], values.shape[-2] // size, -1)
        for values in np.broadcast_arrays(*problem[:3])
    ]
    order = np.argsort(pooled[0])
    sorted_mw, surplus, shortfall = (np.take_along_axis(v, order, axis=-1) for v in pooled)

    def mean_below(values: Floats) -> Floats:
        """For each gap between samples, the part of the mean that lies below it."""
        return np.asarray(np.insert(values, 0, 0, axis=-1).cumsum(axis=-1) / values.shape[-1])

    slope = mean_below(surplus + shortfall) - surplus.mean(axis=-1, keepdims=True)
    mean_mw = sorted_mw.mean(axis=-1, keepdims=True)
    low_mw = np.insert(sorted_mw, 0, 0, axis=-1)
    high_mw = np.insert(sorted_mw, sorted_mw.shape[-1], problem.capacity_mw, axis=-1)
    lowest_mw = mean_mw + slope / (2 * beta) if beta else np.where(slope < 0, high_mw, low_mw)
    bids_mw = np.clip(lowest_mw, low_mw, high_mw)
    cost = slope * bids_mw - mean_below((surplus + shortfall) * sorted_mw)
    cost -= beta * (bids_mw - mean_mw) ** 2
    best_mw = np.take_along_axis(bids_mw, cost.argmin(axis=-1, keepdims=True), axis=-1)
    return np.asarray(np.repeat(best_mw[..., 0], size, axis=-1))


def _search(problem: BidProblem) -> Floats:
    """Minimise the loss by golden-section search, to a millionth of the capacity.

    The loss must be convex, which requires ψ⁺ + ψ⁻ ≥ 0.
    """
    shape = np.broadcast_shapes(problem.samples_mw.shape, problem.surplus_cost.shape)[:-1]

    def product_loss(bids_mw: Floats) -> Floats:
        return product_means(problem.loss(bids_mw).T, problem.product_periods).T

    # The best point so far lies between `near` and `far`, closer to `near`.
    near = np.zeros(shape)
    far = np.full(shape, float(problem.capacity_mw))
    best = far - _GOLDEN * far
    least = product_loss(best)
    for _ in range(_SEARCH_STEPS):
        trial = near + _GOLDEN * (far - near)
        is_better = (loss := product_loss(trial)) < least
        near, far = np.where(is_better, best, trial), np.where(is_better, far, near)
        best = np.where(is_better, trial, best)
        least = np.minimum(loss, least)
    return np.asarray(best)


def best_bids_mw_by_mip(problem: BidProblem) -> Floats:
    """Solve the problem of `best_bids_mw` with one mathematical program for each product.

    The square is replaced by its tangents, h = capacity / `TANGENTS` apart, which understates the
    cost by at most −β·h²/4.
    """
    samples_mw, surplus, shortfall = np.broadcast_arrays(*problem[:3])
    bids_mw = np.empty(samples_mw.shape[:-1])
    size = problem.product_periods
    for *step, product in np.ndindex(bids_mw[..., ::size].shape):
        cells = (*step, slice(product * size, (product + 1) * size))
        bids_mw[cells] = _solve(problem, samples_mw[cells], surplus[cells], shortfall[cells])
    return np.clip(bids_mw, 0, problem.capacity_mw)


def _solve(problem: BidProblem, *by_period: Floats) -> float:
    """Return one product's bid, from its samples and two costs, each by period and scenario."""
    model = Model()
    capacity_mw = problem.capacity_mw
    bid = model.variable(0, capacity_mw)
    square = model.variable()
    for point_mw in np.linspace(0, capacity_mw, TANGENTS + 1 if problem.beta else 0).tolist():
        model.require(square >= 2 * point_mw * bid - point_mw**2)
    objective: dict[Any, float] = {}
    for period in zip(*by_period, strict=True):
        objective |= _add_period(model, problem, bid, square, np.column_stack(period))
    model.minimise(weighted_sum(objective.values(), objective))
    return float(model.solve().of([bid])[0])


def _add_period(
    model: Model, problem: BidProblem, bid: Any, square: Any, scenarios: Floats
) -> dict[Any, float]:
    """Add each scenario's cost, and return the period's terms of the objective."""
    beta = problem.beta
    capacity_mw = problem.capacity_mw
    weight, level = problem.risk
    threshold = model.variable(-np.inf)
    objective = {threshold: weight}
    for power_mw, *prices in scenarios.tolist():
        over = model.variable()
        under = model.variable()
        cost = model.variable(-np.inf)
        model.require(bid + over - under == power_mw)
        if sum(prices) < 0:  # being long and short at once would pay without limit
            is_long = model.variable(0, 1, integer=True)
            model.require(over <= capacity_mw * is_long)
            model.require(under <= capacity_mw * (1 - is_long))
        terms = weighted_sum([*prices, -beta, 2 * beta * power_mw], [over, under, square, bid])
        model.require(cost == terms - beta * power_mw**2)
        tail = model.variable()
        model.require(tail >= cost - threshold)
        objective[cost] = (1 - weight) / len(scenarios)
        objective[tail] = weight / (1 - level) / len(scenarios)
    return objective
