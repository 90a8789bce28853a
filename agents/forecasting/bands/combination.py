"""A convex combination of several providers' bands: section 4 of Risso and Guerberoff (2021)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.forecasting.bands.fitting import BandSettings, is_anomalous
from agents.forecasting.online import simplex
from markets.arrays import Floats

MOST_PROVIDERS = 6
_PARTS = {1: 1, 2: 50, 3: 20, 4: 10, 5: 8, 6: 6}  # a grid of about 250 sets of weights


class Combination(NamedTuple):
    """Each provider's weight and which of its bands is used, with the validation figures."""

    weights: Floats
    choices: tuple[int, ...]
    anomalous: float
    width: float
    meets_targets: bool

    def edges(self, options: Sequence[Sequence[Floats]]) -> Floats:
        """The combined edges, from every band of every provider. A weight of zero needs no data."""
        pairs = zip(self.weights, options, self.choices, strict=True)
        return np.asarray(sum(weight * bands[choice] for weight, bands, choice in pairs if weight))


def combine(
    options: Sequence[Sequence[Floats]], production: Floats, theta: float, settings: BandSettings
) -> Combination:
    """The combination that is nearest its targets, or furthest within them, on these days.

    `options` holds each provider's edges at each λ. One provider's λ changes at a time.
    """
    weights = simplex(len(options), _PARTS[len(options)])
    found: dict[tuple[int, ...], tuple[float, Combination]] = {}

    def miss(choices: tuple[int, ...]) -> float:
        if choices not in found:
            chosen = np.array([bands[c] for bands, c in zip(options, choices, strict=True)])
            mixes = (np.tensordot(row, chosen, 1) for row in weights)
            figures = np.array(
                [(is_anomalous(e, production, theta).mean(), (e[1] - e[0]).mean()) for e in mixes]
            )
            ratios = figures / [settings.target_anomalous, settings.target_width]
            score = ratios.max(axis=1) + 1e-3 * ratios.sum(axis=1)
            best = int(score.argmin())
            anomalous, width = figures[best].tolist()
            meets = bool(ratios[best].max() <= 1)
            found[choices] = (
                score[best],
                Combination(weights[best], choices, anomalous, width, meets),
            )
        return found[choices][0]

    levels = range(len(options[0]))
    choices = min(((level,) * len(options) for level in levels), key=miss)
    while True:
        near = [(*choices[:p], c, *choices[p + 1 :]) for p in range(len(options)) for c in levels]
        if miss(best := min(near, key=miss)) >= miss(choices):
            return found[choices][1]
        choices = best
