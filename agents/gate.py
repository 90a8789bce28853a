"""`Gate`, an agent's view of the data at the day-ahead gate closure.

A gate is built from published data only and returns read-only copies, which prevents accidental
look-ahead. It is not a sandbox: an agent is ordinary Python and could open the data files itself.
`agents.venue_gates` has the subclasses for intraday and reserve venues.
"""

import re
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from hashlib import sha256
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.availability import at_full_availability_mw, known_share, wind_share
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
    """The inputs that an agent read and the rows that it recorded at one gate.

    `agents.submission` uses the inputs to tell whether a gap in the data explains NaN in a bid.
    """

    inputs: dict[str, Floats] = field(default_factory=dict)
    records: list[tuple[str, dict[str, NDArray[Any]]]] = field(default_factory=list)


class Gate:
    """The data available to one agent at gate closure, the deadline for a delivery day's bids.

    Use `forecast` for the delivery day and `history` for the past. Series are read-only NumPy
    arrays with one value per period, and NaN where data is missing. The column names 'production'
    and 'forecast' refer to the columns of the agent's plant, scaled to its capacity. Its
    forecasts are multiplied by its available share. A period number or day number is an index into
    `calendar`.
    """

    _is_at_full_availability = False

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
        #: All days and periods of the run and its history, numbered from zero. It has the arrays
        #: `start_s`, `local_hour` and `day_of`, with one value per period, and the method
        #: `periods_of(day)`.
        self.calendar = published.information.calendar
        #: The market rules in force on the delivery day.
        market = published.market
        #: The rules in force on the delivery day.
        self.market: Market = market.on(self.calendar.date_of(day)) if market.changes else market
        #: The battery's current state of charge, in MWh.
        self.stored_mwh = 0.0
        #: The index of the delivery day in `calendar`.
        self.day_number = day
        #: The period numbers being traded, as a slice.
        self.delivery = self.calendar.periods_of(day)

    @property
    def time(self) -> datetime:
        """The current simulation time, in UTC."""
        return utc_time(self._published.now_s)

    @property
    def day(self) -> date:
        """The delivery day."""
        return self.calendar.date_of(self.day_number)

    @property
    def periods(self) -> int:
        """The number of periods being traded. At the day-ahead gate, these are the whole day."""
        return int(self.delivery.stop - self.delivery.start)

    @property
    def times(self) -> NDArray[np.datetime64]:
        """The start of each delivery period, in UTC."""
        return read_only(self.calendar.start_s[self.delivery].astype("datetime64[s]"))

    @property
    def local_hours(self) -> Floats:
        """The local start time of each delivery period, in hours: 13.25 means 13:15."""
        return self.calendar.local_hour[self.delivery]

    @property
    def capacity_mw(self) -> float:
        """The installed wind capacity in MW, which is the largest bid for the wind."""
        return self.producer.capacity

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of all columns in the data."""
        return tuple(self.producer.readable(self._published.timings, self._published.sums))

    @property
    def looks_ahead(self) -> bool:
        """Whether this agent may call `actual`."""
        return self._future is not None

    @cached_property
    def rng(self) -> np.random.Generator:
        """A random number generator seeded only by the run's seed, the agent's name and the day."""
        digest = sha256(repr((*self._identity, self._label())).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    def forecast(self, column: str = "forecast") -> Floats:
        """Return a forecast column's value for each period of the delivery day.

        Raises `InputError` if the column is not published by gate closure.
        """
        source = self.producer.find_forecast(column, self._published.timings)
        values = self._published.series[source][self.delivery] * self.producer.scale_of(source)
        values = self._with_outages(source, values, self.delivery)
        self._notes.inputs[source] = read_only(values)
        return values

    def history(self, column: str, days: float | None = None) -> Floats:
        """Return a column's past values, ending at the latest period with a published outcome.

        The result covers the last `days` × 24 hours, or all history by default. Every column covers
        the same periods, so the arrays line up. A forecast column holds the values that were known
        at each period's gate closure.
        """
        return self.read(column, self.past(days))

    def history_times(self, days: float | None = None) -> NDArray[np.datetime64]:
        """Return the start of each period that `history` covers, in UTC."""
        return read_only(self.calendar.start_s[self.past(days)].astype("datetime64[s]"))

    def published(self, column: str) -> Floats:
        """Return all published values of a column, from the first period of the history.

        Unlike in `history`, the length depends on the column: day-ahead prices reach the end of
        today, and forecasts reach the end of the delivery day.
        """
        return self.read(column, slice(0, self.published_periods(column)))

    def published_periods(self, column: str) -> int:
        """Return the number of periods for which the column is published."""
        return len(self._published.series[self.producer.find(column, self._published.timings)])

    def issues(self, column: str = "forecast") -> "pd.DataFrame":
        """Return every vintage of a forecast issued so far, up to the end of the delivery day.

        The DataFrame has the columns `issued`, `time` and `value`, with times in UTC. Raises
        `InputError` if the forecast's table has no `issued` column.
        """
        import pandas as pd

        source = self.producer.find_forecast(column, self._published.timings)
        if source not in self._published.issues:
            raise InputError(f"{source!r} has no vintages. Give its table an `issued` column.")
        issued_s, period, value = self._published.issues[source]
        kept = period < self.delivery.stop
        values = value[kept] * self.producer.scale_of(source)
        return pd.DataFrame(
            {
                "issued": pd.to_datetime(issued_s[kept], unit="s", utc=True),
                "time": pd.to_datetime(self.calendar.start_s[period[kept]], unit="s", utc=True),
                "value": self._with_outages(source, values, period[kept]),
            }
        )

    def actual(self, column: str) -> Floats:
        """Return a column's true values for the delivery day, before they are published.

        Raises `InputError` unless the agent sets `looks_ahead = True`.
        """
        self._notes.inputs[column] = self.read(column, self.delivery, actual=True)
        return self._notes.inputs[column]

    def record(self, name: str, /, **columns: ArrayLike) -> None:
        """Append rows to the table `name`, which is saved with the results.

        Each keyword argument is a column of numbers, text or NumPy times. A single value is
        repeated in every row. The column names `agent` and `day` are reserved.
        """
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
        """The gate closure times of all venues."""
        return self._published.information.timetable

    @property
    def next_period(self) -> int:
        """The number of the first period whose delivery has not started."""
        return int(self.calendar.start_s.searchsorted(self._published.now_s))

    def _label(self) -> str:
        """Return the text that identifies this gate in the seed of `rng`."""
        return self.day.isoformat()

    def has(self, column: str) -> bool:
        """Return whether the data has the column."""
        return self.producer.source(column) in self._published.timings

    def farm(self, name: str) -> "Gate":
        """Return a view in which 'production' and 'forecast' refer to one farm of a portfolio."""
        farms = self.producer.parts
        return self.of_plant(farms[one_of(farms)(name)])

    def of_plant(self, plant: Producer) -> "Gate":
        """Return a view in which 'production' and 'forecast' refer to the given plant."""
        if plant is self.producer:
            return self
        view = copy(self)
        view.producer = plant
        return view

    def past(self, days: float | None = None) -> slice:
        """Return the period numbers that `history` covers for the same `days`, as a slice."""
        stop = self._published.outcome_periods
        if days is None:
            return slice(0, stop)
        if not days > 0:
            raise InputError(f"a history of {days!r} days is empty. Ask for more than zero.")
        return slice(max(0, stop - round(days * self.calendar.periods_per_day)), stop)

    def read(self, column: str, periods: slice | Ints, *, actual: bool = False) -> Floats:
        """Return a column's values at the given period numbers (a slice or an integer array).

        Periods that are unpublished, or before the start of the data, are NaN. With `actual=True`,
        an agent that sets `looks_ahead` also gets the unpublished values.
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
        values = values_at(series, periods) * self.producer.scale_of(source)
        return read_only(self._with_outages(source, values, periods))

    @property
    def available_mw(self) -> Floats:
        """The wind capacity that can run in each period being traded, as known now, in MW."""
        return self.capacity_mw * wind_share(self._published, self.producer, self.delivery)

    def available_share(self, periods: slice | Ints | None = None) -> Floats:
        """Return the factor on the plant's forecasts that its known outages give, from 0 to 1.

        `periods` holds period numbers, and defaults to the periods being traded.
        """
        numbers = self.delivery if periods is None else periods
        series = self._published.series
        return wind_share(
            self._published, self.producer, numbers, lambda name: values_at(series[name], numbers)
        )

    def battery_share(self, periods: slice | Ints | None = None) -> Floats:
        """Return the share of the battery's power that is available, as known now, from 0 to 1.

        `periods` is as in `available_share`.
        """
        plan = self.producer.battery_availability
        column = plan.column if plan else None
        return known_share(self._published, column, self.delivery if periods is None else periods)

    def at_full_availability(self) -> "Gate":
        """Return a view of the plant as if it never had an outage.

        Forecasts are as in the data. Past production is divided by the available share, and is NaN
        where less than a tenth of the plant was available.
        """
        view = copy(self)
        view._is_at_full_availability = True
        return view

    def _with_outages(
        self,
        source: str,
        values: Floats,
        periods: slice | Ints,
        read: Callable[[str], Floats] | None = None,
    ) -> Floats:
        """Return a column's values adjusted for outages. `read` is as in `wind_share`."""
        producer = self.producer
        if not (self._published.sums and producer.has_wind_outages and producer.owns(source)):
            return values
        is_forecast = self._published.timings[source] in ("day-ahead", "intraday")
        if is_forecast == self._is_at_full_availability:
            return values
        if read:
            share = wind_share(self._published, producer, periods, read)
        else:
            share = self.available_share(periods)
        if is_forecast:
            return values * share
        if source == producer.production:
            return at_full_availability_mw(values, share, producer.capacity)
        return values

    def known_periods(self, timing: Timing, days: Ints | int) -> Ints:
        """Return how many periods were published by the day-ahead gate closure of each given day.

        `timing` is the kind of column: "outcome", "auction" or "day-ahead". `days` holds day
        numbers. Use the result to train a model only on data that was available at the time.
        """
        information = self._published.information
        return information.known_periods(timing, information.timetable.day_ahead.closes_s[days])
