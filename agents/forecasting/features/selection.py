"""Feature selection by mutual information, for the price models in `prices.regression`.

Trying all 2,047 subsets of eleven features would take minutes, so a beam search extends only the
three best subsets of each size. The estimate is noisy, so the smallest subset that scores close to
the best is chosen.
"""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import digamma
from scipy.stats import rankdata

from agents.forecasting.sharing import shared_fit
from markets.arrays import Floats

_NEIGHBOURS = 6
_MOST_ROWS = 1500
_BEAM = 3
_NOISE_NATS = 0.01


def mutual_information(features: Floats, target: Floats) -> float:
    """Return the mutual information between `features` (row, feature) and `target`, in nats.

    This is the first estimator of Kraskov, Stögbauer and Grassberger, and needs values without
    ties. scikit-learn's version handles only one feature at a time.
    """
    joint = np.column_stack([features, target])
    radius = cKDTree(joint).query(joint, _NEIGHBOURS + 1, p=np.inf)[0][:, -1] * (1 - 1e-12)
    counts = [
        cKDTree(part).query_ball_point(part, radius, p=np.inf, return_length=True)
        for part in (features, target[:, None])
    ]
    return float(digamma(_NEIGHBOURS) + digamma(len(target)) - digamma(counts).sum(axis=0).mean())


@shared_fit
def select_features(features: Floats, target: Floats) -> tuple[list[int], float]:
    """Return the indices of the chosen columns, and their mutual information with `target`."""
    rng = np.random.default_rng(0)
    # Thin out the rows, as the similarity of adjacent periods would inflate the estimate.
    rows = np.unique(np.linspace(0, len(target) - 1, _MOST_ROWS).astype(int))
    table = np.column_stack([features, target])[rows]
    ranks = (rankdata(table, axis=0) + rng.uniform(-0.5, 0.5, table.shape)) / len(rows)
    scores: dict[tuple[int, ...], float] = {}
    beam: list[tuple[int, ...]] = [()]
    for _ in range(features.shape[1]):
        best_so_far = max(scores.values(), default=-np.inf)
        grown = {
            tuple(sorted({*s, c})) for s in beam for c in range(features.shape[1]) if c not in s
        }
        scores |= {s: mutual_information(ranks[:, s], ranks[:, -1]) for s in sorted(grown)}
        beam = sorted(sorted(grown), key=scores.__getitem__, reverse=True)[:_BEAM]
        if scores[beam[0]] < best_so_far:
            break
    enough = max(scores.values()) - _NOISE_NATS
    chosen = min((s for s in scores if scores[s] >= enough), key=lambda s: (len(s), -scores[s]))
    return list(chosen), scores[chosen]
