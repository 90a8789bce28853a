"""Warnings about individual values that no real plant or market would have.

These find stuck meters, placeholders for missing data such as 9999, and wrong units. One more check
finds an intraday price index that does not match its venue's gate closure. `plausibility` compares
whole columns with each other.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats
from markets.calendar import utc_text
from markets.errors import counted
from markets.information import Archive
from markets.settings import HOUR_S, duration_text
from scenarios.readers.table import Table

_FROZEN_S = 12 * HOUR_S
_LEAST_DISTINCT = 20
#: Numbers that exports often use in place of a missing value.
_PLACEHOLDERS = np.array(
    [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.99, 999999, 32767, 32768, 65535]
)
#: Prices that nearly always stay under this value are probably per kWh instead of per MWh.
_LEAST_PRICE = 1.0
_LEAST_ROWS = 20
#: Sizes above these are unrealistic, even for a whole country's wind or the largest battery.
_MOST_WIND_MW = 200_000
_MOST_BATTERY_MW = 5000
#: The plausible range of a battery's duration (energy divided by power), in hours.
_BATTERY_HOURS = (1 / 30, 500)


def odd_value_warnings(tables: Iterable[Table], producers: Iterable[Producer]) -> Iterator[str]:
    """Yield warnings about suspicious prices and stuck production meters.

    This checks the rows as read from each file, because averaging them over the market's periods
    could hide a placeholder.
    """
    sizes_mw = {plant.production: plant.data_capacity or plant.capacity for plant in producers}
    for table in tables:
        for name, values in table.values.items():
            if name.endswith("_price"):
                yield from (
                    f"{table.label}: {text}" for text in _price_warnings(table, name, values)
                )
            elif name in sizes_mw and not table.is_synthetic:
                yield from (
                    f"{table.label}: {t}"
                    for t in _frozen_meter_warnings(table, name, sizes_mw[name])
                )


def _price_warnings(table: Table, name: str, values: Floats) -> Iterator[str]:
    """Warn of placeholders for missing prices, and of prices that seem to be per kWh."""
    magnitudes = np.abs(values)
    is_placeholder = np.isin(magnitudes, _PLACEHOLDERS)
    # A real price spike of that size would come with other high prices in the column.
    highest_other = np.nanmax(magnitudes, where=~is_placeholder, initial=0)
    is_placeholder = is_placeholder & (magnitudes > 3 * highest_other)
    if is_placeholder.any() and highest_other:
        yield (
            f"{name} is {values[is_placeholder][0]:g} in "
            f"{counted(int(is_placeholder.sum()), 'row')}, the first at "
            f"{utc_text(table.start_s[is_placeholder][0])}. If that marks a gap, empty those cells."
        )
    nonzero = magnitudes[magnitudes > 0]
    if (
        "capacity" not in name
        and len(nonzero) >= _LEAST_ROWS
        and np.quantile(nonzero, 0.95) < _LEAST_PRICE
    ):
        yield (
            f"{name} is nearly always under {_LEAST_PRICE:g}, so it seems to be per kWh. If so, "
            f"set factors = {{ {name} = 1000 }} under [[data]]."
        )


def _frozen_meter_warnings(table: Table, name: str, size_mw: float) -> Iterator[str]:
    """Warn if production stays constant for hours at a level between zero and the maximum."""
    values = table.values[name]
    run_starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    spans_s = np.add.reduceat(table.length_s, run_starts)
    top_mw = min(size_mw, np.nanmax(values, initial=0))
    is_between = (values[run_starts] > 0.03 * size_mw) & (values[run_starts] < 0.95 * top_mw)
    run_rows = np.diff(run_starts, append=len(values))
    is_frozen = is_between & (spans_s >= _FROZEN_S) & (run_rows >= 6)
    # A series with few distinct values is probably hand-written test data, not a stuck meter.
    if is_frozen.any() and len(np.unique(values)) >= _LEAST_DISTINCT:
        longest = int(np.where(is_frozen, spans_s, 0).argmax())
        row = run_starts[longest]
        yield (
            f"{name} is frozen at {values[row]:g} for {spans_s[longest] / HOUR_S:g} hours from "
            f"{utc_text(table.start_s[row])}. If the meter was stuck, empty those cells."
        )


def size_warnings(producers: Iterable[Producer]) -> Iterator[str]:
    """Warn of farm and battery sizes that seem to be in kW or W instead of MW."""
    for producer in producers:
        for farm in producer.parts.values():
            for key, size_mw in (
                ("capacity", farm.capacity),
                ("data_capacity", farm.data_capacity),
            ):
                if size_mw and size_mw > _MOST_WIND_MW:
                    yield (
                        f"{key} is {size_mw:,.0f} MW, which is more than any country's wind "
                        "capacity. Give it in MW, and set the data's unit with `units` or "
                        "`factors` under [[data]]."
                    )
        if battery := producer.battery:
            hours = battery.energy_mwh / battery.power_mw
            has_odd_duration = hours and not _BATTERY_HOURS[0] <= hours <= _BATTERY_HOURS[1]
            if has_odd_duration or battery.power_mw > _MOST_BATTERY_MW:
                yield (
                    f"a battery with a power_mw of {battery.power_mw:,g} and an energy_mwh of "
                    f"{battery.energy_mwh:,g} is unlike any real one. Check that they are not in "
                    "kW or kWh."
                )


def index_warnings(archive: Archive) -> Iterator[str]:
    """Warn if a continuous intraday venue closes later than its price index starts.

    An index such as ID3 is the mean price of the trades from three hours before delivery onwards.
    An agent that trades at this price one hour before delivery has newer forecasts than many of
    those trades had.
    """
    for venue in archive.market.intraday:
        found = re.search(r"(?<![a-z])id_?(\d)(?!\d)", venue.price)
        if found and not venue.is_auction and venue.closure.lead_s < int(found[1]) * HOUR_S:
            yield (
                f"{venue.price} is an index of the trades in the last {found[1]} hours before "
                f"delivery, but {venue.name!r} closes only {duration_text(venue.closure.lead_s)} "
                "before delivery. Agents would trade at that price with newer information than it "
                f'reflects, which can overstate their gains. Set closes = "{found[1]}h before", or '
                "use an index of later trades."
            )
