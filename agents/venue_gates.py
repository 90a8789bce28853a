"""What an agent sees at the gate of an intraday venue or of a reserve venue."""

from typing import Any

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats, Ints, read_only, values_at
from markets.timetable import gate_of_periods
from markets.venues.products import Blocks
from markets.venues.tables import IntradayTable, ReserveTable


class VenueGate(Gate):
    """A gate at another time than the day-ahead auction's, where the latest forecast counts."""

    venue: IntradayTable | ReserveTable

    def forecast(self, column: str = "forecast") -> Floats:
        """The traded periods' values in the latest issue that has one."""
        source = self.producer.find(column, self._published.timings)
        if self._published.timings[source] != "intraday":
            self.producer.find_forecast(source, self._published.timings)
        self._notes.inputs[source] = self.latest(source, self.delivery)
        return self._notes.inputs[source]

    def latest(self, column: str, periods: slice | Ints, instants_s: Ints | None = None) -> Floats:
        """A forecast at any period numbers, as it stands now or as it stood at earlier instants."""
        source = self.producer.find(column, self._published.timings)
        if source not in self._published.issues:
            return self.read(source, periods)
        if instants_s is None:
            values = values_at(self._published.latest[source], periods)
        else:
            numbers = (
                np.arange(periods.start, periods.stop) if isinstance(periods, slice) else periods
            )
            values = self._published.issues[source].as_of(numbers, instants_s)
        return read_only(values * self.producer.scale_of(source))

    @property
    def blocks(self) -> Blocks:
        """The division of the traded periods into products, each with one quantity and price."""
        return self.calendar.blocks(self.delivery, self.venue.product)

    def _label(self) -> str:
        return f"{self.venue.name} {self.calendar.start_s[self.delivery.start]}"


class IntradayGate(VenueGate):
    """One agent's view when an intraday venue's gate closes.

    It has all members of `Gate`. `periods`, `times` and `delivery` are those that this gate trades.
    """

    def __init__(
        self,
        *view: Any,
        venue: IntradayTable,
        periods: slice,
        position_mw: Floats,
        pending_mw: Floats,
    ) -> None:
        super().__init__(*view)
        self.delivery = periods
        #: The `[[market.intraday]]` table.
        self.venue: IntradayTable = venue
        #: What the agent has sold so far.
        self.position_mw = read_only(position_mw)
        #: Its plain orders in auctions that have yet to clear.
        self.pending_mw = read_only(pending_mw)
        self._notes.inputs["position"] = position_mw  # a curve that met no price leaves a gap
        #: The part of the position that is its battery's, and the share of its wind that runs.
        self.battery_mw: Floats | float = 0.0
        self.running_share: Floats | float = 1.0

    @property
    def wind_position_mw(self) -> Floats:
        """What is sold or on order for the wind alone."""
        return np.asarray(self.position_mw + self.pending_mw - self.battery_mw)

    def deliverable_mw(self, wind_mw: Floats) -> Floats:
        """What reaches the meter of so much wind, after stopped farms and the grid's limit."""
        wind_mw, limit_mw = wind_mw * self.running_share, self.producer.grid_limit_mw
        return wind_mw if limit_mw is None else np.minimum(wind_mw, limit_mw - self.battery_mw)

    @property
    def metered_periods(self) -> int:
        """How many periods' production is public. Imbalance prices may come later."""
        return int(self._published.information.metered_periods(self._published.now_s))

    def earlier_gates(self, periods: slice) -> tuple[Ints, Ints, Ints]:
        """Those of the periods that this venue trades, their gates' instants, and the number of
        periods whose production was public then.
        """
        information = self._published.information
        gates = information.timetable.venues[self.venue.name]
        gate = gate_of_periods(gates, periods)
        closes_s = gates.closes_s[gate[gate >= 0]]
        traded = periods.start + np.flatnonzero(gate >= 0)
        return traded, closes_s, information.metered_periods(closes_s)


class ReserveGate(VenueGate):
    """One agent's view when a reserve venue's gate closes.

    It has all members of `Gate`. `periods`, `times` and `delivery` are those that this gate trades.
    Before the day-ahead gate, `forecast` is NaN unless its table says when it was `issued`.
    """

    def __init__(self, *view: Any, venue: ReserveTable, periods: slice) -> None:
        super().__init__(*view)
        self.delivery = periods
        #: The `[[market.reserves]]` table.
        self.venue: ReserveTable = venue
        #: The MW that it has promised already in this direction, at other venues.
        self.promised_mw: Floats = np.zeros(self.periods)

    def earlier_forecast(self, periods: slice) -> Floats:
        """Return the forecast of earlier periods, as it stood when this venue closed for them."""
        gates = self.timetable.venues[self.venue.name]
        gate = gate_of_periods(gates, periods)
        if not len(gate):
            return np.empty(0)
        closes_s = np.minimum(gates.closes_s[gate], self._published.now_s)
        return np.where(gate >= 0, self.latest("forecast", periods, closes_s), np.nan)
