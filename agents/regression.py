"""Predict, then optimise: model 1 of the DTU course report (2024)."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from agents.agent import Bid, Setup
from agents.forecasting.costs import opportunity_costs
from agents.forecasting.prices import PriceForecaster, known_prices, usual_day_ahead_price
from agents.forecasting.rolling import RollingRegression, report_features
from agents.gate import Gate
from agents.models.point_bid import best_bids_mw, best_bids_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import Method, PriceModel, PriceTarget
from markets.offers import whole_products
from markets.settlement import settle


@dataclass(kw_only=True)
class Regression(RollingRegression):
    """Predicts production by regression, and makes the best bid for it at forecast prices."""

    model: Literal[
        "linear", "gradient-descent", "nonlinear", "local", "lasso", "ridge", "clusters"
    ] = "linear"
    price_model: PriceModel = "mean-50"
    target: PriceTarget = "spread"
    method: Method = "exact"

    def prepare(self, setup: Setup) -> None:
        texts = report_features(setup) if self.features is None else list(self.features)
        self._prepare_model(setup, texts)
        self._prices = PriceForecaster(self.price_model, self.target, setup)

    def bid(self, gate: Gate) -> Bid:
        predicted_mw = self._predict_mw(gate, lambda: gate.history("production", self.window_days))
        outlook = None
        if self.prices == "known":
            day_ahead, long, short = known_prices(gate)
        else:
            outlook, day_ahead = self._prices.outlook(gate), usual_day_ahead_price(gate)
            long, short = (price[:, 0] for price in outlook.prices(day_ahead[:, None]))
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
        price = np.where(predicted_mw < bid_mw, short, long)
        return Bid(
            bid_mw,
            forecast_mw=predicted_mw,
            fallback=np.isnan(bid_mw),
            expected_revenue=settle(gate.market, bid_mw, predicted_mw, day_ahead, price).revenue,
            price_forecast=outlook.middle if outlook else None,
        )
