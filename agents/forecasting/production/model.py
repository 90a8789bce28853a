"""The interface that all day-ahead production models implement.

`agents.forecasting.catalog` creates the models by name.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats

#: A function from imbalances in MW (a surplus is positive) to their cost per hour.
ImbalanceCost = Callable[[Floats], Floats]


class ProductionForecast(NamedTuple):
    """Production in MW for each delivery period, with NaN where the model has no forecast."""

    point_mw: Floats
    #: Equally likely outcomes, with a row for each period.
    samples_mw: Floats


class ProductionModel(ABC):
    """A model of production. It learns over time, so call `forecast` once per gate."""

    @abstractmethod
    def forecast(self, gate: Gate, cost: ImbalanceCost = np.abs) -> ProductionForecast:
        """Return the forecast for the delivery day.

        An ensemble uses `cost` to weight its candidates. Other models ignore it.
        """
