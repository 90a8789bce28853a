"""The balancing market as a venue: the agents' offers clear with the other providers' at delivery.

Agents send their offers to a `BalancingOfferVenue`, which works like any reserve venue up to the
activation. `BalancingVenue` has no gates. It comes last in the list of venues, collects what is
available of those offers, and clears the period's need.
"""

from collections.abc import Mapping

import numpy as np

from markets.arrays import Bools, Floats, without_gaps
from markets.book import Fills
from markets.headroom.commitments import side_of
from markets.headroom.delivery import DeliveryHeadroom
from markets.imbalance.merit_order import BalancingOffers, Offers, activation_columns
from markets.imbalance.price_rules import BALANCING_PRICES, Data, regulation_mw, system_mw
from markets.journal import RESERVE_ENERGY
from markets.market import Market
from markets.venues.base import DeliveryTerms, Venue, VenueSetup
from markets.venues.clearing import Cleared, GateTerms, Sent
from markets.venues.orders import Order
from markets.venues.pages import DayBook, Page
from markets.venues.products import DOWN, UP, Product
from markets.venues.reserves import ReservePage, ReserveVenue
from markets.venues.tables import ReserveTable


class OfferPage(ReservePage):
    """The page of a reserve venue whose offers join the balancing market."""

    def __init__(self, table: ReserveTable, shape: tuple[int, int], period_h: float) -> None:
        super().__init__(table, shape, period_h)
        #: What each asset can deliver of its offer, and the price that it asks, by period.
        self.offers = Offers(np.zeros(shape), np.zeros(shape))


class BalancingOfferVenue(ReserveVenue):
    """A reserve venue that leaves the activation of its offers to the balancing market."""

    def new_page(self, market: Market, periods: int) -> OfferPage:
        return OfferPage(self.table, (periods, len(self.accounts.assets)), market.period_hours)

    def activate(
        self, page: ReservePage, now: DeliveryTerms, headroom: DeliveryHeadroom, calls: Bools | None
    ) -> Mapping[str, Floats]:
        assert isinstance(page, OfferPage)
        if page.accepted_mw[now.rows].any():
            direction = self.table.sign
            claim = self.claim(page, now, headroom, calls)
            asked_price = self.asked_price(page, now, direction)
            offered_mw = claim.deliverable_mw[side_of(direction)]
            page.offers.mw[now.rows] = np.where(np.isnan(asked_price), 0, offered_mw)
            page.offers.price[now.rows] = without_gaps(asked_price)
        return {}


class BalancingVenue(Venue):
    """Activates the agents' offers where they are cheaper than the other providers'.

    Settlement prices an imbalance on the other providers' offers alone. This venue adds to the
    price columns what the agents' offers change about that price.
    """

    stage = "reserve"
    commits_capacity = True

    def __init__(self, setup: VenueSetup) -> None:
        super().__init__(setup)
        self._offers: dict[int, BalancingOffers] = {}

    def product(self, market: Market) -> Product:
        return Product()

    def new_page(self, market: Market, periods: int) -> Page:
        return Page(self.name, Fills.zeros((periods, len(self.accounts.assets)), RESERVE_ENERGY))

    def prepare(self, orders: Mapping[int, Order], terms: GateTerms, book: DayBook) -> Sent:
        raise NotImplementedError("the balancing market has no gates")

    def clear(self, sent: Sent, data: Data, book: DayBook) -> Cleared:
        raise NotImplementedError("the balancing market has no gates")

    def book(self, page: Page, sent: Sent, cleared: Cleared, book: DayBook) -> None:
        raise NotImplementedError("the balancing market has no gates")

    def activate(
        self, page: Page, now: DeliveryTerms, headroom: DeliveryHeadroom, calls: Bools | None
    ) -> Mapping[str, Floats]:
        pages = now.book.pages_of(OfferPage)
        offered_mw = np.hstack([each.offers.mw[now.rows] for each in pages])
        asked_price = np.hstack([each.offers.price[now.rows] for each in pages])
        directions = np.repeat([each.table.sign for each in pages], len(self.accounts.assets))
        agents = {
            side: Offers(offered_mw * (directions == side), asked_price) for side in (DOWN, UP)
        }

        offers = self._other_offers(now)
        surplus_mw = self._surplus_mw(now, headroom.output_mw)
        need_mw = regulation_mw(now.data) - surplus_mw
        clearing = offers.clear(now.data, need_mw, agents)
        columns = activation_columns(clearing, need_mw)
        if not clearing.agents_mw.any():
            return columns

        paid_price = asked_price
        if offers.table.pricing == "marginal":
            paid_price = np.broadcast_to(clearing.marginal_price[:, np.newaxis], asked_price.shape)
        if scarcity := now.market.scarcity:
            adder = scarcity.providers_price(system_mw(now.data) + surplus_mw)
            paid_price = paid_price + np.reshape(adder, (-1, 1))
        activated = zip(
            pages,
            np.hsplit(clearing.agents_mw, len(pages)),
            np.hsplit(without_gaps(paid_price), len(pages)),
            strict=True,
        )
        for offer_page, activated_mw, price in activated:
            offer_page.fills.mw[now.rows] = activated_mw + 0.0  # adding 0 clears a −0
            offer_page.fills.price[now.rows] = price
        change = clearing.imbalance_price - offers.clear(now.data, need_mw).imbalance_price
        return columns | {name: now.data[name] + without_gaps(change) for name in BALANCING_PRICES}

    def _other_offers(self, now: DeliveryTerms) -> BalancingOffers:
        if id(now.market) not in self._offers:
            self._offers[id(now.market)] = BalancingOffers(now.market, now.archive.columns)
        return self._offers[id(now.market)]

    def _surplus_mw(self, now: DeliveryTerms, output_mw: Floats) -> Floats:
        """Return the agents' net imbalance that the data's system imbalance does not yet hold."""
        accounts = now.accounts
        activated_mw = sum(fills.mw[now.rows] for fills in now.book.activations)
        imbalance_mw = output_mw + activated_mw - now.book.position_mw(now.rows)
        surplus_mw = accounts.in_market(accounts.by_account(imbalance_mw))
        if now.market.history_has_producer:
            surplus_mw = surplus_mw - accounts.historical_error_mw(now.periods)
        return surplus_mw[:, 0]
