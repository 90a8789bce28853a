"""The base class of the day-ahead and intraday venues.

`EnergyVenue` applies the order limits in `markets.limits`, rounds orders to lots and ticks, and
splits each account's fill among its assets. Subclasses provide the clearing price.
"""

from collections.abc import Mapping

import numpy as np

from markets.arrays import ROUNDING_MW, Bounds, Floats, shares_of
from markets.headroom.power import Headroom
from markets.limits import HeadroomLimit, Limit, Standing, order_bounds_mw
from markets.venues.base import Venue, VenueSetup
from markets.venues.clearing import Cleared, GateTerms, Sent
from markets.venues.lots import in_lots, product_curves
from markets.venues.offers import Curves
from markets.venues.orders import Order, Steps, floor_steps, share_fill
from markets.venues.pages import DayBook, Page


class EnergyVenue(Venue):
    """A venue that trades energy, so that its fills change the account's position."""

    def __init__(self, setup: VenueSetup) -> None:
        super().__init__(setup)
        #: The limits on orders. Where two limits conflict, the later one takes precedence.
        self.limits: list[Limit] = [HeadroomLimit(setup.accounts)]

    def prepare(self, orders: Mapping[int, Order], terms: GateTerms, book: DayBook) -> Sent:
        market = terms.market
        bounds = self._bounds_mw(orders, terms, book)
        plain_mw = np.array(self.default_order_mw(terms.periods))
        curves = {}
        for account, order in orders.items():
            if isinstance(order.offer, Curves):
                curves[account] = order.offer
            else:
                plain_mw[:, account] = order.offer
        possible_mw = self.possible_mw(plain_mw, bounds)
        clipped = possible_mw is not plain_mw and np.abs(possible_mw - plain_mw) > ROUNDING_MW
        plain_mw = terms.blocks.mean(possible_mw)

        asked = Steps.of(plain_mw, curves, market.price_floor)
        if market.rounds_orders:
            curves = {
                account: product_curves(market, curve, bounds.of(account), terms.blocks)
                for account, curve in curves.items()
            }
            steps = Steps.of(in_lots(market, plain_mw, bounds), curves, market.price_floor)
        else:
            steps = asked.within(bounds)
        return Sent(terms, orders, asked, steps, bounds, clipped)

    def default_order_mw(self, periods: slice) -> Floats:
        """Return the MW assumed for accounts that send no order, by period and account."""
        return np.zeros((periods.stop - periods.start, len(self.accounts)))

    def possible_mw(self, plain_mw: Floats, bounds: Bounds) -> Floats:
        """Return the plain quantities to average over each product. A subclass may clip them."""
        return plain_mw

    def book(self, page: Page, sent: Sent, cleared: Cleared, book: DayBook) -> None:
        accounts = sent.terms.accounts
        rows = sent.terms.rows
        sold_mw, _ = cleared.filled_and_unfilled_mw()
        asked_mw = sent.asked.cleared_mw(cleared.price, cleared.marginal_share)
        book.clipped[rows] |= sent.is_past_bounds(asked_mw) & cleared.was_traded
        page.fills.mw[rows] = accounts.by_asset(sold_mw)
        for account in accounts.with_several_assets:
            assets = accounts.assets_of[account]
            legs_mw = sent.terms.blocks.mean(self.legs_at_price_mw(sent, cleared, account))
            legs_mw = self.tradable_legs_mw(legs_mw * cleared.was_traded, sent, assets, book)
            sizes_mw = accounts.farm_capacity_mw[assets] * book.running[rows, assets]
            fallback_shares = shares_of(sizes_mw, 1 / legs_mw.shape[1])
            page.fills.mw[rows, assets] = share_fill(sold_mw[:, account], legs_mw, fallback_shares)

    def legs_at_price_mw(self, sent: Sent, cleared: Cleared, account: int) -> Floats:
        """Return what an account's order asked for each asset at the clearing price."""
        order = sent.orders.get(account)
        if order is None or order.legs_mw is None:
            assets = self.accounts.assets_of[account]
            return np.zeros((sent.terms.blocks.count, assets.stop - assets.start))
        marginal_share = None if cleared.marginal_share is None else cleared.marginal_share[:, 0]
        return order.at(order.legs_mw, cleared.price_of(account), marginal_share)

    def tradable_legs_mw(self, legs_mw: Floats, sent: Sent, assets: slice, book: DayBook) -> Floats:
        """Return the legs that may fill. By default all may."""
        return legs_mw

    def _bounds_mw(self, orders: Mapping[int, Order], terms: GateTerms, book: DayBook) -> Bounds:
        """Return each account's limits, widened to fit any order sent to a real exchange."""
        headroom = Headroom(self.accounts.ratings, book.commitments(terms.rows))
        standing = Standing(terms.market, terms.periods, headroom)
        low_mw, high_mw = order_bounds_mw(self.limits, standing, terms.blocks, len(self.accounts))
        for account, order in orders.items():
            if order.was_sent:
                _, totals_mw = floor_steps(order.offer, terms.market.price_floor)
                low_mw[:, account] = np.minimum(low_mw[:, account], totals_mw.min(axis=1))
                high_mw[:, account] = np.maximum(high_mw[:, account], totals_mw.max(axis=1))
        return Bounds(low_mw, high_mw)
