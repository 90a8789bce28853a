"""The day-ahead exchange: it clears a day's offers at historical prices, or in an auction."""

import numpy as np

from markets.arrays import Floats
from markets.auction import Auction
from markets.day_ahead import run_auction
from markets.offers import bid_limits_mw, cleared_mw, product_means
from simulator.book import Book
from simulator.live_prices import LivePrices
from simulator.plants import Plants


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
        market, forecast_mw = book.market, self._plants.forecast_mw(book.periods)
        low_mw, high_mw = self.limits_mw(book)
        if market.auction:
            # Before its own first day, an agent sells its forecast.
            book.bid_mw[:, ~book.is_bidding] = np.nan_to_num(forecast_mw[:, ~book.is_bidding])
            accepted_mw = self._auction(book, market.auction, low_mw, high_mw)
        price = self._prices.true.columns["day_ahead_price"].values[book.periods]
        book.day_ahead_price[:, 0] = price
        for agent, curves in book.curves.items():
            book.bid_mw[:, agent] = cleared_mw(curves, price, market)
        book.clipped = (book.bid_mw < low_mw) | (book.bid_mw > high_mw)
        if market.auction:
            book.bid_mw = accepted_mw
        else:
            book.bid_mw = product_means(
                np.clip(book.bid_mw, low_mw, high_mw), market.product_periods
            )

    def _auction(self, book: Book, auction: Auction, low_mw: Floats, high_mw: Floats) -> Floats:
        # Each agent's first offer is what it sells at any price; a curve's steps follow.
        counts = np.ones(len(book.is_bidding), dtype=int)
        counts[list(book.curves)] += np.array(
            [c.prices.shape[1] for c in book.curves.values()], int
        )
        firsts, owner = counts.cumsum() - counts, np.repeat(np.arange(len(counts)), counts)
        prices = np.full((len(low_mw), len(owner)), book.market.price_floor)
        total_mw = np.nan_to_num(book.bid_mw)[:, owner]
        for agent, curves in book.curves.items():
            steps = slice(firsts[agent] + 1, firsts[agent] + counts[agent])
            prices[:, steps], total_mw[:, steps] = curves.prices, curves.quantities_mw
        total_mw = np.clip(total_mw, low_mw[:, owner], high_mw[:, owner])
        volumes_mw = np.diff(total_mw, prepend=0)
        volumes_mw[:, firsts] = total_mw[:, firsts]
        data = {name: c.values[book.periods] for name, c in self._prices.true.columns.items()}
        accepted_mw, columns = run_auction(book.market, auction, data, prices, volumes_mw)
        self._prices.set(book.periods, columns)
        return np.add.reduceat(accepted_mw, firsts, axis=1)
