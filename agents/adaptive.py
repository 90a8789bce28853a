"""One agent for any market, with nothing to tune. docs/adaptive.md gives the method."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.agent import Agent, Bid, Setup
from agents.forecasting import production_mix, tilt_mix
from agents.forecasting.cost_curve import CostCurve, measure_costs
from agents.forecasting.every_column import every_feature
from agents.forecasting.features import Features
from agents.forecasting.schedule import Schedule
from agents.gate import Gate
from agents.models.grid_bid import best_curves_mw, best_curves_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import Method
from markets import Curves, Market
from markets.arrays import Floats
from markets.offers import bid_limits_mw, product_means

_COST_DAYS = 7
_TIE = 1e-6  # per MWh, so that equal bids resolve to the forecast
_OFFSETS = np.sinh(np.linspace(-3.5, 3.5, 81)) / np.sinh(3.5)
_SURPRISES = np.sinh(np.linspace(-3, 3, 25))
_FULL_TILT = 0.5  # of the tilt's usual size: the forecast at which a bet reaches the risk limit


@dataclass(kw_only=True)
class Adaptive(Agent):
    """Learns production and prices from every column, and trusts each as far as it has paid."""

    risk_limit: Annotated[float, Field(gt=0, le=1)] = 0.3
    method: Method = "exact"
    allows_for_impact = True

    def prepare(self, setup: Setup) -> None:
        self._features = Features(every_feature(setup), setup)
        self._production = production_mix.ProductionMix(self._features)
        self._rules: Market | None = None
        self._costs: CostCurve | None = None

    def bid(self, gate: Gate) -> Bid:
        self._follow_rules(gate)
        if (costs := self._costs) is None:
            return Bid(np.full(gate.periods, np.nan), fallback=np.ones(gate.periods))
        tilt, reach_mw = self._tilts.predict(gate), self.risk_limit * gate.capacity_mw
        # Where the market itself does not punish a bet, caution has to.
        curvature = float(costs.neutral(np.array([-reach_mw, reach_mw])).mean()) / reach_mw**2
        caution = max(_FULL_TILT * tilt.size / (2 * reach_mw) - curvature, 0)
        centre_mw, samples_mw = self._production.predict(
            gate, lambda error_mw: costs.neutral(error_mw) + caution * error_mw**2
        )
        given_mw = gate.forecast() if gate._has("forecast") else np.nan * centre_mw
        limits_mw = bid_limits_mw(gate.market, given_mw[:, None], gate.capacity_mw)
        size = gate.market.product_periods
        middle_mw = product_means(centre_mw, size)[:, None]
        choices_mw = np.clip(middle_mw + reach_mw * _OFFSETS, *limits_mw)
        imbalance_mw = samples_mw[:, None, :] - choices_mw[..., None]
        loss = (
            costs.neutral(imbalance_mw).mean(axis=2)
            + caution * (choices_mw - centre_mw[:, None]) ** 2
        )
        loss += _TIE * np.abs(choices_mw - middle_mw)
        steps, prices = _price_steps(tilt, gate.market)
        losses = loss + tilt.at(prices)[..., None] * costs.exposed_mw(imbalance_mw).mean(axis=2)

        bids_mw, known = np.full(steps.T.shape, np.nan), ~np.isnan(middle_mw[:, 0])
        solve = best_curves_mw if self.method == "exact" else best_curves_mw_by_mip
        with suppress(NoSolutionError):
            bids_mw[known] = solve(
                choices_mw[known], product_means(losses.swapaxes(0, 1), size)[known]
            )
        self._record(gate)
        return Bid(
            Curves(steps.T, bids_mw) if len(steps) > 1 else bids_mw[:, 0],
            forecast_mw=centre_mw,
            fallback=np.isnan(bids_mw[:, 0]),
            price_forecast=lambda price: price - tilt.at(price),
        )

    def _follow_rules(self, gate: Gate) -> None:
        if gate.market is not self._rules:
            self._rules, self._measurements = gate.market, Schedule(_COST_DAYS)
            self._tilts = tilt_mix.TiltMix(self._features, gate)
        if self._measurements.is_due(gate.day) and (measured := measure_costs(gate)):
            self._costs = measured
            self._measurements.done(gate.day)

    def _record(self, gate: Gate) -> None:
        for stage, names, jury in (
            ("production", production_mix.CANDIDATES, self._production.jury),
            ("prices", tilt_mix.CANDIDATES, self._tilts.jury),
        ):
            gate.record("reliance", stage=stage, candidate=names, weight=jury.weights())


def _price_steps(tilt: tilt_mix.Tilt, market: Market) -> tuple[Floats, Floats]:
    """Where each step of the curve starts, and the price that it is solved for; a row for each."""
    surprises = _SURPRISES if tilt.slope else np.zeros(1)
    usual_price = product_means(np.nan_to_num(tilt.usual_price), market.product_periods)
    prices = usual_price + tilt.size * surprises[:, None]
    steps = np.vstack([0 * prices[0] + market.price_floor, (prices[1:] + prices[:-1]) / 2])
    return np.clip(steps, market.price_floor, market.price_cap), prices
