"""The linear decision rule of Muñoz et al. (2020): equations 15 to 19, and 26 to 29.

The bid is a linear function of features, with coefficients that minimise the mean opportunity loss
on a training set. Production is a load factor, so the capacity is 1. The costs ψ⁺ (surplus) and ψ⁻
(shortfall) must not be negative. Features come from `agents.forecasting.features`.
"""

from typing import NamedTuple

import numpy as np

from agents.models.solver import Model, NoSolutionError, SolverName, solve_matrix, weighted_sum
from markets.arrays import Bools, Floats, Ints

_TOLERANCE = 1e-9
_INDEPENDENT = 1e-10
_NEAR_ROWS = 70
_NEAR_ROWS_PER_FEATURE = 12
_NEAR_BOUNDS_PER_FEATURE = 2
_LARGEST_FACTOR = 2.0


class TrainingSet(NamedTuple):
    """The training data, with one row for each past period.

    Parameters
    ----------
    features
        The features, by period and feature.
    load
        Production as a load factor.
    surplus_cost, shortfall_cost
        The opportunity costs ψ⁺ and ψ⁻, per MWh.
    """

    features: Floats
    load: Floats
    surplus_cost: Floats
    shortfall_cost: Floats

    def loss(self, coefficients: Floats) -> float:
        """Return the mean opportunity loss of the rule with these coefficients (equation 15)."""
        residual = self.load - self.features @ coefficients
        return float(
            np.mean(np.where(residual > 0, self.surplus_cost, -self.shortfall_cost) * residual)
        )


def fit_rule_by_mip(problem: TrainingSet, solver: SolverName | None = None) -> Floats:
    """Return the rule's coefficients, by solving equations 15 to 19 as the paper writes them."""
    model = Model(solver)
    q = [model.variable(-np.inf) for _ in range(problem.features.shape[1])]
    under = [model.variable() for _ in problem.load]
    over = [model.variable() for _ in problem.load]
    for row, load, u, o in zip(problem.features, problem.load.tolist(), under, over, strict=True):
        bid = weighted_sum(row, q)
        model.require(u >= bid - load)
        model.require(o >= load - bid)
        model.require(bid >= 0)
        model.require(bid <= 1)
    costs = np.concatenate([problem.shortfall_cost, problem.surplus_cost])
    model.minimise(weighted_sum(costs / len(under), under + over))
    return model.solve().of(q)


def fit_rule(problem: TrainingSet, start: Floats | None = None) -> Floats:
    """Return the rule's optimal coefficients, much faster than `fit_rule_by_mip`.

    This solves the dual, which has a row for each feature and a column for each period. At the
    optimum, a period with production above the bid has the dual value ψ⁺, and one below it has −ψ⁻.
    So only periods close to the starting rule enter the program. The others are assumed to stay on
    their side, and become constants on the right-hand side. Periods that do change side, or whose
    bid leaves 0..1 (constraint 18), are added until there are none, so the result is exact.

    Parameters
    ----------
    start
        The coefficients to start from, usually the previous fit. The default is least squares.
    """
    features, load, surplus_cost, shortfall_cost = problem
    if start is None:
        start = np.linalg.lstsq(features, load)[0].astype(float)
    bid = features @ start
    residual = load - bid
    # A row's bid moves with the coefficients in proportion to its leverage.
    reach = np.sqrt(((features @ np.linalg.inv(features.T @ features)) * features).sum(axis=1))
    count = _NEAR_ROWS + _NEAR_ROWS_PER_FEATURE * features.shape[1]
    distance = np.where(surplus_cost + shortfall_cost > 0, np.abs(residual) / reach, np.inf)
    free = _nearest(distance, count)
    bounded = _nearest(np.minimum(bid, 1 - bid) / reach, _NEAR_BOUNDS_PER_FEATURE * len(start))
    while True:
        try:
            coefficients = start + _step(problem, bid, free, bounded)
        except NoSolutionError:  # too few free rows to make the dual feasible
            if free.all():
                raise
            count *= 2
            free |= _nearest(distance, count)
            continue
        new_bid = features @ coefficients
        crossed = np.where(residual > 0, new_bid - load, load - new_bid) > _TOLERANCE
        crossed &= ~free & (distance < np.inf)
        excess = np.where(bounded, 0, np.maximum(-new_bid, new_bid - 1))
        if not crossed.any() and excess.max() <= _TOLERANCE:
            return coefficients
        free |= crossed & _nearest(np.where(crossed, distance, np.inf), count)
        bounded |= (excess > _TOLERANCE) & _nearest(-excess, count // 4)


def _nearest(distance: Floats, count: int) -> Bools:
    chosen = np.zeros(len(distance), dtype=bool)
    chosen[np.argpartition(distance, min(count, len(distance)) - 1)[:count]] = True
    return chosen


def _step(problem: TrainingSet, bid: Floats, free: Bools, bounded: Bools) -> Floats:
    """Return the best change in the coefficients, if rows outside `free` stay on their side."""
    features, load, surplus_cost, shortfall_cost = problem
    residual = load - bid
    fixed = np.where(free, 0, np.where(residual > 0, surplus_cost, -shortfall_cost))
    rows = features[bounded]
    edge = bid[bounded]
    _, duals = solve_matrix(
        cost=np.concatenate([-residual[free], edge, 1 - edge]),
        matrix=np.concatenate([features[free], rows, -rows]).T,
        right=-fixed @ features,
        low=np.concatenate([-shortfall_cost[free], np.zeros(2 * len(edge))]),
        high=np.concatenate([surplus_cost[free], np.full(2 * len(edge), np.inf)]),
    )
    return -duals


def independent_columns(features: Floats) -> Ints:
    """Return the indices of the columns that are not linear combinations of earlier columns."""
    gram = features.T @ features
    size = np.diag(gram).copy()
    kept = []
    for column in range(len(gram)):
        if gram[column, column] > _INDEPENDENT * size[column]:
            kept.append(column)
            gram = gram - np.outer(gram[column], gram[column]) / gram[column, column]
    return np.array(kept)


def fit_factor(problem: TrainingSet) -> float:
    """Return the factor on a single forecast ŵ ≥ 0 that minimises the opportunity loss.

    The solution of equations 26 to 29 is a weighted quantile of production / ŵ. The factor is
    limited to 0..2, and is 1 if no period has both a positive forecast and a cost.
    """
    used = (problem.features[:, 0] > 0) & (problem.surplus_cost + problem.shortfall_cost > 0)
    if not used.any():
        return 1.0
    forecast = problem.features[used, 0]
    ratio = problem.load[used] / forecast
    order = np.argsort(ratio)
    weight = ((problem.surplus_cost + problem.shortfall_cost)[used] * forecast)[order].cumsum()
    rank = int(np.searchsorted(weight, problem.surplus_cost[used] @ forecast))
    return float(np.clip(ratio[order[min(rank, len(order) - 1)]], 0, _LARGEST_FACTOR))


def fit_factor_by_mip(problem: TrainingSet) -> float:
    """Return the factor of `fit_factor`, by solving equations 26 to 29 as a linear program."""
    if not (problem.features[:, 0] * (problem.surplus_cost + problem.shortfall_cost)).any():
        return 1.0
    model = Model()
    a = model.variable(0, _LARGEST_FACTOR)
    under = [model.variable() for _ in problem.load]
    over = [model.variable() for _ in problem.load]
    forecasts = problem.features[:, 0].tolist()
    for forecast, load, u, o in zip(forecasts, problem.load.tolist(), under, over, strict=True):
        model.require(u >= a * forecast - load)
        model.require(o >= load - a * forecast)
    costs = np.concatenate([problem.shortfall_cost, problem.surplus_cost])
    model.minimise(weighted_sum(costs / len(under), under + over))
    return float(model.solve().of([a])[0])
