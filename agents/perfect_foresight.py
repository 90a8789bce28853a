"""A yardstick: the most that any bid could have earned.

On each side of zero imbalance the revenue is linear in the bid, or a parabola under price impact.
So the best bid is the production, a bound or a parabola's top. The market's own settlement picks
among them. In a shared market it allows for its own impact only.
"""

import numpy as np

from agents.agent import Agent, Bid, Setup
from agents.gate import Gate
from markets.settlement import Balancing, settle


class PerfectForesight(Agent):
    """Makes the best bid in hindsight, knowing production and all prices."""

    looks_ahead = True

    def prepare(self, setup: Setup) -> None:
        self._balancing = Balancing(setup.market, setup.known)

    def bid(self, gate: Gate) -> Bid:
        market, production_mw = gate.market, gate.actual("production")
        data = {column: gate.actual(column) for column in self._balancing.columns}
        day_ahead_price = data["day_ahead_price"]

        # Production comes first, so that a tie creates no imbalance.
        candidates = [production_mw, np.zeros(gate.periods), np.full(gate.periods, np.inf)]
        if market.price_impact:
            long, short = self._balancing.historical_prices(data)
            for price in (long - market.imbalance_fee, short + market.imbalance_fee):
                candidates.append(
                    production_mw + (price - day_ahead_price) / (2 * market.price_impact)
                )
        bids_mw = np.clip(candidates, 0, gate.capacity_mw)

        imbalance_mw = production_mw - bids_mw
        price = self._balancing.applied_price(data, imbalance_mw, imbalance_mw)
        cost = settle(market, bids_mw, production_mw, day_ahead_price, price).imbalance_cost
        best = np.where(np.isnan(cost), np.inf, cost).argmin(axis=0)
        return Bid(bids_mw[best, np.arange(gate.periods)], forecast_mw=production_mw)
