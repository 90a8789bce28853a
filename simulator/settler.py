"""Prices each delivered period's imbalances, and books the money."""

import numpy as np

from markets.arrays import Floats, padded_span
from markets.information import Archive
from markets.settlement import Balancing, settle
from simulator.book import Book
from simulator.plants import Plants


class Settler:
    """Settles periods in order, as a tariff may remember the producers' last imbalances."""

    def __init__(self, archive: Archive, plants: Plants) -> None:
        self._archive, self._plants = archive, plants
        self._balancing = Balancing(archive.market, archive.columns)
        self.columns = self._balancing.columns
        self._recent_mw = np.zeros((self._balancing.memory, len(plants.capacity_mw)))

    def settle_through(self, book: Book, period: int) -> None:
        """Work out the money of the book's delivered periods up to this one."""
        market, balancing, first = self._archive.market, self._balancing, book.periods.start
        rows = slice(book.settled_rows, period - first + 1)
        book.settled_rows = rows.stop
        span, lead_in = slice(first + rows.start, first + rows.stop), balancing.memory
        data = {
            name: padded_span(self._archive.columns[name].values, span, lead_in)[:, None]
            for name in balancing.columns
        }
        bid_mw, production_mw = book.bid_mw[rows], book.production_mw[rows]
        imbalance_mw = production_mw - bid_mw
        moving_mw = np.concatenate([self._recent_mw, self._moving_mw(book, imbalance_mw, span)])
        self._recent_mw = moving_mw[len(moving_mw) - lead_in :]
        led_in_mw = np.concatenate([np.zeros_like(self._recent_mw), imbalance_mw])
        price = balancing.applied_price(data, led_in_mw, moving_mw)[lead_in:]
        book.imbalance_price[rows] = np.where(np.isnan(imbalance_mw), np.nan, price)
        book.middle_price[rows] = np.mean(balancing.historical_prices(data), axis=0)[lead_in:]
        money = settle(market, bid_mw, production_mw, book.day_ahead_price[rows], price)
        for account, values in zip(book.money, money, strict=True):
            account[rows] = values

    def _moving_mw(self, book: Book, imbalance_mw: Floats, span: slice) -> Floats:
        """The MW that each agent's market has beyond the historical imbalance."""
        market, moving_mw = self._archive.market, imbalance_mw
        if market.history_has_producer:
            moving_mw = moving_mw - self._plants.available_mw(span) + self._plants.forecast_mw(span)
        if market.interaction == "isolated":
            return moving_mw
        # One producer's gap leaves the sum unknown, and with it everybody's price.
        total_mw = moving_mw[:, book.is_bidding].sum(axis=1, keepdims=True)
        return np.broadcast_to(total_mw, moving_mw.shape)
