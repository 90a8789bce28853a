"""The timer that tells a rolling production or price model when to refit."""

import math


class Schedule:
    """A recurring task, due immediately and then `days` days after each time it is done."""

    def __init__(self, days: float) -> None:
        self._days = days
        self._due_on = -math.inf

    def is_due(self, day: int) -> bool:
        """Return whether the task is due on this day number."""
        return day >= self._due_on

    def done(self, day: int, sooner_days: float = math.inf) -> None:
        """Record that the task was done on `day`.

        It is next due after the usual interval, or after `sooner_days` if that is shorter. Models
        with little history use this to refit more often.
        """
        self._due_on = day + min(self._days, sooner_days)
