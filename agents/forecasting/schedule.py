"""When a rolling model is fitted again."""

import math


class Schedule:
    """Due at first, and then a number of days after the last time that the work was done."""

    def __init__(self, days: float) -> None:
        self._days = days
        self._due_on = -math.inf

    def is_due(self, day: int) -> bool:
        """Whether the work should be done for this day number."""
        return day >= self._due_on

    def done(self, day: int, sooner_days: float = math.inf) -> None:
        """Note that it was. A model with little history may ask to be due `sooner_days` later."""
        self._due_on = day + min(self._days, sooner_days)
