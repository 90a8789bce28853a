"""An ensemble forecast of the spread: the mean of the two imbalance prices minus day-ahead.

A positive spread makes a shortfall more expensive than a surplus. Five online ridge regressions and
a zero forecast are weighted by their past profit, using the tools in `online`. A bid moves in
proportion to the forecast f, at a cost that grows with its square, so profit is scored as
2·f·spread − f². Prices are divided by the spread's recent size, so that one year of extreme prices
does not dominate the fit.
"""

from typing import NamedTuple

import numpy as np

from agents.agent import Setup
from agents.forecasting.features.matrix import Features
from agents.forecasting.features.time_of_day import daily_waves, on_earlier_days
from agents.forecasting.online import EnsembleWeights, OnlineRidge, replay_days
from agents.forecasting.prices.costs import past_prices
from agents.forecasting.prices.model import PriceForecast, PriceModel
from agents.forecasting.sharing import SharedLearner
from agents.gate import Gate
from markets.arrays import Floats, nan_mean, values_at, without_gaps
from markets.imbalance.balancing import Balancing
from markets.market import Market

# Each learner's half-life and prior, in days.
_LEARNERS = {
    "daily shape": (365, 5),
    "this season": (40, 5),
    "last days": (365, 10),
    "day-ahead price": (180, 5),
    "all columns": (240, 200),
}
_READ_SURPRISE = ("day-ahead price", "all columns")
_SURPRISE = 0  # the column of the day-ahead price's surprise in every learner's features
CANDIDATES = ("no view", *_LEARNERS)
_WEIGHTS_HALF_LIFE_DAYS = 240
_FORECAST_SCALE = 1.3  # scales forecasts up, so that the weights can undo some ridge shrinkage
_SPIKE = 10.0  # prices are clipped to this multiple of the spread's usual size
_MOST_DAYS = 800
_SIZE_DAYS = 30
_USUAL_DAYS = 14
_WAVES = 6
_SATURDAY = 5


class _Forecasts(NamedTuple):
    """One day's forecasts, kept until its outcome is known. The candidate is the last axis.

    A candidate's forecast is `size` × (level + slope × the day-ahead price's surprise).
    """

    features: dict[str, Floats]
    levels: Floats
    slopes: Floats
    usual_price: Floats
    size: float

    def surprise(self, day_ahead_price: Floats) -> Floats:
        """Return the day-ahead price minus its usual value, scaled. Periods are the first axis."""
        surprise = (day_ahead_price.T - self.usual_price).T / self.size
        return np.asarray(without_gaps(np.clip(surprise, -_SPIKE, _SPIKE)))


class _Mix(NamedTuple):
    """The delivery day's forecasts, and the weights of the candidates that made them."""

    day_forecasts: _Forecasts
    weights: Floats
    half_gap: Floats


class SpreadEnsemble(PriceModel):
    """The `"ensemble"` price model.

    When the market's rules change, it is retrained on the history as priced by the new rules.
    """

    def __init__(self, features: Features, setup: Setup) -> None:
        self._mix = SharedLearner(
            _Learners(features).mix, setup, features.settings, features.columns
        )
        self._market: Market | None = None

    def forecast(self, gate: Gate) -> PriceForecast:
        is_new_rule = gate.market is not self._market
        self._market = gate.market
        balancing = Balancing(gate.market, gate.columns)
        day_forecasts, weights, half_gap = self._mix(
            gate, is_new_rule, rules=balancing.price_settings, columns=balancing.price_columns
        )
        gate.record("reliance", stage="prices", candidate=CANDIDATES, weight=weights)
        level = day_forecasts.levels @ weights
        slope = float(day_forecasts.slopes @ weights)

        def predict(price: Floats) -> Floats:
            middle = day_forecasts.size * (
                level[:, np.newaxis] + slope * day_forecasts.surprise(price)
            )
            return np.array([middle - half_gap, middle + half_gap])

        is_dual = gate.market.imbalance_never_pays
        return PriceForecast(
            predict, "spread", bool(slope), is_dual, (day_forecasts.usual_price, day_forecasts.size)
        )


class _Learners:
    """The candidates' regressions, and their out-of-sample performance."""

    def __init__(self, features: Features) -> None:
        self._features = features

    def mix(self, gate: Gate, is_new_rule: bool) -> _Mix:
        if is_new_rule:
            self._begin(gate)
        reach_days = gate.day_number - self._learned + _SIZE_DAYS + 3
        day_ahead, long, short = past_prices(gate, reach_days)
        spread = np.full(gate.delivery.stop, np.nan)
        spread[gate.past(reach_days)] = (long + short) / 2 - day_ahead
        self._catch_up(gate, spread)
        day_forecasts = self._pending.get(gate.day_number) or _zero_forecasts(gate.periods)
        recent_gaps = (short - long)[-_SIZE_DAYS * gate.calendar.periods_per_day :]
        half_gap = without_gaps(nan_mean(recent_gaps)) / 2
        return _Mix(day_forecasts._replace(features={}), self._weights.weights(), half_gap)

    def _begin(self, gate: Gate) -> None:
        self._models: dict[str, OnlineRidge] = {}
        self._weights = EnsembleWeights.of(len(CANDIDATES), 8, _WEIGHTS_HALF_LIFE_DAYS)
        self._next_day = self._learned = max(0, gate.day_number - _MOST_DAYS)
        self._pending: dict[int, _Forecasts] = {}
        # The history's rows are far quicker to build at once than day by day.
        first = int(gate.calendar.day_bounds[self._next_day])
        self._features.rows(gate, slice(first, gate.delivery.stop))

    def _catch_up(self, gate: Gate, spread: Floats) -> None:
        """Learn from newly published days, and forecast each day up to the delivery day."""
        price = gate.published("day_ahead_price")
        for known_days, day in replay_days(gate, self._next_day, self._learned):
            for known in known_days:
                periods = gate.calendar.periods_of(known)
                if known in self._pending:
                    self._learn(self._pending.pop(known), spread[periods], price[periods])
            self._learned = known_days.stop
            day_forecasts = self._forecast_day(gate, day, spread, price)
            if day_forecasts is not None:
                self._pending[day] = day_forecasts
        self._next_day = gate.day_number + 1

    def _forecast_day(
        self, gate: Gate, day: int, spread: Floats, price: Floats
    ) -> _Forecasts | None:
        """Return the candidates' forecasts for `day`, or None if there is too little history."""
        calendar = gate.calendar
        per_day = gate.calendar.periods_per_day
        periods = calendar.periods_of(day)
        published = spread[: gate.known_periods("outcome", day)]
        size = float(nan_mean(np.abs(published[-_SIZE_DAYS * per_day :])))
        days_back = min(_USUAL_DAYS, min(periods.start, len(price)) // per_day)
        if not days_back or not size > 0:
            return None
        hour = calendar.local_hour[periods]
        by_day = price[: periods.start][-days_back * per_day :].reshape(days_back, per_day)
        usual_price = nan_mean(by_day.T).take(np.arange(len(hour)), mode="clip")

        clock = _clock_features(hour, bool(calendar.weekday_of(day) >= _SATURDAY), per_day)
        recent = _recent_features(published, periods, per_day, size)
        profile = (usual_price - nan_mean(usual_price)) / size
        parts = (
            [clock],
            [clock],
            [recent],
            [profile],
            [profile, recent, clock, self._features.rows(gate, periods)],
        )
        unknown_surprise = zero_forecast = np.zeros(len(hour))
        features = {
            name: np.column_stack([unknown_surprise, *columns])
            for name, columns in zip(_LEARNERS, parts, strict=True)
        }
        if not self._models:
            self._models = {n: OnlineRidge(features[n].shape[1], *_LEARNERS[n]) for n in _LEARNERS}
        levels = [model.predict(features[name]) for name, model in self._models.items()]
        # An offer may not fall as the price rises.
        slopes = [min(model.slope(_SURPRISE), 0) for model in self._models.values()]
        return _Forecasts(
            features,
            _FORECAST_SCALE * np.column_stack([zero_forecast, *levels]),
            _FORECAST_SCALE * np.array([0, *slopes]),
            usual_price,
            size,
        )

    def _learn(self, day_forecasts: _Forecasts, spread: Floats, price: Floats) -> None:
        """Update the regressions and the ensemble's weights with one day's outcome."""
        real = np.clip(spread / day_forecasts.size, -_SPIKE, _SPIKE)
        surprise = day_forecasts.surprise(price)
        for name in _READ_SURPRISE:
            day_forecasts.features[name][:, _SURPRISE] = surprise
        for name, model in self._models.items():
            model.learn(day_forecasts.features[name], real)
        if (known := ~np.isnan(real)).any():
            forecasts = (day_forecasts.levels + np.outer(surprise, day_forecasts.slopes))[known]
            mixes = self._weights.mixes
            earned = 2 * mixes @ (real[known] @ forecasts)
            paid = ((mixes @ (forecasts.T @ forecasts)) * mixes).sum(axis=1)
            self._weights.add((earned - paid) / len(real))


def _zero_forecasts(periods: int) -> _Forecasts:
    """Return a zero forecast from every candidate."""
    count = len(CANDIDATES)
    return _Forecasts(
        {}, np.zeros((periods, count)), np.zeros(count), np.full(periods, np.nan), 1.0
    )


def _clock_features(hour: Floats, is_weekend: bool, per_day: int) -> Floats:
    """Return daily waves, the fraction of the hour, a weekend flag and a dummy for each period."""
    dummies = hour[:, np.newaxis] == np.arange(per_day) * 24 / per_day
    weekend = np.full(len(hour), is_weekend)
    return np.column_stack([*daily_waves(hour, _WAVES), hour % 1, weekend, dummies])


def _recent_features(published: Floats, periods: slice, per_day: int, size: float) -> Floats:
    """Return the spread's means over recent hours and days, and at the same time of day."""
    first = max(0, len(published) - (_USUAL_DAYS + 3) * per_day)
    recent = np.clip(published[first:] / size, -_SPIKE, _SPIKE)
    means = [nan_mean(recent[-round(days * per_day) :]) for days in (1 / 8, 1, 3, 10)]
    earlier = on_earlier_days(np.arange(periods.start, periods.stop), 2, _USUAL_DAYS, per_day)
    same_time = values_at(recent, earlier - first)
    return np.column_stack(
        [np.tile(means, (len(same_time), 1)), nan_mean(same_time[:, :3]), nan_mean(same_time)]
    )
