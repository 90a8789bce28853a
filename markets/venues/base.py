"""The base class of every venue. The engine uses a venue only through these methods.

At each gate closure the engine calls `prepare`, `clear` and `book`, in that order. At delivery it
calls `calls` and `activate`. A venue records its fills on a `Page` of the day's book, from which
`markets.settlement` calculates the payments.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from markets.accounts import Accounts
from markets.arrays import Bools, Floats
from markets.headroom.delivery import DeliveryHeadroom
from markets.imbalance.price_rules import Data
from markets.information import Archive
from markets.market import Market
from markets.settings import Settings
from markets.support import negative_spells_s
from markets.timetable import Gates
from markets.venues.clearing import Cleared, GateTerms, Sent
from markets.venues.orders import Order
from markets.venues.pages import DayBook, Page
from markets.venues.products import DOWN, UP, Product

#: The kind of venue, which selects the agent's method: `bid`, `trade` or `offer_reserve`.
Stage = Literal["day-ahead", "intraday", "reserve"]


class VenueSetup(NamedTuple):
    """The arguments from which a venue is constructed."""

    gates: Gates
    accounts: Accounts
    #: The venue's table in the scenario. The day-ahead market has none.
    table: Any = None
    #: The table's `options`, checked against the venue's `Options` class.
    options: Any = None
    #: For the `bid` command: the first period whose results are not yet published.
    unknown_from: int = 0


@dataclass(frozen=True)
class DeliveryTerms:
    """The periods that are being delivered, as a venue sees them."""

    market: Market
    #: The numbers of the periods, and their rows in the day's book.
    periods: slice
    rows: slice
    accounts: Accounts
    book: DayBook
    #: The actual data, including values not yet published to agents.
    archive: Archive

    @cached_property
    def data(self) -> Data:
        """Every column of the data in these periods."""
        return self.archive.during_lazily(self.periods)

    @cached_property
    def break_even_prices(self) -> Floats:
        """The break-even price of activation per MWh, by direction, period and asset."""
        prices = self.archive.columns["day_ahead_price"].values
        spell_s = negative_spells_s(prices, self.periods, self.archive.calendar.period_s)
        day_ahead_price = self.book.day_ahead.price[self.rows, :1]
        month_price = self.accounts.wind.expected_month_price(self.market, prices, self.periods)
        return np.array(
            [
                self.accounts.activation_prices(
                    self.market, direction, day_ahead_price, spell_s[:, np.newaxis], month_price
                )
                for direction in (DOWN, UP)
            ]
        )


class Venue(ABC):
    """A place to sell energy or capacity before delivery.

    Parameters
    ----------
    setup
        The venue's gates and settings, and the accounts that trade there.
    """

    stage: ClassVar[Stage]
    #: The model of the `options` table, for a venue that has settings of its own.
    Options: ClassVar[type[Settings]] = Settings
    #: True if it commits capacity, so that the engine must call `activate` at delivery.
    commits_capacity: ClassVar[bool] = False
    #: The data column with the venue's price. Agents learn the price when it is published.
    price_column = ""
    #: True if agents learn the price with their fill, even if the column is published later.
    tells_price = False
    #: True if orders fill at gate closure, rather than when the results are published.
    fills_at_once = False

    def __init__(self, setup: VenueSetup) -> None:
        self.name = setup.gates.venue
        self.gates = setup.gates
        self.accounts = setup.accounts
        self.table = setup.table
        self.options = setup.options
        self.unknown_from = setup.unknown_from

    def product(self, market: Market) -> Product:
        """Return what is traded under the given rules."""
        product: Product = self.table.terms
        return product

    @abstractmethod
    def new_page(self, market: Market, periods: int) -> Page:
        """Return an empty page for a day with this many periods."""

    @abstractmethod
    def prepare(self, orders: Mapping[int, Order], terms: GateTerms, book: DayBook) -> Sent:
        """Return the accounts' orders within their limits, in whole lots and on the price tick."""

    @abstractmethod
    def clear(self, sent: Sent, data: Data, book: DayBook) -> Cleared:
        """Return the fills of the orders. `data` has the true columns in the gate's periods."""

    @abstractmethod
    def book(self, page: Any, sent: Sent, cleared: Cleared, book: DayBook) -> None:
        """Enter a gate's fills on the venue's page, split among each account's assets."""

    def calls(self, page: Any, now: DeliveryTerms) -> Bools | None:
        """Return where an activation reaches each asset's offer, or None if it reaches none.

        The axes are direction, period and asset.
        """
        return None

    def activate(
        self, page: Any, now: DeliveryTerms, headroom: DeliveryHeadroom, calls: Bools | None
    ) -> Mapping[str, Floats]:
        """Claim the page's commitments from the headroom, and enter activated energy as fills.

        Return the columns of the data that the activation changes, for these periods.
        """
        return {}
