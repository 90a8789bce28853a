"""The day-ahead exchange: it clears a day's offers at historical prices, or in an auction."""

import numpy as np

from markets.arrays import Floats
from markets.day_ahead import run_auction
from markets.offers import Steps, bid_limits_mw, product_bids_mw, product_means
from simulator.book import Book
from simulator.live_prices import LivePrices
from simulator.plants import Plants

_ROUNDING_MW = 1e-9


class Exchange:
    """Bids outside their limits are clipped, and counted."""

    def __init__(self, prices: LivePrices, plants: Plants) -> None:
        self._prices, self._plants = prices, plants

    def limits_mw(self, book: Book) -> tuple[Floats, Floats]:
        """The least and the most that each agent may sell."""
        forecast_mw = self._plants.forecast_mw(book.periods)
        return bid_limits_mw(book.market, forecast_mw, self._plants.capacity_mw)

    def clear(self, book: Book) -> None:
        """Fill in the book's day-ahead prices and cleared bids."""
        market, (low_mw, high_mw) = book.market, self.limits_mw(book)
        columns = self._prices.true.columns
        if market.auction:  # before its own first day, an agent sells its forecast
            book.bid_mw = np.where(
                book.is_bidding, book.bid_mw, self._plants.forecast_mw(book.periods)
            )
        capacity_mw = self._plants.capacity_mw
        is_past_capacity = (book.bid_mw < 0) | (book.bid_mw > capacity_mw)
        steps = Steps.of(product_bids_mw(market, book.bid_mw, capacity_mw), book.curves, market)
        if market.auction:
            data = {name: column.values[book.periods] for name, column in columns.items()}
            volumes_mw = steps.volumes_mw(low_mw, high_mw)
            accepted_mw, made = run_auction(market, market.auction, data, steps.prices, volumes_mw)
            self._prices.set(book.periods, made)
        book.day_ahead_price[:, 0] = columns["day_ahead_price"].values[book.periods]
        wanted_mw = steps.cleared_mw(book.day_ahead_price[:, 0])
        book.clipped = is_past_capacity | (wanted_mw < low_mw - _ROUNDING_MW)
        book.clipped |= wanted_mw > high_mw + _ROUNDING_MW
        if market.auction:
            book.bid_mw = np.add.reduceat(accepted_mw, steps.firsts, axis=1)
        else:
            book.bid_mw = product_means(np.clip(wanted_mw, low_mw, high_mw), market.product_periods)
