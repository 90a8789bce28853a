"""The `newsvendor` strategy: a linear decision rule fitted to past imbalance costs.

By default, step one fits the median of production to the features, and step two fits a factor that
shifts the bid towards the cheaper side of imbalance. The optimisation is in
`agents.models.decision_rule`. The method is from Muñoz, Morales and Pineda (2020),
doi:10.1109/TPWRS.2020.2975246.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from agents.agent import Agent, Bid, Setup
from agents.forecasting.features.matrix import Features, days_to_fill
from agents.forecasting.prices.costs import past_costs
from agents.forecasting.schedule import Schedule
from agents.gate import Gate
from agents.models import decision_rule
from agents.models.decision_rule import TrainingSet
from agents.models.solver import NoSolutionError
from agents.options import DayCount, FeatureTexts, Method
from markets.arrays import Floats, with_gaps_of
from markets.venues.offers import product_means


@dataclass(kw_only=True)
class Newsvendor(Agent):
    """Bids a linear rule on features, fitted to past production and imbalance costs."""

    #: The columns and formulas that are the inputs of the linear rule.
    features: FeatureTexts = ("forecast",)
    #: `"forecast"` bids the fitted median. `"two-step"` multiplies that by a factor that is fitted
    #: to the costs. `"direct"` fits the rule itself to the costs.
    mode: Literal["two-step", "forecast", "direct"] = "two-step"
    #: The length of the training window, in days. `"two-step"` needs two windows of history.
    window_days: DayCount = 180
    #: The number of days between refits.
    refit_days: DayCount = 1
    #: `"mip"` solves the full python-mip model on every day after the warm-up, which is far slower
    #: than `"exact"`.
    method: Method = "exact"

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        self._features = Features(self.features, setup)
        self.looks_ahead = self._features.looks_ahead
        history_days = days_to_fill(self.window_days, setup)
        # Step two trains on step one's out-of-sample forecasts, which the warm-up days produce.
        self.warmup_days = history_days if self.mode == "two-step" else 0
        setup.require_history(
            history_days + self.warmup_days, ["production", *self._features.columns]
        )
        self._start = setup.start
        self._rule_schedule = Schedule(self.refit_days)
        self._factor_schedule = Schedule(self.refit_days)
        self._rule: Floats | None = None  # MW per unit of the constant and of each feature
        self._factor = np.nan
        self._step_one_mw = np.empty(0)

    def bid(self, gate: Gate) -> Bid:
        refitted = self._rule_schedule.is_due(gate.day_number) and self._fit_rule(gate)
        rule_mw = np.full(gate.periods, np.nan)
        if self._rule is not None:
            features = self._features.tomorrow(gate, self._pooled_periods(gate))
            rule_mw = self._rule[0] + features @ self._rule[1:]
        # The paper's capacity constraint (18) holds only on the training set, so clip the bids.
        bid_mw = rule_mw = np.clip(rule_mw, 0, gate.capacity_mw)
        if self.mode == "two-step":
            refitted |= self._fit_factor(gate, rule_mw)
            bid_mw = np.minimum(self._factor * rule_mw, gate.capacity_mw)
        if refitted and gate.day >= self._start:
            self._record(gate)
        forecast_mw = None if self.mode == "direct" else rule_mw
        return Bid(bid_mw, forecast_mw=forecast_mw, fallback=np.isnan(bid_mw))

    def _pooled_periods(self, gate: Gate) -> int:
        """Return the number of periods over which to average the features.

        In direct mode the rule is the bid, and the exchange takes one bid per product.
        """
        return gate.market.product_periods if self.mode == "direct" else 1

    def _fit_rule(self, gate: Gate) -> bool:
        """Fit the linear rule on the training window, and return whether that succeeded."""
        load = gate.history("production", self.window_days) / gate.capacity_mw
        if self.mode == "direct":
            costs = tuple(past_costs(gate, self.window_days))
        else:  # equal costs on both sides make the rule fit the median
            costs = (np.ones(len(load)),) * 2
        sample = self._features.sample(gate, with_gaps_of(load, *costs), self._pooled_periods(gate))
        if sample is None or not (cost_scale := (costs[0] + costs[1])[sample.kept].mean()):
            return False
        features = np.column_stack([np.ones(len(sample.kept)), sample.features])
        used = decision_rule.independent_columns(features)
        scale = np.abs(np.asfortranarray(features)[:, used]).max(axis=0)
        surplus, shortfall = (cost[sample.kept] / cost_scale for cost in costs)
        problem = TrainingSet(features[:, used] / scale, sample.target, surplus, shortfall)
        start = None if self._rule is None else self._rule[used] * scale / gate.capacity_mw
        with suppress(NoSolutionError):
            # Both methods reach the same optimum, and a warm-up with python-mip would take minutes.
            if self.method == "mip" and gate.day >= self._start:
                coefficients = decision_rule.fit_rule_by_mip(problem)
            else:
                coefficients = decision_rule.fit_rule(problem, start)
            self._rule = np.zeros(features.shape[1])
            self._rule[used] = coefficients / scale * gate.capacity_mw
            self._rule_schedule.done(gate.day_number)
            return True
        self._rule = None
        return False

    def _fit_factor(self, gate: Gate, forecast_mw: Floats) -> bool:
        """Store today's forecast, refit step two's factor if due, and return whether it was."""
        if not self._step_one_mw.size:
            self._step_one_mw = np.full(len(gate.calendar), np.nan)
        self._step_one_mw[gate.delivery] = product_means(forecast_mw, gate.market.product_periods)
        if gate.day < self._start or not self._factor_schedule.is_due(gate.day_number):
            return False
        past_mw = self._step_one_mw[gate.past(self.window_days)]
        series = (gate.history("production", self.window_days), *past_costs(gate, self.window_days))
        known = ~np.isnan(past_mw + sum(series))
        fit = decision_rule.fit_factor_by_mip if self.method == "mip" else decision_rule.fit_factor
        try:
            self._factor = fit(TrainingSet(past_mw[known, None], *(part[known] for part in series)))
        except NoSolutionError:
            self._factor = np.nan
            return False
        self._factor_schedule.done(gate.day_number)
        return True

    def _record(self, gate: Gate) -> None:
        """Record the rule's coefficients, the factor and the critical fractile in the results."""
        if self._rule is not None:
            names = ["constant", *self._features.names]
            gate.record("coefficients", feature=names, coefficient=self._rule)
        surplus, shortfall = past_costs(gate, self.window_days)
        total = np.nansum(surplus + shortfall)
        fractile = np.nansum(with_gaps_of(surplus, shortfall)) / total if total else np.nan
        gate.record("fractiles", a=self._factor, critical_fractile=fractile)
