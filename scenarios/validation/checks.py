"""Basic checks that the data fits the scenario.

These cover the dates, the columns that settlement needs, production against capacity, and settings
that would have no effect. The statistical checks are in `plausibility`, `odd_values` and
`foresight`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from agents.producer import Producer, quantile_percents
from markets.arrays import Bools
from markets.calendar import local_day, utc_text
from markets.errors import InputError, counted, listing, located
from markets.imbalance.balancing import Balancing, missing_prices
from markets.imbalance.own_rule import NamedRule
from markets.imbalance.price_rules import PLAIN_RULES
from markets.information import Archive
from markets.market import SETTLEMENT_RULES, Market
from markets.settings import duration_s
from scenarios.agent_specs import AgentSpec
from scenarios.readers.table import Table

# Limits on production and forecasts, as multiples of the capacity. A meter may read slightly above
# the capacity, but not 50 % above.
_SUSPECT_LOAD = 1.05
IMPOSSIBLE_LOAD = 1.5
_LOWEST_LOAD = -0.5
_TINY_PEAK = 0.02


def covered_days(tables: Sequence[Table], columns: Iterable[str], zone: str) -> tuple[date, date]:
    """Return the first and last local day of the span that all the columns cover.

    `zone` is the name of a time zone. If the columns do not overlap, the first day is after the
    last.
    """
    spans = []
    for column in columns:
        owners = [table for table in tables if column in table.values]
        first_s = min(table.start_s.min() for table in owners)
        end_s = max((table.start_s + table.length_s).max() for table in owners)
        spans.append((local_day(first_s, zone), local_day(end_s - 1, zone)))
    return max(first for first, _ in spans), min(last for _, last in spans)


def settlement_columns(
    archive: Archive, market: Market, producers: Iterable[Producer]
) -> list[str]:
    """Return the names of the columns that settlement reads under the rules of `market`.

    Raises `InputError` if the data lacks one of them.
    """
    columns = [producer.find("production", archive.columns) for producer in producers]
    columns.append(Producer(capacity=1).find("day_ahead_price", archive.columns))
    return list(dict.fromkeys([*columns, *Balancing(market, archive.columns).needed]))


def check_coverage(
    tables: Sequence[Table],
    archive: Archive,
    producers: Sequence[Producer],
    start: date,
    may_end_early: bool,
) -> tuple[date, date]:
    """Check that production and prices cover the simulated days.

    The market's rules may change during a run, so each set of rules is checked on the days when it
    is in force. Returns the first and last day that have data.

    Parameters
    ----------
    tables, archive
        The data as read from the files, and as aligned to the market's periods.
    producers
        The farms whose production is settled.
    start
        The first simulated day.
    may_end_early
        Whether the data may end before the last simulated day, as it does for `windbid bid`.
    """
    calendar = archive.calendar
    spans = []
    file_columns = {name for table in tables for name in table.values}
    for market, periods in archive.regimes():
        first = calendar.date_of(int(calendar.day_of[periods.start]))
        last = calendar.date_of(int(calendar.day_of[periods.stop - 1]))
        if last >= start:
            needed = [
                name
                for name in settlement_columns(archive, market, producers)
                if name in file_columns
            ]
            _refuse_averaged_rule(tables, market)
            spans.append(covered_days(tables, needed, market.timezone))
            if not may_end_early or max(first, start) < spans[-1][0]:
                _refuse_days_outside(max(first, start), last, spans[-1])
    return spans[0][0], spans[-1][1]


def can_settle(
    archive: Archive, producers: Iterable[Producer], first_period: int
) -> tuple[Bools, Bools]:
    """Return two masks of the periods that have the data needed for settlement.

    Both require every producer's production. The first also requires the prices for both a surplus
    and a shortage; the second requires the prices for at least one of the two.
    """
    is_metered = ~np.isnan(np.sum([archive.columns[p.production].values for p in producers], 0))
    is_missing = missing_prices(archive, first_period)
    return is_metered & ~is_missing.any(axis=0), is_metered & ~is_missing.all(axis=0)


def _refuse_days_outside(start: date, end: date, covered: tuple[date, date]) -> None:
    """Raise `InputError` unless `covered` includes all days from `start` to `end`."""
    first, last = covered
    if first > last:
        raise InputError("production and prices have no day in common. Check the files' dates.")
    if start < first or end > last:
        raise InputError(
            f"{start} to {end} is outside the data, which has production and prices from "
            f"{first} to {last}. Set start and end within those days."
        )


def _refuse_averaged_rule(tables: Sequence[Table], market: Market) -> None:
    """Raise `InputError` if a TSO's settlement rule would be applied to averaged rows.

    Such a rule depends on each row's regulation state or direction, which cannot be averaged.
    """
    if market.settlement in PLAIN_RULES or market.settlement not in SETTLEMENT_RULES:
        return
    for table in tables:
        is_finer = table.length_s.min() < duration_s(market.period)
        if is_finer and {"up_price", "regulation_state"} & set(table.values):
            raise InputError(
                f"{market.settlement!r} settlement cannot use means over {market.period}, and "
                f"{table.label} has shorter rows. Set market.period to their length, or use "
                '"published" settlement.'
            )


def require_forecasts(archive: Archive, producers: Iterable[Producer]) -> None:
    """Raise `InputError` if a market rule needs a producer's forecast and the data has none.

    `history_has_producer`, `auction` and `max_bid_deviation` read the forecast, even if the
    strategy does not.
    """
    markets = [market for _, market in archive.market.regimes]
    if any(m.history_has_producer or m.auction or m.max_bid_deviation is not None for m in markets):
        for producer in producers:
            producer.find_forecast("forecast", archive.timings)


def check_plant(archive: Archive, producer: Producer) -> Iterator[str]:
    """Check a farm's columns against its capacity, and yield warnings.

    Raises `InputError` if the values cannot be this farm's MW, if production would be known before
    delivery, or if the forecast's quantiles are in reverse order.
    """
    if archive.columns[producer.find("production", archive.columns)].timing != "outcome":
        raise InputError(
            f"production = {producer.production!r} would be known before delivery. "
            "Name a measured column, and leave it out of `known`."
        )
    for name in producer.scaled_columns or ():
        with located("scaled_columns"):
            producer.find(name, archive.columns)
    size_mw = producer.data_capacity or producer.capacity
    key = "data_capacity" if producer.data_capacity else "capacity"
    names = [producer.production]
    if producer.forecast in archive.columns:
        names.append(producer.find_forecast("forecast", archive.timings))
        _refuse_reversed_quantiles(archive, producer.forecast)
    for name in names:
        values = archive.columns[name].values
        if np.isnan(values).all():
            continue
        high = int(np.nanargmax(values))
        low = int(np.nanargmin(values))
        peak = f"{name} reaches {values[high]:,.6g} at {utc_text(archive.calendar.start_s[high])}"
        if values[high] > IMPOSSIBLE_LOAD * size_mw:
            raise InputError(
                f"{peak}, far above the {key} of {size_mw:,g} MW. If the column is in kW, say so "
                "with `units` under [[data]]; if it is from a larger plant, set data_capacity."
            )
        if values[low] < _LOWEST_LOAD * size_mw:
            raise InputError(
                f"{name} is {values[low]:,.6g} at {utc_text(archive.calendar.start_s[low])}, far "
                "below zero. If that marks a gap, empty the cell; otherwise check the sign."
            )
        if values[high] > _SUSPECT_LOAD * size_mw:
            yield f"{peak}, above the {key} of {size_mw:,g} MW. Check the {key}."
        elif values[high] < _TINY_PEAK * size_mw:
            yield f"{peak} at most, which is tiny for a {key} of {size_mw:,g} MW. Check its unit."


def _refuse_reversed_quantiles(archive: Archive, forecast: str) -> None:
    """Raise `InputError` if a lower quantile is above a higher one in most periods.

    That means the columns are misnamed. Occasional crossings are allowed, and are sorted later.
    """
    percents = quantile_percents(forecast, archive.columns)
    # A single digit may mean per cent or tenths, so such columns are not compared.
    levels = {name: float(text) for name, text in percents.items() if re.match(r"\d\d", text)}
    for low, high in pairwise(sorted(levels, key=levels.__getitem__)):
        spread = archive.columns[high].values - archive.columns[low].values
        if (spread < 0).sum() > (spread >= 0).sum():
            raise InputError(
                f"{low} is mostly above {high}. A vendor's P90 often means the output that is "
                f"exceeded 90 % of the time, which is {forecast}_q10. Swap them under [[data]]."
            )


def check_groups(specs: Iterable[AgentSpec]) -> Iterator[str]:
    """Warn if competing strategies for the same farm are netted in one balance group."""
    members = defaultdict(list)
    for spec in specs:
        if spec.producer.group is not None:
            members[spec.producer.group, spec.producer.production].append(spec)
    for (group, production), competitors in members.items():
        if len(names := dict.fromkeys(spec.entry for spec in competitors)) > 1:
            yield (
                f"{listing(names)} bid for the same farm, {production!r}, and are netted in the "
                f"group {group!r}, so each changes the others' costs. To compare them, "
                "remove `group` or give each a different group."
            )


def check_rules(market: Market) -> Iterator[str]:
    """Warn if `market.rule` has no custom rule to configure, or a support price has no scheme."""
    if market.rule and not any(isinstance(m.settlement, NamedRule) for _, m in market.regimes):
        yield "market.rule is for a settlement rule of your own, so it does nothing here."
    for _, rules in market.regimes:
        if rules.support.price is not None and "scheme" not in rules.support.model_fields_set:
            yield "market.support has a price but no scheme, so it pays nothing. Add a scheme."


def check_trading(archive: Archive, producers: Sequence[Producer]) -> Iterator[str]:
    """Warn of a dispatch without a battery, and of intraday trading without a venue.

    Raises `InputError` if a contract for difference has a monthly reference in a simulated auction.
    """
    _refuse_monthly_reference_in_auction(archive.market, producers)
    if any(producer.dispatch and not producer.battery for producer in producers):
        yield "An agent has a dispatch but no battery, so that key does nothing."
    if not archive.market.intraday and any(p.intraday not in (None, "none") for p in producers):
        yield "There is no intraday venue, so nobody trades. Add a [[market.intraday]] table."


def _refuse_monthly_reference_in_auction(market: Market, producers: Sequence[Producer]) -> None:
    """Raise `InputError` if settlement would need prices that the auction has not yet cleared."""
    if not market.auction:
        return
    for _, rules in market.regimes:
        farms = (farm for producer in producers for farm in producer.parts.values())
        if any((farm.support or rules.support).reference == "month" for farm in farms):
            raise InputError(
                'support.reference = "month" needs the whole month\'s day-ahead prices, but '
                'market.auction clears them one day at a time. Set reference = "period", or leave '
                "out market.auction."
            )


def check_prices(archive: Archive, simulated: slice) -> Iterator[str]:
    """Warn of day-ahead prices outside the market's floor and cap in the simulated periods."""
    counts: Counter[tuple[float, float]] = Counter()
    for market, periods in archive.regimes(simulated.start):
        price = archive.columns["day_ahead_price"].values[periods]
        is_outside = (price < market.price_floor) | (price > market.price_cap)
        counts[market.price_floor, market.price_cap] += int(is_outside.sum())
    for (floor, cap), count in (+counts).items():
        yield (
            f"day_ahead_price is outside {floor:g} to {cap:g} in {counted(count, 'period')}. These "
            "prices are used unchanged. Check the unit, or set market.price_floor and "
            "market.price_cap."
        )


def check_alignment(tables: Sequence[Table], archive: Archive) -> Iterator[str]:
    """Warn of rows that straddle the market's periods, which often means a wrong time zone."""
    calendar = archive.calendar
    for table in tables:
        unit_s = np.minimum(table.length_s, calendar.period_s)
        if ((table.start_s - calendar.start_s[0]) % unit_s).any():
            yield (
                f"{table.label}: its rows do not line up with the market's periods, so each "
                "period is a weighted mean of the rows that it touches. Check the time zone."
            )
