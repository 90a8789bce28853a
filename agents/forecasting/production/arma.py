"""An ARMA process that restarts each day: section III of Bertrand and Papavasiliou (2017).

`paths` uses it to sample forecast errors. A day's first error is predicted from no earlier values,
the second from one, and so on. The Cholesky factor of the process's covariance matrix contains
exactly these predictors of increasing order, and gives the likelihood.

The likelihood is nearly flat in some directions, so the point where a search stops depends on
rounding, which differs between processors. The fit therefore uses the exact gradient, and ends
with Newton steps that find its zero.
"""

from collections.abc import Callable, Collection
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.forecasting.sharing import shared_fit
from markets.arrays import Floats, Ints, read_only

_MOST_ORDER = 3
_BOUND = 20.0  # keeps the roots off the unit circle
_BIC_TOLERANCE = 1e-3  # a smaller difference is a tie
_INFEASIBLE = 1e3  # the deviance where the covariance matrix is singular
_DEVIANCE_NOISE = 1e-10  # a smaller rise is taken as rounding
_COMPLEX_STEP = 1e-30
_HESSIAN_STEP = 1e-6
_MOST_NEWTON_STEPS = 8
_CONVERGED_STEP = 1e-8

# Floats, or complex numbers whose imaginary parts carry a derivative.
_Numbers = NDArray[np.inexact[Any]]


class Arma(NamedTuple):
    """A fitted ARMA process.

    Parameters
    ----------
    order
        The autoregressive and moving-average orders (p, q).
    free
        The p + q unconstrained parameters, which `_stable_polynomial` maps to coefficients.
    bic
        The Bayesian information criterion. Lower is better.
    innovations
        The fitted shocks, by training day and period.
    """

    order: tuple[int, int]
    free: Floats
    bic: float
    innovations: Floats

    def sample(self, periods: int, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` simulated days of standardised errors, by period and sample.

        Shocks are resampled from the fitted innovations, which preserves their heavy tails.
        """
        shocks = rng.choice(self.innovations[:, 1:].ravel(), (periods, count))
        shocks[0] = rng.choice(self.innovations[:, 0], count)
        return np.asarray(_factor(self.free, self.order[0], periods) @ shocks)


@shared_fit
def fit_arma(days: Floats, start: tuple[int, int] = (1, 0)) -> Arma:
    """Fit the process whose order has the least BIC, searching one order at a time.

    Raises `LinAlgError` if no order fits.

    Parameters
    ----------
    days
        Standardised errors, without a unit, with a row for each day and a column for each period.
    start
        The autoregressive and moving-average orders at which the search begins.
    """
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit covers it)
    from threadpoolctl import threadpool_limits

    # On matrices this small, several threads spend most of their time waiting for each other.
    with threadpool_limits(1, "blas"):
        return _search(np.ascontiguousarray(days, dtype=float), start)


def _search(days: Floats, start: tuple[int, int]) -> Arma:
    """Move to the best neighbouring order until none is better."""
    fits = {start: _fit_order(days, start)}
    while True:
        p, q = _best(fits.values()).order
        near = [(p + 1, q), (p, q + 1), (p - 1, q), (p, q - 1)]
        new = [o for o in near if o not in fits and min(o) >= 0 and max(o) <= _MOST_ORDER]
        if not new:
            return fits[p, q]
        fits |= {order: _fit_order(days, order) for order in new}


def _best(fits: Collection[Arma]) -> Arma:
    """Return the fit with the lowest BIC. Ties go to fewer terms, then to fewer MA terms."""
    least = min(fit.bic for fit in fits)
    tied = [fit for fit in fits if fit.bic <= least + _BIC_TOLERANCE]
    return min(tied, key=lambda fit: (sum(fit.order), fit.order[1]))


def _factor(free: Floats, ar_order: int, periods: int) -> Floats:
    """Return the Cholesky factor of one day's correlation matrix."""
    correlations = _autocorrelations(free, ar_order, periods).real
    return np.asarray(np.linalg.cholesky(correlations[_lags(periods)]), dtype=float)


@cache
def _lags(periods: int) -> Ints:
    """Return the matrix of distances between the periods of a day."""
    steps = np.arange(periods)
    lags: Ints = np.abs(steps[:, np.newaxis] - steps)
    return read_only(lags)


def _autocorrelations(free: _Numbers, ar_order: int, count: int) -> _Numbers:
    ar = _stable_polynomial(free[:ar_order])
    ma = _stable_polynomial(free[ar_order:])
    covariances = _autocovariances(ar, ma, count)
    return np.asarray(covariances / covariances[0])


def _stable_polynomial(free: _Numbers) -> list[complex]:
    """Map real numbers to a stable lag polynomial, via partial correlations (Monahan, 1984)."""
    terms: list[complex] = []
    for last in (free / np.sqrt(1 + free**2)).tolist():
        terms = [a + last * b for a, b in zip(terms, reversed(terms), strict=True)] + [last]
    return [1.0, *terms]


def _autocovariances(ar: list[complex], ma: list[complex], count: int) -> _Numbers:
    """Return autocovariances from the Yule-Walker equations, ten times faster than statsmodels."""
    responses: list[complex] = []
    for term in ma:
        responses.append(term - sum(a * r for a, r in zip(ar[1:], responses[::-1], strict=False)))
    size = max(len(ar), len(ma))
    kind = np.result_type(*ar, *ma)
    matrix = np.zeros((size, size), kind)
    right = np.zeros(size, kind)
    for lag in range(size):
        right[lag] = sum(m * r for m, r in zip(ma[lag:], responses, strict=False))
        for step, term in enumerate(ar):
            matrix[lag, abs(lag - step)] += term
    values: list[complex] = np.linalg.solve(matrix, right).tolist()
    recursion = list(enumerate(ar[1:], 1))
    for lag in range(size, count):
        value: complex = 0.0
        for step, term in recursion:
            value -= term * values[lag - step]
        values.append(value)
    return np.array(values[:count])


def _deviance(free: Floats, ar_order: int, root: Floats) -> tuple[float, Floats]:
    """Return −2 × the log-likelihood per value, at the best variance, and its gradient.

    `root @ root.T` is the sum of the days' outer products, divided by the number of values.
    """
    from scipy.linalg import lapack

    periods = len(root)
    try:
        factor = _factor(free, ar_order, periods)
    except (np.linalg.LinAlgError, ValueError):
        return _INFEASIBLE, np.zeros(free.size)
    inverse = lapack.dtrtri(factor, lower=True)[0]
    white = inverse @ root
    variance = np.square(white).sum()
    deviance = np.log(variance) + 2 * np.log(factor.diagonal()).mean()

    # The chain rule: by each entry of the correlation matrix, by each lag, then by each parameter.
    weighted = inverse.T @ white
    by_entry = inverse.T @ inverse / periods - weighted @ weighted.T / variance
    by_lag = np.bincount(_lags(periods).ravel(), by_entry.ravel())
    # A complex step gives a derivative with no subtraction, and so without losing digits.
    moved = free + 1j * _COMPLEX_STEP * np.eye(free.size)
    gradient = [by_lag @ _autocorrelations(row, ar_order, periods).imag for row in moved]
    return float(deviance), np.array(gradient) / _COMPLEX_STEP


def _refine(deviance: Callable[[Floats], tuple[float, Floats]], free: Floats) -> Floats:
    """Take Newton steps from near a minimum, in the parameters that are not at a bound.

    It stops early if a step would cross a bound or raise the deviance.
    """
    directions = np.eye(free.size)[np.abs(free) < _BOUND]
    if not directions.size:
        return free
    value, gradient = deviance(free)
    for _ in range(_MOST_NEWTON_STEPS):
        changes = np.array([deviance(free + _HESSIAN_STEP * d)[1] - gradient for d in directions])
        hessian = changes @ directions.T / _HESSIAN_STEP
        step = np.linalg.lstsq(hessian.T, directions @ gradient)[0] @ directions
        moved = free - step
        new_value, gradient = deviance(moved)
        if np.abs(moved).max() > _BOUND or not new_value <= value + _DEVIANCE_NOISE:
            break
        free = moved
        value = new_value
        if np.abs(step).max() < _CONVERGED_STEP:
            break
    return free


def _fit_order(days: Floats, order: tuple[int, int]) -> Arma:
    """Fit a process of this order by maximum likelihood."""
    from scipy import linalg, optimize

    # This has the same likelihood as all the days, and no more columns than a day has periods.
    root = np.asarray(np.linalg.qr(days, mode="r")).T / np.sqrt(days.size)
    deviance = partial(_deviance, ar_order=order[0], root=root)
    free = np.zeros(sum(order))
    if free.size:
        bounds = [(-_BOUND, _BOUND)] * free.size
        found = optimize.minimize(
            deviance, free, method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-12
        )
        free = _refine(deviance, found.x)
    factor = _factor(free, order[0], days.shape[1])
    innovations = linalg.solve_triangular(factor, days.T, lower=True).T
    bic = days.size * deviance(free)[0] + free.size * np.log(days.size)
    return Arma(order, free, bic, innovations)
