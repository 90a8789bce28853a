"""The feature matrix that the production and price models train on and predict from.

Each period's row holds only what was known at the gate closure for that period, so training rows
match the rows used for prediction. If agents cannot change the data, rows for many future days are
built in one batch for speed, and each is released on its day.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from agents.agent import Setup
from agents.forecasting.features.formulas import Formula, Parser
from agents.forecasting.features.known import KnownAtGates, KnownAtLaterGates
from agents.gate import Gate
from markets.arrays import Floats, Ints
from markets.errors import located
from markets.settings import DAY_S, HOUR_S, duration_s
from markets.venues.offers import product_means

_DUMMIES = {"hour": range(1, 24), "weekday": range(1, 7), "month": range(2, 13)}
_LONGEST_GAP_S = 3 * HOUR_S
_DAYS_AT_ONCE = 60
_LEAST_ROWS = 48
_LEAST_ROWS_PER_FEATURE = 3


class Sample(NamedTuple):
    """The complete training rows and their targets. `kept` has their indices in the history."""

    features: Floats
    target: Floats
    kept: Ints


class Features:
    """A lazily built matrix with a row for each period and a column for each of `names`.

    Parameters
    ----------
    texts
        Column names, formulas, or "hour", "weekday" and "month" for calendar dummies. The dummies
        come last in the matrix.
    setup
        The agent's setup, against which the formulas are checked.
    """

    def __init__(self, texts: Iterable[str], setup: Setup) -> None:
        parser = Parser(setup)
        self._formulas: list[Formula] = []
        self._dummies: list[str] = []
        self.names: list[str] = []
        for text in dict.fromkeys(texts):
            if text in _DUMMIES:
                self._dummies.append(text)
                continue
            with located(f"feature {text!r}"):
                self._formulas.append(parser.parse(text))
            self.names.append(text)
        # The first hour, Monday and January have no dummy, as the intercept covers them.
        self.names += [f"{kind}={value}" for kind in self._dummies for value in _DUMMIES[kind]]
        self.columns = parser.columns
        self.looks_ahead = parser.looks_ahead
        #: Everything but the data that determines a row, for use in cache keys.
        self.settings = self.names, sorted((name, setup.known[name]) for name in self.columns)
        self._archive = None if self.looks_ahead else setup._archive
        self._matrix = np.empty((0, 0))
        self._is_built = np.zeros(0, dtype=bool)

    def tomorrow(self, gate: Gate, pooled: int = 1) -> Floats:
        """Return the delivery day's rows, averaged over products of `pooled` periods."""
        return product_means(self.rows(gate, gate.delivery), pooled)

    def sample(self, gate: Gate, target: Floats, pooled: int = 1) -> Sample | None:
        """Return training data for `target`, or None if too few rows are complete.

        `target` must end at the last published period, as a series from `gate.history` does.
        Features are averaged over products of `pooled` periods.
        """
        stop = gate.past().stop
        first = stop - len(target)
        rows = product_means(self.rows(gate, slice(first, stop)), pooled, first)
        kept = np.flatnonzero(~np.isnan(rows.sum(axis=1) + target))
        if len(kept) < max(_LEAST_ROWS, _LEAST_ROWS_PER_FEATURE * len(self.names)):
            return None
        return Sample(rows[kept], target[kept], kept)

    def rows(self, gate: Gate, periods: slice) -> Floats:
        """Return the rows for `periods`, which must not go past the end of the delivery day."""
        calendar = gate.calendar
        if not len(self._is_built):
            self._matrix = np.empty((len(calendar), len(self.names)))
            self._is_built = np.zeros(calendar.day_count, dtype=bool)
        if periods.stop > calendar.day_bounds[gate.day_number + 1]:
            raise RuntimeError("features were asked for past the delivery day")
        if periods.stop > periods.start:
            days = np.arange(calendar.day_of[periods.start], calendar.day_of[periods.stop - 1] + 1)
            if (missing := days[~self._is_built[days]]).size:
                self._build_days(gate, int(missing[0]), int(missing[-1]) + 1)
        return self._matrix[periods]

    def built_rows(self, gate: Gate, first: int, most_days: int) -> Floats:
        """Return the rows already built from period `first` on, for at most `most_days` days.

        This lets a model that treats each row separately predict in batches. The rows may include
        future days, and the caller must not use a prediction before its day.
        """
        calendar = gate.calendar
        day = calendar.day_of[first]
        count = np.append(self._is_built[day : day + most_days], False).argmin()
        return self._matrix[first : calendar.day_bounds[day + count]]

    def _build_days(self, gate: Gate, first_day: int, stop_day: int) -> None:
        if self._archive and stop_day > gate.day_number:
            stop_day = gate.day_number
            later = min(stop_day + _DAYS_AT_ONCE, gate.calendar.day_count)
            self._build(gate, KnownAtLaterGates(gate, self._archive), stop_day, later)
        for first in range(first_day, stop_day, _DAYS_AT_ONCE):
            self._build(gate, KnownAtGates(gate), first, min(first + _DAYS_AT_ONCE, stop_day))

    def _build(self, gate: Gate, known: KnownAtGates, first_day: int, stop_day: int) -> None:
        calendar = gate.calendar
        periods = np.arange(calendar.day_bounds[first_day], calendar.day_bounds[stop_day])
        days = calendar.day_of[periods]
        with np.errstate(all="ignore"):  # an overflow or a division by zero becomes NaN
            columns = [formula(known, periods, days) for formula in self._formulas]
        longest = _LONGEST_GAP_S // calendar.period_s
        columns = [_bridged(np.where(np.abs(c) < 1e100, c, np.nan), days, longest) for c in columns]
        labels = {
            "hour": calendar.local_hour[periods] // 1,
            "weekday": calendar.weekday_of(days),
            "month": calendar.month_of(days),
        }
        columns += [labels[kind] == value for kind in self._dummies for value in _DUMMIES[kind]]
        self._matrix[periods] = np.reshape(columns, (len(columns), len(periods))).T
        self._is_built[first_day:stop_day] = True


def _bridged(values: Floats, days: Ints, longest: int) -> Floats:
    """Interpolate gaps of up to `longest` periods in place, within each day.

    A day's values all come from one gate closure, so this cannot leak later data.
    """
    for day in set(days[np.isnan(values)].tolist()):
        part = values[slice(*np.searchsorted(days, [day, day + 1]))]
        known = np.flatnonzero(~np.isnan(part))
        if known.size:
            gaps = np.flatnonzero(np.isnan(part))
            edges = np.concatenate([[-1], known, [len(part)]])
            short = gaps[np.diff(edges)[np.searchsorted(known, gaps)] - 1 <= longest]
            part[short] = np.interp(short, known, part[known])
    return values


def days_to_fill(window_days: int, setup: Setup) -> int:
    """Return the days of history needed to fill a window, allowing for the publication lag."""
    return window_days + 1 + duration_s(setup.market.publication_lag) // DAY_S
