"""The classic newsvendor: equations 7 to 9 of Muñoz, Morales and Pineda (2020)."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.agent import Agent, Bid, Setup
from agents.forecasting.costs import Costs, mean_costs
from agents.forecasting.distribution import (
    quantile_columns,
    samples_from_errors,
    samples_from_quantiles,
)
from agents.gate import Gate
from agents.models.fractile import best_bids_mw, best_bids_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import Days, Method
from markets.offers import whole_products


@dataclass(kw_only=True)
class Quantile(Agent):
    """Bids the quantile of production that balances the costs of a surplus and a shortfall."""

    window_days: Days = 365
    fractile: Annotated[float, Field(gt=0, lt=1)] | None = None
    neighbours: Annotated[int, Field(ge=10, le=10_000)] = 400
    method: Method = "exact"

    def prepare(self, setup: Setup) -> None:
        self._quantiles = quantile_columns(setup.producer.forecast, setup.known)
        for column in self._quantiles.values() or ["forecast"]:
            setup.require_forecast(column)

    def bid(self, gate: Gate) -> Bid:
        if self._quantiles:
            samples_mw = samples_from_quantiles(gate, self._quantiles)
        else:
            samples_mw = samples_from_errors(gate, self.window_days, self.neighbours)
        if self.fractile is None:
            costs = mean_costs(gate, self.window_days)
        else:
            costs = Costs(surplus=self.fractile, shortfall=1 - self.fractile)

        bids_mw = np.full(gate.periods, np.nan)
        size = gate.market.product_periods
        known = whole_products(~np.isnan(samples_mw.sum(axis=1)), size)
        if costs is not None and known.any():
            solve = best_bids_mw if self.method == "exact" else best_bids_mw_by_mip
            # One bid meets the samples of all the periods of its product.
            pooled_mw = samples_mw[known].reshape(known.sum() // size, -1)
            with suppress(NoSolutionError):
                bids_mw[known] = np.repeat(solve(pooled_mw, *costs, gate.capacity_mw), size)
        return Bid(bids_mw, fallback=np.isnan(bids_mw))
