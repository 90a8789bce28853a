"""The interface of the imbalance price models in `recent`, `regression` and `ensemble`.

The long price (received for a surplus) and the short price (paid for a shortfall) are forecast
separately, either as levels or as spreads over the day-ahead price. The day-ahead price is unknown
at gate closure, so a forecast is a function of it.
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
    """One day's imbalance prices per MWh, as a function of the day-ahead price.

    The methods take day-ahead prices with a row for each period and any number of columns.
    """

    #: Maps day-ahead prices to the long and the short target, stacked on a new first axis.
    predict: Callable[[Floats], Floats]
    target: PriceTarget
    #: True if the predicted target depends on the day-ahead price.
    reads_day_ahead: bool
    #: True if the settlement rule never pays better than the day-ahead price.
    is_dual: bool
    #: The model's typical day-ahead prices and typical size of the spread, if it has them.
    usual: tuple[Floats, float] | None = None

    def prices(self, day_ahead_price: Floats) -> tuple[Floats, Floats]:
        """Return the expected long and short prices at these day-ahead prices."""
        if day_ahead_price.ndim == 1:
            long, short = self.prices(day_ahead_price[:, np.newaxis])
            return long[:, 0], short[:, 0]
        long, short = self.predict(day_ahead_price) + day_ahead_price * (self.target == "spread")
        if self.is_dual:  # under dual pricing, an imbalance can never beat the day-ahead price
            return np.minimum(long, day_ahead_price), np.maximum(short, day_ahead_price)
        return long, short

    def middle(self, day_ahead_price: Floats) -> Floats:
        """Return the mean of the expected long and short prices."""
        return np.asarray(np.mean(self.prices(day_ahead_price), axis=0))

    def spread(self, day_ahead_price: Floats) -> Floats:
        """Return the two prices' mean minus the day-ahead price, before any dual-price limits."""
        if day_ahead_price.ndim == 1:
            return self.spread(day_ahead_price[:, np.newaxis])[:, 0]
        mean = self.predict(day_ahead_price).mean(axis=0)
        return np.asarray(mean - day_ahead_price if self.target == "level" else mean)


class PriceModel(ABC):
    """A model of the imbalance prices. It learns over time, so call `forecast` once per gate."""

    @abstractmethod
    def forecast(self, gate: Gate) -> PriceForecast:
        """Return the forecast for the delivery day, with NaN where history is insufficient."""


def past_targets(gate: Gate, target: PriceTarget, days: float) -> Floats:
    """Return the long and short prices of the last `days`, stacked, as levels or spreads."""
    day_ahead, long, short = past_prices(gate, days)
    return np.array([long, short]) - (day_ahead if target == "spread" else 0)


def usual_day_ahead_price(gate: Gate) -> Floats:
    """Return the 50-day mean day-ahead price at each delivery period's local time."""
    return mean_by_local_time(gate, gate.history("day_ahead_price", USUAL_DAYS))


def expected_costs(gate: Gate, forecast: PriceForecast) -> Floats:
    """Return the surplus and shortfall costs per MWh by period, at the usual day-ahead price."""
    day_ahead = usual_day_ahead_price(gate)
    return opportunity_costs(gate, day_ahead, *forecast.prices(day_ahead))
