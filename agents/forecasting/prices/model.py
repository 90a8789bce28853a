"""What every model of the imbalance prices gives.

The long and the short price are forecast apart, as their level or as their spread: how far they
lie above day-ahead. That price is unknown at the gate, so a forecast is a function of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.forecasting.features.time_of_day import mean_by_local_time
from agents.forecasting.prices.costs import opportunity_costs, past_prices
from agents.gate import Gate
from agents.options import PriceTarget
from markets.arrays import Floats

USUAL_DAYS = 50


@dataclass(frozen=True)
class PriceForecast:
    """One day's forecast. Day-ahead prices have a row for each period and any number of columns."""

    #: The long and the short target, stacked in front of the day-ahead prices' shape.
    predict: Callable[[Floats], Floats]
    target: PriceTarget
    reads_day_ahead: bool
    is_dual: bool
    #: The day-ahead prices, and the size of the spread, that the model takes as usual, if it says.
    usual: tuple[Floats, float] | None = None

    def prices(self, day_ahead_price: Floats) -> tuple[Floats, Floats]:
        """The long and the short price that are expected at these day-ahead prices."""
        if day_ahead_price.ndim == 1:
            long, short = self.prices(day_ahead_price[:, np.newaxis])
            return long[:, 0], short[:, 0]
        long, short = self.predict(day_ahead_price) + day_ahead_price * (self.target == "spread")
        if self.is_dual:  # whatever the forecast says, the rule lets no imbalance gain
            return np.minimum(long, day_ahead_price), np.maximum(short, day_ahead_price)
        return long, short

    def middle(self, day_ahead_price: Floats) -> Floats:
        """The mean of the two prices."""
        return np.asarray(np.mean(self.prices(day_ahead_price), axis=0))

    def spread(self, day_ahead_price: Floats) -> Floats:
        """The two prices' mean less day-ahead, before the rule limits either."""
        if day_ahead_price.ndim == 1:
            return self.spread(day_ahead_price[:, np.newaxis])[:, 0]
        mean = self.predict(day_ahead_price).mean(axis=0)
        return np.asarray(mean - day_ahead_price if self.target == "level" else mean)


class PriceModel(ABC):
    """It learns as the days pass, so call `forecast` once at each gate."""

    @abstractmethod
    def forecast(self, gate: Gate) -> PriceForecast:
        """The forecast for the delivery day, with NaN where history gives none."""


def past_targets(gate: Gate, target: PriceTarget, days: float) -> Floats:
    """The long and the short target over `gate.history`, stacked."""
    day_ahead, long, short = past_prices(gate, days)
    return np.array([long, short]) - (day_ahead if target == "spread" else 0)


def usual_day_ahead_price(gate: Gate) -> Floats:
    """The recent mean at each time of day."""
    return mean_by_local_time(gate, gate.history("day_ahead_price", USUAL_DAYS))


def expected_costs(gate: Gate, forecast: PriceForecast) -> Floats:
    """Each period's costs of a surplus and a shortfall, at the usual day-ahead price."""
    day_ahead = usual_day_ahead_price(gate)
    return opportunity_costs(gate, day_ahead, *forecast.prices(day_ahead))
