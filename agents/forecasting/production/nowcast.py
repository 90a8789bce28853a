"""A short-term production forecast for intraday trading.

Forecast errors persist for hours, so an `OnlineRidge` regression on the latest published errors
corrects the latest forecast.
"""

import numpy as np

from agents.forecasting.online import OnlineRidge
from agents.venue_gates import IntradayGate
from markets.arrays import Floats, Ints, nan_mean
from markets.settings import HOUR_S

_HALF_LIFE_DAYS = 120
_PRIOR_DAYS = 0.5
_WINDOW_HOURS = (1, 3, 12)
_FADING_HOURS = 6
_FEATURES = 2 * (2 + len(_WINDOW_HOURS)) + 3


class Nowcast:
    """The nowcast for one intraday venue. Without a forecast column, it uses production alone."""

    def __init__(self) -> None:
        self._ridge = OnlineRidge(_FEATURES, _HALF_LIFE_DAYS, _PRIOR_DAYS)
        #: The nowcast's mean absolute error, with more weight on recent days.
        self.error_mw = 0.0
        self._weight = 0.0

    def now_mw(self, gate: IntradayGate) -> Floats:
        """Return the expected production in MW for each period that the gate trades."""
        periods = np.arange(gate.delivery.start, gate.delivery.stop)
        latest_mw, rows = _features(gate, periods, np.array([gate.metered_periods]), None)
        return self._predict(gate, latest_mw, rows)

    def learn(self, gate: IntradayGate, periods: Ints, closes_s: Ints, known: Ints) -> Floats:
        """Train on one past day, and return the MW that were predicted for it before training.

        Parameters
        ----------
        periods
            The day's traded periods.
        closes_s
            The gate closure time for each period, in seconds.
        known
            The number of periods whose production was published by each gate closure.
        """
        latest_mw, rows = _features(gate, periods, known, closes_s)
        predicted_mw = self._predict(gate, latest_mw, rows)
        real_mw = gate.read("production", periods)
        self._ridge.learn(rows, real_mw - latest_mw)
        error_mw = float(nan_mean(np.abs(real_mw - predicted_mw)))
        if not np.isnan(error_mw):
            self._weight = 0.97 * self._weight + 1
            self.error_mw += (error_mw - self.error_mw) / self._weight
        return predicted_mw

    def _predict(self, gate: IntradayGate, latest_mw: Floats, rows: Floats) -> Floats:
        return np.clip(latest_mw + self._ridge.predict(rows), 0, gate.capacity_mw)


def _features(
    gate: IntradayGate, periods: Ints, known: Ints, closes_s: Ints | None
) -> tuple[Floats, Floats]:
    """Return each period's latest forecast and features, given `known` published outcomes."""
    per_hour = HOUR_S // gate.calendar.period_s
    # The newest published period comes first.
    recent = known[:, np.newaxis] - 1 - np.arange(_WINDOW_HOURS[-1] * per_hour)
    if gate.has("forecast"):
        then_s = None if closes_s is None else closes_s[:, np.newaxis]
        latest_mw = gate.latest("forecast", periods, closes_s)
        expected_mw = gate.latest("forecast", recent, then_s)
        revision_mw = latest_mw - gate.read("forecast", periods)
    else:
        latest_mw = revision_mw = np.zeros(len(periods))
        expected_mw = np.zeros(recent.shape)
    errors_mw = gate.read("production", recent) - expected_mw
    means_mw = [nan_mean(errors_mw[:, : hours * per_hour]) for hours in _WINDOW_HOURS]
    recent_errors_mw = np.column_stack([errors_mw[:, :2], *means_mw])
    # Recent errors are more informative at short lead times.
    nearness = np.exp((known - periods) / (per_hour * _FADING_HOURS))[:, np.newaxis]
    faded_mw = recent_errors_mw * nearness
    ramp_mw = latest_mw - expected_mw[:, 0]
    rows = [
        np.broadcast_to(recent_errors_mw, faded_mw.shape),
        faded_mw,
        latest_mw,
        revision_mw,
        ramp_mw,
    ]
    return latest_mw, np.column_stack(rows)
