"""Planned availability: the share of an asset's capacity that can run.

`Availability` describes where one asset's share comes from. `scenarios.availability` turns it into
a column of the archive, with an issue for each version, and `share_as_of` reads that column.
"""

from datetime import datetime
from hashlib import sha256
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from markets.arrays import Floats, Ints
from markets.errors import InputError, quoted
from markets.information import Issues
from markets.settings import Settings


def read_time(value: object) -> datetime:
    """Return a time parsed from a TOML date or time, or from text such as '2024-01-31 14:00'."""
    try:
        time = datetime.fromisoformat(str(value).strip()) if "-" in str(value) else None
    except ValueError:
        time = None
    if time is None or not 1971 <= time.year <= 2199:
        raise InputError(f'{quoted(str(value))} is not a time. Write it like "2024-01-31 14:00".')
    return time


_Time = Annotated[datetime, BeforeValidator(read_time)]


class Outage(Settings):
    """An entry of `outages`. Times are local to the market, unless they have a UTC offset."""

    #: The time at which the outage starts, such as `"2025-01-31 10:00"`.
    start: _Time
    #: The time at which the capacity is back.
    end: _Time
    #: The capacity that is out, in MW.
    mw: float = Field(gt=0)
    #: The time at which the outage became known. By default it is known at every gate.
    issued: _Time | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise InputError("only one of start and end has a UTC offset. Give both one.")
        if self.end <= self.start:
            raise InputError(
                f"end {self.end:%Y-%m-%d %H:%M} is not after start {self.start:%Y-%m-%d %H:%M}. "
                "Give the time at which the capacity is back."
            )
        return self


class Availability(NamedTuple):
    """The sources of one asset's available share."""

    #: The name of a column of shares in the data, or None.
    source: str | None
    outages: tuple[Outage, ...]
    #: The capacity of which the outages are a part, in MW.
    capacity_mw: float

    @property
    def column(self) -> str:
        """The name of the archive's column that combines the sources."""
        return f"availability_{sha256(repr(self).encode()).hexdigest()[:12]}"


def share_as_of(issues: Issues, periods: Ints, instants_s: Ints | int) -> Floats:
    """Return each period's latest available share issued by the matching instant, or else 1."""
    if not periods.size:
        return np.ones(periods.shape)
    return np.nan_to_num(issues.as_of(periods, np.asarray(instants_s)), nan=1.0)
