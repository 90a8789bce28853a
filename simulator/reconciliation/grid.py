"""Place instants on the market's periods, also outside the scenario's days."""

from collections.abc import Callable

import numpy as np

from markets.arrays import Bools, Ints
from markets.information import Archive
from markets.market import Market


def lengths_s(archive: Archive, instants_s: Ints, periods_in: Callable[[Market], int]) -> Ints:
    """Return a length in seconds for each instant, under the rules in force at that instant.

    `periods_in` gives the length as a number of periods, for one set of rules.
    """
    calendar = archive.calendar
    regimes = list(archive.regimes())
    changes_s = calendar.start_s[[periods.start for _, periods in regimes[1:]]]
    counts = np.array([periods_in(rules) for rules, _ in regimes])
    return np.asarray(counts[changes_s.searchsorted(instants_s, "right")] * calendar.period_s)


def is_off_grid(archive: Archive, instants_s: Ints, length_s: Ints | int) -> Bools:
    """Return a mask of the instants at which no interval of `length_s` seconds starts."""
    return np.asarray((instants_s - archive.calendar.start_s[0]) % length_s != 0)


def imbalance_period_s(archive: Archive, instants_s: Ints) -> Ints:
    """Return the length, in seconds, of the imbalance settlement period at each instant."""
    return lengths_s(archive, instants_s, lambda rules: rules.netted_periods)


def imbalance_period_start_s(archive: Archive, instants_s: Ints) -> Ints:
    """Return the start of the imbalance settlement period that contains each instant."""
    elapsed_s = (instants_s - archive.calendar.start_s[0]) % imbalance_period_s(archive, instants_s)
    return np.asarray(instants_s - elapsed_s)
