"""When a rolling model is fitted again."""

from datetime import date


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
