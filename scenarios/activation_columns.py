"""Reserve activation where the data has shorter rows than the market's period.

`scenarios.alignment` takes the time-weighted mean of such rows. That is wrong for the price of
activated energy, because the rows with no activation should not count. This module adds the
volume-weighted price, and the share of each period in which there was any activation.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import gcd

import numpy as np

from markets.arrays import Floats, read_only
from markets.calendar import Calendar
from markets.information import Archive, Column
from markets.market import Market
from markets.venues.tables import ReserveTable
from scenarios.readers.table import Table


def derived_columns(market: Market) -> list[str]:
    """Return the names of the columns that `with_activation_columns` may add."""
    return [
        name
        for venue in market.reserves
        for name in (venue.weighted_price_column, venue.active_share_column)
    ]


def with_activation_columns(archive: Archive, tables: Sequence[Table]) -> Archive:
    """Return the archive with the derived columns of each reserve venue that needs them."""
    columns = dict(archive.columns)
    for venue in archive.market.reserves:
        if not (venue.energy_price and venue.activated):
            continue
        step_s = _shortest_step_s(tables, venue, archive.calendar)
        if step_s == archive.calendar.period_s:
            continue
        price = _by_step(tables, venue.energy_price, archive.calendar, step_s)
        activated_mw = _by_step(tables, venue.activated, archive.calendar, step_s)
        published_s = np.maximum(
            columns[venue.energy_price].published_s, columns[venue.activated].published_s
        )
        derived = {
            venue.weighted_price_column: _weighted_price(price, activated_mw),
            venue.active_share_column: (activated_mw != 0).mean(axis=1),
        }
        for name, values in derived.items():
            columns[name] = Column(read_only(values), "outcome", published_s)
    return replace(archive, columns=columns)


def _shortest_step_s(tables: Sequence[Table], venue: ReserveTable, calendar: Calendar) -> int:
    """Return the longest step that divides the period and every row of the activated MW."""
    lengths_s = {calendar.period_s}
    for table in tables:
        if venue.activated in table.values:
            lengths_s.update(np.unique(table.length_s).tolist())
    return max(gcd(*lengths_s), 60)


def _by_step(tables: Sequence[Table], name: str, calendar: Calendar, step_s: int) -> Floats:
    """Return a column's value at each step of each period, with NaN where no row covers it."""
    instants_s = calendar.start_s[:, np.newaxis] + np.arange(0, calendar.period_s, step_s)
    values = np.full(instants_s.shape, np.nan)
    for table in tables:
        if name in table.values:
            order = np.argsort(table.start_s, kind="stable")
            before = table.start_s[order].searchsorted(instants_s, "right") - 1
            row = order[before]
            is_covered = (before >= 0) & (instants_s < table.start_s[row] + table.length_s[row])
            values = np.where(np.isnan(values) & is_covered, table.values[name][row], values)
    return values


def _weighted_price(price: Floats, activated_mw: Floats) -> Floats:
    """Return each period's volume-weighted price, or NaN where the activated MW sum to zero."""
    money = np.where(activated_mw == 0, 0, price * activated_mw).sum(axis=1)
    total_mw = activated_mw.sum(axis=1)
    return np.asarray(money / np.where(total_mw == 0, np.nan, total_mw))
