"""The `expected-value` strategy, which bids the production forecast.

This is the usual baseline against which other strategies are compared.
"""

from dataclasses import dataclass

import numpy as np

from agents.agent import Agent, Bid, Setup
from agents.forecasting.catalog import production_model
from agents.gate import Gate
from agents.models.point_bid import balanced_bids_mw
from agents.options import Method, ProductionModelName
from markets.arrays import Floats


@dataclass(kw_only=True)
class ExpectedValue(Agent):
    """Bids the point forecast."""

    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"
    #: A production model whose point forecast is bid in place of the data's forecast.
    production_model: ProductionModelName | None = None

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        self._production = self.production_model and production_model(self.production_model, setup)
        if not self._production:
            setup.require_forecast("forecast")

    def bid(self, gate: Gate) -> Floats | Bid:
        if not self._production:
            return balanced_bids_mw(gate.forecast(), gate.capacity_mw, self.method)
        point_mw = self._production.forecast(gate).point_mw
        bid_mw = balanced_bids_mw(point_mw, gate.capacity_mw, self.method)
        return Bid(bid_mw, forecast_mw=point_mw, fallback=np.isnan(bid_mw))
