"""A yardstick: what a flawless production forecast would be worth."""

from agents.agent import Agent, Bid
from agents.gate import Gate


class PerfectForecast(Agent):
    """Bids the production that will come."""

    looks_ahead = True

    def bid(self, gate: Gate) -> Bid:
        production_mw = gate.actual("production")
        return Bid(production_mw, forecast_mw=production_mw)
