"""What an agent sees when it bids.

A gate is built on a bulletin, which holds no unpublished value, and hands out read-only copies.
That rules out looking ahead by accident. It is no sandbox: an agent is ordinary Python, and one
that opens the data files itself can read anything.
"""

import re
from collections.abc import Mapping
from datetime import date, datetime
from functools import cached_property
from hashlib import sha256
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.producer import Producer
from markets.arrays import Floats, Ints, padded_span, read_only
from markets.calendar import Calendar, utc_time
from markets.errors import InputError
from markets.information import Bulletin, Column, Timing
from markets.market import Market
from markets.settings import duration_s

if TYPE_CHECKING:
    import pandas as pd


class Gate:
    """One agent's view at the gate closure for one delivery day.

    Series are NumPy arrays with a value for each period and NaN in gaps. The names 'production'
    and 'forecast' mean the agent's own columns, scaled to its capacity.
    """

    def __init__(
        self,
        bulletin: Bulletin,
        day: int,
        producer: Producer,
        identity: tuple[int, str],
        future: Mapping[str, Column] | None = None,
    ) -> None:
        self._bulletin = bulletin
        self._day = day
        self._producer = producer
        self._identity = identity
        self._future = future
        self._delivery = bulletin.calendar.periods_of(day)
        self._inputs: dict[str, Floats] = {}
        self._records: list[tuple[str, dict[str, NDArray[Any]]]] = []

    @property
    def time(self) -> datetime:
        """Now, in UTC."""
        return utc_time(self._bulletin.now_s)

    @property
    def day(self) -> date:
        """The delivery day."""
        return self._calendar.date_of(self._day)

    @property
    def periods(self) -> int:
        """How many periods the delivery day has."""
        return int(self._delivery.stop - self._delivery.start)

    @property
    def times(self) -> NDArray[np.datetime64]:
        """The UTC start of each delivery period."""
        return read_only(self._calendar.start_s[self._delivery].astype("datetime64[s]"))

    @property
    def local_hours(self) -> Floats:
        """The local start of each delivery period: 13.25 is a quarter past one."""
        return self._calendar.local_hour[self._delivery]

    @property
    def capacity_mw(self) -> float:
        """The largest bid."""
        return self._producer.capacity

    @cached_property
    def market(self) -> Market:
        """The rules in force on the delivery day."""
        market = self._bulletin.market
        return market.on(self.day) if market.changes else market

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of all columns in the data."""
        return tuple(self._bulletin.timings)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the seed, the agent's name and the day alone."""
        digest = sha256(repr((*self._identity, self.day.isoformat())).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    def forecast(self, column: str = "forecast") -> Floats:
        """The delivery day's values of a column that is known at the gate."""
        source = self._producer.find_forecast(column, self._bulletin.timings)
        self._inputs[source] = self._read(source, self._delivery)
        return self._inputs[source]

    def history(self, column: str, days: float | None = None) -> Floats:
        """The last `days` × 24 hours (default: all) up to the latest published outcome.

        All columns cover the same periods. A forecast is as it stood at each period's own gate.
        """
        return self._read(column, self._past(days))

    def history_times(self, days: float | None = None) -> NDArray[np.datetime64]:
        """The UTC start of each period of `history`."""
        return read_only(self._calendar.start_s[self._past(days)].astype("datetime64[s]"))

    def published(self, column: str) -> Floats:
        """The column from the start of `history` to its own last published period.

        Day-ahead prices reach the end of today, and forecasts the end of the delivery day.
        """
        source = self._producer.find(column, self._bulletin.timings)
        return self._read(source, slice(0, len(self._bulletin.series[source])))

    def issues(self, column: str = "forecast") -> "pd.DataFrame":
        """A forecast's vintages so far, to the end of the delivery day: issued, time, value."""
        import pandas as pd

        source = self._producer.find_forecast(column, self._bulletin.timings)
        if source not in self._bulletin.issues:
            raise InputError(f"{source!r} has no vintages. Give its table an `issued` column.")
        issued_s, period, value = self._bulletin.issues[source]
        kept = period < self._delivery.stop
        return pd.DataFrame(
            {
                "issued": pd.to_datetime(issued_s[kept], unit="s", utc=True),
                "time": pd.to_datetime(self._calendar.start_s[period[kept]], unit="s", utc=True),
                "value": value[kept] * self._scale(source),
            }
        )

    def actual(self, column: str) -> Floats:
        """What will really happen on the delivery day. Only for agents that look ahead."""
        if self._future is None:
            raise InputError(
                f"gate.actual({column!r}) reads the future. Use gate.forecast or gate.history, "
                "or declare looks_ahead = True on the class."
            )
        source = self._producer.find(column, self._future)
        values = self._future[source].values[self._delivery]
        self._inputs[source] = read_only(values * self._scale(source))
        return self._inputs[source]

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
        self._records.append((name, dict(zip(columns, map(np.array, arrays), strict=True))))

    # The rest serves windbid's own strategies and may change between releases.

    @property
    def _calendar(self) -> Calendar:
        return self._bulletin.calendar

    def _known_outcomes(self, days: Ints) -> Ints:
        """How many periods' outcomes were published at the gate of each of the days."""
        calendar = self._calendar
        ended_s = calendar.gate_s[days] - duration_s(self.market.publication_lag)
        return np.asarray((ended_s - calendar.start_s[0]) // calendar.period_s)

    def _has(self, column: str) -> bool:
        return self._producer.source(column) in self._bulletin.timings

    def _past(self, days: float | None) -> slice:
        stop = self._bulletin.outcome_periods
        if days is None:
            return slice(0, stop)
        if not days > 0:
            raise InputError(f"a history of {days!r} days is empty. Ask for more than zero.")
        return slice(max(0, stop - round(days * self._calendar.periods_per_day)), stop)

    def _read(self, column: str, periods: slice) -> Floats:
        """The column over `periods`, with NaN for whatever is not published."""
        source = self._producer.find(column, self._bulletin.timings)
        values = self._bulletin.series[source][periods] * self._scale(source)
        unpublished = periods.stop - periods.start - len(values)
        if unpublished:
            values = np.append(values, np.full(unpublished, np.nan))
        return read_only(values)

    def _series(self, column: str, *, actual: bool) -> tuple[Floats, Timing, float]:
        """The column without a copy, when it is known, and the factor to this plant's size."""
        source = self._producer.find(column, self._bulletin.timings)
        values = self._bulletin.series[source]
        if actual and self._future is not None:
            values = self._future[source].values[: self._delivery.stop]
        return values, self._bulletin.timings[source], self._scale(source)

    def _span(self, column: str, periods: slice, lead_in: int = 0) -> Floats:
        """The column over `periods` and some before. An agent that looks ahead gets the truth."""
        series, _, scale = self._series(column, actual=True)
        return padded_span(series, periods, lead_in) * scale

    def _scale(self, source: str) -> float:
        producer = self._producer
        return producer.scale if producer.data_capacity and producer.owns(source) else 1.0
