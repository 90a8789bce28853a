"""Stores the replies of one data set on disk, and works out which days must be fetched.

Each span of days has its own folder, which is written atomically. A span is provisional if the
publisher may still revise its values, or if they stop before its last day. Provisional spans are
fetched again by the next download that needs them. `fetching` makes the requests.
"""

import re
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

from scenarios.download.dataset import DAY, Days

_NAME = re.compile(r"(\d{4}-\d\d-\d\d)_(\d{4}-\d\d-\d\d)(_provisional)?")
_STAGE_PREFIX = ".windbid-"


class Span(NamedTuple):
    """The days covered by one request, and whether their values are provisional."""

    days: Days
    is_provisional: bool

    @property
    def name(self) -> str:
        """The name of the span's folder."""
        suffix = "_provisional" if self.is_provisional else ""
        return f"{self.days.first}_{self.days.last}{suffix}"


class Update(NamedTuple):
    """Spans to fetch, and the saved ones that they replace."""

    new: list[Span]
    old: list[Span]


class Store:
    """The saved replies of one data set, in subfolders of `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def spans(self) -> list[Span]:
        """Return the saved spans, oldest first."""
        names = [path.parent.name for path in self.folder.glob("*/001.*")]
        return sorted(
            Span(Days(date.fromisoformat(found[1]), date.fromisoformat(found[2])), bool(found[3]))
            for name in set(names)
            if (found := _NAME.fullmatch(name))
        )

    def files(self, spans: Sequence[Span] | None = None) -> list[Path]:
        """Return the paths of the saved replies for the given spans, or for all spans."""
        folders = [self.folder / span.name for span in (self.spans() if spans is None else spans)]
        return [path for folder in folders for path in sorted(folder.glob("[0-9]*.*"))]

    def updates(self, wanted: set[date], first_open_day: date, most_days: int) -> list[Update]:
        """Return the updates that fetch missing days and refresh provisional ones.

        Provisional spans that hold a wanted day are fetched again in full, and are replaced
        together in the last update. Every other update fetches one new span.

        Parameters
        ----------
        wanted
            The delivery days that the store should hold.
        first_open_day
            The first day whose values the publisher may still revise.
        most_days
            The maximum number of days in one span.
        """
        saved = self.spans()
        old = [span for span in saved if span.is_provisional and span.days.dates() & wanted]
        renewed = {day for span in old for day in span.days.dates()}
        final = {day for span in saved if not span.is_provisional for day in span.days.dates()}
        spans = _spans((wanted | renewed) - final, first_open_day, most_days)
        renewing = [span for span in spans if span.days.dates() & renewed]
        updates = [Update([span], []) for span in spans if span not in renewing]
        return [*updates, Update(renewing, old)] if old else updates

    def save(self, replies: Mapping[Span, Sequence[bytes]], old: Collection[Span]) -> None:
        """Save the replies of each new span, and delete the `old` spans that they replace."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for leftover in self.folder.glob(f"{_STAGE_PREFIX}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=_STAGE_PREFIX, dir=self.folder) as name:
            stage = Path(name)
            for span, pages in replies.items():
                (stage / span.name).mkdir()
                for number, content in enumerate(pages, 1):
                    (stage / span.name / f"{number:03}{_suffix(content)}").write_bytes(content)
            # An interruption between these loops only loses days, which the next run fetches.
            for span in old:
                (self.folder / span.name).replace(stage / f"old {span.name}")
            for span in replies:
                (stage / span.name).replace(self.folder / span.name)


def _spans(dates: set[date], first_open_day: date, most_days: int) -> list[Span]:
    """Group consecutive dates into spans of at most `most_days`, split at `first_open_day`."""
    spans: list[Span] = []
    for day in sorted(dates):
        first = day
        if spans and day != first_open_day and spans[-1].days.last == day - DAY:
            has_room = (day - spans[-1].days.first).days < most_days
            first = spans.pop().days.first if has_room else day
        spans.append(Span(Days(first, day), day >= first_open_day))
    return spans


def _suffix(content: bytes) -> str:
    if content.startswith(b"PK"):
        return ".zip"
    return ".xml" if b"<" in content[:8] else ".json"
