"""What assets have sold, ordered and reserved, as the book reports it to the headroom modules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markets.arrays import Bools, Floats, without_gaps


def side_of(direction: int) -> int:
    """Return a direction's index in arrays that start with that axis: 0 for down and 1 for up."""
    return int(direction > 0)


class Waiting(NamedTuple):
    """Energy orders at gates that have closed but not cleared, in MW by period and asset."""

    #: The part that fills at any price.
    plain_mw: Floats
    #: The most that they can buy, as a negative number, and the most that they can sell.
    low_mw: Floats
    high_mw: Floats


class Reserved(NamedTuple):
    """Reserve capacity that is accepted or on offer.

    The axes are direction (down, then up), period and asset. No value is negative, and energy is
    measured at the grid side.
    """

    mw: Floats
    #: The energy that the products require behind that capacity.
    required_mwh: Floats
    #: The energy that the seller plans to keep, which includes its safety margin.
    kept_mwh: Floats
    #: The energy that an activation can take within the period.
    callable_mwh: Floats


class Commitments(NamedTuple):
    """The book's entries for some periods and assets. The last two axes are period and asset."""

    #: The MW sold at all venues. It is NaN where a curve met no price.
    position_mw: Floats
    #: The fields of `Waiting`, stacked on the first axis.
    waiting_mw: Floats
    #: The fields of `Reserved`, stacked on the first axis.
    reserves: Floats
    #: The share of each asset that runs after the day-ahead result.
    running: Floats
    #: False where the day-ahead gate is still open, so that the schedule can still be chosen.
    is_scheduled: Bools

    @classmethod
    def empty(cls, periods: int, assets: int, *, is_scheduled: bool) -> "Commitments":
        """Return the commitments of periods in which nothing has been traded."""
        shape = periods, assets
        return cls(
            position_mw=np.zeros(shape),
            waiting_mw=np.zeros((len(Waiting._fields), *shape)),
            reserves=np.zeros((len(Reserved._fields), 2, *shape)),
            running=np.ones(shape),
            is_scheduled=np.full((periods, 1), is_scheduled),
        )

    @classmethod
    def joined(cls, parts: Sequence["Commitments"]) -> "Commitments":
        """Return the commitments of consecutive spans of periods as one."""
        if len(parts) == 1:
            return parts[0]
        return cls._make(np.concatenate(field, axis=-2) for field in zip(*parts, strict=True))

    @property
    def waiting(self) -> Waiting:
        """The energy orders that have yet to clear."""
        return Waiting._make(self.waiting_mw)

    @property
    def reserved(self) -> Reserved:
        """The reserves that are accepted or on offer."""
        return Reserved._make(self.reserves)

    @property
    def schedule_mw(self) -> Floats:
        """What each asset is due to deliver: its position plus its plain waiting orders."""
        return np.asarray(without_gaps(self.position_mw) + self.waiting_mw[0])
