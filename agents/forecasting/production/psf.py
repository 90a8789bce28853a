"""Pattern sequence forecasting (PSF), as in section 2.4 of Risso and Guerberoff (2021).

PSF needs only production history. Days are clustered by their profile, and the forecast is the mean
of the days that followed earlier occurrences of the latest sequence of clusters. Days are counted
back from the last known value. The module also has `blended`, which corrects the first hours of any
forecast with the last measured error.
"""

import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from agents.forecasting.schedule import Schedule
from markets.arrays import Floats, Ints

_LEAST_DAYS = 10
_REFIT_DAYS = 30
_GAP = -1


class Psf:
    """A pattern sequence forecaster, which refits its clusters as the history grows.

    Parameters
    ----------
    clusters
        The number of k-means clusters of daily profiles.
    window
        The length of the sequence to match, in days. Shorter ones are tried if it has no match.
    """

    def __init__(self, clusters: int, window: int, periods_per_day: int) -> None:
        self._clusters = clusters
        self._window = window
        self._per_day = periods_per_day
        self._centroids = np.empty((0, periods_per_day))
        self._refits = Schedule(_REFIT_DAYS)

    def forecast(self, history: Floats, periods: int) -> Floats:
        """Return the next `periods` values after `history`, or NaN if the history is too short."""
        days = history[len(history) % self._per_day :].reshape(-1, self._per_day)
        complete = days[~np.isnan(days).any(axis=1)]
        if len(complete) < max(_LEAST_DAYS, self._clusters):
            return np.full(periods, np.nan)
        if self._refits.is_due(len(complete)):
            from sklearn.cluster import KMeans
            from sklearn.exceptions import ConvergenceWarning

            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct days than K
                means = KMeans(self._clusters, n_init=2, random_state=0).fit(complete)
            self._centroids = means.cluster_centers_
            self._refits.done(len(complete), sooner_days=len(complete))
        labels = pattern = self._labels(days)
        ahead = []
        for _ in range(-(-periods // self._per_day)):
            followers = self._followers(labels, pattern)
            ahead.append((days[followers] if followers.size else complete).mean(axis=0))
            pattern = np.append(pattern, self._labels(ahead[-1][None]))
        return np.concatenate(ahead)[:periods]

    def _labels(self, days: Floats) -> Ints:
        distance = np.square(self._centroids).sum(axis=1) - 2 * days @ self._centroids.T
        return np.where(np.isnan(distance[:, 0]), _GAP, distance.argmin(axis=1))

    def _followers(self, labels: Ints, pattern: Ints) -> Ints:
        """Return the days that followed earlier matches of the longest ending of `pattern`."""
        for length in range(min(self._window, len(labels) - 1), 0, -1):
            runs = sliding_window_view(labels, length + 1)
            matches = (runs[:, :-1] == pattern[-length:]).all(axis=1) & (runs != _GAP).all(axis=1)
            if matches.any():
                return np.flatnonzero(matches) + length
        return np.empty(0, dtype=int)


def blended(forecast: Floats, last_error: Floats, lead_h: Floats, blend_hours: float) -> Floats:
    """Return the forecast plus the last measured error, fading linearly over `blend_hours`.

    `lead_h` is the time in hours from that measurement to each period.
    """
    if not blend_hours:
        return forecast
    return forecast + np.nan_to_num(last_error) * np.clip(1 - lead_h / blend_hours, 0, 1)
