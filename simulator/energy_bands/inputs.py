"""Reads and validates the settings and data of `windbid bands`.

The data may come from a file, a DataFrame or a scenario. It is reduced to the days on which
production and every provider's forecast are complete, and passed to `study` as a `BandInput`.
"""

import re
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from agents.forecasting.bands.combination import MOST_PROVIDERS
from agents.forecasting.bands.fitting import LEAST_DAYS, BandDays, BandSettings, Regular, Share
from agents.forecasting.production.psf import Psf, blended
from agents.producer import is_forecast_of
from markets import InputError, Market
from markets.arrays import Floats, Ints
from markets.calendar import local_day
from markets.errors import counted, located
from markets.settings import DAY_S, HOUR_S, ColumnName, as_tuple, refuse_unknown_keys, validated
from markets.user_code import constructor_model
from scenarios.horizons import Horizons, read_horizons
from scenarios.loading import Document, open_document, presets
from scenarios.readers.table import Table, read_source
from scenarios.schema import PsfColumn, Source
from scenarios.study import read_tables
from scenarios.validation.checks import IMPOSSIBLE_LOAD

_Several = BeforeValidator(as_tuple)


@dataclass(kw_only=True)
class BandOptions(BandSettings):
    """The settings of `windbid bands` and `simulator.bands`. `[[data]]` keys are also accepted."""

    #: The plant's capacity in MW. With a scenario, it defaults to the capacity given there.
    capacity: Annotated[float, Field(gt=0)] | None = None
    #: A day is anomalous if its energy outside the band is more than this share of the capacity. A
    #: list gives a band for each value.
    theta: Annotated[tuple[Share, ...], _Several, Field(min_length=1, max_length=30)] = (0.035,)
    #: The share of the training days that must not be anomalous. The default is 0.9. With several
    #: providers, it is the list 1, 0.9, 0.8 and 0.7.
    regular: Annotated[tuple[Regular, ...], _Several, Field(max_length=30)] = ()
    #: The share of the days that is held out for testing, taken from the end of the data.
    test_share: Annotated[float, Field(ge=0, lt=1)] = 0.3
    #: Up to six forecast columns. The default is all columns whose names start with `forecast`.
    providers: Annotated[tuple[ColumnName, ...], _Several] = ()
    #: `true`, or a `[psf]` table, adds a provider that forecasts from past production alone.
    psf: PsfColumn | bool | None = None
    #: The length in hours to which every forecast is cut. The default is the most common length.
    horizon_hours: Annotated[float, Field(gt=0)] | None = None


@dataclass
class BandInput:
    """The settings and data of a band study: complete days, oldest first, as load factors."""

    label: str
    options: BandOptions
    capacity_mw: float
    tables: list[Table]
    is_synthetic: bool
    period_hours: float
    #: When each day's forecast was issued, in Unix seconds.
    issued_s: Ints
    #: The start of each period in Unix seconds, by day and period.
    time_s: Ints
    #: Forecasts and production for each provider.
    days: dict[str, BandDays]
    #: The published band, if the data has one, by edge (lower, upper), day and period.
    published: Floats | None
    #: The number of days that were dropped because of a gap or a clock change.
    incomplete: int
    warnings: list[str] = field(default_factory=list)


def read_band_input(data: "str | PathLike[str] | pd.DataFrame", given: dict[str, Any]) -> BandInput:
    """Validate the settings in `given`, and read a data file, DataFrame or scenario's data."""
    model = constructor_model(BandOptions)
    keys = Document({}, "bands", Path()).changed(given).tables
    refuse_unknown_keys(keys, [*model.model_fields, *Source.model_fields])
    band_keys = {key: value for key, value in keys.items() if key in model.model_fields}
    options = BandOptions(**dict(validated(model, band_keys)))
    source_keys = {key: value for key, value in keys.items() if key not in band_keys}
    label = "data" if isinstance(data, pd.DataFrame) else fspath(data)
    if label.endswith(".toml") or (label in presets() and not Path(label).exists()):
        refuse_unknown_keys(source_keys, model.model_fields)
        document = open_document(label)
        scenario = document.scenario()
        tables = read_tables(scenario, document.folder)
        zone = scenario.market.timezone
        options.capacity = options.capacity or scenario.data_capacity_mw
        is_synthetic = scenario.is_synthetic
        options.psf = scenario.psf if options.psf is None else options.psf
    else:
        origin = {"frame": data} if isinstance(data, pd.DataFrame) else {"path": label}
        source = validated(Source, origin | source_keys)
        zone = source.timezone or "UTC"
        is_synthetic = source.synthetic
        tables = list(read_source(source, Path(), Market(timezone=zone), 1, options.capacity))
    if options.capacity is None:
        raise InputError("the plant's size is missing. Give it in MW with --capacity.")
    with located(label):
        return _complete_days(label, options, options.capacity, tables, zone, is_synthetic)


def _complete_days(
    label: str,
    options: BandOptions,
    size_mw: float,
    tables: list[Table],
    zone: str,
    synthetic: bool,
) -> BandInput:
    """Convert the tables to load factors by day and period, and drop incomplete days."""
    columns = [name for table in tables for name in table.values]
    found = [name for name in columns if is_forecast_of("forecast", name)]
    found = [name for name in found if not re.match(r"forecast_q\d", name)]
    providers = options.providers or found or ["forecast"]
    horizons = read_horizons(tables, providers[0], zone, options.horizon_hours)
    time_s = horizons.time_s
    period_s = horizons.period_s
    production = horizons.measured("production", time_s) / size_mw
    forecasts = {name: horizons.forecast(name) / size_mw for name in providers}
    if options.psf:
        settings = PsfColumn() if options.psf is True else options.psf
        forecasts[settings.column] = _psf(horizons, settings) / size_mw
    if len(forecasts) > MOST_PROVIDERS:
        raise InputError(
            f"it has more than {MOST_PROVIDERS} providers. Choose some with --set providers=."
        )
    peak = np.nan_to_num([production, *forecasts.values()]).max(initial=0)
    if peak > IMPOSSIBLE_LOAD:
        raise InputError(
            f"its values reach {peak * size_mw:,.6g}, far above the capacity of {size_mw:,g} MW. "
            "Check the capacity and the unit."
        )
    kept = ~np.isnan([production, *forecasts.values()]).any(axis=(0, 2))
    if kept.sum() < LEAST_DAYS:
        raise InputError(
            f"it has {counted(int(kept.sum()), 'complete day')}, and a band needs at least "
            f"{LEAST_DAYS}. Give more days, or fill their gaps."
        )
    last = horizons.measured("production", horizons.issued_s[:, None] - period_s) / size_mw
    lead_h = (time_s - time_s[:, :1]) / HOUR_S
    dates = np.array([str(local_day(s, zone)) for s in time_s[kept, 0]], dtype="datetime64[D]")
    days = {
        name: BandDays(
            np.clip(blended(load, last - load[:, :1], lead_h, options.blend_hours), 0, 1)[kept],
            np.clip(production, 0, 1)[kept],
            dates,
        )
        for name, load in forecasts.items()
    }
    published = None
    if {"published_lower", "published_upper"} <= set(columns):
        edges = [horizons.forecast(f"published_{side}")[kept] for side in ("lower", "upper")]
        published = np.clip(np.array(edges) / size_mw, 0, 1)
    incomplete = int((~kept).sum()) + horizons.skipped
    warnings = [warning for table in tables for warning in table.warnings]
    if incomplete:
        warnings.append(f"Left out: {counted(incomplete, 'day')} with a gap or a clock change.")
    return BandInput(
        label,
        options,
        size_mw,
        tables,
        synthetic,
        period_s / HOUR_S,
        horizons.issued_s[kept],
        time_s[kept],
        days,
        published,
        incomplete,
        warnings,
    )


def _psf(horizons: Horizons, settings: PsfColumn) -> Floats:
    """Return pattern sequence forecasts (PSF) in MW, by issue and period.

    Each forecast uses only the production of periods that had ended when it was issued.
    """
    time_s = horizons.time_s
    period_s = horizons.period_s
    first_s = min(time_s[0, 0], *(table.start_s.min() for table in horizons.tables))
    grid_s = np.arange(
        time_s[0, 0] - (time_s[0, 0] - first_s) // period_s * period_s, time_s.max() + 1, period_s
    )
    history = horizons.measured(settings.production, grid_s)
    psf = Psf(settings.clusters, settings.window, DAY_S // period_s)
    rows = []
    for issued_s, times_s in zip(horizons.issued_s, time_s, strict=True):
        known = int(grid_s.searchsorted(min(issued_s, times_s[0]) - period_s, "right"))
        ahead = psf.forecast(history[:known], int(grid_s.searchsorted(times_s[-1])) + 1 - known)
        rows.append(ahead[-len(times_s) :])
    return np.array(rows)
