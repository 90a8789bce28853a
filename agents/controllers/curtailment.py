"""Holding back power that would lose money at the prices expected when delivery starts.

That is a guess, so each one is settled in hindsight, acted on or not, and a producer acts only
while its guesses have paid. Guesses at negative day-ahead prices have a record of their own, and
are trusted until they fail.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats, values_at, with_lookback
from markets.book import Book
from markets.imbalance.balancing import Balancing, imbalance_price
from markets.imbalance.price_rules import Prices
from markets.information import PublishedData
from markets.market import Market
from markets.settings import HOUR_S
from markets.settlement import settle_at

_RECENT_S = 3 * HOUR_S
_ROUNDING = 1e-9
_HISTORY_DAYS, _HALF_LIFE_DAYS = 60, 180
_Z_THRESHOLD = 0.99  # standard errors; just under one, so that a single day can prove something


class Situation(NamedTuple):
    """One period, for each producer that may curtail."""

    period: int
    day_ahead_price: float
    sold_mw: Floats
    available_mw: Floats
    #: What a delivered MWh earns beside the market.
    support_rate: Floats
    #: The output that its down reserves need.
    least_mw: Floats | float = 0.0


class Curtailment:
    """The set points of these producers, who are the last axis."""

    def __init__(self, producers: Sequence[Producer]) -> None:
        self._producers = producers
        self._capacity_mw = np.array([producer.capacity for producer in producers])
        self._open: deque[tuple[Situation, Floats]] = deque()
        self._day: int | None = None
        # The first axis is whether the day-ahead price was negative.
        self._today, self._gain, self._square = np.zeros((3, 2, len(producers)))

    def set_points_mw(
        self, balancing: Balancing, published: PublishedData, now: Situation
    ) -> Floats:
        """The most that each is to deliver."""
        if self._day is None:
            self._day = 0
            for earlier in self._history(balancing.market, published):
                self._guess(balancing, published, earlier)
        guess_mw = self._guess(balancing, published, now)
        self._judge(balancing, published)
        is_negative = int(now.day_ahead_price < 0)
        today = self._today[is_negative]
        gain, standard_error = (
            self._gain[is_negative] + today,
            np.sqrt(self._square[is_negative] + today**2),
        )
        has_paid = gain >= 0 if is_negative else gain > _Z_THRESHOLD * standard_error
        return np.where(has_paid, guess_mw, now.available_mw)

    def _history(self, market: Market, published: PublishedData) -> Iterator[Situation]:
        """The last published periods, as if each producer had sold its forecast."""
        stop, series = published.outcome_periods, published.series
        periods = slice(
            max(0, stop - _HISTORY_DAYS * published.information.calendar.periods_per_day), stop
        )
        price, absent = values_at(series["day_ahead_price"], periods), np.empty(0)
        real_mw, sold_mw = (
            np.column_stack(
                [
                    values_at(series.get(p.source(name), absent), periods) * p.scale
                    for p in self._producers
                ]
            )
            for name in ("production", "forecast")
        )
        rates = np.zeros_like(real_mw)
        for number, producer in enumerate(self._producers):
            for farm in producer.parts.values():
                share = farm.capacity / producer.capacity
                rates[:, number] += share * market.production_rate(farm.support, price)
        for row, period in enumerate(range(periods.start, periods.stop)):
            yield Situation(
                period,
                price[row],
                sold_mw[row].clip(0, self._capacity_mw),
                real_mw[row],
                rates[row],
            )

    def _guess(self, balancing: Balancing, published: PublishedData, now: Situation) -> Floats:
        """The output that the market's rule would pay most for."""
        band_mw, sold_mw = balancing.market.tolerance_band * self._capacity_mw, now.sold_mw
        # Revenue is linear between these outputs. The highest comes first, so a tie curtails least.
        bends_mw = [
            now.available_mw,
            sold_mw + band_mw,
            sold_mw,
            sold_mw - band_mw,
            np.zeros_like(sold_mw),
        ]
        outputs_mw = np.minimum(np.maximum(bends_mw, now.least_mw), now.available_mw)
        revenue = self._revenue(
            balancing.market, _expected_prices(balancing, published, now), now, outputs_mw
        )
        best = (revenue >= revenue.max(axis=0) - _ROUNDING).argmax(axis=0)
        if best.any():
            self._open.append((now, outputs_mw[best, np.arange(len(best))]))
        return np.asarray(outputs_mw[best, np.arange(len(best))])

    def _judge(self, balancing: Balancing, published: PublishedData) -> None:
        """Settle the guesses whose prices have come out."""
        known = min(len(published.series[name]) for name in balancing.price_columns)
        while self._open and self._open[0][0].period < known:
            then, guess_mw = self._open.popleft()
            day = int(published.information.calendar.day_of[then.period])
            if days := day - (self._day or 0):
                decay = 0.5 ** (days / _HALF_LIFE_DAYS)
                self._gain = decay * (self._gain + self._today)
                self._square = decay**2 * (self._square + self._today**2)
                self._today, self._day = np.zeros_like(self._today), day
            prices, _ = _published_prices(balancing, published, slice(then.period, then.period + 1))
            guessed, plain = self._revenue(
                balancing.market, prices, then, np.array([guess_mw, then.available_mw])
            )
            self._today[int(then.day_ahead_price < 0)] += np.nan_to_num(guessed - plain)

    def _revenue(
        self, market: Market, prices: Prices, now: Situation, outputs_mw: Floats
    ) -> Floats:
        day_ahead = np.array(now.day_ahead_price)
        book = Book.of_day_ahead(now.sold_mw, day_ahead)
        imbalance_mw = book.imbalance_mw(outputs_mw)
        price = imbalance_price(market, prices, day_ahead, imbalance_mw, self._capacity_mw)
        journal, _ = settle_at(market, book, outputs_mw, price)
        return journal.total() + market.energy_mwh(outputs_mw) * now.support_rate


def _published_prices(
    balancing: Balancing, published: PublishedData, periods: slice
) -> tuple[Prices, Floats]:
    """Both sides' prices, and the day-ahead price."""
    span, memory = with_lookback(periods, balancing.memory), balancing.memory
    data = {name: values_at(published.series[name], span) for name in balancing.price_columns}
    long, short = balancing.historical_prices(data)
    return Prices(long[memory:], short[memory:]), data["day_ahead_price"][memory:]


def _expected_prices(balancing: Balancing, published: PublishedData, now: Situation) -> Prices:
    """The day-ahead price plus each side's median spread of the last three published hours."""
    information = published.information
    known = int(information.known_periods("outcome", int(information.calendar.start_s[now.period])))
    stop = min(known, *(len(published.series[name]) for name in balancing.price_columns))
    prices, day_ahead = _published_prices(
        balancing, published, slice(stop - _RECENT_S // information.calendar.period_s, stop)
    )
    # With nothing to go on, a shortfall is taken to be dear.
    spreads = [
        (price - day_ahead)[~np.isnan(price - day_ahead)].tolist() or [unknown]
        for price, unknown in zip(prices, (0.0, balancing.market.price_cap), strict=True)
    ]
    return Prices(*(np.array(now.day_ahead_price + median(side)) for side in spreads))
