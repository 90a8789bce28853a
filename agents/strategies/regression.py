"""The `regression` strategy, which predicts production and then optimises the bid.

The optimisation treats the predicted production and prices as certain. `learned_policy` instead
predicts the bid directly. This is Model 1 of "Renewable energy trading in day-ahead and balancing
markets", DTU course report (2024).
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from agents.agent import Agent, Bid, Setup
from agents.forecasting.catalog import price_model, production_model
from agents.forecasting.prices.costs import known_prices, opportunity_costs
from agents.forecasting.prices.model import usual_day_ahead_price
from agents.forecasting.production.model import ProductionModel
from agents.forecasting.production.rolling import (
    RegressionSettings,
    RollingRegression,
    report_features,
)
from agents.gate import Gate
from agents.models.point_bid import best_bids_mw, best_bids_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import Method, PriceModelName, PriceTarget, ProductionModelName
from markets.book import Book
from markets.settlement import settle_at
from markets.venues.offers import whole_products


@dataclass(kw_only=True)
class Regression(RegressionSettings, Agent):
    """Predicts production by regression, and makes the best bid for it at forecast prices."""

    #: The kind of regression.
    model: Literal[
        "linear", "gradient-descent", "nonlinear", "local", "lasso", "ridge", "clusters"
    ] = "linear"
    #: The model that forecasts imbalance prices.
    price_model: PriceModelName = "mean-50"
    #: Whether the price model forecasts the imbalance price's `"level"`, or its `"spread"` from
    #: the day-ahead price.
    target: PriceTarget = "spread"
    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"
    #: The model that forecasts production.
    production_model: ProductionModelName = "regression"

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        self._production: ProductionModel
        if self.production_model == "regression":
            texts = report_features(setup) if self.features is None else list(self.features)
            self._production = regression = RollingRegression(self, texts, setup)
            self.looks_ahead = regression.looks_ahead
        else:
            self._production = production_model(self.production_model, setup)
            self.looks_ahead = self.prices == "known"
        self._prices = price_model(self.price_model, setup, self.target)

    def bid(self, gate: Gate) -> Bid:
        predicted_mw = self._production.forecast(gate).point_mw
        forecast = None
        if self.prices == "known":
            day_ahead, long, short = known_prices(gate)
        else:
            forecast = self._prices.forecast(gate)
            day_ahead = usual_day_ahead_price(gate)
            long, short = forecast.prices(day_ahead)
        costs = opportunity_costs(gate, day_ahead, long, short)
        size = gate.market.product_periods
        known = whole_products(~np.isnan(predicted_mw + costs.sum(axis=0)), size)
        bid_mw = np.full(gate.periods, np.nan)
        solve = best_bids_mw if self.method == "exact" else best_bids_mw_by_mip
        if known.any():
            with suppress(NoSolutionError):
                surplus, shortfall = costs[:, known]
                bid_mw[known] = solve(
                    predicted_mw[known], surplus, shortfall, gate.capacity_mw, size
                )
        # Settle the bid at the predicted production and prices to get the expected revenue.
        book = Book.of_day_ahead(bid_mw[:, np.newaxis], day_ahead[:, np.newaxis])
        price = np.where(predicted_mw < bid_mw, short, long)[:, np.newaxis]
        journal, _ = settle_at(gate.market, book, predicted_mw[:, np.newaxis], price)
        revenue = journal.total()[:, 0]
        energy_mwh = gate.market.energy_mwh(predicted_mw)
        support = gate.producer.support or gate.market.support
        revenue = revenue + support.payment(energy_mwh, day_ahead, revenue)
        return Bid(
            bid_mw,
            forecast_mw=predicted_mw,
            fallback=np.isnan(bid_mw),
            expected_revenue=revenue - gate.market.production_fee * np.maximum(energy_mwh, 0),
            price_forecast=forecast.middle if forecast else None,
        )
