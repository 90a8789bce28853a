"""The event log that `--trace` writes: a row for each event, in the order that it happened."""

from typing import TextIO

from markets.calendar import utc_time
from markets.information import Archive
from simulator.engine.clock import Event, Step
from simulator.engine.intraday_exchange import IntradayGates


class Trace:
    """Writes `time,event,subject`, with a delivery day or a period's start, after any venue."""

    def __init__(self, file: TextIO, archive: Archive, gates: IntradayGates) -> None:
        self._file, self._calendar, self._gates = file, archive.calendar, gates
        self._venues = archive.market.intraday
        file.write("time,event,subject\n")

    def __call__(self, event: Event) -> None:
        instant_s, step, number = event
        if step in (Step.GATE, Step.AUCTION):
            subject = str(self._calendar.date_of(number))
        elif step in (Step.INTRADAY_GATE, Step.INTRADAY_RESULTS):
            first_s = self._calendar.start_s[self._gates.periods[number].start]
            subject = f"{self._venues[self._gates.venue[number]].name} {_iso(first_s)}"
        else:
            subject = _iso(self._calendar.start_s[number])
        self._file.write(f"{_iso(instant_s)},{step.name.lower()},{subject}\n")


def _iso(instant_s: int) -> str:
    return f"{utc_time(instant_s):%Y-%m-%dT%H:%MZ}"
