"""Construction of a run's venues from the scenario's tables.

`venue_specs` loads each venue's class and validates its options. `build_venues` then creates the
venues for a set of accounts. The engine uses them only through the interface in `base`.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from markets.accounts import Accounts
from markets.arrays import data_end
from markets.errors import InputError, located
from markets.information import Archive, published_count
from markets.market import Market
from markets.settings import Settings, validated
from markets.timetable import Gates
from markets.user_code import code_file, load_class
from markets.venues.auction import AuctionVenue
from markets.venues.balancing import BalancingOfferVenue, BalancingVenue
from markets.venues.base import Venue, VenueSetup
from markets.venues.day_ahead import DayAheadVenue
from markets.venues.intraday import IntradayVenue
from markets.venues.reserves import ReserveVenue
from markets.venues.tables import IntradayTable, ReserveTable, VenueTable

_DEFAULT_CLASSES: dict[type[VenueTable], type[Venue]] = {
    IntradayTable: IntradayVenue,
    ReserveTable: ReserveVenue,
}


class VenueSpec(NamedTuple):
    """A venue's table, with its class loaded and its options checked."""

    table: VenueTable
    venue_class: type[Venue]
    options: Settings


def venue_specs(market: Market, folder: Path) -> list[VenueSpec]:
    """Return the specification of each venue in `market.venues`.

    Parameters
    ----------
    market
        The market's rules.
    folder
        The folder to which a user's `venue_class` file is relative.
    """
    specs = []
    for table in market.venues:
        with located(f"the venue {table.name!r}"):
            venue_class = _venue_class(table, folder)
            with located("options"):
                specs.append(
                    VenueSpec(table, venue_class, validated(venue_class.Options, table.options))
                )
    return specs


def build_venues(
    specs: Sequence[VenueSpec], archive: Archive, accounts: Accounts, now_s: int | None
) -> list[Venue]:
    """Return a run's venues, with the day-ahead market first.

    Parameters
    ----------
    specs
        The venues other than the day-ahead market.
    archive, accounts
        The run's data, and the accounts that trade.
    now_s
        The instant of gate closure for the `bid` command, or None in a back-test.
    """
    day_ahead_class = AuctionVenue if archive.market.auction else DayAheadVenue
    venues: list[Venue] = [day_ahead_class(VenueSetup(archive.timetable.day_ahead, accounts))]
    for table, venue_class, options in specs:
        gates = archive.timetable.venues[table.name]
        ends = [_first_result_to_come(archive, name, now_s) for name in table.auction_columns]
        setup = VenueSetup(gates, accounts, table, options, min(ends, default=0))
        venues.append(venue_class(setup))
    if any(isinstance(venue, BalancingOfferVenue) for venue in venues):
        no_gates = Gates("balancing market", *np.empty((4, 0), dtype=np.int64))
        venues.append(BalancingVenue(VenueSetup(no_gates, accounts)))
    return venues


def _venue_class(table: VenueTable, folder: Path) -> type[Venue]:
    default_class = _DEFAULT_CLASSES[type(table)]
    if isinstance(table, ReserveTable) and table.joins_balancing:
        default_class = BalancingOfferVenue
    given = table.venue_class or default_class
    if isinstance(given, str):
        given = load_class(code_file(given, folder) or Path(given), given, Venue)  # type: ignore[type-abstract]
    if not issubclass(given, default_class):
        raise InputError(
            f"{given.__name__} is not a venue for this table. Derive it from "
            f"{default_class.__module__}.{default_class.__name__}."
        )
    return given


def _first_result_to_come(archive: Archive, name: str, now_s: int | None) -> int:
    """Return the first period with no published value yet. A back-test has all its results."""
    if now_s is None:
        return len(archive.calendar)
    column = archive.columns[name]
    return data_end(column.values) or int(published_count(column.published_s, now_s))
