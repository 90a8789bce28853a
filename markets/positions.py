"""What has been sold for each period. This is the only source of "imbalance"."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markets.arrays import Floats


class Trades(NamedTuple):
    """At one intraday venue: the MW sold, their price, and the cost of trading each MWh."""

    mw: Floats
    price: Floats
    cost: float


@dataclass
class Position:
    """Trades by venue, in MW. A sale is positive. Time is the first axis, and the rest are free."""

    day_ahead_mw: Floats
    intraday: Sequence[Trades] = ()

    @property
    def intraday_mw(self) -> Floats:
        """The sum over the intraday venues."""
        return sum((trades.mw for trades in self.intraday), np.zeros_like(self.day_ahead_mw))

    @property
    def sold_mw(self) -> Floats:
        """The sum over all venues."""
        return self.day_ahead_mw + self.intraday_mw if self.intraday else self.day_ahead_mw

    def imbalance_mw(self, metered_mw: Floats) -> Floats:
        """What the meter shows beyond what was sold. A surplus is positive."""
        return metered_mw - self.sold_mw

    def during(self, rows: Any) -> "Position":
        """The part that a NumPy index picks."""
        intraday = [Trades(mw[rows], price[rows], cost) for mw, price, cost in self.intraday]
        return Position(self.day_ahead_mw[rows], intraday)
