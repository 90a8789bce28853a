"""The `price-taker` strategy, which optimises a bid curve over production scenarios.

For each step of the curve, it maximises expected revenue at the forecast imbalance prices,
optionally with a penalty on the worst scenarios (CVaR). `price_maker` adds the producer's price
impact. The method is from Bertrand and Papavasiliou (2017), "Optimal dispatch of wind farms facing
market prices".
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from agents.agent import Agent, Bid, Setup
from agents.forecasting.catalog import price_model, production_model
from agents.forecasting.prices.costs import opportunity_costs, past_prices
from agents.forecasting.prices.model import PriceForecast
from agents.forecasting.production.model import ProductionModel
from agents.forecasting.production.paths import PowerCurve, ProductionPaths, Source
from agents.gate import Gate
from agents.models.solver import NoSolutionError
from agents.models.stochastic_bid import BidProblem, Risk, best_bids_mw, best_bids_mw_by_mip
from agents.options import DayCount, Method, PriceModelName, PriceTarget, ProductionModelName
from markets import Curves, InputError
from markets.arrays import Floats
from markets.settings import read_points
from markets.venues.offers import product_means, whole_products

_STEPS = 24
_RECENT_DAYS = 60


def _power_curve(value: object) -> PowerCurve | None:
    """Parse and validate the `power_curve` key."""
    if value is None:
        return None
    points = read_points(value, "[[3, 0], [12, 1], [25, 1], [26, 0]]: m/s, load factor")
    if not all(0 <= load <= 1 for _, load in points):
        raise InputError(
            "the second numbers of the pairs are load factors, from 0 to 1. "
            "Divide them by the capacity."
        )
    return points


@dataclass(kw_only=True)
class PriceTaker(Agent):
    """Bids the curve with the best expected revenue, assuming that it cannot move the price."""

    #: The model that forecasts imbalance prices.
    price_model: PriceModelName = "mean-50"
    #: Whether the price model forecasts the imbalance price's `"level"`, or its `"spread"` from
    #: the day-ahead price.
    target: PriceTarget = "spread"
    #: Which forecast errors to model: those of `"power"`, or those of `wind_speed_forecast` against
    #: `wind_speed`.
    source: Source = "auto"
    #: Pairs of wind speed in m/s and load factor, such as `[[3, 0], [12, 1], [25, 1], [26, 0]]`. By
    #: default the curve is fitted to the data.
    power_curve: Annotated[PowerCurve | None, BeforeValidator(_power_curve)] = None
    #: The number of production scenarios to draw.
    scenarios: Annotated[int, Field(ge=2, le=5000)] = 100
    #: The days of history used to fit the model of forecast errors. With fewer than ten complete
    #: days, the agent uses the fallback bid.
    window_days: DayCount = 365
    #: The number of days between refits.
    refit_days: DayCount = 30
    #: The weight on CVaR, each period's mean imbalance cost in its worst scenarios. 0 is
    #: risk-neutral.
    cvar_weight: Annotated[float, Field(ge=0, le=1)] = 0.0
    #: The quantile of cost beyond which scenarios count towards CVaR.
    cvar_level: Annotated[float, Field(ge=0, lt=1)] = 0.95
    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"
    #: The model that forecasts production.
    production_model: ProductionModelName = "arma"

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        self._prices = price_model(self.price_model, setup, self.target)
        self._production: ProductionModel
        if self.production_model == "arma":
            self._production = ProductionPaths(
                setup,
                self.source,
                self.power_curve,
                self.window_days,
                self.refit_days,
                self.scenarios,
            )
        else:
            self._production = production_model(self.production_model, setup)

    def bid(self, gate: Gate) -> Bid:
        production = self._production.forecast(gate)
        beta = self._beta(gate)
        samples_mw = np.sort(production.samples_mw)
        forecast = self._prices.forecast(gate)
        steps, day_ahead = _price_steps(gate, forecast, beta)
        by_step = [prices.T for prices in (day_ahead, *forecast.prices(day_ahead))]
        # The axes are side (surplus, shortfall), price step, period and scenario.
        costs = opportunity_costs(gate, *by_step)[:, :, :, np.newaxis]
        if self.cvar_weight:
            deviations = _cost_deviations(gate, samples_mw.shape[1])
            costs = _convex(costs + deviations[:, np.newaxis, np.newaxis, :])
        size = gate.market.product_periods
        inputs = samples_mw.sum(axis=1) + costs.sum(axis=(0, 1, 3)) + beta
        known = whole_products(~np.isnan(inputs), size)
        bids_mw = np.full(steps.shape, np.nan)
        if known.any():
            risk = Risk(self.cvar_weight, self.cvar_level)
            surplus, shortfall = costs[:, :, known]
            problem = BidProblem(
                samples_mw[known], surplus, shortfall, beta, gate.capacity_mw, risk, size
            )
            solve = best_bids_mw if self.method == "exact" else best_bids_mw_by_mip
            with suppress(NoSolutionError):
                bids_mw[known] = solve(problem).T
        # Quantity must not fall as the price rises, so average the two non-decreasing envelopes.
        from_below = np.maximum.accumulate(bids_mw, axis=1)
        from_above = np.minimum.accumulate(bids_mw[:, ::-1], axis=1)[:, ::-1]
        return Bid(
            Curves(steps, (from_below + from_above) / 2),
            forecast_mw=production.point_mw,
            fallback=np.isnan(bids_mw[:, 0]),
            price_forecast=forecast.middle,
        )

    def _beta(self, gate: Gate) -> float:
        """Return the assumed price impact per MW, which is zero for a price taker."""
        return 0.0


def _price_steps(gate: Gate, forecast: PriceForecast, beta: float) -> tuple[Floats, Floats]:
    """Return each step's starting price and the price that it is solved for, by period and step."""
    floor = np.full((gate.periods, 1), gate.market.price_floor)
    if forecast.reads_day_ahead:
        recent = gate.history("day_ahead_price", _RECENT_DAYS)
        levels = np.linspace(0, 1, _STEPS)
        edges = levels
        if np.isfinite(recent).any():
            edges = np.quantile(recent[~np.isnan(recent)], levels)
        edges = np.tile(edges, (gate.periods, 1))
    elif forecast.target == "level":  # span the prices from a zero bid to a full-capacity bid
        long, short = forecast.predict(floor)
        reach = gate.market.imbalance_fee - 2 * beta * gate.capacity_mw
        low = np.minimum(long, short) - reach
        high = np.maximum(long, short) + reach
        edges = np.nan_to_num(low + (high - low) * np.linspace(0, 1, _STEPS))
        edges = product_means(edges, gate.market.product_periods)
    else:  # the spread does not depend on the day-ahead price, so one step is enough
        return floor, np.zeros_like(floor)
    solved = np.hstack([edges[:, :1] - 1, (edges[:, 1:] + edges[:, :-1]) / 2, edges[:, -1:] + 1])
    return np.clip(np.hstack([floor, edges]), floor, gate.market.price_cap), solved


def _cost_deviations(gate: Gate, count: int) -> Floats:
    """Return `count` samples of past costs minus their mean, by side and sample.

    The samples are sorted by their period's forecast error. Pairing them with the sorted production
    samples preserves the dependence between wind and prices.
    """
    costs = opportunity_costs(gate, *past_prices(gate, _RECENT_DAYS))
    error_mw = gate.history("production", _RECENT_DAYS)
    if gate.has("forecast"):
        error_mw = error_mw - gate.history("forecast", _RECENT_DAYS)
    known = np.flatnonzero(~np.isnan(costs.sum(axis=0) + error_mw))
    if not known.size:
        return np.full((2, count), np.nan)
    drawn = gate.rng.choice(known, count)
    costs = costs[:, drawn[np.argsort(error_mw[drawn])]]
    return np.asarray(costs - costs.mean(axis=1, keepdims=True))


def _convex(costs: Floats) -> Floats:
    """Return the costs adjusted so that no scenario's surplus price exceeds its shortfall price."""
    return np.asarray(costs - np.minimum(costs.sum(axis=0), 0) / 2)
