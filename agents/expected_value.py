"""The baseline of every paper: sell what the forecast says."""

from agents.agent import Agent, Setup
from agents.gate import Gate
from markets.arrays import Floats


class ExpectedValue(Agent):
    """Bids the point forecast."""

    def prepare(self, setup: Setup) -> None:
        setup.require_forecast("forecast")

    def bid(self, gate: Gate) -> Floats:
        return gate.forecast()
