"""The forecast column that a scenario's `[psf]` table adds.

The pattern sequence-based forecast (PSF) is implemented in `agents.forecasting.production.psf`.
This module runs it for each day, using only the production published by that day's day-ahead gate
closure.
"""

import numpy as np

from markets.arrays import read_only
from markets.errors import InputError, suggest
from markets.information import Archive, published_count
from scenarios.schema import PsfColumn


def with_psf_column(archive: Archive, settings: PsfColumn) -> Archive:
    """Return the archive with the PSF forecast added as a day-ahead column."""
    from agents.forecasting.production.psf import Psf

    if settings.production not in archive.columns:
        near = suggest(settings.production, archive.columns)
        raise InputError(f"the data has no column {settings.production!r}. {near}")
    if settings.column in archive.columns:
        raise InputError(
            f"the data already has a column {settings.column!r}. Set another `column`."
        )
    calendar = archive.calendar
    production = archive.columns[settings.production]
    psf = Psf(settings.clusters, settings.window, calendar.periods_per_day)
    values = np.full(len(calendar), np.nan)
    gates_s = archive.timetable.day_ahead.closes_s
    for day, known in enumerate(published_count(production.published_s, gates_s)):
        periods = calendar.periods_of(day)
        known = min(known, periods.start)
        ahead = psf.forecast(production.values[:known], periods.stop - known)
        values[periods] = ahead[periods.start - known :]
    return archive.with_values({settings.column: read_only(values)}, "day-ahead")
