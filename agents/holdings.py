"""The part of the books that an account's trader and controllers may read.

The engine implements `Holdings`. It lives here so that `agents` need not import the engine.
"""

from typing import NamedTuple, Protocol

from markets.arrays import Floats
from markets.calendar import Calendar
from markets.headroom.power import Headroom


class ReserveRecord(NamedTuple):
    """The reserve history of an account's farms together, or of one of its other assets.

    The axes are direction (down, then up) and period of the calendar. All values are MW.
    """

    accepted_mw: Floats
    missing_mw: Floats
    #: What it could have delivered. This is NaN where it is unknown.
    free_mw: Floats


class Holdings(Protocol):
    """One account's part of the books. Arrays have the axes period and asset, farms first."""

    calendar: Calendar

    @property
    def revision(self) -> int:
        """A number that changes whenever the books do."""

    @property
    def horizon(self) -> int:
        """The number of the period after the last day that has had a gate."""

    def position_mw(self, periods: slice) -> Floats:
        """Return what is sold at all venues. It is NaN until the day-ahead market has cleared."""

    def pending_mw(self, periods: slice) -> Floats:
        """Return the plain quantities on order at venues that have yet to clear."""

    def running(self, periods: slice) -> Floats:
        """Return the share of each asset that runs after the day-ahead result."""

    def headroom(self, periods: slice, asset: int | None = None) -> Headroom:
        """Return the headroom of all the account's assets, or of the one with this index."""

    def stored_mwh(self, asset: int) -> float:
        """Return the energy that the asset with this index holds now."""

    def reserve_record(self, asset: int | None) -> ReserveRecord:
        """Return the record of the asset with this index or, with None, that of the farms."""
