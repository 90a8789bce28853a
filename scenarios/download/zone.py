"""Downloads all the data for one bidding zone, and writes a scenario that uses it.

This module is the entry point of `windbid download`. It selects the zone's data sets, fetches the
days that are missing or may have been revised, and checks which days have everything that a run
needs.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

from markets.calendar import local_day, today
from markets.errors import InputError, listing, located, write_failure
from markets.settings import read_day_or_word
from scenarios.download.belgium import belgian_datasets
from scenarios.download.client import Client
from scenarios.download.dataset import DAY, TIMEZONE, Dataset, Days
from scenarios.download.energinet import danish_datasets
from scenarios.download.entsoe import AREA_CODES, entsoe_datasets, entsoe_token
from scenarios.download.fetching import Fetcher, known_span_s
from scenarios.download.scenario_file import (
    REPLIES,
    SavedData,
    note_zone,
    refuse_other_zone,
    write_scenario,
)
from scenarios.download.store import Store, Update

ZONES = sorted(["DK1", "DK2", "BE", *AREA_CODES])
_HISTORY_DAYS = 90  # fetched before the first requested day, for the agents to learn from
_MOST_YEARS = 20
#: A run needs at least one series from each of these groups.
_NEEDED = {
    "day-ahead prices": {"day_ahead_price"},
    "imbalance prices": {"imbalance_price", "up_price", "long_price"},
    "production": {"production"},
    "forecasts": {"forecast"},
}
_MOST_DELAY_DAYS = 31  # data that ended longer ago is treated as discontinued, not delayed
#: Gaps in the data that third parties have reported, by zone or country and kind of data.
_ABSENT = {
    ("NO5", "production"): "NO5 is said to have no wind.",
    ("NO5", "forecasts"): "NO5 is said to have no wind.",
    ("LT", "imbalance prices"): "Lithuania's imbalance prices may not be published there.",
    **dict.fromkeys(
        [(country, "imbalance prices") for country in ("NO", "SE", "FI")],
        "Nordic imbalance prices are said to start on 2021-11-01.",
    ),
}


class Download(NamedTuple):
    """The result of a download."""

    #: The scenario file that was written.
    scenario: Path
    #: The delivery days that the scenario runs.
    days: Days
    #: The number of replies that were saved.
    fetched: int
    #: The publisher and licence of each source.
    credits: list[str]
    warnings: list[str]


def download(
    zone: str,
    start: str,
    end: str,
    folder: Path,
    progress: Callable[[int, int], None],
    notify: Callable[[str], None],
) -> Download:
    """Download a bidding zone's data into a folder, and write a scenario there.

    Parameters
    ----------
    zone
        One of `ZONES`, in any letter case.
    start, end
        The first and last delivery day, each a date or a word such as "yesterday". The 90 days
        before `start` are fetched too, as history for the agents.
    folder
        Where to save the replies and the scenario. Final data already saved there is reused.
    progress
        Called before each update with the number of updates done and their total.
    notify
        Called with a message for the user when a service asks for a long wait.
    """
    zone = zone.strip().upper().replace("_", "-")
    folder = folder.expanduser()
    datasets = _datasets(zone)
    requested = _requested_days(start, end)
    token = entsoe_token(zone) if zone in AREA_CODES else ""
    refuse_other_zone(folder, zone)
    try:
        mark_folder = partial(note_zone, folder, zone)
        fetchers = [Fetcher(d, Store(folder / REPLIES / d.name), mark_folder) for d in datasets]
        work = [(f, update) for f in fetchers for update in _updates(f.dataset, f.store, requested)]
        with ExitStack() as stack:
            clients = {
                service: stack.enter_context(Client(service, notify, token))
                for service in {dataset.service for dataset in datasets}
            }
            for done, (fetcher, update) in enumerate(work):
                progress(done, len(work))
                fetcher.fetch(clients[fetcher.dataset.service], update)
        fetched = sum(fetcher.saved for fetcher in fetchers)
        warnings = [w for f in fetchers for w in _emptiness_warnings(f.dataset, f.empty, requested)]
        data = [saved for f in fetchers for saved in _saved_data(f.dataset, f.store, folder)]
        days = _complete_days(zone, data, requested)
        if days != requested:
            warnings.append(
                f"The data is complete only from {days}, so the scenario covers those days."
            )
        path, scenario_warnings = write_scenario(folder, zone, days, data)
    except OSError as error:
        raise write_failure(f"to {folder}", error) from None
    credits = list(dict.fromkeys(saved.keys["credit"] for saved in data))
    return Download(path, days, fetched, credits, [*warnings, *scenario_warnings])


def _datasets(zone: str) -> list[Dataset]:
    if zone not in ZONES:
        raise InputError(f"there is no download for {zone!r}. Choose from {', '.join(ZONES)}.")
    if zone in AREA_CODES:
        return entsoe_datasets(zone)
    return belgian_datasets() if zone == "BE" else danish_datasets(zone)


def _requested_days(start: str, end: str) -> Days:
    with located("--start"):
        first = read_day_or_word(start, today(TIMEZONE.key))
    with located("--end"):
        last = read_day_or_word(end, today(TIMEZONE.key))
    if last < first:
        raise InputError(f"--end {last} is before --start {first}. Swap them.")
    if first >= today(TIMEZONE.key):
        raise InputError(
            f"--start {first} is not in the past, so nothing is settled. Choose an earlier day."
        )
    last = min(last, today(TIMEZONE.key) + DAY)
    if (last - first).days > _MOST_YEARS * 366:
        raise InputError(
            f"{first} to {last} is past the limit of {_MOST_YEARS} years. Choose a shorter range."
        )
    return Days(first, last)


def _updates(dataset: Dataset, store: Store, requested: Days) -> list[Update]:
    start, stop = dataset.interval(Days(requested.first - _HISTORY_DAYS * DAY, requested.last))
    if start >= stop:
        return []
    first, last = (local_day(s, TIMEZONE.key) for s in (start.timestamp(), stop.timestamp() - 1))
    # Data becomes final a month at a time, so a daily update needs one request and few files.
    first_open_day = (today(TIMEZONE.key) - dataset.revised_days * DAY).replace(day=1)
    return store.updates(Days(first, last).dates(), first_open_day, dataset.most_days)


def _emptiness_warnings(dataset: Dataset, empty: Sequence[Days], requested: Days) -> Iterator[str]:
    for days in empty:
        if dataset.is_needed and days.last >= requested.first:
            yield f"{dataset.service.name}'s {dataset.name} has no data from {days}."


def _saved_data(dataset: Dataset, store: Store, folder: Path) -> Iterator[SavedData]:
    """Yield `[[data]]` tables with one path pattern, or one per file if the replies differ."""
    files = store.files()
    readers: dict[str, dict[Path, SavedData]] = defaultdict(dict)
    for path in files:
        with located(f"{path} (remove its folder to fetch it again)"):
            content = path.read_bytes()
            credit = dataset.credit(content)
            for keys, table in dataset.read(content):
                keys = keys | {"credit": credit}
                tables = readers[repr(keys)].get(path, SavedData(keys, [])).tables
                readers[repr(keys)][path] = SavedData(keys, [*tables, table])
    for by_file in readers.values():
        if len(by_file) == len(files):
            keys = next(iter(by_file.values())).keys
            tables = [table for saved in by_file.values() for table in saved.tables]
            yield SavedData({"path": f"{REPLIES}/{dataset.name}/*/[0-9]*", **keys}, tables)
        else:
            for path, (keys, tables) in by_file.items():
                yield SavedData({"path": path.relative_to(folder).as_posix(), **keys}, tables)


def _complete_days(zone: str, data: Sequence[SavedData], requested: Days) -> Days:
    """Return the requested days, without the days at either end that lack required data."""
    tables = [table for saved in data for table in saved.tables]
    spans = {}
    for topic, names in _NEEDED.items():
        known_s = [s for t in tables for name in names & {*t.values} for s in known_span_s(t, name)]
        if known_s:
            first = local_day(min(known_s) - 1, TIMEZONE.key) + DAY
            spans[topic] = Days(first, local_day(max(known_s), TIMEZONE.key) - DAY)
    if absent := [topic for topic in _NEEDED if topic not in spans]:
        known = [_ABSENT[zone[:n], t] for t in absent for n in (2, 3) if (zone[:n], t) in _ABSENT]
        raise InputError(
            f"the replies hold no {listing(absent)} for {zone} from {requested}, nor in the "
            f"{_HISTORY_DAYS} days before, so the publisher has no such data for this zone and "
            "time. "
            f"{' '.join([*dict.fromkeys(known), 'Choose other days, or use your own files.'])}"
        )
    for topic, span in spans.items():
        if (
            span.last < requested.first
            and (today(TIMEZONE.key) - span.last).days <= _MOST_DELAY_DAYS
        ):
            raise InputError(
                f"{zone}'s {topic} from {requested} is not yet published. The last whole day is "
                f"{span.last}. Choose an earlier --start, or try again later."
            )
        if span.last < requested.first or span.first > requested.last:
            raise InputError(
                f"the publisher has {topic} for {zone} from {span}, and none from {requested}. "
                "Choose other days, or use your own files."
            )
    firsts, lasts = zip(requested, *spans.values(), strict=True)
    if max(firsts) > min(lasts):
        raise InputError(
            f"no day from {requested} has all the data that a run needs. Choose other days."
        )
    return Days(max(firsts), min(lasts))
