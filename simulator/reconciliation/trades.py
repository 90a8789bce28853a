"""Turn the rows of a trades file into the position held in each period."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markets.arrays import Bools, Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError, counted, listing
from markets.information import Archive
from markets.settings import HOUR_S, MINUTE_S
from scenarios.readers.sheet import name_key
from scenarios.study import Study
from simulator.reconciliation.grid import is_off_grid, lengths_s
from simulator.reconciliation.rows import FileOrFrame, Rows, read_rows

_DAY_AHEAD = "day-ahead"
_MOST_MINUTES = 25 * 60
_PRICE_TOLERANCE = 0.011  # per MWh: both prices may be rounded to cents


class Trades(NamedTuple):
    """The sums of the trades. Each array has a value for each period of the calendar."""

    rows: Rows
    #: The net MW sold over all venues.
    sold_mw: Floats
    #: The money received for the trades, before trading costs.
    revenue: Floats
    has_trades: Bools
    warnings: list[str]


def read_trades(given: FileOrFrame, study: Study) -> Trades:
    """Read the trades and add them up by period. They are never scaled by `data_capacity`."""
    archive = study.archive
    calendar = archive.calendar
    rows = read_rows(given, "trades", archive.market, ("venue", "sold_mw", "price"), ("minutes",))
    sold_mw = rows.values["sold_mw"]
    rows.refuse(np.isnan(sold_mw), "has no sold_mw. Fill it in, or remove the row.")
    rows.refuse(np.array(rows.venues) == "", 'has no venue. Fill it in, as in "day-ahead".')
    warnings = list(rows.warnings)
    venues = _venue_names(rows, archive, warnings)
    length_s = _product_lengths_s(rows, venues, archive, warnings)
    start_s = rows.time_s - length_s * rows.ends_rows
    rows.refuse(
        is_off_grid(archive, start_s, calendar.period_s) | (length_s % calendar.period_s != 0),
        f"does not cover whole periods of {archive.market.period}. Correct its time, or set a "
        "shorter market.period.",
    )

    # Expand each trade to one entry for each period that it delivers in.
    counts = length_s // calendar.period_s
    trade = np.repeat(np.arange(len(counts)), counts)
    step = np.arange(len(trade)) - (counts.cumsum() - counts)[trade]
    period = (start_s[trade] - calendar.start_s[0]) // calendar.period_s + step
    is_inside = (period >= study.periods.start) & (period < study.periods.stop)
    days = f"the scenario's days, {study.scenario.start} to {study.scenario.end}"
    if not is_inside.any():
        raise InputError(f"{rows.label}: no trade is within {days}. Change start and end.")
    if outside := len(np.unique(trade[~is_inside])):
        warnings.append(f"{rows.label}: left out {counted(outside, 'trade')} outside {days}.")
    trade = trade[is_inside]
    period = period[is_inside]

    revenue = archive.market.energy_mwh(sold_mw) * np.where(sold_mw, rows.values["price"], 0.0)
    is_day_ahead = venues[trade] == _DAY_AHEAD
    warnings += _price_warnings(rows, archive, trade[is_day_ahead], period[is_day_ahead])
    return Trades(
        rows=rows,
        sold_mw=np.bincount(period, sold_mw[trade], len(calendar)).astype(float),
        revenue=np.bincount(period, revenue[trade], len(calendar)).astype(float),
        has_trades=np.bincount(period, minlength=len(calendar)) > 0,
        warnings=warnings,
    )


def _venue_names(rows: Rows, archive: Archive, warnings: list[str]) -> np.ndarray:
    """Return each row's venue as the scenario spells it, and warn of venues that it lacks."""

    def key(name: str) -> str:
        return name_key(name).replace("-", "")

    known = [_DAY_AHEAD, *(venue.name for venue in archive.market.venues)]
    by_key = {key(name): name for name in known}
    spelling = {
        name: name if name in known else by_key.get(key(name), name) for name in rows.venues
    }
    if unknown := sorted({*spelling.values()} - {*known}):
        warnings.append(
            f"{rows.label}: the scenario has no venue {listing(unknown)}. Those trades count, each "
            f"for {archive.market.period} unless its row gives a length in `minutes`."
        )
    return np.array([spelling[name] for name in rows.venues])


def _product_lengths_s(
    rows: Rows, venues: np.ndarray, archive: Archive, warnings: list[str]
) -> Ints:
    """Return the seconds for which each trade delivers: as stated, or else its venue's product."""
    market = archive.market
    calendar = archive.calendar
    minutes = rows.values.get("minutes", np.full(len(venues), np.nan))
    rows.refuse(
        (minutes < 1) | (minutes > _MOST_MINUTES),
        f"has minutes outside 1 to {_MOST_MINUTES}. Give the length of its product.",
    )
    stated_s = np.where(np.isnan(minutes), rows.stated_s, minutes * MINUTE_S).astype(np.int64)

    length_s = np.full(len(venues), calendar.period_s)
    is_day_ahead = venues == _DAY_AHEAD
    day_ahead_s = lengths_s(archive, rows.inside_s, lambda rules: rules.product_periods)
    length_s[is_day_ahead] = day_ahead_s[is_day_ahead]
    for table in market.intraday:
        length_s[venues == table.name] = market.periods_in(table.product) * calendar.period_s

    days = calendar.start_s[calendar.day_bounds[:-1]].searchsorted(rows.inside_s, "right")
    is_assumed_hourly = np.zeros(len(venues), dtype=bool)
    for venue, group in _by_venue_and_day(venues, days, stated_s == 0):
        times_s = rows.time_s[group]
        if is_off_grid(archive, times_s, length_s[group]).any():
            length_s[group] = calendar.period_s  # the file lists each product period by period
        elif venue == _DAY_AHEAD and length_s[group[0]] < HOUR_S:
            is_hourly = not is_off_grid(archive, times_s, HOUR_S).any()
            is_assumed_hourly[group] = is_hourly and HOUR_S in np.diff(np.unique(times_s))
    if is_assumed_hourly.any():
        length_s[is_assumed_hourly] = HOUR_S
        warnings.append(
            f"{rows.label}: on some days all day-ahead trades start on the hour, so they were read "
            'as hourly products. Set market.day_ahead_product = "1h", or add a `minutes` column.'
        )
    return np.where(stated_s > 0, stated_s, length_s)


def _by_venue_and_day(
    venues: np.ndarray, days: Ints, is_wanted: Bools
) -> Iterator[tuple[str, Ints]]:
    """Yield the venue and the positions of the wanted rows, for each venue and day."""
    for venue in np.unique(venues[is_wanted]):
        positions = np.flatnonzero(is_wanted & (venues == venue))
        positions = positions[np.argsort(days[positions], kind="stable")]
        for group in np.split(positions, np.flatnonzero(np.diff(days[positions])) + 1):
            yield str(venue), group


def _price_warnings(rows: Rows, archive: Archive, trade: Ints, period: Ints) -> list[str]:
    """Return a warning if day-ahead trades are not at the mean price of their periods."""
    trades, firsts, group = np.unique(trade, return_index=True, return_inverse=True)
    prices = archive.columns["day_ahead_price"].values[period]
    market_price = np.bincount(group, prices) / np.bincount(group)
    traded_price = rows.values["price"][trades]
    is_traded = rows.values["sold_mw"][trades] != 0
    wrong = np.flatnonzero(is_traded & (np.abs(traded_price - market_price) > _PRICE_TOLERANCE))
    if not wrong.size:
        return []
    first = wrong[0]
    return [
        f"{rows.label}: the price of {counted(len(wrong), 'day-ahead trade')} is not the data's "
        f"day-ahead price. At {utc_text(archive.calendar.start_s[period[firsts[first]]])} it is "
        f"{traded_price[first]:,.2f} against {market_price[first]:,.2f}. Check the time zone and "
        "the bidding zone."
    ]
