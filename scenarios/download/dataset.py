"""The base class for downloadable data sets, and the date range type that they share.

A `Dataset` knows how to request its data and which `[[data]]` keys read the replies. `belgium`,
`energinet` and `entsoe` subclass it, and `fetching` calls it.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, ClassVar, NamedTuple
from zoneinfo import ZoneInfo

from markets import InputError, Market
from markets.errors import suggest
from scenarios.download.client import Client, Service
from scenarios.readers.formats.containers import open_sheets
from scenarios.readers.sheet import Sheet
from scenarios.readers.table import Table, read_sheet
from scenarios.schema import Source

#: The coupled markets share one delivery day, which is Central European.
TIMEZONE = ZoneInfo("Europe/Brussels")
DAY = timedelta(days=1)

#: The keys of a scenario's `[[data]]` table, except `path`.
Keys = dict[str, Any]


class Days(NamedTuple):
    """A range of delivery days, including both the first and the last."""

    first: date
    last: date

    def __str__(self) -> str:
        return f"{self.first} to {self.last}"

    @property
    def length(self) -> int:
        """The number of days in the range."""
        return (self.last - self.first).days + 1

    def dates(self) -> set[date]:
        """Return every date in the range."""
        return {self.first + number * DAY for number in range(self.length)}


@dataclass(frozen=True, kw_only=True)
class Dataset(ABC):
    """One data set of a publisher's service, for one bidding zone."""

    service: ClassVar[Service]

    name: str
    #: How many days back the publisher may still change or add values.
    revised_days: int
    #: The time range that the data set covers. A successor starts where the old data set stops.
    starts: datetime = datetime(1971, 1, 1, tzinfo=UTC)
    stops: datetime = datetime(2200, 1, 1, tzinfo=UTC)
    #: False for an optional data set, whose missing days cause no warning.
    is_needed: bool = True
    #: The most days in one request. 364 stays within a year even if a clock change adds an hour.
    most_days: int = 364

    @abstractmethod
    def pages(self, client: Client, days: Days) -> Iterator[bytes]:
        """Request the days, and yield the body of each reply that contains data."""

    @abstractmethod
    def data_tables(self, sheet: Sheet) -> Sequence[Keys]:
        """Return the keys of the `[[data]]` tables that read a parsed reply, main table first."""

    @abstractmethod
    def credit(self, content: bytes) -> str:
        """Return the attribution for a reply: its publisher and licence."""

    def interval(self, days: Days) -> tuple[datetime, datetime]:
        """Return the UTC start and end of the days, clipped to the range of this data set."""
        start, stop = (
            datetime.combine(day, time(0), TIMEZONE).astimezone(UTC)
            for day in (days.first, days.last + DAY)
        )
        return max(start, self.starts), min(stop, self.stops)

    def read(self, content: bytes) -> Iterator[tuple[Keys, Table]]:
        """Parse a reply as a run would, and yield each `[[data]]` table's keys and data."""
        for label, sheet in open_sheets(content, "the reply", None):
            for keys in self.data_tables(sheet):
                for field in (keys["time"], *_fields(keys)):
                    if not sheet.matches(field):
                        raise InputError(
                            f"the reply has no field {field!r}, so the publisher may have renamed "
                            f"it. {suggest(field, sheet.headings)} Upgrade windbid, or download "
                            "the file yourself and map its columns."
                        )
                yield keys, read_sheet(sheet, Source(path=label, **keys), Market(), label)


def parsed_json(content: bytes, kind: type) -> Any:
    """Parse a JSON reply, raising `InputError` unless its type is `kind` (dict or list)."""
    try:
        reply = json.loads(content)
    except (ValueError, RecursionError):
        reply = None
    if not isinstance(reply, kind):
        raise InputError(
            "the reply is cut short, or is not the JSON that the service documents. "
            "Run the command again later."
        )
    return reply


def _fields(keys: Keys) -> Iterator[str]:
    """Yield the reply's field names that the `columns` and `where` keys refer to."""
    for fields in keys["columns"].values():
        yield from [fields] if isinstance(fields, str) else fields
    yield from keys.get("where", ())
