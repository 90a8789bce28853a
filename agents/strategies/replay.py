"""The `replay` strategy, which settles bids made elsewhere under the scenario's market rules."""

from dataclasses import dataclass

from agents.agent import Agent, Setup
from agents.gate import Gate
from markets.arrays import Floats
from markets.settings import ColumnName


@dataclass(kw_only=True)
class Replay(Agent):
    """Bids the MW in a column of the data."""

    #: The column of bids, in MW. It must be known at gate closure, and is scaled like production.
    column: ColumnName

    def prepare(self, setup: Setup) -> None:
        producer = setup.producer
        source = producer.find_forecast(self.column, setup.known)
        # The gate scales only the plant's production and forecasts, so scale other columns here.
        self._scale = 1.0 if producer.owns(source) else producer.scale

    def bid(self, gate: Gate) -> Floats:
        return gate.forecast(self.column) * self._scale
