"""What a venue trades, and the blocks of periods that share one quantity and one price."""

from typing import NamedTuple

import numpy as np

from markets.arrays import Bounds, Floats, Ints

#: The directions of a reserve, as the sign of the change in output that an activation causes.
DOWN = -1
UP = 1

_LOT_TOLERANCE = 1e-6  # of a lot, for floating-point error
#: Without a stated duration, built-in policies back a battery's offer with this much energy.
_DEFAULT_BACKING_H = 1.0


class Product(NamedTuple):
    """The terms of what one venue trades."""

    #: The length of a block, such as "4h". None is one period.
    length: str | None = None
    #: The directions in which a sale commits capacity. An energy product has none.
    directions: tuple[int, ...] = ()
    #: Capacity offers are rounded down to whole lots of this size. 0 means no rounding.
    lot_mw: float = 0.0
    #: True if an accepted offer is paid its own price, and False for the marginal price.
    is_pay_as_bid: bool = False
    #: How long a storage asset must be able to sustain the capacity. None is one period.
    duration_h: float | None = None

    @property
    def is_symmetric(self) -> bool:
        """Whether a sale commits capacity in both directions."""
        return len(self.directions) == 2

    @property
    def backing_h(self) -> float:
        """The hours of energy that a battery needs for each MW that it offers."""
        return self.duration_h or _DEFAULT_BACKING_H

    def in_whole_lots(self, quantity_mw: Floats) -> Floats:
        """Return the quantities rounded down to whole lots."""
        if not self.lot_mw:
            return quantity_mw
        lots = np.floor(quantity_mw / self.lot_mw + _LOT_TOLERANCE)
        return np.asarray((lots * self.lot_mw).round(9))


class Blocks:
    """A division of consecutive periods into blocks. Time is the first axis of all arrays.

    Parameters
    ----------
    firsts
        The row of each block's first period, starting with 0.
    count
        The number of periods.
    """

    def __init__(self, firsts: Ints, count: int) -> None:
        self.firsts = firsts
        self.count = count
        self._is_one_period_each = len(firsts) == count

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def sizes(self) -> Ints:
        """The number of periods in each block."""
        return np.asarray(np.append(self.firsts[1:], self.count) - self.firsts)

    def spread(self, by_block: Floats) -> Floats:
        """Repeat each block's value for each of its periods."""
        return np.repeat(by_block, self.sizes, axis=0)

    def mean(self, values: Floats) -> Floats:
        """Replace each period's value with the mean of its block."""
        if self._is_one_period_each:
            return values
        sums = np.add.reduceat(values, self.firsts)
        return self.spread((sums.T / self.sizes).T)

    def minimum(self, values: Floats) -> Floats:
        """Replace each period's value with the lowest of its block."""
        if self._is_one_period_each:
            return values
        return self.spread(np.minimum.reduceat(values, self.firsts))

    def maximum(self, values: Floats) -> Floats:
        """Replace each period's value with the highest of its block."""
        if self._is_one_period_each:
            return values
        return self.spread(np.maximum.reduceat(values, self.firsts))

    def tightest(self, bounds: Bounds) -> Bounds:
        """Return the bounds within which one quantity suits all the periods of each block."""
        return Bounds(self.maximum(bounds.low_mw), self.minimum(bounds.high_mw))
