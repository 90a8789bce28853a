"""Intraday auctions and continuous trading.

Orders clear at a historical price, shifted by the venue's `price_impact` if it has one. The
settings are in `tables.IntradayTable`. Order limits and rounding are inherited from `energy`.
"""

import numpy as np

from markets.arrays import Floats
from markets.book import Fills
from markets.imbalance.price_rules import Data
from markets.journal import INTRADAY_SALES
from markets.limits import VolumeLimit
from markets.market import Market
from markets.venues.base import VenueSetup
from markets.venues.clearing import Cleared, Sent
from markets.venues.energy import EnergyVenue
from markets.venues.pages import DayBook, Page
from markets.venues.tables import IntradayTable

_BISECTIONS = 60


class IntradayPage(Page):
    """One day's trades at an intraday venue.

    Parameters
    ----------
    name, fills
        The venue's name, and its empty fills.
    accounts
        The number of accounts.
    """

    by_account = ("unfilled_mw",)

    def __init__(self, name: str, fills: Fills, accounts: int) -> None:
        super().__init__(name, fills)
        #: The orders that found no price, by period and account.
        self.unfilled_mw: Floats = np.zeros((len(fills.mw), accounts))

    def volumes_mw(self) -> dict[str, Floats]:
        return {"intraday_mw": self.fills.mw}


class IntradayVenue(EnergyVenue):
    """An intraday auction or continuous market. Nothing trades where the price is missing.

    In the `bid` command, plain orders whose price is not yet published count as filled, as they
    would in a live market.
    """

    stage = "intraday"
    table: IntradayTable

    def __init__(self, setup: VenueSetup) -> None:
        super().__init__(setup)
        if self.table.max_volume_mw is not None:
            self.limits.append(VolumeLimit(self.table.max_volume_mw))
        self.price_column = self.table.price
        self.fills_at_once = not self.table.is_auction

    def new_page(self, market: Market, periods: int) -> IntradayPage:
        fills = Fills.zeros((periods, len(self.accounts.assets)), INTRADAY_SALES)
        fills = fills._replace(trading_cost=self.table.trading_cost)
        return IntradayPage(self.name, fills, len(self.accounts))

    def clear(self, sent: Sent, data: Data, book: DayBook) -> Cleared:
        accounts = sent.terms.accounts
        price = sent.terms.blocks.mean(data[self.price_column])[:, np.newaxis]
        is_unfilled = None
        # A real trade took place even if the data lacks its price.
        if np.isnan(price).any() and not any(order.was_sent for order in sent.orders.values()):
            periods = np.arange(sent.terms.periods.start, sent.terms.periods.stop)
            is_unfilled = np.isnan(price[:, 0]) & (periods < self.unknown_from)
            price = np.where(is_unfilled[:, np.newaxis], 0, price)
        if not self.table.price_impact:
            return Cleared(sent.cleared_mw(price), price, is_unfilled=is_unfilled)

        if sent.steps.has_curves:
            sold_mw = self._equilibrium_mw(sent, price)
        else:
            sold_mw = sent.cleared_mw(price)
        price = price + self.table.price_impact * accounts.in_market(sold_mw)
        columns = {}
        if accounts.is_shared:  # publish the price including the agents' impact
            was_traded = True if is_unfilled is None else ~is_unfilled
            columns[self.price_column] = np.where(was_traded, price[:, 0], np.nan)
        return Cleared(sold_mw, price, is_unfilled=is_unfilled, columns=columns)

    def book(self, page: Page, sent: Sent, cleared: Cleared, book: DayBook) -> None:
        assert isinstance(page, IntradayPage)
        rows = sent.terms.rows
        page.fills.price[rows] = self.accounts.by_asset(cleared.price)
        if cleared.is_unfilled is not None:
            _, page.unfilled_mw[rows] = cleared.filled_and_unfilled_mw()
        super().book(page, sent, cleared, book)

    def tradable_legs_mw(self, legs_mw: Floats, sent: Sent, assets: slice, book: DayBook) -> Floats:
        """Return the legs, with zero where the account's day-ahead position is unknown.

        This also stops the account's assets from trading with each other in those periods.
        """
        held_mw = book.day_ahead.mw[sent.terms.rows, assets].sum(axis=1, keepdims=True)
        return np.where(np.isnan(sent.terms.blocks.mean(held_mw)), 0, legs_mw)

    def _equilibrium_mw(self, sent: Sent, price: Floats) -> Floats:
        """Return the fills at which the curves are consistent with their price impact.

        Selling more lowers the price, and a lower price clears less of each curve. Bisection finds
        the price at which the two agree. If that price is at a step, the step clears in part.
        """
        impact = self.table.price_impact
        in_market = sent.terms.accounts.in_market
        reach_mw = in_market(sent.bounds.high_mw - sent.bounds.low_mw) + 1
        low = price + impact * reach_mw
        high = price - impact * reach_mw
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_above = middle > price + impact * in_market(sent.cleared_mw(middle))
            low = np.where(is_above, low, middle)
            high = np.where(is_above, middle, high)
        less_mw = sent.cleared_mw(low)
        more_mw = sent.cleared_mw(high)
        room_mw = (low - price) / impact - in_market(less_mw)
        step_mw = in_market(more_mw - less_mw)
        share = np.clip(room_mw / np.where(step_mw > 0, step_mw, np.inf), 0, 1)
        return np.asarray(less_mw + np.nan_to_num(share) * (more_mw - less_mw))
