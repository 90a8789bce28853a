"""Alternative histories, made by shuffling the simulated days in blocks.

`scenarios.study` applies this if the scenario sets `resample_days`. Days are drawn without
replacement, because a learning agent could memorise a day that occurred twice.
"""

from dataclasses import replace

import numpy as np

from markets.arrays import Ints, read_only
from markets.calendar import Calendar
from markets.information import MARKET_COLUMNS, Archive, Column, Issues
from scenarios.alignment import with_venues
from scenarios.schema import Scenario


def source_days(calendar: Calendar, scenario: Scenario) -> Ints:
    """Return, for each day of the calendar, the number of the day whose data it receives.

    Days before the start and days with a clock change are not moved.
    """
    days = np.arange(calendar.day_count)
    is_usual = np.diff(calendar.day_bounds) == calendar.periods_per_day
    moving = days[is_usual & (days >= calendar.day_number(scenario.start))]
    if scenario.resample_days and moving.size:
        blocks = np.split(
            moving, np.arange(scenario.resample_days, len(moving), scenario.resample_days)
        )
        order = np.random.default_rng(scenario.seed).permutation(len(blocks))
        days[moving] = np.concatenate([blocks[number] for number in order])
    return days


def resampled(archive: Archive, scenario: Scenario) -> Archive:
    """Return the archive with its simulated days shuffled.

    All columns move together, and each forecast issue keeps its lead time.
    """
    calendar = archive.calendar
    within = np.arange(len(calendar)) - calendar.day_bounds[calendar.day_of]
    source = calendar.day_bounds[source_days(calendar, scenario)[calendar.day_of]] + within
    target = np.argsort(source)
    gate_s = archive.information.publication_s("day-ahead")

    venue_prices = {name for venue in archive.market.venues for name in venue.auction_columns}
    venue_prices -= {*MARKET_COLUMNS}

    def moved(name: str, column: Column) -> Column:
        published_s = column.published_s
        issues = column.issues
        if column.timing == "outcome" and name not in venue_prices:
            # Keep each value's publication delay, which is longer for values from coarse rows.
            delay_s = (published_s - calendar.start_s)[source]
            published_s = np.maximum.accumulate(calendar.start_s + delay_s)
        if issues is not None:
            period = target[issues.period]
            issued_s = issues.issued_s + gate_s[period] - gate_s[issues.period]
            order = np.lexsort((period, issued_s))
            issues = Issues(issued_s[order], period[order], issues.value[order])
        return Column(read_only(column.values[source]), column.timing, published_s, issues)

    columns = {name: moved(name, column) for name, column in archive.columns.items()}
    return with_venues(replace(archive, columns=columns))
