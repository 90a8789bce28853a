"""The `quantile` strategy: the classic newsvendor solution.

It bids the quantile of production at the critical fractile, which is the cost of a surplus divided
by the sum of the costs of a surplus and a shortfall. See equations 7 to 9 of Muñoz, Morales and
Pineda (2020), doi:10.1109/TPWRS.2020.2975246.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.agent import Agent, Bid, Setup
from agents.forecasting.catalog import price_model, production_model
from agents.forecasting.prices.costs import mean_costs
from agents.forecasting.prices.model import expected_costs
from agents.forecasting.production.distribution import SimilarErrors, quantile_columns
from agents.forecasting.production.model import ProductionModel
from agents.gate import Gate
from agents.models.fractile import best_bids_mw, best_bids_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import DayCount, Method, PriceModelName, ProductionModelName
from markets.arrays import Floats
from markets.errors import InputError
from markets.venues.offers import product_means, whole_products


@dataclass(kw_only=True)
class Quantile(Agent):
    """Bids the quantile of production that balances the costs of a surplus and a shortfall."""

    #: The days of history used for costs and forecast errors. Short windows give noisy fractiles.
    window_days: DayCount = 365
    #: A fixed quantile level to bid. By default the level is computed from the costs.
    fractile: Annotated[float, Field(gt=0, lt=1)] | None = None
    #: The number of past forecast errors that form the distribution. At most a quarter of the
    #: window is used.
    neighbours: Annotated[int, Field(ge=10, le=10_000)] = 400
    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"
    #: The production model. The default uses the data's quantile columns, or else past errors.
    production_model: ProductionModelName | None = None
    #: A price model that forecasts the imbalance costs. By default, past mean costs are used.
    price_model: PriceModelName | None = None

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        self._production: ProductionModel
        has_quantiles = quantile_columns(setup.producer.forecast, setup.known)
        name = self.production_model or ("quantiles" if has_quantiles else "errors")
        if name == "errors":
            self._production = SimilarErrors(setup, self.window_days, self.neighbours)
        else:
            self._production = production_model(name, setup)
        if self.price_model and self.fractile is not None:
            raise InputError("a fixed fractile needs no price_model. Leave one of the two out.")
        self._prices = self.price_model and price_model(self.price_model, setup)

    def bid(self, gate: Gate) -> Bid:
        samples_mw = self._production.forecast(gate).samples_mw
        size = gate.market.product_periods
        costs = product_means(self._costs(gate).T, size)
        known = whole_products(~np.isnan(samples_mw.sum(axis=1) + costs.sum(axis=1)), size)
        bids_mw = np.full(gate.periods, np.nan)
        if known.any():
            solve = best_bids_mw if self.method == "exact" else best_bids_mw_by_mip
            # A product has a single bid, so pool the samples of all its periods.
            pooled_mw = samples_mw[known].reshape(known.sum() // size, -1)
            surplus, shortfall = costs[known][::size].T
            with suppress(NoSolutionError):
                best_mw = solve(pooled_mw, surplus, shortfall, gate.capacity_mw)
                bids_mw[known] = np.repeat(best_mw, size)
        return Bid(bids_mw, fallback=np.isnan(bids_mw))

    def _costs(self, gate: Gate) -> Floats:
        """Return the costs of a surplus and of a shortfall, by side and period."""
        if self._prices:
            return np.maximum(expected_costs(gate, self._prices.forecast(gate)), 0)
        if self.fractile is None:
            return mean_costs(gate, self.window_days)
        return np.outer([self.fractile, 1 - self.fractile], np.ones(gate.periods))
