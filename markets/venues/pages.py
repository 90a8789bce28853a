"""The book of one delivery day, which has a page for each venue.

A page holds one venue's fills, waiting orders and reserve commitments, and only that venue writes
to it. The engine reads the pages through `DayBook`, which extends `markets.book.Book`.
"""

from collections.abc import Sequence
from typing import ClassVar, TypeVar

import numpy as np

from markets.arrays import Bools, Floats, Ints
from markets.book import Book, Fills
from markets.headroom.commitments import Commitments, Reserved, Waiting
from markets.venues.clearing import Sent


class Page:
    """One venue's entries for one day. Arrays have a row for each period.

    Parameters
    ----------
    name
        The venue's name.
    fills
        The energy that was sold or activated, which counts in the position.
    """

    #: The names of a subclass's arrays whose last axis is the account or the asset, respectively.
    by_account: ClassVar[tuple[str, ...]] = ()
    by_asset: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, fills: Fills) -> None:
        self.name = name
        self.fills = fills
        #: Payments per MW and hour, such as for reserve capacity. They do not affect the position.
        self.payments: list[Fills] = []
        #: The periods whose gate has cleared.
        self.has_cleared: Bools = np.zeros(len(fills.mw), dtype=bool)
        #: The orders at gates that have closed but not cleared.
        self.waiting: list[Sent] = []

    def add_waiting(self, waiting_mw: Floats) -> None:
        """Add the page's waiting energy orders to the stacked fields of `Waiting`."""
        for sent in self.waiting:
            waiting_mw[:, sent.terms.rows] += sent.legs_mw

    def add_reserves(self, reserves: Floats) -> None:
        """Add the capacity that the page commits to the stacked fields of `Reserved`."""

    def volumes_mw(self) -> dict[str, Floats]:
        """Return the page's part of the ledger's columns of MW, by period and asset."""
        return {}

    def enter_part(self, part: "Page", accounts: Ints, assets: Ints) -> None:
        """Copy in `part`, the page from a separate run of only these accounts and assets."""
        for names, columns in ((self.by_account, accounts), (self.by_asset, assets)):
            for name in names:
                getattr(self, name)[..., columns] = getattr(part, name)
        entries = zip([self.fills, *self.payments], [part.fills, *part.payments], strict=True)
        for fills, part_fills in entries:
            fills.mw[:, assets] = part_fills.mw
            if fills.price.flags.writeable:  # a price that all share is a read-only view
                fills.price[:, assets] = part_fills.price


_Page = TypeVar("_Page", bound=Page)


class DayBook(Book):
    """All venues' fills, waiting orders and commitments for one day.

    Parameters
    ----------
    pages
        One for each venue. The day-ahead market's comes first.
    accounts
        The number of accounts.
    """

    def __init__(self, pages: Sequence[Page], accounts: int) -> None:
        payments = [payment for page in pages for payment in page.payments]
        super().__init__([page.fills for page in pages], payments)
        self.pages = pages
        shape = self.day_ahead.mw.shape
        #: The share of each asset that runs after the day-ahead result.
        self.running: Floats = np.ones(shape)
        #: Where an account's order was clipped to its limits.
        self.clipped: Bools = np.zeros((shape[0], accounts), dtype=bool)
        self._no_waiting_mw = np.broadcast_to(0.0, (len(Waiting._fields), *shape))
        self._waiting_mw: Floats | None = None
        self._reserves: Floats | None = None

    def pages_of(self, kind: type[_Page]) -> list[_Page]:
        """Return the pages of one class, for analyses that describe one kind of venue."""
        return [page for page in self.pages if isinstance(page, kind)]

    def note_change(self, *, of_reserves: bool) -> None:
        """Discard the sums over the pages, after a venue has written to its page."""
        self._waiting_mw = None
        if of_reserves:
            self._reserves = None

    @property
    def waiting_mw(self) -> Floats:
        """The stacked fields of `Waiting` for the whole day."""
        if self._waiting_mw is None:
            self._waiting_mw = self._no_waiting_mw
            if pages := [page for page in self.pages if page.waiting]:
                self._waiting_mw = np.zeros(self._no_waiting_mw.shape)
                for page in pages:
                    page.add_waiting(self._waiting_mw)
        return self._waiting_mw

    @property
    def reserves(self) -> Floats:
        """The stacked fields of `Reserved` for the whole day."""
        if self._reserves is None:
            self._reserves = np.zeros((len(Reserved._fields), 2, *self.running.shape))
            for page in self.pages:
                page.add_reserves(self._reserves)
        return self._reserves

    def commitments(self, rows: slice, assets: slice = slice(None)) -> Commitments:
        """Return what some assets have sold, ordered and reserved in some rows."""
        day_ahead = self.pages[0]
        running = self.running[rows, assets]
        if day_ahead.has_cleared[0]:
            position_mw = self.position_mw((rows, assets))
        else:
            position_mw = np.zeros(running.shape)
        is_scheduled = bool(day_ahead.has_cleared[0] or day_ahead.waiting)
        return Commitments(
            position_mw,
            self.waiting_mw[:, rows, assets],
            self.reserves[:, :, rows, assets],
            running,
            np.full((len(running), 1), is_scheduled),
        )

    def volumes_mw(self) -> dict[str, Floats]:
        """Return the ledger's columns of MW that the venues define, by period and asset."""
        sums: dict[str, Floats] = {}
        for page in self.pages:
            for name, values_mw in page.volumes_mw().items():
                sums[name] = sums.get(name, 0.0) + values_mw
        return sums

    def release_sums(self) -> None:
        """Free the cached sums of a finished day."""
        self._reserves = None
        self._waiting_mw = None
