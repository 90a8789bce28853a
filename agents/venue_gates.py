"""An agent's view of the data at the gate closure of an intraday or reserve venue.

These classes extend `agents.gate.Gate`. They cover only the periods that the venue trades at that
gate, and they return the latest forecast instead of the day-ahead one.
"""

from functools import partial
from typing import Any

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats, Ints, read_only, values_at
from markets.timetable import gate_of_periods
from markets.venues.products import Blocks
from markets.venues.tables import IntradayTable, ReserveTable


class VenueGate(Gate):
    """The base class of intraday and reserve gates, which read the latest forecast issue."""

    venue: IntradayTable | ReserveTable

    def forecast(self, column: str = "forecast") -> Floats:
        """Return the latest available forecast for each period traded at this gate."""
        source = self.producer.find(column, self._published.timings)
        if self._published.timings[source] != "intraday":
            self.producer.find_forecast(source, self._published.timings)
        self._notes.inputs[source] = self.latest(source, self.delivery)
        return self._notes.inputs[source]

    def latest(self, column: str, periods: slice | Ints, instants_s: Ints | None = None) -> Floats:
        """Return the latest issue of a forecast column at the given period numbers.

        With `instants_s` (Unix seconds, one per period), return the values that were the latest at
        those earlier times. Outages always count as they are known now.
        """
        source = self.producer.find(column, self._published.timings)
        if source not in self._published.issues:
            return self.read(source, periods)
        read = partial(self._latest_in_data, periods, instants_s)
        values = read(source) * self.producer.scale_of(source)
        return read_only(self._with_outages(source, values, periods, read))

    def _latest_in_data(self, periods: slice | Ints, instants_s: Ints | None, name: str) -> Floats:
        """Return the values that `latest` returns, before scaling and outages."""
        if name not in self._published.issues:
            return values_at(self._published.series[name], periods)
        if instants_s is None:
            return values_at(self._published.latest[name], periods)
        numbers = np.arange(periods.start, periods.stop) if isinstance(periods, slice) else periods
        return self._published.issues[name].as_of(numbers, instants_s)

    @property
    def blocks(self) -> Blocks:
        """The traded periods grouped into products, each with one quantity and one price."""
        return self.calendar.blocks(self.delivery, self.venue.product)

    def _label(self) -> str:
        return f"{self.venue.name} {self.calendar.start_s[self.delivery.start]}"


class IntradayGate(VenueGate):
    """The data available to one agent at an intraday gate closure, passed to `Agent.trade`.

    It has all members of `Gate`. `periods`, `times` and `delivery` cover only the periods traded at
    this gate, and `forecast` returns the latest issue.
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
        #: The venue's `[[market.intraday]]` table.
        self.venue: IntradayTable = venue
        #: The net MW that the agent has sold so far for each period.
        self.position_mw = read_only(position_mw)
        #: The MW of the agent's orders without a price limit in auctions that have not yet cleared.
        self.pending_mw = read_only(pending_mw)
        # The position is NaN if a curve had no clearing price, which explains NaN in a trade.
        self._notes.inputs["position"] = position_mw
        #: The part of the position that belongs to the battery, in MW.
        self.battery_mw: Floats | float = 0.0
        #: The share of the forecast wind that is not stopped.
        self.running_share: Floats | float = 1.0

    @property
    def wind_position_mw(self) -> Floats:
        """The MW sold or on order for the wind alone, without the battery's part."""
        return np.asarray(self.position_mw + self.pending_mw - self.battery_mw)

    def deliverable_mw(self, wind_mw: Floats) -> Floats:
        """Return how much of `wind_mw` reaches the meter, given stops and the grid limit."""
        wind_mw = wind_mw * self.running_share
        limit_mw = self.producer.grid_limit_mw
        return wind_mw if limit_mw is None else np.minimum(wind_mw, limit_mw - self.battery_mw)

    @property
    def metered_periods(self) -> int:
        """The number of periods with published production. Imbalance prices may come later."""
        return int(self._published.information.metered_periods(self._published.now_s))

    def earlier_gates(self, periods: slice) -> tuple[Ints, Ints, Ints]:
        """Return this venue's gate closures for a range of past periods.

        The three arrays have one entry for each period in the range that the venue trades: the
        period's number, its gate closure in Unix seconds, and the number of periods whose
        production was published by then.
        """
        information = self._published.information
        gates = information.timetable.venues[self.venue.name]
        gate = gate_of_periods(gates, periods)
        closes_s = gates.closes_s[gate[gate >= 0]]
        traded = periods.start + np.flatnonzero(gate >= 0)
        return traded, closes_s, information.metered_periods(closes_s)


class ReserveGate(VenueGate):
    """The data available to one agent at a reserve gate closure, passed to `Agent.offer_reserve`.

    It has all members of `Gate`. `periods`, `times` and `delivery` cover only the periods traded at
    this gate. Before the day-ahead gate closure, `forecast` returns NaN unless the forecast's table
    says when it was `issued`.
    """

    def __init__(self, *view: Any, venue: ReserveTable, periods: slice) -> None:
        super().__init__(*view)
        self.delivery = periods
        #: The venue's `[[market.reserves]]` table.
        self.venue: ReserveTable = venue
        #: The reserve MW already committed in this direction at other venues, for each period.
        self.promised_mw: Floats = np.zeros(self.periods)

    def earlier_forecast(self, periods: slice) -> Floats:
        """Return the forecast for past periods as it stood at this venue's gate closures."""
        gates = self.timetable.venues[self.venue.name]
        gate = gate_of_periods(gates, periods)
        if not len(gate):
            return np.empty(0)
        closes_s = np.minimum(gates.closes_s[gate], self._published.now_s)
        return np.where(gate >= 0, self.latest("forecast", periods, closes_s), np.nan)
