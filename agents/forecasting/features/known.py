"""Views of the data as it stood at each day's gate closure.

Feature formulas read data only through these views, which prevents look-ahead in training rows.
"""

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats, Ints, values_at
from markets.information import Archive, Timing, published_count


class KnownAtGates:
    """A view for days up to the current delivery day, which reads through the current gate."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate

    def count(self, timing: Timing, days: Ints) -> Ints:
        """Return the number of periods with this timing published by each day's gate closure."""
        return self._gate.known_periods(timing, days)

    def read(self, column: str, timing: Timing, periods: Ints, days: Ints, actual: bool) -> Floats:
        """Return the column in `periods`, with NaN where unpublished at the gate for `days`.

        `periods` and `days` broadcast. `actual` is passed on to `Gate.read`, for declared
        look-ahead.
        """
        values = self._gate.read(column, periods, actual=actual)
        return np.where(periods < self.count(timing, days), values, np.nan)


class KnownAtLaterGates(KnownAtGates):
    """A view that also covers future days, so that their features can be built in one batch.

    It reads the full archive, and hides each value until its publication time.
    """

    def __init__(self, gate: Gate, archive: Archive) -> None:
        super().__init__(gate)
        self._archive = archive

    def read(self, column: str, timing: Timing, periods: Ints, days: Ints, actual: bool) -> Floats:
        archive = self._archive
        producer = self._gate.producer
        source = producer.find(column, archive.columns)
        whole = archive.columns[source]
        closes_s = archive.timetable.day_ahead.closes_s[days]
        known = np.minimum(self.count(timing, days), published_count(whole.published_s, closes_s))
        values = values_at(whole.values, periods) * producer.scale_of(source)
        return np.where(periods < known, values, np.nan)
