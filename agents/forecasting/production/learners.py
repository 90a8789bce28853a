"""The regression methods that `rolling` can fit, and their tuning by forward validation.

Each function takes features (row, feature) scaled to 0..1, target load factors and one setting,
which some ignore. It returns a function that predicts from new rows. Equation and section numbers
refer to "Renewable energy trading in day-ahead and balancing markets", DTU course report (2024).
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from markets.arrays import Floats

Predictor = Callable[[Floats], Floats]

_FOLDS = 3
_VALIDATION_ROWS = 120  # rows evaluated in each fold, evenly spaced
_DESCENT_STEPS = 1000
_CLASSES = 10
_RADIUS = 0.4
_COLLINEAR = 1e-6  # singular values below this share of the largest are ignored


def least_squares(features: Floats, target: Floats, _: float = 0) -> Predictor:
    """Fit a linear model by ordinary least squares (equation 7)."""
    centre = features.mean(axis=0)
    mean = target.mean()
    weights = np.linalg.lstsq(features - centre, target - mean, rcond=_COLLINEAR)[0]
    return lambda rows: mean + (rows - centre) @ weights


def gradient_descent(features: Floats, target: Floats, _: float = 0) -> Predictor:
    """Fit a linear model by gradient descent on centred features (algorithm 1).

    The step size is 1 over the Gram matrix's largest eigenvalue, which guarantees convergence.
    """
    centre = features.mean(axis=0)
    mean = target.mean()
    gram = (features - centre).T @ (features - centre) / len(target)
    cross_moment = (features - centre).T @ (target - mean) / len(target)
    rate = 1 / max(np.linalg.eigvalsh(gram)[-1], 1e-12)
    theta = np.zeros(features.shape[1])
    for _step in range(_DESCENT_STEPS):
        theta -= rate * (gram @ theta - cross_moment)
    return lambda rows: mean + (rows - centre) @ theta


def lasso(features: Floats, target: Floats, penalty: float) -> Predictor:
    """Fit a linear model with an L1 penalty, which sets some weights to zero (equation 10)."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import Lasso

    with warnings.catch_warnings():
        # Powers of one feature are nearly collinear: the predictions settle before the weights do.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return _linear(Lasso(penalty, precompute=True, max_iter=2000).fit(features, target))


def ridge(features: Floats, target: Floats, penalty: float) -> Predictor:
    """Fit a linear model with an L2 penalty, which shrinks the weights (equation 11)."""
    from sklearn.linear_model import Ridge

    return _linear(Ridge(penalty).fit(features, target))


def locally_weighted(features: Floats, target: Floats, radius: float) -> Predictor:
    """Fit a separate weighted linear model around each row to predict (equation 9).

    `radius` is the Gaussian kernel's width, in scaled features. scikit-learn has no such model.
    """

    def predict_one(row: Floats) -> float:
        offsets = np.column_stack([np.ones(len(features)), features - row])
        square = np.einsum("ij,ij->i", offsets, offsets)
        weighted = offsets.T * np.exp((square.min() - square) / (2 * radius**2))
        # A small ridge penalty prevents extreme slopes for a row with few neighbours.
        damping = np.diag([0.0] + [1e-3] * len(row))
        return float(np.linalg.solve(weighted @ offsets + damping, weighted @ target)[0])

    return lambda rows: np.array([predict_one(row) for row in rows])


def clustered(features: Floats, target: Floats, count: float) -> Predictor:
    """Fit one model for each of `count` k-means clusters (appendix E).

    Each cluster uses least squares or a locally weighted fit, whichever predicts its latest rows
    better.
    """
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct rows than clusters
        means = KMeans(min(int(count), len(target)), n_init=1, random_state=0).fit(features)
    predictors = []
    for cluster in range(means.n_clusters):
        members = means.labels_ == cluster
        if members.sum() < 10 * features.shape[1]:
            predictors.append(least_squares(features, target))
            continue
        x = features[members]
        y = target[members]
        split = len(y) * 4 // 5
        held_out = np.linspace(split, len(y) - 1, 30).astype(int)
        fit = min(
            (least_squares, locally_weighted),
            key=lambda f: np.square(
                f(x[:split], y[:split], _RADIUS)(x[held_out]) - y[held_out]
            ).mean(),
        )
        predictors.append(fit(x, y, _RADIUS))

    def predict(rows: Floats) -> Floats:
        labels = means.predict(rows)
        predicted = np.empty(len(rows))
        for cluster in np.unique(labels):
            predicted[labels == cluster] = predictors[cluster](rows[labels == cluster])
        return predicted

    return predict


def nearest_neighbours(features: Floats, target: Floats, count: float) -> Predictor:
    """Fit a vote among the `count` nearest rows, on targets rounded to tenths (section 2.2)."""
    from sklearn.neighbors import KNeighborsClassifier
    from threadpoolctl import threadpool_limits

    classifier = KNeighborsClassifier(min(int(count), len(target)), algorithm="brute")
    classifier.fit(features, np.round(target * _CLASSES).astype(int))

    def predict(rows: Floats) -> Floats:
        with threadpool_limits(1, "openmp"):  # the number of threads would decide ties
            return np.asarray(classifier.predict(rows) / _CLASSES)

    return predict


def _linear(fitted: Any) -> Predictor:
    return lambda rows: fitted.intercept_ + rows @ fitted.coef_


class Learner(NamedTuple):
    """A fitting function, the name of its tunable setting, and the values to try."""

    fit: Callable[[Floats, Floats, float], Predictor]
    setting: str = ""
    candidates: tuple[float, ...] = (0.0,)

    def tune(self, features: Floats, target: Floats) -> float:
        """Return the setting with the lowest squared error in forward (time-series) validation."""
        if len(self.candidates) == 1:
            return self.candidates[0]
        from sklearn.model_selection import TimeSeriesSplit

        errors = np.zeros(len(self.candidates))
        for past, later in TimeSeriesSplit(_FOLDS, test_size=len(target) // 6).split(features):
            held_out = later[np.linspace(0, len(later) - 1, _VALIDATION_ROWS).astype(int)]
            for position, value in enumerate(self.candidates):
                predicted = self.fit(features[past], target[past], value)(features[held_out])
                errors[position] += np.square(np.clip(predicted, 0, 1) - target[held_out]).sum()
        return self.candidates[int(errors.argmin())]


LEARNERS: Mapping[str, Learner] = {
    "linear": Learner(least_squares),
    "nonlinear": Learner(least_squares),
    "gradient-descent": Learner(gradient_descent),
    "lasso": Learner(lasso, "penalty", (1e-2, 1e-3, 1e-4, 1e-5)),
    "ridge": Learner(ridge, "penalty", (100, 10, 1, 0.1, 0.01, 0.001)),
    "local": Learner(locally_weighted, "radius", (1.6, 0.8, 0.4, 0.25, 0.15)),
    "clusters": Learner(clustered, "k", (2, 3, 5, 8)),
    "knn": Learner(nearest_neighbours, "k", (3, 6, 10, 20, 40, 80)),
}
