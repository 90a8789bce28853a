"""The day-ahead market, cleared at historical prices.

The accounts are price takers here. `auction` subclasses this venue to set the price from their
offers instead. Order limits and rounding are inherited from `energy`.
"""

import numpy as np

from markets.arrays import Bounds, Floats, Ints
from markets.book import Fills
from markets.imbalance.price_rules import Data
from markets.journal import DAY_AHEAD_SALES
from markets.limits import DeviationLimit
from markets.market import Market
from markets.venues.base import VenueSetup
from markets.venues.clearing import Cleared, Sent
from markets.venues.energy import EnergyVenue
from markets.venues.pages import DayBook, Page
from markets.venues.products import Product


class DayAheadPage(Page):
    """The day-ahead fills. Until the gate clears, they and the price are NaN.

    Parameters
    ----------
    name
        The venue's name.
    periods, accounts, assets
        The numbers of periods, accounts and assets.
    """

    by_account = ("least_bid_mw", "most_bid_mw")
    by_asset = ("asked_mw",)

    def __init__(self, name: str, periods: int, accounts: int, assets: int) -> None:
        #: The price of each period, as a column.
        self.price: Floats = np.full((periods, 1), np.nan)
        sold_mw = np.full((periods, assets), np.nan)
        price = np.broadcast_to(self.price, sold_mw.shape)
        super().__init__(name, Fills(sold_mw, price, item=DAY_AHEAD_SALES))
        #: The accepted share of a step priced exactly at the clearing price, as a column.
        self.marginal_share: Floats = np.ones((periods, 1))
        #: The limits of each account's order.
        self.least_bid_mw: Floats = np.zeros((periods, accounts))
        self.most_bid_mw: Floats = np.zeros((periods, accounts))
        #: Each asset's leg of the order at the price, before the limits and the lots.
        self.asked_mw: Floats = np.full((periods, assets), np.nan)

    @property
    def bid_bounds(self) -> Bounds:
        """The least and the most that each account could sell."""
        return Bounds(self.least_bid_mw, self.most_bid_mw)

    def enter_part(self, part: Page, accounts: Ints, assets: Ints) -> None:
        super().enter_part(part, accounts, assets)
        self.price[:] = part.fills.price[:, :1]


class DayAheadVenue(EnergyVenue):
    """The day-ahead market at the prices in the data.

    A plain quantity sells at any price. A curve sells the quantity of its highest step that the
    price reaches.
    """

    stage = "day-ahead"
    price_column = "day_ahead_price"
    tells_price = True

    def __init__(self, setup: VenueSetup) -> None:
        super().__init__(setup)
        self.limits.insert(0, DeviationLimit(setup.accounts))

    def product(self, market: Market) -> Product:
        return Product(market.day_ahead_product)

    def new_page(self, market: Market, periods: int) -> DayAheadPage:
        return DayAheadPage(self.name, periods, len(self.accounts), len(self.accounts.assets))

    def default_order_mw(self, periods: slice) -> Floats:
        """Return NaN, so that nothing settles for an account that is not yet active."""
        return np.full((periods.stop - periods.start, len(self.accounts)), np.nan)

    def possible_mw(self, plain_mw: Floats, bounds: Bounds) -> Floats:
        least_mw = np.minimum(self.accounts.least_mw, bounds.low_mw)
        most_mw = np.maximum(self.accounts.most_mw, bounds.high_mw)
        return Bounds(least_mw, most_mw).clip(plain_mw)

    def clear(self, sent: Sent, data: Data, book: DayBook) -> Cleared:
        price = data[self.price_column][:, np.newaxis]
        return Cleared(sent.cleared_mw(price), price)

    def book(self, page: Page, sent: Sent, cleared: Cleared, book: DayBook) -> None:
        assert isinstance(page, DayAheadPage)
        page.price[:] = cleared.price
        page.least_bid_mw, page.most_bid_mw = sent.bounds
        if cleared.marginal_share is not None:
            page.marginal_share[:] = cleared.marginal_share
        asked_mw = sent.asked.cleared_mw(cleared.price, cleared.marginal_share)
        page.asked_mw[:] = self.accounts.by_asset(asked_mw)
        for account in self.accounts.with_several_assets:
            assets = self.accounts.assets_of[account]
            page.asked_mw[:, assets] = self.legs_at_price_mw(sent, cleared, account)
        for account, order in sent.orders.items():
            if order.clipped is not None and order.clipped.any():
                book.clipped[:, account] |= order.at(order.clipped, page.price[:, 0], None) > 0
        super().book(page, sent, cleared, book)
