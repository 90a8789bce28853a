"""A convex combination of several providers' bands: section 4 of Risso and Guerberoff (2021).

`providers` fits each provider's band at several values of λ, the share of regular days. This module
chooses one band and one weight for each provider, on validation days.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.forecasting.bands.fitting import BandSettings, is_anomalous
from agents.forecasting.online import simplex
from markets.arrays import Floats

MOST_PROVIDERS = 6
_PARTS = {1: 1, 2: 50, 3: 20, 4: 10, 5: 8, 6: 6}  # a grid of about 250 sets of weights


class Combination(NamedTuple):
    """The chosen mix of providers' bands, and its results on the validation days.

    Parameters
    ----------
    weights, choices
        Each provider's weight, and the index of its chosen band.
    anomalous
        The share of anomalous days.
    width
        The mean width, as a share of capacity.
    meets_targets
        True if both are within the targets in `BandSettings`.
    """

    weights: Floats
    choices: tuple[int, ...]
    anomalous: float
    width: float
    meets_targets: bool

    def edges(self, options: Sequence[Sequence[Floats]]) -> Floats:
        """Return the weighted sum of the chosen bands, from `options[provider][band]`.

        Providers with zero weight are skipped, so their data may be missing.
        """
        pairs = zip(self.weights, options, self.choices, strict=True)
        return np.asarray(sum(weight * bands[choice] for weight, bands, choice in pairs if weight))


def combine(
    options: Sequence[Sequence[Floats]], production: Floats, theta: float, settings: BandSettings
) -> Combination:
    """Return the combination that does best against the targets for anomalous days and width.

    The score is the larger of the two ratios of result to target. Weights are searched on a grid,
    and the bands by changing one provider's λ at a time.

    Parameters
    ----------
    options
        For each provider and λ, the edges as load factors by side (lower, upper), day and period.
    production
        Load factors on the validation days, by day and period.
    theta
        The off-band energy above which a day is anomalous, over capacity × horizon.
    """
    weights = simplex(len(options), _PARTS[len(options)])
    found: dict[tuple[int, ...], tuple[float, Combination]] = {}

    def best_score(choices: tuple[int, ...]) -> float:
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
    choices = min(((level,) * len(options) for level in levels), key=best_score)
    while True:
        neighbours = [
            (*choices[:p], c, *choices[p + 1 :]) for p in range(len(options)) for c in levels
        ]
        best = min(neighbours, key=best_score)
        if best_score(best) >= best_score(choices):
            return found[choices][1]
        choices = best
