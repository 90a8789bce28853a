"""Three naive models that forecast imbalance prices from their recent values.

They are from section IV of Bertrand and Papavasiliou (2017), "Optimal dispatch of wind farms facing
market prices". `regression` has that paper's fitted models.
"""

import numpy as np

from agents.forecasting.features.time_of_day import latest_by_local_time, mean_by_local_time
from agents.forecasting.prices.model import USUAL_DAYS, PriceForecast, PriceModel, past_targets
from agents.gate import Gate
from agents.options import PriceModelName, PriceTarget
from markets.arrays import nan_mean, with_gaps_of

_PREVIOUS_DAYS = 7  # how far back a gap in the previous day is filled from


class RecentPrices(PriceModel):
    """A price model that repeats recent prices.

    Parameters
    ----------
    name
        `"day-mean"` uses the mean of the last published 24 hours. `"previous-day"` uses the latest
        value at the same time of day, and `"mean-50"` the 50-day mean at that time.
    target
        Whether to forecast the price's `"level"`, or its `"spread"` from the day-ahead price.
    """

    def __init__(self, name: PriceModelName, target: PriceTarget) -> None:
        self._name = name
        self._target = target

    def forecast(self, gate: Gate) -> PriceForecast:
        if self._name == "day-mean":
            sides = [
                np.full(gate.periods, nan_mean(side))
                for side in past_targets(gate, self._target, 1)
            ]
        elif self._name == "previous-day":
            sides = [
                latest_by_local_time(gate, side)
                for side in past_targets(gate, self._target, _PREVIOUS_DAYS)
            ]
        else:
            sides = [
                mean_by_local_time(gate, side)
                for side in past_targets(gate, self._target, USUAL_DAYS)
            ]
        targets = np.array(sides)[:, :, np.newaxis]
        is_dual = gate.market.imbalance_never_pays
        return PriceForecast(
            lambda price: with_gaps_of(targets, price), self._target, False, is_dual
        )
