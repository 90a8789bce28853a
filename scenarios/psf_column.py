"""The `[psf]` table's column: each day's forecast from the production published by its gate."""

import numpy as np

from markets.arrays import read_only
from markets.errors import InputError, suggest
from markets.information import Archive, published_count
from scenarios.schema import PsfColumn


def with_psf_column(archive: Archive, settings: PsfColumn) -> Archive:
    """The archive with one more forecast."""
    from agents.forecasting.production.psf import Psf

    if settings.production not in archive.columns:
        near = suggest(settings.production, archive.columns)
        raise InputError(f"the data has no column {settings.production!r}. {near}")
    if settings.column in archive.columns:
        raise InputError(f"the data has a column {settings.column!r}. Set another `column`.")
    calendar, production = archive.calendar, archive.columns[settings.production]
    psf = Psf(settings.clusters, settings.window, calendar.periods_per_day)
    values = np.full(len(calendar), np.nan)
    gates_s = archive.timetable.day_ahead.closes_s
    for day, known in enumerate(published_count(production.published_s, gates_s)):
        periods = calendar.periods_of(day)
        known = min(known, periods.start)
        ahead = psf.forecast(production.values[:known], periods.stop - known)
        values[periods] = ahead[periods.start - known :]
    return archive.with_values({settings.column: read_only(values)}, "day-ahead")
