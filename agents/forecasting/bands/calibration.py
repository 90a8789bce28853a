"""Split conformal calibration, so that a band from `fitting` meets its target on new days.

A band tends to have more anomalous days out of sample than in training. Each held-out day is scored
by the smallest factor on the widths at which it is not anomalous. If future days resemble the n
held-out days, the ⌈(n + 1)λ⌉-th smallest score covers a share λ of them.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.forecasting.bands.fitting import is_anomalous
from markets.arrays import Floats

_LARGEST_SCALE = 64.0
_BISECTIONS = 36


class Scale(NamedTuple):
    """The calibration factor for a band's widths.

    `keeps_promise` is False if no factor can guarantee the target share of anomalous days, because
    there are too few held-out days or the band has no width where it is needed.
    """

    factor: float
    keeps_promise: bool


def stage_ends(days: int, is_combined: bool, calibrates: bool) -> tuple[int, int]:
    """Split `days` days into stages, and return where training and validation end.

    Training days fit the bands, validation days choose the providers' weights, and the remaining
    days calibrate the scale. No day is used twice, and a stage that is not needed is empty.

    Three stages get a half, a quarter and a quarter of the days. Of two, training gets two thirds.
    """
    if is_combined and calibrates:
        return round(days / 2), round(days * 3 / 4)
    training = days - round(days / 3) * (is_combined or calibrates)
    validation = days if is_combined else training
    return training, validation


def scaled(edges: Floats, centre: Floats, factor: Floats | float) -> Floats:
    """Return the edges with their distance from `centre` multiplied by `factor`, within 0..1."""
    return np.asarray(np.clip(centre + factor * (edges - centre), 0, 1))


def conformal_scale(
    edges: Floats, centre: Floats, production: Floats, theta: float, promised: float
) -> Scale:
    """Return the scale at which at most a share `promised` of new days should be anomalous.

    Parameters
    ----------
    edges
        The band on the held-out days, as load factors by side (lower, upper), day and period.
    centre, production
        The forecast and the actual production, as load factors by day and period.
    theta
        The off-band energy above which a day is anomalous, over capacity × horizon.
    """
    low = np.zeros((len(centre), 1))
    high = np.full((len(centre), 1), _LARGEST_SCALE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        fails = is_anomalous(scaled(edges, centre, middle), production, theta)[:, np.newaxis]
        low = np.where(fails, middle, low)
        high = np.where(fails, high, middle)
    scores = np.sort(high[high < _LARGEST_SCALE])
    rank = max(1, math.ceil(round((len(centre) + 1) * (1 - promised), 9)))
    if rank > len(scores):
        return Scale(float(scores.max(initial=1)), False)
    return Scale(float(scores[rank - 1]), True)
