"""A yardstick: the most that any bid could have earned."""

from dataclasses import dataclass

import numpy as np

from agents.agent import Agent, Bid
from agents.gate import Gate
from agents.models.hindsight import hindsight_bids_mw
from agents.options import Method


@dataclass(kw_only=True)
class PerfectForesight(Agent):
    """Makes the best bid in hindsight, knowing production and all prices."""

    method: Method = "exact"
    looks_ahead = True

    def bid(self, gate: Gate) -> Bid:
        bid_mw = hindsight_bids_mw(gate, gate.delivery, self.method)
        return Bid(bid_mw, forecast_mw=gate.actual("production"), fallback=np.isnan(bid_mw))
