"""What an agent sees when it bids.

A gate is built on the published data alone, and hands out read-only copies.
That rules out looking ahead by accident. It is no sandbox: an agent is ordinary Python, and one
that opens the data files itself can read anything.
"""

import re
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from hashlib import sha256
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.producer import Producer
from markets.arrays import Floats, Ints, read_only, values_at
from markets.calendar import utc_time
from markets.errors import InputError
from markets.information import Column, PublishedData, Timing
from markets.market import Market
from markets.settings import one_of
from markets.timetable import Timetable

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class GateNotes:
    """What an agent read for its delivery periods, and what it recorded, at one gate."""

    inputs: dict[str, Floats] = field(default_factory=dict)
    records: list[tuple[str, dict[str, NDArray[Any]]]] = field(default_factory=list)


class Gate:
    """One agent's view at the gate closure for one delivery day.

    Series are NumPy arrays with a value for each period and NaN in gaps. The names 'production'
    and 'forecast' mean the agent's own columns, scaled to its capacity.
    """

    def __init__(
        self,
        published: PublishedData,
        day: int,
        producer: Producer,
        identity: tuple[int, str],
        future: Mapping[str, Column] | None = None,
        notes: GateNotes | None = None,
    ) -> None:
        self._published = published
        self._identity = identity
        self._future = future
        self._notes = notes or GateNotes()
        #: The plant that the agent bids for.
        self.producer = producer
        #: All days and periods of the run and its history, numbered from zero. It has each
        #: period's `start_s`, `local_hour` and `day_of`, and `periods_of(day)`.
        self.calendar = published.information.calendar
        market = published.market
        #: The rules in force on the delivery day.
        self.market: Market = market.on(self.calendar.date_of(day)) if market.changes else market
        #: What its battery holds now.
        self.stored_mwh = 0.0
        #: The number of the delivery day.
        self.day_number = day
        #: The numbers of the delivery periods, as a slice.
        self.delivery = self.calendar.periods_of(day)

    @property
    def time(self) -> datetime:
        """Now, in UTC."""
        return utc_time(self._published.now_s)

    @property
    def day(self) -> date:
        """The delivery day."""
        return self.calendar.date_of(self.day_number)

    @property
    def periods(self) -> int:
        """How many periods the delivery day has."""
        return int(self.delivery.stop - self.delivery.start)

    @property
    def times(self) -> NDArray[np.datetime64]:
        """The UTC start of each delivery period."""
        return read_only(self.calendar.start_s[self.delivery].astype("datetime64[s]"))

    @property
    def local_hours(self) -> Floats:
        """The local start of each delivery period: 13.25 is a quarter past one."""
        return self.calendar.local_hour[self.delivery]

    @property
    def capacity_mw(self) -> float:
        """The largest bid."""
        return self.producer.capacity

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of all columns in the data."""
        return tuple(self.producer.readable(self._published.timings, self._published.sums))

    @property
    def looks_ahead(self) -> bool:
        """Whether `actual` is open to this agent."""
        return self._future is not None

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the seed, the agent's name and the day alone."""
        digest = sha256(repr((*self._identity, self._label())).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    def forecast(self, column: str = "forecast") -> Floats:
        """The delivery day's values of a column that is known at the gate."""
        source = self.producer.find_forecast(column, self._published.timings)
        values = self._published.series[source][self.delivery] * self.producer.scale_of(source)
        self._notes.inputs[source] = read_only(values)
        return values

    def history(self, column: str, days: float | None = None) -> Floats:
        """The last `days` × 24 hours (default: all) up to the latest published outcome.

        All columns cover the same periods. A forecast is as it stood at each period's own gate.
        """
        return self.read(column, self.past(days))

    def history_times(self, days: float | None = None) -> NDArray[np.datetime64]:
        """The UTC start of each period of `history`."""
        return read_only(self.calendar.start_s[self.past(days)].astype("datetime64[s]"))

    def published(self, column: str) -> Floats:
        """The column from the start of `history` to its own last published period.

        Day-ahead prices reach the end of today, and forecasts the end of the delivery day.
        """
        return self.read(column, slice(0, self.published_periods(column)))

    def published_periods(self, column: str) -> int:
        """How many of the column's periods are published."""
        return len(self._published.series[self.producer.find(column, self._published.timings)])

    def issues(self, column: str = "forecast") -> "pd.DataFrame":
        """A forecast's vintages so far, to the end of the delivery day: issued, time, value."""
        import pandas as pd

        source = self.producer.find_forecast(column, self._published.timings)
        if source not in self._published.issues:
            raise InputError(f"{source!r} has no vintages. Give its table an `issued` column.")
        issued_s, period, value = self._published.issues[source]
        kept = period < self.delivery.stop
        return pd.DataFrame(
            {
                "issued": pd.to_datetime(issued_s[kept], unit="s", utc=True),
                "time": pd.to_datetime(self.calendar.start_s[period[kept]], unit="s", utc=True),
                "value": value[kept] * self.producer.scale_of(source),
            }
        )

    def actual(self, column: str) -> Floats:
        """What will really happen on the delivery day. Only for agents that look ahead."""
        self._notes.inputs[column] = self.read(column, self.delivery, actual=True)
        return self._notes.inputs[column]

    def record(self, name: str, /, **columns: ArrayLike) -> None:
        """Add rows to a table that is saved with the results. A single value fills its column."""
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
            raise InputError(f"{name!r} cannot name a record. Use a to z, digits and underscores.")
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        is_plain = all(array.ndim == 1 and array.dtype.kind in "biufUM" for array in arrays)
        if not columns or not is_plain or {"agent", "day"} & set(columns):
            raise InputError(
                f"the record {name!r} needs columns of numbers, text or NumPy times, "
                "with other names than agent and day."
            )
        self._notes.records.append((name, dict(zip(columns, map(np.array, arrays), strict=True))))

    @property
    def timetable(self) -> Timetable:
        """Every venue's gates."""
        return self._published.information.timetable

    @property
    def next_period(self) -> int:
        """The number of the first period whose delivery has not started."""
        return int(self.calendar.start_s.searchsorted(self._published.now_s))

    def _label(self) -> str:
        return self.day.isoformat()

    def has(self, column: str) -> bool:
        """Whether the data has the column."""
        return self.producer.source(column) in self._published.timings

    def farm(self, name: str) -> "Gate":
        """The same gate, with 'production' and 'forecast' meaning one farm of a portfolio."""
        farms = self.producer.parts
        return self.of_plant(farms[one_of(farms)(name)])

    def of_plant(self, plant: Producer) -> "Gate":
        """The same gate, with 'production' and 'forecast' meaning this plant's."""
        if plant is self.producer:
            return self
        view = copy(self)
        view.producer = plant
        return view

    def past(self, days: float | None = None) -> slice:
        """The numbers of the periods that `history` covers."""
        stop = self._published.outcome_periods
        if days is None:
            return slice(0, stop)
        if not days > 0:
            raise InputError(f"a history of {days!r} days is empty. Ask for more than zero.")
        return slice(max(0, stop - round(days * self.calendar.periods_per_day)), stop)

    def read(self, column: str, periods: slice | Ints, *, actual: bool = False) -> Floats:
        """A column at any period numbers, with NaN before the data and where it is unpublished.

        With `actual`, an agent that looks ahead gets the truth.
        """
        source = self.producer.find(column, self._published.timings)
        series = self._published.series[source]
        if actual:
            if self._future is None:
                raise InputError(
                    f"gate.actual({column!r}) reads the future. Use gate.forecast or gate.history, "
                    "or declare looks_ahead = True on the class."
                )
            series = self._future[source].values
        return read_only(values_at(series, periods) * self.producer.scale_of(source))

    def known_periods(self, timing: Timing, days: Ints | int) -> Ints:
        """How many periods of such a column were public at the day-ahead gate of each day number.

        `timing` is "outcome", "auction" or "day-ahead".
        A model that trains on those alone trains on what it would have known.
        """
        information = self._published.information
        return information.known_periods(timing, information.timetable.day_ahead.closes_s[days])
