"""The `price-maker` strategy, for a producer whose imbalance moves the imbalance price.

It extends `price_taker` with a linear price impact, `beta`, which is given or estimated by
regressing the imbalance price on the system imbalance. The method is from Bertrand and Papavasiliou
(2017), "Optimal dispatch of wind farms facing market prices".
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.forecasting.prices.costs import past_prices
from agents.gate import Gate
from agents.strategies.price_taker import PriceTaker

_LEAST_PERIODS = 48


@dataclass(kw_only=True)
class PriceMaker(PriceTaker):
    """Bids the curve with the best expected revenue, allowing for its own price impact."""

    #: The assumed change in the imbalance price per MW of surplus, which may differ from the
    #: market's true impact. By default it is estimated.
    beta: Annotated[float, Field(le=0)] | None = None
    allows_for_impact = True

    def _beta(self, gate: Gate) -> float:
        """Return the given or estimated price impact, or NaN if the estimate is unusable."""
        if self.beta is not None:
            return self.beta
        if "system_imbalance" not in gate.columns:
            return gate.market.price_impact
        _, long, short = past_prices(gate, self.window_days)
        price = (long + short) / 2
        system_mw = gate.history("system_imbalance", self.window_days)
        known = ~np.isnan(price + system_mw)
        price = price[known]
        system_mw = system_mw[known]
        if len(price) < _LEAST_PERIODS or not np.ptp(system_mw):
            return np.nan
        centred_mw = system_mw - system_mw.mean()
        beta = float(centred_mw @ (price - price.mean()) / (centred_mw @ centred_mw))
        gate.record("beta", beta=beta, intercept=price.mean() - beta * system_mw.mean())
        # A slope that is not negative would reward unlimited imbalance. NaN triggers the fallback.
        return beta if beta < 0 else np.nan
