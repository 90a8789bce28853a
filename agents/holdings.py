"""Read-only access to one account's positions, orders and reserve commitments.

The trader and the controllers read their account through the `Holdings` protocol, which the
simulator's engine implements. It is defined here so that `agents` need not import the engine.
"""

from typing import NamedTuple, Protocol

from markets.arrays import Floats
from markets.calendar import Calendar
from markets.headroom.power import Headroom


class ReserveRecord(NamedTuple):
    """The reserve history of an account's farms together, or of one of its other assets.

    The axes are direction (down, then up) and period of the calendar. All values are MW.
    """

    #: The reserve capacity that was accepted.
    accepted_mw: Floats
    #: The shortfall against the accepted capacity.
    missing_mw: Floats
    #: The capacity that the assets could have delivered. NaN where it is unknown.
    free_mw: Floats


class Holdings(Protocol):
    """One account's positions and commitments. Arrays are by period and asset, farms first."""

    calendar: Calendar

    @property
    def revision(self) -> int:
        """A counter that changes whenever the holdings change, for use as a cache key."""

    @property
    def horizon(self) -> int:
        """The number of the first period after the last day that has had a gate closure."""

    def position_mw(self, periods: slice) -> Floats:
        """Return the net MW sold at all venues. NaN until the day-ahead market has cleared."""

    def pending_mw(self, periods: slice) -> Floats:
        """Return the MW of orders without a price limit at venues that have not yet cleared."""

    def running(self, periods: slice) -> Floats:
        """Return the share of each asset that runs after the day-ahead result."""

    def headroom(self, periods: slice, asset: int | None = None) -> Headroom:
        """Return the headroom of all the account's assets, or of the one with this index."""

    def stored_mwh(self, asset: int) -> float:
        """Return the current state of charge of the asset with this index, in MWh."""

    def reserve_record(self, asset: int | None) -> ReserveRecord:
        """Return the reserve history of the asset with this index, or of all farms for None."""
