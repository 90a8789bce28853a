"""Fetches the missing days of one data set and saves the replies.

`zone` creates a `Fetcher` for each data set and passes it the updates planned by the `Store`. Each
request is as long as the service allows. Replies are checked by reading them, and new days are
saved at once, so an interrupted download can resume.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date

import numpy as np

from markets.calendar import local_day
from markets.errors import located
from scenarios.download.client import Client, SpanTooLongError
from scenarios.download.dataset import DAY, TIMEZONE, Dataset, Days
from scenarios.download.store import Span, Store, Update
from scenarios.readers.table import Table

_DAYS_IN = {"D": 1, "W": 7, "M": 28, "Y": 364}


class Fetcher:
    """Brings one data set's folder up to date.

    Parameters
    ----------
    dataset
        What to fetch.
    store
        Where its replies are saved.
    before_saving
        Called before each reply is saved.
    """

    def __init__(self, dataset: Dataset, store: Store, before_saving: Callable[[], None]) -> None:
        self.dataset = dataset
        self.store = store
        self._before_saving = before_saving
        self._most_days = dataset.most_days
        #: How many replies were saved.
        self.saved = 0
        #: The days for which the service had nothing.
        self.empty: list[Days] = []

    def fetch(self, client: Client, update: Update) -> None:
        """Fetch and save the new spans of an update.

        Spans that replace saved ones are saved together, after all have arrived. Other spans are
        saved as they arrive.
        """
        renewed: dict[Span, list[bytes]] = {}
        empty_days: set[date] = set()
        for asked in update.new:
            for span, pages in self._replies(client, asked):
                if not pages:
                    self._note_empty(span.days)
                    empty_days |= span.days.dates()
                elif update.old:
                    renewed[span] = pages
                else:
                    self._save({span: pages}, [])
        # Keep the saved replies if the service now returns nothing for days that had values.
        if renewed and not (empty_days and empty_days & self._days_with_values(update.old)):
            self._save(renewed, update.old)

    def _replies(self, client: Client, asked: Span) -> Iterator[tuple[Span, list[bytes]]]:
        """Yield the span in parts with their replies, shortening requests that are too long."""
        dataset = self.dataset
        first = asked.days.first
        while first <= asked.days.last:
            days = Days(first, min(asked.days.last, first + (self._most_days - 1) * DAY))
            with located(f"{dataset.service.name}'s {dataset.name} for {days}"):
                try:
                    pages = list(dataset.pages(client, days))
                except SpanTooLongError as error:
                    if days.length == 1:
                        raise
                    self._most_days = _shorter(days.length, str(error))
                    continue
                tables = [table for content in pages for _, table in dataset.read(content)]
            is_cut = _ends_before(tables, dataset.interval(days)[1].timestamp())
            yield Span(days, asked.is_provisional or is_cut), pages if tables else []
            first = days.last + DAY

    def _save(self, replies: dict[Span, list[bytes]], old: Sequence[Span]) -> None:
        self._before_saving()
        self.store.save(replies, old)
        self.saved += sum(map(len, replies.values()))

    def _note_empty(self, days: Days) -> None:
        """Record days without data, merging them with the previous range if it is adjacent."""
        if self.empty and self.empty[-1].last + DAY == days.first:
            days = Days(self.empty.pop().first, days.last)
        self.empty.append(days)

    def _days_with_values(self, spans: Sequence[Span]) -> set[date]:
        days: set[date] = set()
        for path in self.store.files(spans):
            for _, table in self.dataset.read(path.read_bytes()):
                is_known = ~np.isnan(next(iter(table.values.values())))
                days |= {local_day(start_s, TIMEZONE.key) for start_s in table.start_s[is_known]}
        return days


def known_span_s(table: Table, name: str) -> list[int]:
    """Return the start of a series' first value and the end of its last, in UTC seconds.

    The list is empty if the series `name` has no values.
    """
    rows = np.flatnonzero(~np.isnan(table.values[name]))
    if not rows.size:
        return []
    return [int(table.start_s[rows[0]]), int((table.start_s + table.length_s)[rows[-1]])]


def _ends_before(tables: Sequence[Table], stop_s: float) -> bool:
    """Return whether the values of any main series end before `stop_s`."""
    ends_s: dict[str, list[int]] = defaultdict(list)
    for table in tables:  # the first series of a table is its main one
        name = next(iter(table.values))
        ends_s[name] += known_span_s(table, name)
    return any(max(known_s, default=0) < stop_s for known_s in ends_s.values())


def _shorter(refused_days: int, refusal: str) -> int:
    """Return a shorter request length in days: the stated limit, such as 'P1M', or else half."""
    stated = re.search(r"\bP(\d+)([DWMY])\b", refusal)
    stated_days = int(stated[1]) * _DAYS_IN[stated[2]] if stated else 0
    return stated_days if 0 < stated_days < refused_days else refused_days // 2
