"""Tomorrow's imbalance prices: section IV of Bertrand and Papavasiliou (2017).

The long and the short price are forecast apart, as their level or as their spread over day-ahead.
The day-ahead price is unknown at the gate, so a forecast is a function of it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.agent import Setup
from agents.forecasting.costs import past_prices
from agents.forecasting.formulas import nan_mean
from agents.gate import Gate
from agents.options import PriceModel, PriceTarget
from markets.arrays import Floats, Ints
from markets.settlement import Balancing

_USUAL_DAYS = 50
_PREVIOUS_DAYS = 7  # how far back a gap in the previous day is filled from


@dataclass(frozen=True)
class Outlook:
    """One day's forecast. Day-ahead prices have a row for each period and any number of columns."""

    #: The long and short targets, stacked in front of the day-ahead prices' shape.
    predict: Callable[[Floats], Floats]
    target: PriceTarget
    reads_day_ahead: bool
    is_dual: bool

    def prices(self, day_ahead_price: Floats) -> tuple[Floats, Floats]:
        """The long and the short price that are expected at these day-ahead prices."""
        long, short = self.predict(day_ahead_price) + day_ahead_price * (self.target == "spread")
        if self.is_dual:  # whatever the forecast says, the rule lets no imbalance gain
            return np.minimum(long, day_ahead_price), np.maximum(short, day_ahead_price)
        return long, short

    def middle(self, day_ahead_price: Floats) -> Floats:
        """The mean of the two, at one day-ahead price for each period."""
        return np.asarray(np.mean(self.prices(day_ahead_price[:, None]), axis=0)[:, 0])


class PriceForecaster:
    """One of the paper's five models."""

    def __init__(self, model: PriceModel, target: PriceTarget, setup: Setup) -> None:
        self._model, self._target, self._learned = model, target, None
        if model in ("linear", "rbfn"):
            from agents.forecasting.price_regression import PriceRegression

            self._learned = PriceRegression(setup, self._past_targets, is_linear=model == "linear")

    def outlook(self, gate: Gate) -> Outlook:
        """The forecast for the delivery day, with NaN where history gives none."""
        is_dual = gate.market.settlement == "dual"
        if self._learned:
            predict, reads_day_ahead = self._learned.predictor(gate)
            return Outlook(predict, self._target, reads_day_ahead, is_dual)
        if self._model == "day-mean":
            targets = np.repeat(nan_mean(self._past_targets(gate, 1))[:, None], gate.periods, 1)
        elif self._model == "previous-day":
            targets = np.array([_latest(gate, t) for t in self._past_targets(gate, _PREVIOUS_DAYS)])
        else:
            targets = np.array([_usual(gate, t) for t in self._past_targets(gate, _USUAL_DAYS)])
        return Outlook(lambda price: targets[..., None] + 0 * price, self._target, False, is_dual)

    def _past_targets(self, gate: Gate, days: float) -> Floats:
        day_ahead, long, short = past_prices(gate, days)
        return np.array([long, short]) - (day_ahead if self._target == "spread" else 0)


def known_prices(gate: Gate) -> tuple[Floats, Floats, Floats]:
    """The true day-ahead, long and short prices, for an agent that looks ahead."""
    balancing = Balancing(gate.market, gate.columns)
    data = {c: gate._span(c, gate._delivery, balancing.memory) for c in balancing.price_columns}
    long, short = (price[balancing.memory :] for price in balancing.historical_prices(data))
    return gate.actual("day_ahead_price"), long, short


def usual_day_ahead_price(gate: Gate) -> Floats:
    """The recent mean at each time of day."""
    return _usual(gate, gate.history("day_ahead_price", _USUAL_DAYS))


def _slots(gate: Gate, history: Floats) -> tuple[Ints, Floats, Ints]:
    """The local quarter-hour and the value of each known past period, and tomorrow's quarters."""
    stop, known = gate._past(None).stop, ~np.isnan(history)
    hours = gate._calendar.local_hour[stop - len(history) : stop]
    return (hours[known] * 4).astype(int), history[known], (gate.local_hours * 4).astype(int)


def _usual(gate: Gate, history: Floats) -> Floats:
    past, values, wanted = _slots(gate, history)
    counts = np.bincount(past, minlength=96)[wanted]
    return np.bincount(past, values, 96)[wanted] / np.where(counts, counts, np.nan)


def _latest(gate: Gate, history: Floats) -> Floats:
    past, values, wanted = _slots(gate, history)
    newest = np.full(96, -1)
    np.maximum.at(newest, past, np.arange(len(past)))
    return np.asarray(np.append(values, np.nan)[newest[wanted]])
