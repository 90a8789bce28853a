"""Parsing of gate closure times, as written in the `closes` key of a venue's table.

"15:00 D-1" and "08:00 D" are local times relative to the delivery day D. "1h before" is a lead time
before delivery. `markets.timetable` converts both forms to instants.
"""

import re
from contextlib import suppress
from datetime import time
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator

from markets.errors import InputError
from markets.settings import DAY_S, duration_s, duration_text

_MOST_DAYS = 14


class Moment(NamedTuple):
    """A local time `days_before` the delivery day or, if `clock` is None, a lead time."""

    clock: time | None
    days_before: int = 0
    lead_s: int = 0

    def __str__(self) -> str:
        if self.clock is None:
            return f"{duration_text(self.lead_s)} before"
        return f"{self.clock:%H:%M} D" + (f"-{self.days_before}" if self.days_before else "")


def read_moment(value: object) -> Moment:
    """Parse text such as "15:00 D-1" or "1h before". Raise `InputError` if it is invalid."""
    text = " ".join(str(value).lower().replace("−", "-").replace("–", "-").split())
    daily = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d) ?d(?: ?- ?(\d\d?))?", text)
    if daily and int(daily[3] or 0) <= _MOST_DAYS:
        return Moment(time(int(daily[1]), int(daily[2])), int(daily[3] or 0))
    if text.endswith(" before"):
        with suppress(InputError):
            if (lead_s := duration_s(text.removesuffix(" before"))) <= _MOST_DAYS * DAY_S:
                return Moment(None, lead_s=lead_s)
    raise InputError(
        f"{str(value)!r} is not a moment within {_MOST_DAYS} days before delivery. "
        'Write it like "15:00 D-1", "08:00 D" or "1h before".'
    )


MomentText = Annotated[str, BeforeValidator(lambda value: str(read_moment(value)))]
