"""Imbalance price forecasts from a linear model or a radial basis function network.

The candidate features are r1 to r11 of Bertrand and Papavasiliou (2017), "Optimal dispatch of wind
farms facing market prices". `features.selection` chooses among them.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.linear_model import Ridge

from agents.agent import Setup
from agents.forecasting.features.matrix import Features
from agents.forecasting.features.selection import select_features
from agents.forecasting.prices.model import PriceForecast, PriceModel, past_targets
from agents.forecasting.schedule import Schedule
from agents.forecasting.sharing import shared_fit
from agents.gate import Gate
from agents.options import PriceTarget
from markets.arrays import Floats

_WINDOW_DAYS = 365
_LEAST_DAYS = 14
_REFIT_DAYS = 7
_SELECT_DAYS = 30
_CENTROIDS = 20
_CLUSTERED_ROWS = 3000
_RIDGE = 1e-3
_COLUMNS = ("generation_forecast", "load_forecast", "solar_forecast")
_BUILT_IN = ("day_ahead_price", "time_of_year", "time_of_day", "last_day_mean")
_DAY_AHEAD = 0


class PriceRegression(PriceModel):
    """The `"linear"` and `"rbfn"` price models.

    They are refitted weekly on the last year of data, and their features are reselected monthly.
    """

    def __init__(self, setup: Setup, target: PriceTarget, *, is_linear: bool) -> None:
        wind = [setup.producer.forecast + suffix for suffix in ("", "_q10", "_q90")]
        texts = [name for name in (*_COLUMNS, *wind) if setup.known.get(name) == "day-ahead"]
        if "gas_price" in setup.known:
            texts.append("mean(gas_price, 4d)")
        self._features = Features(texts, setup)
        self._target = target
        self._is_linear = is_linear
        self._refits = Schedule(_REFIT_DAYS)
        self._selections = Schedule(_SELECT_DAYS)
        self._chosen: list[int] = []
        self._model: Callable[[Floats], Floats] | None = None

    def forecast(self, gate: Gate) -> PriceForecast:
        targets = past_targets(gate, self._target, _WINDOW_DAYS)
        if self._refits.is_due(gate.day_number):
            self._fit(gate, targets)
        model = self._model
        chosen = self._chosen
        rows = self._rows(gate, gate.delivery, targets)

        def predict(day_ahead_price: Floats) -> Floats:
            if model is None:
                return np.full((2, *day_ahead_price.shape), np.nan)
            table = np.repeat(rows, day_ahead_price.shape[1], axis=0)
            table[:, _DAY_AHEAD] = day_ahead_price.ravel()
            return model(table[:, chosen]).T.reshape(2, *day_ahead_price.shape)

        is_dual = gate.market.imbalance_never_pays
        return PriceForecast(predict, self._target, _DAY_AHEAD in chosen, is_dual)

    def _rows(self, gate: Gate, periods: slice, targets: Floats) -> Floats:
        """Return all candidate features for `periods`: `_BUILT_IN` first, then the data's."""
        calendar = gate.calendar
        middle = targets.mean(axis=0)
        sums, counts = (np.append(0, np.nancumsum(v)) for v in (middle, ~np.isnan(middle)))
        stop = (
            gate.known_periods("outcome", calendar.day_of[periods]) - gate.past(_WINDOW_DAYS).start
        )
        start, stop = (np.maximum(stop - back, 0) for back in (calendar.periods_per_day, 0))
        with np.errstate(invalid="ignore"):
            last_day = (sums[stop] - sums[start]) / (counts[stop] - counts[start])
        times = calendar.start_s[periods].astype("datetime64[s]")
        of_year_s = (times - times.astype("datetime64[Y]")).astype(float)
        built_in = [gate.read("day_ahead_price", periods), of_year_s, calendar.local_hour[periods]]
        return np.column_stack([*built_in, last_day, self._features.rows(gate, periods)])

    def _fit(self, gate: Gate, targets: Floats) -> None:
        rows = self._rows(gate, gate.past(_WINDOW_DAYS), targets)
        least = _LEAST_DAYS * gate.calendar.periods_per_day
        if self._selections.is_due(gate.day_number):
            usable = np.flatnonzero((~np.isnan(rows)).sum(axis=0) >= max(least, len(rows) / 2))
            kept = ~np.isnan(rows[:, usable].sum(axis=1) + targets.sum(axis=0))
            if kept.sum() < least:
                return
            found, nats = select_features(rows[kept][:, usable], targets.mean(axis=0)[kept])
            self._chosen = usable[found].tolist()
            self._model = None
            self._selections.done(gate.day_number)
            names = np.array([*_BUILT_IN, *self._features.names])[self._chosen]
            gate.record("price_features", feature=names, mutual_information=nats)
        rows = rows[:, self._chosen]
        kept = ~np.isnan(rows.sum(axis=1) + targets.sum(axis=0))
        if kept.sum() >= least:
            self._model = fit_network(rows[kept], targets.T[kept], is_linear=self._is_linear)
            self._refits.done(gate.day_number)


def fit_network(rows: Floats, targets: Floats, *, is_linear: bool) -> Callable[[Floats], Floats]:
    """Fit a ridge regression, and return a function that predicts from new rows.

    Parameters
    ----------
    rows
        The features, by period and feature. They are standardised here.
    targets
        The values to predict, by period and target.
    is_linear
        True regresses on the features themselves, and False on Gaussian basis functions around
        k-means centroids.
    """
    mean = rows.mean(axis=0)
    deviation = np.maximum(rows.std(axis=0), 1e-12)
    basis = np.asarray if is_linear else _gaussians((rows - mean) / deviation)
    ridge = Ridge(len(rows) * (1e-10 if is_linear else _RIDGE))
    ridge.fit(basis((rows - mean) / deviation), targets)
    # `Ridge.predict` would reject rows that contain NaN.
    return lambda new: ridge.intercept_ + basis((new - mean) / deviation) @ ridge.coef_.T


@shared_fit
def _centroids(sample: Floats, count: int) -> Floats:
    return np.asarray(KMeans(count, n_init=1, random_state=0).fit(sample).cluster_centers_)


def _gaussians(rows: Floats) -> Callable[[Floats], Floats]:
    sample = rows[:: len(rows) // _CLUSTERED_ROWS + 1]
    count = min(_CENTROIDS, len(np.unique(sample, axis=0)))
    centroids = _centroids(sample, count)
    # Each Gaussian's width is the distance to the second nearest centroid, so that they overlap.
    sigma = np.maximum(np.sort(cdist(centroids, centroids))[:, min(2, count - 1)], 1e-6)
    return lambda new: np.exp(-cdist(new, centroids, "sqeuclidean") / (2 * sigma**2))
