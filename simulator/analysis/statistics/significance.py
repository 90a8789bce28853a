"""Significance tests and confidence intervals for a sum of daily gains.

The methods allow for days that are autocorrelated and heavy-tailed. Runs, sweeps and equilibrium
searches all use them through `judge`. statsmodels also has the Newey-West and Holm formulas, but
importing it would take a third of the time of a plain run, so the tests only use it as a check.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats

LEAST_DAYS = 20
LEVEL = 0.05
SPIKE_DAYS = 3
_DRAWS = 2000
_ROUNDING = 1e-11


class Finding(NamedTuple):
    """A total with its 95 % interval and p-value, which are NaN if there are too few days."""

    total: float
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan


def judge(gains: Floats, seed: int) -> Finding:
    """Return the total of daily gains, with its 95 % confidence interval and p-value.

    Parameters
    ----------
    gains
        The paired difference on each day, in time order. With fewer than `LEAST_DAYS` values, only
        the total is returned.
    seed
        The seed for the bootstrap.
    """
    if len(gains) < LEAST_DAYS:
        return Finding(float(gains.sum()) if gains.size else np.nan)
    if not gains.any():
        return Finding(0.0, 0.0, 0.0, 1.0)
    low, high = interval(gains, np.random.default_rng(seed))
    return Finding(float(gains.sum()), low, high, diebold_mariano(gains))


def judge_histories(gains: Sequence[Floats], seed: int) -> Finding:
    """Return the mean total gain over independent histories, with its interval and p-value.

    `gains` has one array of daily gains for each history. With at least `LEAST_DAYS` histories,
    each history's total is one observation. With fewer, their days are joined into one series.
    """
    shares = [history / len(gains) for history in gains]
    if len(shares) >= LEAST_DAYS:
        shares = [history.sum(keepdims=True) for history in shares]
    return judge(np.concatenate(shares), seed)


def without_rounding(gains: Floats, size: Floats) -> Floats:
    """Return the gains, with floating-point noise set to zero.

    A gain counts as noise if it is tiny compared with `size`, the amounts it was computed from.
    """
    return np.where(np.abs(gains) > _ROUNDING * np.abs(size), gains, 0)


def is_decided_by_spikes(gains: Floats) -> bool:
    """Return whether the three most extreme days dominate the result.

    They must account for over 60 % of the squared deviations from the median, and their sum must
    exceed half of the total in absolute value.
    """
    if len(gains) < LEAST_DAYS:
        return False
    squares = (gains - np.median(gains)) ** 2
    spikes = np.argsort(squares)[-SPIKE_DAYS:]
    is_concentrated = squares[spikes].sum() > 0.6 * squares.sum()
    return bool(is_concentrated and abs(gains[spikes].sum()) > abs(gains.sum()) / 2)


def interval(gains: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """Return the 95 % confidence interval of the total of n daily gains.

    It uses a studentised bootstrap of circular blocks of √n days, which preserves autocorrelation.
    If the gains are skewed, the sample has probably missed some spikes, so the interval is extended
    on the side of the long tail.
    """
    days = len(gains)
    length = round(len(gains) ** 0.5)
    centred = gains - gains.mean()
    blocks = np.convolve(np.append(centred, centred[: length - 1]), np.ones(length), "valid")
    drawn = blocks[rng.integers(days, size=(_DRAWS, round(days / length)))]
    if not (spread := blocks.std()):
        return float(gains.sum()), float(gains.sum())
    # Put a floor under each draw's spread, which is near zero if the draw misses the few spikes.
    t = np.abs(drawn.mean(axis=1)) / np.maximum(drawn.std(axis=1), spread / 4)
    half_width = np.quantile(t, 1 - LEVEL) * spread * (drawn.shape[1] * days / length) ** 0.5
    from scipy.special import stdtrit

    error, freedom, skew = _standard_error(gains)
    bound = stdtrit(freedom, 1 - LEVEL / 2)
    long_side = (
        max(half_width, -error * _skewed(-bound, abs(skew))) if abs(skew) > 1e-6 else half_width
    )
    below = half_width if skew > 0 else long_side
    above = long_side if skew > 0 else half_width
    return float(gains.sum() - below), float(gains.sum() + above)


def diebold_mariano(gains: Floats) -> float:
    """Return the two-sided Diebold-Mariano p-value for a mean gain of zero.

    It is the larger of the p-values with and without a correction for skewness. The correction is
    from Hall (1992), "On the removal of skewness by transformation".
    """
    from scipy.special import stdtr

    error, freedom, skew = _standard_error(gains)
    if not error > 0:
        return float(not gains.any())
    t = gains.sum() / error
    unskewed = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    return float(2 * stdtr(freedom, -min(abs(t), abs(unskewed))))


def _standard_error(gains: Floats) -> tuple[float, float, float]:
    """Return the total's Newey-West standard error, degrees of freedom and skewness.

    The window has 1.3·√n lags. Such a wide window makes the variance estimate itself uncertain,
    which the degrees of freedom allow for.
    """
    days = len(gains)
    lags = round(1.3 * len(gains) ** 0.5)
    centred = gains - gains.mean()
    share = (lags + 1) / days
    # The squared sums of a moving window give Bartlett's weights.
    window_sums = np.convolve(centred, np.ones(lags + 1))
    variance = float(window_sums @ window_sums) / (lags + 1) / (1 - share)
    skew = (centred**3).sum() / (centred**2).sum() ** 1.5 if variance else 0.0
    return variance**0.5, 1.5 / share, float(skew)


def _skewed(unskewed: float, skew: float) -> float:
    """Return the inverse of Hall's transformation."""
    return float(3 / skew * (np.cbrt(1 + skew * (unskewed - skew / 6)) - 1))


def holm(p_values: Floats) -> Floats:
    """Return p-values with Holm's correction for multiple tests. NaNs are kept but not counted."""
    corrected = p_values.copy()
    count = np.count_nonzero(~np.isnan(p_values))
    order = np.argsort(p_values)[:count]  # NaN sorts last
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(count, 0, -1)).clip(max=1)
    return corrected
