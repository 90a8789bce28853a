"""The baseline of every paper: sell what the forecast says."""

from dataclasses import dataclass

from agents.agent import Agent, Setup
from agents.gate import Gate
from agents.models.point_bid import balanced_bids_mw
from agents.options import Method
from markets.arrays import Floats


@dataclass(kw_only=True)
class ExpectedValue(Agent):
    """Bids the point forecast."""

    method: Method = "exact"

    def prepare(self, setup: Setup) -> None:
        setup.require_forecast("forecast")

    def bid(self, gate: Gate) -> Floats:
        return balanced_bids_mw(gate.forecast(), gate.capacity_mw, self.method)
