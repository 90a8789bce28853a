"""When a rolling model is fitted again, and on which days."""

from datetime import date

import numpy as np

from markets.arrays import Ints
from markets.calendar import Calendar


class Schedule:
    """Due at first, and then `days` after the last time that the work was done."""

    def __init__(self, days: int) -> None:
        self._days = days
        self._last: date | None = None

    def is_due(self, day: date) -> bool:
        """Whether the work should be done for this delivery day."""
        return self._last is None or (day - self._last).days >= self._days

    def done(self, day: date) -> None:
        """Note that it was."""
        self._last = day


def whole_days(calendar: Calendar, periods: slice) -> Ints:
    """A row of period numbers for each 24-hour day that lies within `periods`."""
    bounds = calendar.day_bounds
    bounds = bounds[(bounds >= periods.start) & (bounds <= periods.stop)]
    firsts = bounds[:-1][np.diff(bounds) == calendar.periods_per_day]
    return np.asarray(firsts[:, None] + np.arange(calendar.periods_per_day))
