"""Prices each delivered period's imbalances, and books the money."""

import numpy as np

from markets.arrays import Bools, Floats, padded_span
from markets.settlement import Balancing, settle
from simulator.book import Book
from simulator.live_prices import LivePrices
from simulator.plants import Plants


class Settler:
    """Settles periods in order, as a tariff may remember the producers' last imbalances."""

    def __init__(self, prices: LivePrices, plants: Plants) -> None:
        self._prices, self._plants, archive = prices, plants, prices.true
        self._rules = {id(m): Balancing(m, archive.columns) for m, _ in archive.regimes()}
        self.columns = sorted({name for rule in self._rules.values() for name in rule.columns})
        self._is_shared = archive.market.interaction == "shared"
        self._lead_in = max(rule.memory for rule in self._rules.values())
        self._recent_mw = np.zeros(
            (self._lead_in, 1 if self._is_shared else len(plants.capacity_mw))
        )
        self._capacity_mw = self._pooled(plants.capacity_mw[None], np.True_)

    def rules(self, book: Book) -> Balancing:
        """The settlement rule of the book's day."""
        return self._rules[id(book.market)]

    def settle_through(self, book: Book, period: int) -> None:
        """Work out the money of the book's delivered periods up to this one."""
        balancing, first, lead_in = self.rules(book), book.periods.start, self._lead_in
        rows = slice(book.settled_rows, period - first + 1)
        book.settled_rows = rows.stop
        span = slice(first + rows.start, first + rows.stop)
        data = {
            name: padded_span(self._prices.true.columns[name].values, span, lead_in)[:, None]
            for name in balancing.columns
        }
        bid_mw, production_mw = book.bid_mw[rows], book.production_mw[rows]
        net_mw = self._pooled(production_mw - bid_mw, book.is_bidding)
        moving_mw = np.concatenate([self._recent_mw, self._moving_mw(book, rows, span)])
        self._recent_mw = moving_mw[len(moving_mw) - lead_in :]
        led_in_mw = np.concatenate([np.zeros((lead_in, net_mw.shape[1])), net_mw])
        price = balancing.applied_price(data, led_in_mw, moving_mw, self._capacity_mw)[lead_in:]
        book.imbalance_price[rows] = price
        book.middle_price[rows] = np.mean(balancing.historical_prices(data), axis=0)[lead_in:]
        money = settle(
            book.market, bid_mw, production_mw, book.day_ahead_price[rows], price, net_mw
        )
        for account, values in zip(book.money, money, strict=True):
            account[rows] = values
        if self._prices.feeds_back:
            self._prices.move(span, balancing.move(data, moving_mw))
            for agent in self._prices.without:
                own_mw = np.concatenate([np.zeros(lead_in), (production_mw - bid_mw)[:, agent]])
                others_mw = moving_mw - np.nan_to_num(own_mw)[:, None]
                self._prices.move(span, balancing.move(data, others_mw), agent)

    def _moving_mw(self, book: Book, rows: slice, span: slice) -> Floats:
        """The MW that each agent's market has beyond the historical imbalance."""
        moving_mw = book.production_mw[rows] - book.bid_mw[rows]
        if book.market.history_has_producer:
            is_counted = self._plants.first_of_each_plant(book.is_bidding, self._is_shared)
            moving_mw -= np.where(is_counted, self._plants.usual_imbalance_mw(span), 0)
        if not self._is_shared:
            return self._pooled(moving_mw, book.is_bidding)
        # One producer's gap leaves the sum unknown, and with it everybody's price.
        book.system_move_mw[rows] = moving_mw[:, book.is_bidding].sum(axis=1)
        return book.system_move_mw[rows, None]

    def _pooled(self, values: Floats, is_bidding: Bools | np.bool_) -> Floats:
        """Each agent's value, or its balance group's sum."""
        pooled = np.where(is_bidding, values, 0.0)
        for members in self._plants.groups:
            pooled[:, members] = pooled[:, members].sum(axis=1, keepdims=True)
        return pooled
