"""What has been sold for each period. This is the only source of "imbalance"."""

from dataclasses import dataclass

from markets.arrays import Floats


@dataclass
class Position:
    """Trades by venue, in MW. A sale is positive. Time is the first axis, and the rest are free."""

    day_ahead_mw: Floats

    @property
    def sold_mw(self) -> Floats:
        """The sum over all venues."""
        return self.day_ahead_mw

    def imbalance_mw(self, metered_mw: Floats) -> Floats:
        """What the meter shows beyond what was sold. A surplus is positive."""
        return metered_mw - self.sold_mw

    def during(self, rows: slice | int) -> "Position":
        """Some of the periods."""
        return Position(self.day_ahead_mw[rows])
