"""The `learned-policy` strategy, which predicts the best bid directly.

It computes the bids that would have been best on past days, and fits a regression to them.
`regression` instead predicts production first and then optimises. This is Model 2 of "Renewable
energy trading in day-ahead and balancing markets", DTU course report (2024).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from agents.agent import Agent, Bid, Setup
from agents.forecasting.production.rolling import (
    RegressionSettings,
    RollingRegression,
    report_features,
)
from agents.gate import Gate
from agents.models.hindsight import hindsight_bids_mw
from agents.options import Method
from markets import InputError, Market
from markets.arrays import Floats
from markets.imbalance.balancing import Balancing


@dataclass(kw_only=True)
class LearnedPolicy(RegressionSettings, Agent):
    """Learns the bid that would have been best in hindsight, from features and prices."""

    #: The kind of regression, or `"knn"` for a vote among the most similar past periods.
    model: Literal[
        "linear", "gradient-descent", "nonlinear", "local", "lasso", "ridge", "clusters", "knn"
    ] = "linear"
    #: `"all"` learns from all features, and `"prices"` from the price features only.
    inputs: Literal["all", "prices"] = "all"
    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"
    allows_for_impact = True

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        columns = Balancing(setup.market, setup.known).needed
        prices = [name for name in columns[1:] if name.endswith("_price")]
        series = ["day_ahead_price", *(f"{name} - day_ahead_price" for name in prices)]
        if self.prices == "known":
            forms = ["actual({})"]
        else:
            forms = ["previous({})", "hourly_mean({}, 50d)"]
        texts = [form.format(text) for text in series for form in forms]
        if self.inputs == "all":
            texts += report_features(setup) if self.features is None else self.features
        elif self.features is not None:
            raise InputError('inputs = "prices" uses no features. Leave one of the two keys out.')
        self._regression = RollingRegression(self, texts, setup)
        self.looks_ahead = self._regression.looks_ahead
        self._rules: Market | None = None
        self._best_mw = np.empty(0)

    def bid(self, gate: Gate) -> Bid:
        bid_mw = self._regression.predict_mw(gate, lambda: self._past_best_mw(gate))
        return Bid(bid_mw, fallback=np.isnan(bid_mw))

    def _past_best_mw(self, gate: Gate) -> Floats:
        """Return the training window's best bids in hindsight, cached until the rules change."""
        if gate.market is not self._rules:
            self._rules = gate.market
            self._best_mw = np.full(len(gate.calendar), np.nan)
        window = gate.past(self.window_days)
        stop = window.stop - window.stop % gate.market.product_periods
        if (unknown := np.flatnonzero(np.isnan(self._best_mw[window.start : stop]))).size:
            periods = slice(window.start + int(unknown[0]), stop)
            self._best_mw[periods] = hindsight_bids_mw(gate, periods, self.method)
        return self._best_mw[window]
