"""The `replay` strategy, which settles bids made elsewhere under the scenario's market rules."""

from dataclasses import dataclass

from agents.agent import Agent, Setup
from agents.gate import Gate
from markets.arrays import Floats
from markets.settings import ColumnName


@dataclass(kw_only=True)
class Replay(Agent):
    """Bids the MW in a column of the data."""

    #: The column of bids, in MW. It must be known at gate closure.
    column: ColumnName
    #: Whether the column is scaled from `data_capacity` to `capacity`, like production. Set it to
    #: false for real trades. By default the column is scaled, with a warning.
    scaled: bool | None = None

    def prepare(self, setup: Setup) -> None:
        producer = setup.producer
        source = producer.find_forecast(self.column, setup.known)
        # The gate scales only the plant's production and forecasts, so scale other columns here.
        self._scale = 1.0 if producer.owns(source) else producer.scale
        if self.scaled is False:
            self._scale = 1 / producer.scale_of(source)

    def bid(self, gate: Gate) -> Floats:
        return gate.forecast(self.column) * self._scale
