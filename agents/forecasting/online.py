"""Tools for models that learn one day at a time.

`OnlineRidge` is a regression that gradually forgets old days, and `EnsembleWeights` combines
candidates by their past performance. `replay_days` lets a model work through history in the order
that it was published. The ensembles in `production` and `prices` are built from all three.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats, nan_mean

_Z_THRESHOLD = 0.5  # standard errors subtracted from a gain, to discount noise
_TIE = 0.3  # the softmax temperature, in standard errors
_MAX_Z_SCORE = 4.0  # features are clipped to this many standard deviations


def simplex(count: int, parts: int) -> Floats:
    """Return all sets of `count` weights that sum to 1 in steps of 1 / `parts`, one per row."""
    slots = parts + count - 1
    bars = np.array([[-1, *c, slots] for c in combinations(range(slots), count - 1)])
    return np.asarray((np.diff(bars) - 1) / parts)


def replay_days(gate: Gate, first_day: int, learned: int) -> Iterator[tuple[range, int]]:
    """Yield each day to forecast, together with the past days that can first be learned then.

    Each item is `(new_days, day)`, for `day` from `first_day` to the gate's delivery day.
    `new_days` is the range of days, not yet learned, whose outcomes were fully published by the
    day-ahead gate closure for `day`. It may be empty. A caller that learns from `new_days` and then
    forecasts `day` makes the same out-of-sample forecasts as if it had run live.

    Parameters
    ----------
    gate
        The current day-ahead gate.
    first_day
        The number of the first day to forecast.
    learned
        The number of the first day that the caller has not learned from yet.
    """
    for day in range(first_day, gate.day_number + 1):
        published_periods = gate.known_periods("outcome", day)
        complete_days = int(gate.calendar.day_bounds.searchsorted(published_periods, "right")) - 1
        stop = max(complete_days, learned)
        yield range(learned, stop), day
        learned = stop


class OnlineRidge:
    """A ridge regression that is updated daily, and forgets old days exponentially.

    Each day counts as one observation, however many periods it has. Features are standardised, and
    a missing value is replaced by the feature's mean.

    Parameters
    ----------
    size
        The number of features.
    half_life_days
        The number of updates after which a day's weight has halved.
    prior_days
        The ridge penalty, as a number of imaginary days on which no feature had any effect.
    """

    def __init__(self, size: int, half_life_days: float, prior_days: float) -> None:
        self._decay = 0.5 ** (1 / half_life_days)
        self._prior_days = prior_days
        self._moments = np.zeros((size + 2, size + 2))  # of the constant, the features, the target
        self._origin = np.full(size, np.nan)
        self._mean = np.zeros(size)
        self._deviation = np.ones(size)
        self._weights = np.zeros(size)
        self._level = 0.0

    def learn(self, rows: Floats, target: Floats) -> None:
        """Update the fit with one day's `rows` (period, feature), skipping NaN targets."""
        if (is_gap := np.isnan(target)).any():
            rows = rows[~is_gap]
            target = target[~is_gap]
        if not len(target):
            return
        if (is_new := np.isnan(self._origin)).any():
            self._origin = np.where(is_new, nan_mean(rows.T), self._origin)
        table = np.ones((len(rows), len(self._moments)))
        table[:, 1:-1] = np.where(np.isnan(rows), self._mean, rows - self._origin)
        table[:, -1] = target
        self._moments = self._decay * self._moments + table.T @ table / len(table)
        days = self._moments[0, 0]
        means = self._moments[0, 1:] / self._moments[0, 0]
        covariance = self._moments[1:, 1:] / days - means[:, np.newaxis] * means
        variance = covariance.diagonal()[:-1]
        self._mean = means[:-1]
        self._deviation = np.sqrt(np.where(variance > 1e-14, variance, np.inf))
        scaled = covariance[:-1, :-1] / (self._deviation[:, np.newaxis] * self._deviation)
        np.fill_diagonal(scaled, scaled.diagonal() + self._prior_days / days)
        self._weights = np.linalg.solve(scaled, covariance[:-1, -1] / self._deviation)
        self._level = means[-1] * days / (days + self._prior_days)

    def predict(self, rows: Floats) -> Floats:
        """Return a prediction for each of `rows`. It is zero before the first update."""
        scores = ((rows - self._origin - self._mean) / self._deviation).clip(
            -_MAX_Z_SCORE, _MAX_Z_SCORE
        )
        scores[np.isnan(scores)] = 0
        return np.asarray(self._level + scores @ self._weights)

    def slope(self, feature: int) -> float:
        """Return the change in the prediction per unit of the feature with this index."""
        return float(self._weights[feature] / self._deviation[feature])


class EnsembleWeights:
    """Weights for an ensemble's candidates, chosen by past profit.

    A fixed set of mixes is tracked. Each mix is scored by its cumulative gain over the first mix,
    minus a multiple of that gain's standard error. The standard error grows in proportion to a
    candidate's weight, while the gain levels off. So weak evidence earns a candidate a small
    weight, and no evidence almost none.

    Parameters
    ----------
    mixes
        The weights to compare, by mix and candidate. The first mix is the baseline.
    half_life_days
        The number of updates after which a day's result counts half.
    z_threshold
        The number of standard errors to subtract from each gain.
    """

    def __init__(
        self, mixes: Floats, half_life_days: float, z_threshold: float = _Z_THRESHOLD
    ) -> None:
        self.mixes = mixes
        self._z_threshold = z_threshold
        self._decay = 0.5 ** (1 / half_life_days)
        self._gain, self._square = np.zeros((2, len(self.mixes)))

    @classmethod
    def of(cls, count: int, parts: int, half_life_days: float) -> "EnsembleWeights":
        """Track every mix of `count` candidates, in steps of 1 / `parts`.

        The baseline gives all the weight to the first candidate.
        """
        return cls(simplex(count, parts)[::-1], half_life_days)

    def add(self, money: Floats) -> None:
        """Record the profit that each mix would have made on one day."""
        gain = money - money[0]
        self._gain = self._decay * self._gain + gain
        self._square = self._decay**2 * self._square + gain**2

    def weights(self) -> Floats:
        """Return each candidate's weight: the mixes averaged by a softmax of their scores."""
        standard_error = np.sqrt(self._square)
        score = self._gain - self._z_threshold * standard_error
        if not standard_error.any():
            return np.asarray(self.mixes[0])
        votes = np.exp((score - score.max()) / (_TIE * np.median(standard_error) + 1e-12))
        return np.asarray(votes @ self.mixes / votes.sum())
