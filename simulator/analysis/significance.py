"""Whether a sum of daily gains is more than luck. Days may be autocorrelated and heavy-tailed."""

import numpy as np

from markets.arrays import Floats

LEAST_DAYS = 20
LEVEL = 0.05
_DRAWS = 2000


def interval(gains: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """The total's 95 % interval, by a studentised bootstrap of circular blocks of √n days."""
    days, length = len(gains), round(len(gains) ** 0.5)
    centred = gains - gains.mean()
    blocks = np.convolve(np.append(centred, centred[: length - 1]), np.ones(length), "valid")
    drawn = blocks[rng.integers(days, size=(_DRAWS, round(days / length)))]
    if not (spread := blocks.std()):
        return float(gains.sum()), float(gains.sum())
    # A draw that misses the few days that matter has next to no spread of its own.
    t = np.abs(drawn.mean(axis=1)) / np.maximum(drawn.std(axis=1), spread / 4)
    reach = np.quantile(t, 1 - LEVEL) * spread * (drawn.shape[1] * days / length) ** 0.5
    return float(gains.sum() - reach), float(gains.sum() + reach)


def diebold_mariano(gains: Floats) -> float:
    """The two-sided p-value of no mean gain, with Newey-West errors over 1.3·√n days.

    So wide a window makes the variance itself uncertain, which the t distribution allows for.
    """
    from scipy.special import stdtr
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    days, lags = len(gains), round(1.3 * len(gains) ** 0.5)
    share = (lags + 1) / days
    variance = S_hac_simple(gains - gains.mean(), lags).item() / (1 - share)
    if not variance > 0:
        return float(not gains.any())
    return float(2 * stdtr(1.5 / share, -abs(gains.sum()) / variance**0.5))


def holm(p_values: Floats) -> Floats:
    """Corrected for the number of tests. NaN stays NaN, and is not counted."""
    corrected, tested = p_values.copy(), ~np.isnan(p_values)
    if (p_values < 1).any():  # otherwise nothing changes, and the import can be spared
        from statsmodels.stats.multitest import multipletests

        corrected[tested] = multipletests(p_values[tested], method="holm")[1]
    return corrected
