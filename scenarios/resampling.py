"""Another history from the same data: the simulated days drawn again, in blocks."""

from dataclasses import replace

import numpy as np

from markets.arrays import read_only
from markets.information import Archive, Column
from scenarios.schema import Scenario


def resampled(archive: Archive, scenario: Scenario) -> Archive:
    """All columns move together. A forecast keeps its value at the gate and loses its vintages."""
    calendar, block = archive.calendar, scenario.resample_days or 1
    first = calendar.day_number(scenario.start)
    count = calendar.day_count - first
    starts = np.random.default_rng(scenario.seed).integers(count, size=-(-count // block))
    drawn = (
        first + (np.repeat(starts, min(block, count))[:count] + np.arange(count) % block) % count
    )
    source_day = np.concatenate([np.arange(first), drawn])[calendar.day_of]
    within = np.arange(len(calendar)) - calendar.day_bounds[calendar.day_of]
    source = np.minimum(
        calendar.day_bounds[source_day] + within, calendar.day_bounds[source_day + 1] - 1
    )

    def moved(column: Column) -> Column:
        published_s = column.published_s
        if column.timing == "outcome":  # a coarse row keeps its delay
            delay_s = (published_s - calendar.start_s)[source]
            published_s = np.maximum.accumulate(calendar.start_s + delay_s)
        return Column(read_only(column.values[source]), column.timing, published_s)

    return replace(archive, columns={name: moved(c) for name, c in archive.columns.items()})
