"""The scenario tables for the day-ahead auction, intraday venues and reserve venues.

These classes hold and validate settings only. They are fields of `Market`, and `catalog` builds the
venues from them.
"""

from datetime import date, time
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, model_validator

from markets.arrays import Floats
from markets.errors import InputError, quoted
from markets.imbalance.tables import CLEARED_MW
from markets.settings import (
    DAY_S,
    HOUR_S,
    MINUTE_S,
    ColumnName,
    Day,
    Duration,
    LocalTime,
    Period,
    Rate,
    RoundingStep,
    Settings,
    duration_s,
    one_of,
)
from markets.venues.moments import Moment, MomentText, read_moment
from markets.venues.products import DOWN, UP, Product

_BLOCK_LENGTHS = ("15min", "30min", "1h", "2h", "3h", "4h", "6h", "8h", "12h", "1d")
_DIRECTIONS = {"down": (DOWN,), "up": (UP,), "both": (DOWN, UP)}


def _class_or_its_name(value: object) -> object:
    if isinstance(value, type) or (isinstance(value, str) and ".py:" in value):
        return value
    raise InputError(f'{quoted(value)} is not a class. Write it like "my_venue.py:MyVenue".')


def _class_name(value: object) -> str:
    return str(getattr(value, "__name__", value))


_VenueClass = Annotated[
    type | str, PlainValidator(_class_or_its_name), PlainSerializer(_class_name, when_used="json")
]
_BlockLength = Annotated[Duration, AfterValidator(one_of(_BLOCK_LENGTHS))]


class Auction(Settings):
    """The `[market.auction]` table. It requires `interaction = "shared"`."""

    #: The demand: the name of a data column, or a constant number of MW.
    demand: Annotated[float, Field(ge=0)] | ColumnName = "demand"
    #: The conventional blocks as pairs of MW and price, such as `[[200, 5], [400, 30]]`.
    merit_order: tuple[tuple[Annotated[float, Field(gt=0)], float], ...] = Field(
        (), max_length=5000
    )
    #: How balancing prices are set. `"merit-order"` takes them from the conventional blocks.
    #: `"data"` keeps their historical spreads to the day-ahead price.
    balancing: Literal["merit-order", "data"] = "merit-order"
    #: Added to the marginal block's price for upward regulation and subtracted for downward, per
    #: MWh.
    markup: float = Field(0.0, ge=0)

    @cached_property
    def blocks(self) -> tuple[Floats, Floats]:
        """The sizes in MW and the prices of the conventional blocks, cheapest first."""
        by_price = sorted(self.merit_order, key=lambda block: block[1])
        sizes_mw, prices = np.array(by_price or [(0.0, 0.0)]).T
        return sizes_mw, prices

    def cost(self, output_mw: Floats, price_cap: Floats) -> Floats:
        """Return the hourly cost of conventional output. Beyond the blocks it is the price cap."""
        sizes_mw, prices = self.blocks
        ends_mw = np.append(0, sizes_mw.cumsum())
        within = np.interp(output_mw, ends_mw, np.append(0, (sizes_mw * prices).cumsum()))
        return np.asarray(within + price_cap * np.maximum(output_mw - ends_mw[-1], 0))


class VenueTable(Settings):
    """The base class of the intraday and reserve tables."""

    if TYPE_CHECKING:  # each table declares these itself, in the order that the manual shows
        name: str
        closes: str
        product: str | None = None
        start: date | None = None
        end: date | None = None
        venue_class: type | str | None = None
        options: dict[str, Any] = Field(default_factory=dict)

        @property
        def delivers_from(self) -> time: ...

    @property
    def terms(self) -> Product:
        """What the venue trades."""
        return Product(self.product)

    @property
    def auction_columns(self) -> list[str]:
        """The columns of the data that are published with the venue's results."""
        return []

    @property
    def outcome_columns(self) -> list[str]:
        """The columns of the data that are published after delivery."""
        return []

    @property
    def moved_columns(self) -> list[str]:
        """The columns of the data that the agents' trades change."""
        return []

    @property
    def sort_key(self) -> tuple[bool, bool, int, str]:
        """The key that orders venues: energy before capacity, then gate closure, then name."""
        clock, days_before, lead_s = self.closure
        closes_s = -lead_s
        if clock is not None:
            closes_s = clock.hour * HOUR_S + clock.minute * MINUTE_S - days_before * DAY_S
        return bool(self.terms.directions), clock is None, closes_s, self.name

    def is_open_on(self, day: date) -> bool:
        """Return whether the venue trades a delivery day."""
        return (self.start or date.min) <= day <= (self.end or date.max)

    @cached_property
    def closure(self) -> Moment:
        """The venue's gate closure, parsed from `closes`."""
        return read_moment(self.closes)

    @property
    def is_auction(self) -> bool:
        """Whether the venue has one gate a day. Intraday curves are accepted only if so."""
        return self.closure.clock is not None

    def _require_days_in_order(self) -> None:
        if self.start and self.end and self.end < self.start:
            raise InputError(f"{self.name!r} ends before it starts. Swap the two days.")


class IntradayTable(VenueTable):
    """A `[[market.intraday]]` table: an auction, or continuous trading."""

    #: The venue's name in the results.
    name: str = Field(pattern=r"^\w[\w .-]{0,39}$")
    #: The data column with the venue's historical price.
    price: ColumnName
    #: Gate closure. A local time such as `"15:00 D-1"` or `"08:00 D"` defines an auction. A lead
    #: time such as `"1h before"` defines continuous trading.
    closes: MomentText
    #: The local time of the first delivery period that the venue trades each day.
    delivers_from: LocalTime = time(0)
    #: The product length, by default one period. With `"1h"`, each hour has one mean price and one
    #: quantity.
    product: Period | None = None
    #: Half the bid-ask spread plus the exchange's fee, per MWh traded. It is booked in `fees`.
    trading_cost: Rate = Field(0.0, ge=0)
    #: The change in the venue's price for each MW sold. In a shared market, all agents' trades
    #: count.
    price_impact: Rate = Field(0.0, le=0)
    #: The most that one agent may sell or buy of a product.
    max_volume_mw: float | None = Field(None, ge=0)
    #: The first delivery day on which the venue is open.
    start: Day | None = None
    #: The last delivery day on which the venue is open.
    end: Day | None = None
    #: Leaves the venue out if the data lacks its price column.
    optional: bool = False
    #: Your own kind of venue, as `"file.py:Class"`.
    venue_class: _VenueClass | None = None
    #: The settings of your own kind of venue.
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def auction_columns(self) -> list[str]:
        return [self.price]

    @property
    def moved_columns(self) -> list[str]:
        return [self.price] if self.price_impact else []

    @model_validator(mode="after")
    def _close_before_delivery(self) -> Self:
        clock, days_before, _ = self.closure
        if clock is not None and not days_before and clock > self.delivers_from:
            raise InputError(
                f"{self.name!r} closes at {self.closes}, after its delivery starts at "
                f"{self.delivers_from:%H:%M}. Close it earlier, or set a later delivers_from."
            )
        self._require_days_in_order()
        return self


class ReserveTable(VenueTable):
    """A `[[market.reserves]]` table: reserve capacity committed in advance, and its activation."""

    #: The venue's name in the results.
    name: str = Field(pattern=r"^\w[\w .-]{0,39}$")
    #: `"down"` lowers the output on request, and `"up"` raises it. `"both"` is a symmetric product
    #: such as FCR, which commits the MW in both directions and is paid once.
    direction: Literal["down", "up", "both"]
    #: Gate closure. A local time such as `"07:30 D-1"` gives one gate a day. A lead time such as
    #: `"45min before"` gives one gate for each product.
    closes: MomentText
    #: The length of a block with one quantity and one capacity price, such as `"1h"` or `"4h"`.
    #: Blocks follow the local clock from midnight. By default it is the period.
    product: _BlockLength | None = None
    #: `"marginal"` pays every accepted offer the `capacity_price`. `"pay-as-bid"` pays each offer
    #: its own price.
    pricing: Literal["marginal", "pay-as-bid"] = "marginal"
    #: How long a battery's state of charge must be able to sustain the capacity, in each committed
    #: direction, for that capacity to count as available. The default is one period.
    duration: Duration | None = None
    #: Offers are rounded down to whole lots of this size. 0 means no rounding.
    lot_mw: RoundingStep = Field(0.0, ge=0)
    #: The column of the capacity price, per MW and hour. Leave it out for an energy-only market.
    capacity_price: ColumnName | None = None
    #: The column of the capacity that the TSO procured in the zone, in MW.
    procured: ColumnName | None = None
    #: The column of the price of an activated MWh. Leave it out if nothing is activated.
    energy_price: ColumnName | None = None
    #: The column of the zone's mean activated MW. For a symmetric product it is positive upward
    #: and negative downward.
    activated: ColumnName | None = None
    #: The largest share of `procured` that an agent can sell. In a shared market, the limit applies
    #: to all agents together.
    market_share: float = Field(1.0, ge=0, le=1)
    #: Committed capacity that is unavailable loses its capacity payment, and also pays a penalty of
    #: this multiple of that payment.
    penalty_factor: Rate = Field(1.0, ge=0)
    #: The first delivery day on which the venue is open.
    start: Day | None = None
    #: The last delivery day on which the venue is open.
    end: Day | None = None
    #: Your own kind of venue, as `"file.py:Class"`.
    venue_class: _VenueClass | None = None
    #: The settings of your own kind of venue.
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def delivers_from(self) -> time:
        """The local start of delivery: always midnight, as reserves cover whole days."""
        return time(0)

    @cached_property
    def terms(self) -> Product:
        return Product(
            length=self.product,
            directions=_DIRECTIONS[self.direction],
            lot_mw=self.lot_mw,
            is_pay_as_bid=self.pricing == "pay-as-bid",
            duration_h=duration_s(self.duration) / HOUR_S if self.duration else None,
        )

    @property
    def sign(self) -> int:
        """What an activation does to the output: 1 for up, -1 for down and 0 for both."""
        return sum(self.terms.directions)

    @property
    def joins_balancing(self) -> bool:
        """Whether its offers are activated in the merit order of `[market.balancing]`."""
        return self.activated in CLEARED_MW.values()

    @property
    def is_activated(self) -> bool:
        """Whether capacity that is sold here can be activated."""
        return self.activated is not None

    @property
    def auction_columns(self) -> list[str]:
        return [name for name in (self.capacity_price, self.procured) if name]

    @property
    def outcome_columns(self) -> list[str]:
        return [name for name in (self.energy_price, self.activated) if name]

    @property
    def weighted_price_column(self) -> str:
        """The derived column of the energy price, weighted by the activated MW.

        It exists only where the data has shorter rows than the market's period.
        """
        return f"{self.energy_price}_weighted_by_{self.activated}"

    @property
    def active_share_column(self) -> str:
        """The derived column of the share of each period in which reserves were activated."""
        return f"{self.activated}_share_of_period"

    def callable_h(self, period_h: float) -> float:
        """Return the hours of energy per MW that must be deliverable within one period."""
        duration_h = self.terms.duration_h
        if duration_h is None:
            return period_h
        return min(duration_h, period_h) if self.is_activated else 0.0

    @model_validator(mode="after")
    def _check_keys_are_consistent(self) -> Self:
        if len(self.outcome_columns) == 1:
            raise InputError(f"{self.name!r} needs both energy_price and activated. Add the other.")
        lacks_prices = not self.capacity_price and (self.procured or not self.energy_price)
        if lacks_prices and not self.venue_class:
            raise InputError(
                f"{self.name!r} has no capacity_price. Add its column or, for a market of energy "
                "alone, give only energy_price and activated. To clear the offers in a simulated "
                "balancing market, add offers to [market.balancing]."
            )
        if self.market_share < 1 and self.capacity_price and not self.procured:
            raise InputError(
                f"the market_share of {self.name!r} is a share of procured. Add that column."
            )
        if self.pricing == "pay-as-bid" and not self.capacity_price:
            raise InputError(
                f"{self.name!r} is pay-as-bid, so it needs the marginal price to accept offers. "
                "Add capacity_price."
            )
        if self.duration and not 0 < duration_s(self.duration) <= DAY_S:
            raise InputError(
                f"the duration of {self.name!r} is {self.duration}. Give more than 0 and up to 24h."
            )
        if self.closure.clock not in (None, time(0)) and not self.closure.days_before:
            raise InputError(
                f'{self.name!r} closes after its day starts. Write it like "07:30 D-1".'
            )
        self._require_days_in_order()
        return self
