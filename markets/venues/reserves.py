"""Reserve markets, such as FCR, aFRR and mFRR.

Each account acts as a balancing service provider (BSP). Capacity offers are accepted against the
historical capacity price, and activated when the TSO activated reserves in the zone. The accounts
are assumed to move neither the capacity price nor the energy price, and `market_share` limits how
much they can sell. `markets.headroom` determines how much of a commitment is available at delivery.
"""

from collections.abc import Mapping

import numpy as np

from markets.accounts import Accounts
from markets.arrays import ROUNDING_MW, Bools, Bounds, Floats, shares_of, without_gaps
from markets.book import Fills
from markets.headroom.commitments import Reserved, side_of
from markets.headroom.delivery import Claim, DeliveryHeadroom
from markets.imbalance.price_rules import BALANCING_PRICES, Data
from markets.journal import RESERVE_CAPACITY, RESERVE_ENERGY, RESERVE_PENALTY
from markets.market import Market
from markets.venues.base import DeliveryTerms, Venue, VenueSetup
from markets.venues.clearing import Cleared, GateTerms, Sent
from markets.venues.merit_order import in_merit_order
from markets.venues.orders import Order, Steps
from markets.venues.pages import DayBook, Page
from markets.venues.products import DOWN, UP
from markets.venues.tables import ReserveTable

_PRICE_TOLERANCE = 1e-9


class ReservePage(Page):
    """One day at a reserve venue. Its `fills` are the activations, with upward positive.

    Parameters
    ----------
    table
        The venue's settings.
    shape
        The number of periods and of assets.
    period_h
        The length of a period, in hours.
    """

    by_asset = ("accepted_mw", "cancelled_mw")

    def __init__(self, table: ReserveTable, shape: tuple[int, int], period_h: float) -> None:
        super().__init__(table.name, Fills.zeros(shape, RESERVE_ENERGY))
        self.table = table
        self._period_h = period_h
        #: The committed MW that were available at delivery, and the shortfall.
        self.available = Fills.zeros(shape, RESERVE_CAPACITY)
        self.missing = Fills.zeros(shape, RESERVE_PENALTY)
        self.payments = [self.available, self.missing]
        self.accepted_mw: Floats = np.zeros(shape)
        #: The accepted MW that a gap in the data cancelled.
        self.cancelled_mw: Floats = np.zeros(shape)
        #: The price that each asset asks for activated energy. NaN is its break-even price.
        self.energy_price: Floats = np.full(shape, np.nan)
        #: The hours of activation for which each asset plans to keep energy.
        self.endurance_h: Floats = np.zeros(shape)

    def add_waiting(self, waiting_mw: Floats) -> None:
        """Add nothing, because waiting offers of capacity count as reserves."""

    def add_reserves(self, reserves: Floats) -> None:
        committed_mw = self.accepted_mw.copy()
        endurance_h = self.endurance_h.copy()
        for sent in self.waiting:
            committed_mw[sent.terms.rows] += sent.legs_mw[0]
            _enter_endurance(endurance_h, sent)
        product = self.table.terms
        required_h = product.backing_h
        kept_h = np.maximum(endurance_h, required_h)
        callable_h = self.table.callable_h(self._period_h)
        reserved = Reserved(
            committed_mw,
            committed_mw * required_h,
            committed_mw * kept_h,
            committed_mw * callable_h,
        )
        for direction in product.directions:
            reserves[:, side_of(direction)] += reserved

    def volumes_mw(self) -> dict[str, Floats]:
        directions = self.table.terms.directions
        return {
            "reserve_down_mw": self.accepted_mw * (DOWN in directions),
            "reserve_up_mw": self.accepted_mw * (UP in directions),
            "reserve_activated_mw": self.fills.mw,
            "reserve_missing_mw": self.missing.mw,
        }


class ReserveVenue(Venue):
    """A capacity auction or, with no capacity price, a gate for offers of energy alone."""

    stage = "reserve"
    commits_capacity = True
    table: ReserveTable

    def __init__(self, setup: VenueSetup) -> None:
        super().__init__(setup)
        self.price_column = self.table.capacity_price or ""
        self.fills_at_once = not (self.table.is_auction and self.table.capacity_price)

    def new_page(self, market: Market, periods: int) -> ReservePage:
        return ReservePage(self.table, (periods, len(self.accounts.assets)), market.period_hours)

    def prepare(self, orders: Mapping[int, Order], terms: GateTerms, book: DayBook) -> Sent:
        offered_mw = np.zeros((terms.blocks.count, len(self.accounts)))
        for account, order in orders.items():
            offered_mw[:, account] = np.asarray(order.offer)
        offered_mw = self.table.terms.in_whole_lots(terms.blocks.mean(offered_mw))
        steps = Steps.of(offered_mw, {}, terms.market.price_floor)
        # Traders have already limited each asset's leg to its headroom.
        return Sent(terms, orders, steps, steps, Bounds(np.zeros_like(offered_mw), offered_mw))

    def clear(self, sent: Sent, data: Data, book: DayBook) -> Cleared:
        offered_mw = sent.steps.totals_mw
        if not self.table.capacity_price:
            return Cleared(offered_mw, np.zeros((len(offered_mw), 1)))
        blocks = sent.terms.blocks
        asked_price = np.zeros(offered_mw.shape)
        for account, order in sent.orders.items():
            asked_price[:, account] = order.capacity_price
        asked_price = blocks.mean(asked_price)
        marginal_price = blocks.mean(data[self.table.capacity_price])[:, np.newaxis]
        is_met = (marginal_price > 0) & (marginal_price >= asked_price - _PRICE_TOLERANCE)
        most_mw = self._open_volume_mw(sent.terms, data, book)
        accepted_mw = in_merit_order(
            offered_mw * is_met, asked_price, without_gaps(most_mw), self.accounts.market_of
        )

        # For `bid`, offers whose result is still to come count as accepted.
        is_missing = np.isnan(marginal_price[:, 0] + most_mw[:, 0])
        periods = np.arange(sent.terms.periods.start, sent.terms.periods.stop)
        accepted_mw = np.where(is_missing[:, np.newaxis], offered_mw, accepted_mw)
        paid_price = asked_price if self.table.terms.is_pay_as_bid else without_gaps(marginal_price)
        is_unfilled = is_missing & (periods < self.unknown_from)
        return Cleared(accepted_mw, paid_price, is_unfilled=is_unfilled)

    def book(self, page: ReservePage, sent: Sent, cleared: Cleared, book: DayBook) -> None:
        rows = sent.terms.rows
        accepted_mw, _ = cleared.filled_and_unfilled_mw()
        price = self.accounts.by_asset(cleared.price)
        page.available.price[rows] = price
        page.missing.price[rows] = -self.table.penalty_factor * np.maximum(price, 0)
        _enter_endurance(page.endurance_h, sent)
        for account, order in sent.orders.items():
            assets = self.accounts.assets_of[account]
            shares = shares_of(sent.plain_legs_mw(account))
            page.accepted_mw[rows, assets] = accepted_mw[:, [account]] * shares
            page.energy_price[rows, assets] = order.energy_price
            if order.clipped is not None:
                book.clipped[rows, account] |= order.clipped[:, 0]

    def calls(self, page: ReservePage, now: DeliveryTerms) -> Bools | None:
        if not (self.table.activated and now.data[self.table.activated].any()):
            return None
        is_committed = page.accepted_mw[now.rows] > 0
        if not is_committed.any():
            return None
        if self.accounts.has_portfolios:  # an account's farms cover for each other
            farms = self.accounts.farms
            counts = self.accounts.of_farms(is_committed[:, farms].astype(float))
            is_committed[:, farms] = counts[:, self.accounts.account_of[farms]] > 0
        price = self._energy_price(now.data)[:, np.newaxis]
        is_activated = np.zeros((2, *is_committed.shape), dtype=bool)
        for direction in self.table.terms.directions:
            is_needed = self._zone_mw(now.data, direction)[:, np.newaxis] > 0
            margin = direction * (price - self.asked_price(page, now, direction))
            is_activated[side_of(direction)] = is_committed & is_needed & (margin >= 0)
        return is_activated

    def activate(
        self, page: ReservePage, now: DeliveryTerms, headroom: DeliveryHeadroom, calls: Bools | None
    ) -> Mapping[str, Floats]:
        if not page.accepted_mw[now.rows].any():
            return {}
        claim = self.claim(page, now, headroom, calls)
        if calls is None:
            return {}
        for direction in self.table.terms.directions:
            side = side_of(direction)
            offered_mw = claim.deliverable_mw[side] * calls[side]
            if offered_mw.any():
                self.dispatch(page, now, direction, offered_mw)
        moves_prices = now.accounts.is_shared and (now.market.price_impact or now.market.ladder)
        if moves_prices and self.table.activated and not self.table.terms.is_symmetric:
            return self._set_marginal_price(page, now)
        return {}

    def claim(
        self, page: ReservePage, now: DeliveryTerms, headroom: DeliveryHeadroom, calls: Bools | None
    ) -> Claim:
        """Enter which of the committed MW are available, missing or cancelled."""
        rows = now.rows
        if headroom.is_resting.any():
            page.cancelled_mw[rows] = page.accepted_mw[rows] * headroom.is_resting
            page.accepted_mw[rows] -= page.cancelled_mw[rows]
        claim = headroom.claim(self.table.terms, page.accepted_mw[rows], calls)
        page.available.mw[rows] = claim.available_mw
        page.missing.mw[rows] = claim.missing_mw
        return claim

    def dispatch(
        self, page: ReservePage, now: DeliveryTerms, direction: int, offered_mw: Floats
    ) -> None:
        """Activate the offers whose price is reached, up to the zone's activated volume.

        Parameters
        ----------
        page, now
            The venue's page, and the periods that are being delivered.
        direction
            -1 for down and 1 for up.
        offered_mw
            The MW that can be activated, by period and asset.
        """
        accounts = self.accounts
        if self.table.active_share_column in now.data:
            offered_mw = offered_mw * now.data[self.table.active_share_column][:, np.newaxis]
        most_mw = without_gaps(self._zone_mw(now.data, direction))[:, np.newaxis]
        for other in now.book.pages_of(ReservePage):
            if other is not page and other.table.activated == self.table.activated:
                taken_mw = np.maximum(direction * other.fills.mw[now.rows], 0)
                most_mw = most_mw - accounts.by_asset(_by_market_mw(accounts, taken_mw))
        merit = direction * self.asked_price(page, now, direction)
        markets = accounts.market_of[accounts.account_of]
        page.fills.mw[now.rows] += direction * in_merit_order(offered_mw, merit, most_mw, markets)
        page.fills.price[now.rows] = without_gaps(self._energy_price(now.data))[:, np.newaxis]

    def _set_marginal_price(self, page: ReservePage, now: DeliveryTerms) -> Mapping[str, Floats]:
        """Let the agents' last offer set the price where they cover the zone's whole activation.

        Return the balancing price columns that held the historical price, with the new one.
        """
        direction = self.table.sign
        activated_mw = direction * page.fills.mw[now.rows]
        zone_mw = self._zone_mw(now.data, direction)
        is_covered = (zone_mw > ROUNDING_MW) & (activated_mw.sum(axis=1) >= zone_mw - ROUNDING_MW)
        if not is_covered.any():
            return {}
        merit = np.where(
            activated_mw > 0, direction * self.asked_price(page, now, direction), -np.inf
        )
        old_price = self._energy_price(now.data)
        new_price = np.where(is_covered, direction * merit.max(axis=1), old_price)
        page.fills.price[now.rows] = without_gaps(new_price)[:, np.newaxis]
        return {
            name: np.where(now.data[name] == old_price, new_price, now.data[name])
            for name in BALANCING_PRICES
            if name in now.data
        }

    def _open_volume_mw(self, terms: GateTerms, data: Data, book: DayBook) -> Floats:
        """Return the most that each account's market can sell, by period and account."""
        table = self.table
        if not table.procured:
            return np.full((terms.blocks.count, 1), np.inf)
        most_mw = table.market_share * terms.blocks.mean(data[table.procured])[:, np.newaxis]
        for other in book.pages_of(ReservePage):
            is_same_need = (other.table.procured, other.table.sign) == (table.procured, table.sign)
            if is_same_need and other.name != self.name:
                taken_mw = _by_market_mw(terms.accounts, other.accepted_mw[terms.rows])
                most_mw = most_mw - terms.blocks.maximum(taken_mw)
        return table.terms.in_whole_lots(most_mw)

    def _zone_mw(self, data: Data, direction: int) -> Floats:
        """Return the zone's activated MW in one direction."""
        activated_mw = data[self.table.activated or ""]
        return direction * activated_mw if self.table.terms.is_symmetric else activated_mw

    def _energy_price(self, data: Data) -> Floats:
        """Return the price of activated energy in each period."""
        if self.table.weighted_price_column in data:
            return data[self.table.weighted_price_column]
        return data[self.table.energy_price or ""]

    def asked_price(self, page: ReservePage, now: DeliveryTerms, direction: int) -> Floats:
        """Return each asset's price for activated energy, by period and asset."""
        asked_price = page.energy_price[now.rows]
        if self.table.terms.is_symmetric:  # activation follows the frequency, not the price
            return np.broadcast_to(self._energy_price(now.data)[:, np.newaxis], asked_price.shape)
        if np.isnan(asked_price).any():
            break_even_price = now.break_even_prices[side_of(direction)]
            return np.where(np.isnan(asked_price), break_even_price, asked_price)
        return asked_price


def _by_market_mw(accounts: Accounts, by_asset_mw: Floats) -> Floats:
    return accounts.in_market(accounts.by_account(by_asset_mw))


def _enter_endurance(endurance_h: Floats, sent: Sent) -> None:
    for account, order in sent.orders.items():
        if order.endurance_h is not None:
            endurance_h[sent.terms.rows, sent.terms.accounts.assets_of[account]] = order.endurance_h
