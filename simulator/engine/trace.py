"""The event log that `--trace` writes: a row for each event, in the order that it happened."""

from typing import TextIO

from markets.calendar import Calendar, utc_time
from simulator.engine.clock import Event, Step


class Trace:
    """Writes `time,event,subject`, where the subject is a delivery day or a period's start."""

    def __init__(self, file: TextIO, calendar: Calendar) -> None:
        self._file, self._calendar = file, calendar
        file.write("time,event,subject\n")

    def __call__(self, event: Event) -> None:
        instant_s, step, number = event
        if step in (Step.GATE, Step.AUCTION):
            subject = str(self._calendar.date_of(number))
        else:
            subject = _iso(self._calendar.start_s[number])
        self._file.write(f"{_iso(instant_s)},{step.name.lower()},{subject}\n")


def _iso(instant_s: int) -> str:
    return f"{utc_time(instant_s):%Y-%m-%dT%H:%MZ}"
