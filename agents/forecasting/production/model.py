"""What every model of production gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats

#: The money that an imbalance of so many MW loses in an hour.
ImbalanceCost = Callable[[Floats], Floats]


class ProductionForecast(NamedTuple):
    """MW for each delivery period, with NaN where the model has no answer."""

    point_mw: Floats
    #: Equally likely outcomes, with a row for each period.
    samples_mw: Floats


class ProductionModel(ABC):
    """It learns as the days pass, so call `forecast` once at each gate."""

    @abstractmethod
    def forecast(self, gate: Gate, cost: ImbalanceCost = np.abs) -> ProductionForecast:
        """The delivery day's production. A model that weighs candidates does so by `cost`."""
