"""The `perfect-forecast` benchmark, which shows the value of an error-free production forecast.

Unlike `perfect_foresight`, it does not know future prices.
"""

from dataclasses import dataclass

from agents.agent import Agent, Bid
from agents.gate import Gate
from agents.models.point_bid import balanced_bids_mw
from agents.options import Method


@dataclass(kw_only=True)
class PerfectForecast(Agent):
    """Bids the actual production. It reads future data, so it is only a benchmark."""

    #: `"exact"` uses a fast exact algorithm. `"mip"` solves the same problem with python-mip.
    method: Method = "exact"
    looks_ahead = True
    stops_when_it_may = True

    def bid(self, gate: Gate) -> Bid:
        production_mw = gate.actual("production")
        bid_mw = balanced_bids_mw(production_mw, gate.capacity_mw, self.method)
        return Bid(bid_mw, forecast_mw=production_mw)
