"""The `adaptive` strategy, which learns how to bid under any settlement rule.

It forecasts production and the spread between the imbalance and day-ahead prices, and measures what
an imbalance costs under the market's rules. It then picks the bid with the lowest expected loss
from a grid around its forecast. docs/methods/adaptive.md describes the method.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.agent import Agent, Bid, Setup
from agents.forecasting.catalog import price_model, production_model
from agents.forecasting.features.every_column import every_feature
from agents.forecasting.features.matrix import Features
from agents.forecasting.prices.cost_curve import CostCurve, measure_costs
from agents.forecasting.prices.ensemble import SpreadEnsemble
from agents.forecasting.prices.model import (
    PriceForecast,
    PriceModel,
    past_targets,
    usual_day_ahead_price,
)
from agents.forecasting.production.ensemble import ProductionEnsemble
from agents.forecasting.production.model import ProductionForecast, ProductionModel
from agents.forecasting.schedule import Schedule
from agents.gate import Gate
from agents.models.discrete_bid import best_curves_mw, best_curves_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import Method, PriceModelName, ProductionModelName
from markets.arrays import Floats, nan_mean, without_gaps
from markets.market import Market
from markets.venues.offers import Curves, bid_limits_mw, product_means

_COST_DAYS = 7
_SIZE_DAYS = 30
_TIE = 1e-6  # a small cost per MWh that breaks ties towards the forecast
# Candidate bids as offsets from the forecast, in shares of the risk limit. Densest near zero.
_BID_OFFSETS = np.sinh(np.linspace(-3.5, 3.5, 81)) / np.sinh(3.5)
# Day-ahead prices to solve for, as offsets from the usual price, in multiples of the usual spread.
_PRICE_OFFSETS = np.sinh(np.linspace(-3, 3, 25))
# The forecast spread, relative to its usual size, at which the bid reaches the risk limit.
_FULL_SPREAD = 0.5


@dataclass(kw_only=True)
class Adaptive(Agent):
    """Learns production and prices from all columns, weighting models by past performance."""

    #: The largest difference between the bid and the agent's forecast, as a share of capacity.
    risk_limit: Annotated[float, Field(gt=0, le=1)] = 0.3
    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"
    #: The model that forecasts production.
    production_model: ProductionModelName = "ensemble"
    #: The model that forecasts imbalance prices.
    price_model: PriceModelName = "ensemble"

    allows_for_impact = True
    default_intraday = default_dispatch = "adaptive"
    stops_when_it_may = True

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        self._production: ProductionModel
        self._prices: PriceModel
        if self.production_model == self.price_model:  # two ensembles share their features
            features = Features(every_feature(setup), setup)
            self._production = ProductionEnsemble(features, setup)
            self._prices = SpreadEnsemble(features, setup)
        else:
            self._production = production_model(self.production_model, setup)
            self._prices = price_model(self.price_model, setup)
        self._rules: Market | None = None
        self._costs: CostCurve | None = None

    def bid(self, gate: Gate) -> Bid:
        if (costs := self._current_costs(gate)) is None:
            return Bid(np.full(gate.periods, np.nan), fallback=np.ones(gate.periods))
        prices = self._prices.forecast(gate)
        usual_price, spread_size = prices.usual or _usual_prices(gate)
        risk_penalty = self._risk_penalty(gate, costs, spread_size)
        production = self._production.forecast(
            gate, lambda error_mw: costs.neutral(error_mw) + risk_penalty * error_mw**2
        )
        steps, solved_prices = _price_steps(gate.market, prices, usual_price, spread_size)
        choices_mw = self._choices_mw(gate, production.point_mw)
        spreads = without_gaps(prices.spread(solved_prices))
        losses = _expected_losses(gate.market, choices_mw, production, costs, risk_penalty, spreads)
        bids_mw = self._cheapest_mw(choices_mw, losses)
        return Bid(
            Curves(steps, bids_mw) if steps.shape[1] > 1 else bids_mw[:, 0],
            forecast_mw=production.point_mw,
            fallback=np.isnan(bids_mw[:, 0]),
            price_forecast=lambda price: price + prices.spread(price),
        )

    def _current_costs(self, gate: Gate) -> CostCurve | None:
        """Return the imbalance cost curve, measured again weekly and after any rule change."""
        if gate.market is not self._rules:
            self._rules = gate.market
            self._measurements = Schedule(_COST_DAYS)
        if self._measurements.is_due(gate.day_number) and (measured := measure_costs(gate)):
            self._costs = measured
            self._measurements.done(gate.day_number)
        return self._costs

    def _risk_penalty(self, gate: Gate, costs: CostCurve, spread_size: float) -> float:
        """Return the weight of a quadratic penalty on deliberate imbalance.

        The penalty adds only the curvature that the market's imbalance costs do not already have.
        """
        limit_mw = self.risk_limit * gate.capacity_mw
        curvature = float(costs.neutral(np.array([-limit_mw, limit_mw])).mean()) / limit_mw**2
        return max(_FULL_SPREAD * spread_size / (2 * limit_mw) - curvature, 0)

    def _choices_mw(self, gate: Gate, point_mw: Floats) -> Floats:
        """Return the candidate bids within the risk and market limits, by period and candidate."""
        data_forecast_mw = np.full(gate.periods, np.nan)
        if gate.has("forecast"):
            data_forecast_mw = gate.forecast()
        limits_mw = bid_limits_mw(gate.market, data_forecast_mw[:, np.newaxis], gate.capacity_mw)
        middle_mw = product_means(point_mw, gate.market.product_periods)[:, np.newaxis]
        return np.asarray(
            np.clip(middle_mw + self.risk_limit * gate.capacity_mw * _BID_OFFSETS, *limits_mw)
        )

    def _cheapest_mw(self, choices_mw: Floats, losses: Floats) -> Floats:
        """Return the bids with the lowest loss, by period and price step. NaN where unsolved."""
        bids_mw = np.full(losses.shape[:2], np.nan)
        known = ~np.isnan(losses.sum(axis=(1, 2)))
        solve = best_curves_mw if self.method == "exact" else best_curves_mw_by_mip
        with suppress(NoSolutionError):
            bids_mw[known] = solve(choices_mw[known], losses[known])
        return bids_mw


def _usual_prices(gate: Gate) -> tuple[Floats, float]:
    """Return the usual day-ahead price per period, and the recent mean absolute spread."""
    size = nan_mean(np.abs(past_targets(gate, "spread", _SIZE_DAYS).mean(axis=0)))
    return usual_day_ahead_price(gate), float(size) if size > 0 else 1.0


def _price_steps(
    market: Market, prices: PriceForecast, usual_price: Floats, spread_size: float
) -> tuple[Floats, Floats]:
    """Return each step's starting price and the price that it is solved for, by period and step."""
    offsets = _PRICE_OFFSETS if prices.reads_day_ahead else np.zeros(1)
    usual_price = product_means(without_gaps(usual_price), market.product_periods)
    solved = usual_price[:, np.newaxis] + spread_size * offsets
    steps = np.insert((solved[:, 1:] + solved[:, :-1]) / 2, 0, market.price_floor, axis=1)
    return np.clip(steps, market.price_floor, market.price_cap), solved


def _expected_losses(
    market: Market,
    choices_mw: Floats,
    production: ProductionForecast,
    costs: CostCurve,
    risk_penalty: float,
    spreads: Floats,
) -> Floats:
    """Return the expected loss per hour, by period, price step and candidate bid.

    Losses are averaged over the periods of each product.
    """
    point_mw = production.point_mw[:, np.newaxis]
    # The axes are period, choice and sample.
    imbalance_mw = production.samples_mw[:, np.newaxis, :] - choices_mw[:, :, np.newaxis]
    neutral = costs.neutral(imbalance_mw).mean(axis=2) + risk_penalty * (choices_mw - point_mw) ** 2
    neutral += _TIE * np.abs(choices_mw - product_means(point_mw, market.product_periods))
    exposed_mw = costs.exposed_mw(imbalance_mw).mean(axis=2)
    earned = spreads[:, :, np.newaxis] * exposed_mw[:, np.newaxis, :]
    return product_means(neutral[:, np.newaxis, :] - earned, market.product_periods)
