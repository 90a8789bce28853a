"""The book of executed trades (fills), by venue, period and asset.

All positions and imbalances are calculated from a `Book`. Venues write to it through
`markets.venues.pages`, and `markets.settlement` turns it into payments.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.journal import DAY_AHEAD_SALES, INTRADAY_SALES, Item


class Fills(NamedTuple):
    """The MW sold at one venue and their prices, by period and asset. A purchase is negative."""

    mw: Floats
    price: Floats
    #: The cost per MWh of the account's net trade.
    trading_cost: float = 0.0
    item: Item = INTRADAY_SALES

    @classmethod
    def zeros(cls, shape: tuple[int, int], item: Item) -> "Fills":
        """Return empty fills for this many periods and assets, whose money is posted as `item`."""
        return cls(np.zeros(shape), np.zeros(shape), item=item)


class Book:
    """The fills at all venues over a range of periods.

    Parameters
    ----------
    fills
        One entry for each venue, with the day-ahead market first. The fills of a reserve venue are
        its activations.
    capacity
        Reserve capacity that is paid or penalised per MW and hour. It does not count towards the
        position.
    """

    def __init__(self, fills: Sequence[Fills], capacity: Sequence[Fills] = ()) -> None:
        self.fills = fills
        self.capacity = capacity

    @classmethod
    def of_day_ahead(cls, sold_mw: Floats, price: Floats, *later: Fills) -> "Book":
        """Return a book with these day-ahead sales, and any fills at later venues."""
        return cls([Fills(sold_mw, price, item=DAY_AHEAD_SALES), *later])

    @classmethod
    def joined(cls, books: Sequence["Book"]) -> "Book":
        """Return one book that concatenates the periods of `books`, in the order given."""

        def join(parts: Sequence[Fills]) -> Fills:
            sold_mw = np.vstack([p.mw for p in parts])
            price = np.vstack([p.price for p in parts])
            return parts[0]._replace(mw=sold_mw, price=price)

        fills = zip(*(book.fills for book in books), strict=True)
        capacity = zip(*(book.capacity for book in books), strict=True)
        return cls([*map(join, fills)], [*map(join, capacity)])

    @property
    def day_ahead(self) -> Fills:
        """The fills of the day-ahead market."""
        return self.fills[0]

    @property
    def intraday(self) -> list[Fills]:
        """The fills of each intraday venue."""
        return [fills for fills in self.fills[1:] if not fills.item.is_reserve]

    @property
    def activations(self) -> list[Fills]:
        """The activations at each reserve venue. Upward is positive."""
        return [fills for fills in self.fills if fills.item.is_reserve]

    def activated_mw(self, cells: Any = ...) -> tuple[Floats, Floats]:
        """Return the MW activated downward and upward, in the cells that a NumPy index picks."""
        down_mw = np.zeros(self.day_ahead.mw[cells].shape)
        up_mw = np.zeros(down_mw.shape)
        for fills in self.activations:
            down_mw += np.maximum(-fills.mw[cells], 0)
            up_mw += np.maximum(fills.mw[cells], 0)
        return down_mw, up_mw

    def position_mw(self, cells: Any = ...) -> Floats:
        """Return the net MW sold over all venues. `cells` is a NumPy index of period and asset."""
        position_mw: Floats = np.array(self.day_ahead.mw[cells])
        for fills in self.fills[1:]:
            position_mw = position_mw + fills.mw[cells]
        return position_mw

    def imbalance_mw(self, metered_mw: Floats) -> Floats:
        """Return metered output minus the position, in MW. A surplus is positive."""
        return metered_mw - self.position_mw()

    def part(self, cells: Any) -> "Book":
        """Return a book of the periods or assets selected by the NumPy index `cells`."""
        return self.changed(lambda f: f._replace(mw=f.mw[cells], price=f.price[cells]))

    def changed(self, change: Callable[[Fills], Fills]) -> "Book":
        """Return a new book with `change` applied to every `Fills`, including capacity."""
        return Book([*map(change, self.fills)], [*map(change, self.capacity)])
