"""Write the event log, `trace.csv`, for `--trace`.

`Trace` observes the `clock` and writes one row per event, in the order that the events occur.
"""

from typing import TextIO

from markets.calendar import utc_time
from simulator.engine.clock import Event, Step
from simulator.engine.state import State


class Trace:
    """An event observer that writes CSV rows with the columns `time,event,subject`.

    The subject is the delivery day for day-ahead events, and otherwise the period's start. For
    intraday and reserve events, the venue's name comes before it.
    """

    def __init__(self, file: TextIO, state: State) -> None:
        self._file = file
        self._calendar = state.calendar
        self._venues = state.venues
        file.write("time,event,subject\n")

    def __call__(self, event: Event) -> None:
        subject = _iso(self._calendar.start_s[event.period])
        kind = event.step.name.lower()
        if event.step in (Step.GATE, Step.AUCTION):
            subject = str(self._calendar.date_of(int(self._calendar.day_of[event.period])))
        elif event.step in (Step.INTRADAY_GATE, Step.INTRADAY_RESULTS):
            venue = self._venues[event.rank]
            subject = f"{venue.name} {subject}"
            kind = kind.replace("intraday", venue.stage)
        self._file.write(f"{_iso(event.instant_s)},{kind},{subject}\n")


def _iso(instant_s: int) -> str:
    return f"{utc_time(instant_s):%Y-%m-%dT%H:%MZ}"
