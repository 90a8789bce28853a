"""Real-time curtailment of wind that is expected to lose money (`curtail = true`).

The imbalance price is unknown when delivery starts, so it is estimated from recent periods. Every
proposed curtailment is later settled at the published prices, whether or not it was carried out,
and a producer curtails only while its proposals have been profitable. Proposals at negative
day-ahead prices are tracked separately, and are followed until they show a net loss. Stops below
`min_price` are handled in `farms`.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from agents.availability import wind_share
from agents.producer import Producer
from markets.arrays import Floats, values_at, with_lookback
from markets.book import Book
from markets.imbalance.balancing import Balancing, imbalance_price
from markets.imbalance.price_rules import Prices
from markets.information import PublishedData
from markets.market import Market
from markets.month_prices import expected_month_prices
from markets.settings import HOUR_S
from markets.settlement import settle_at

_RECENT_S = 3 * HOUR_S
_ROUNDING = 1e-9
_HISTORY_DAYS = 60
_HALF_LIFE_DAYS = 180
#: The gain needed to curtail, in standard errors. It is just under 1, so that one day can suffice.
_Z_THRESHOLD = 0.99


class Situation(NamedTuple):
    """The inputs to one period's decision. Arrays have one value per producer that may curtail."""

    period: int
    day_ahead_price: float
    sold_mw: Floats
    available_mw: Floats
    #: The income per delivered MWh in addition to market revenue.
    support_rate: Floats
    #: The minimum output needed to keep downward reserves available.
    least_mw: Floats | float = 0.0


class Curtailment:
    """Chooses the real-time output of all producers that may curtail.

    Parameters
    ----------
    producers
        The producers, in the order of the last axis of every array.
    """

    def __init__(self, producers: Sequence[Producer]) -> None:
        self._producers = producers
        self._capacity_mw = np.array([producer.capacity for producer in producers])
        self._unscored: deque[tuple[Situation, Floats]] = deque()
        self._day: int | None = None
        # Today's gain from the proposals, and the decayed sums of daily gains and their squares.
        # The first axis is 1 for negative day-ahead prices, and 0 otherwise.
        self._gain_today, self._gain, self._squared_gain = np.zeros((3, 2, len(producers)))

    def set_points_mw(
        self, balancing: Balancing, published: PublishedData, now: Situation
    ) -> Floats:
        """Return each producer's maximum output for the current period, in MW.

        Parameters
        ----------
        balancing
            The market's imbalance pricing rules.
        published
            The data published by the start of the period.
        now
            The producers' positions and available wind in the period.
        """
        if self._day is None:
            self._day = 0
            for earlier in self._history(balancing.market, published):
                self._propose(balancing, published, earlier)
        proposed_mw = self._propose(balancing, published, now)
        self._score_proposals(balancing, published)
        is_negative = int(now.day_ahead_price < 0)
        today = self._gain_today[is_negative]
        gain = self._gain[is_negative] + today
        standard_error = np.sqrt(self._squared_gain[is_negative] + today**2)
        is_profitable = gain >= 0 if is_negative else gain > _Z_THRESHOLD * standard_error
        return np.where(is_profitable, proposed_mw, now.available_mw)

    def _history(self, market: Market, published: PublishedData) -> Iterator[Situation]:
        """Yield the recent published periods, as if each producer had sold its forecast."""
        stop = published.outcome_periods
        series = published.series
        history_periods = _HISTORY_DAYS * published.information.calendar.periods_per_day
        periods = slice(max(0, stop - history_periods), stop)
        price = values_at(series["day_ahead_price"], periods)
        absent = np.empty(0)
        real_mw, sold_mw = (
            np.column_stack(
                [
                    values_at(series.get(p.source(name), absent), periods) * p.scale
                    for p in self._producers
                ]
            )
            for name in ("production", "forecast")
        )
        for number, producer in enumerate(self._producers):
            if producer.has_wind_outages:
                sold_mw[:, number] *= wind_share(published, producer, periods)
        calendar = published.information.calendar
        month_price = expected_month_prices(series["day_ahead_price"], calendar, periods)
        rates = np.zeros_like(real_mw)
        for number, producer in enumerate(self._producers):
            for farm in producer.parts.values():
                share = farm.capacity / producer.capacity
                rate = market.production_rate(farm.support, price, month_price=month_price)
                rates[:, number] += share * rate
        for row, period in enumerate(range(periods.start, periods.stop)):
            yield Situation(
                period,
                price[row],
                sold_mw[row].clip(0, self._capacity_mw),
                real_mw[row],
                rates[row],
            )

    def _propose(self, balancing: Balancing, published: PublishedData, now: Situation) -> Floats:
        """Return the most profitable output at expected prices, and queue it for later scoring."""
        band_mw = balancing.market.tolerance_band * self._capacity_mw
        sold_mw = now.sold_mw
        # Revenue is linear between these outputs. The highest comes first, so a tie curtails least.
        breakpoints_mw = [
            now.available_mw,
            sold_mw + band_mw,
            sold_mw,
            sold_mw - band_mw,
            np.zeros_like(sold_mw),
        ]
        outputs_mw = np.minimum(np.maximum(breakpoints_mw, now.least_mw), now.available_mw)
        revenue = self._revenue(
            balancing.market, _expected_prices(balancing, published, now), now, outputs_mw
        )
        best = (revenue >= revenue.max(axis=0) - _ROUNDING).argmax(axis=0)
        if best.any():
            self._unscored.append((now, outputs_mw[best, np.arange(len(best))]))
        return np.asarray(outputs_mw[best, np.arange(len(best))])

    def _score_proposals(self, balancing: Balancing, published: PublishedData) -> None:
        """Settle the queued proposals whose imbalance prices are now published."""
        known = min(len(published.series[name]) for name in balancing.price_columns)
        while self._unscored and self._unscored[0][0].period < known:
            situation, proposed_mw = self._unscored.popleft()
            day = int(published.information.calendar.day_of[situation.period])
            if days := day - (self._day or 0):
                decay = 0.5 ** (days / _HALF_LIFE_DAYS)
                self._gain = decay * (self._gain + self._gain_today)
                self._squared_gain = decay**2 * (self._squared_gain + self._gain_today**2)
                self._gain_today = np.zeros_like(self._gain_today)
                self._day = day
            prices, _ = _published_prices(
                balancing, published, slice(situation.period, situation.period + 1)
            )
            curtailed, uncurtailed = self._revenue(
                balancing.market, prices, situation, np.array([proposed_mw, situation.available_mw])
            )
            self._gain_today[int(situation.day_ahead_price < 0)] += np.nan_to_num(
                curtailed - uncurtailed
            )

    def _revenue(
        self, market: Market, prices: Prices, now: Situation, outputs_mw: Floats
    ) -> Floats:
        """Return the revenue with support, by candidate output and producer."""
        day_ahead = np.array(now.day_ahead_price)
        book = Book.of_day_ahead(now.sold_mw, day_ahead)
        imbalance_mw = book.imbalance_mw(outputs_mw)
        price = imbalance_price(market, prices, day_ahead, imbalance_mw, self._capacity_mw)
        journal, _ = settle_at(market, book, outputs_mw, price)
        return journal.total() + market.energy_mwh(outputs_mw) * now.support_rate


def _published_prices(
    balancing: Balancing, published: PublishedData, periods: slice
) -> tuple[Prices, Floats]:
    """Return the published surplus and shortfall prices, and the day-ahead price."""
    span = with_lookback(periods, balancing.memory)
    memory = balancing.memory
    data = {name: values_at(published.series[name], span) for name in balancing.price_columns}
    long, short = balancing.historical_prices(data)
    return Prices(long[memory:], short[memory:]), data["day_ahead_price"][memory:]


def _expected_prices(balancing: Balancing, published: PublishedData, now: Situation) -> Prices:
    """Return the day-ahead price plus each side's median spread in the last 3 published hours."""
    information = published.information
    known = int(information.known_periods("outcome", int(information.calendar.start_s[now.period])))
    stop = min(known, *(len(published.series[name]) for name in balancing.price_columns))
    prices, day_ahead = _published_prices(
        balancing, published, slice(stop - _RECENT_S // information.calendar.period_s, stop)
    )
    # Without recent prices, assume that a shortfall is expensive, which discourages curtailing.
    spreads = [
        (price - day_ahead)[~np.isnan(price - day_ahead)].tolist() or [unknown]
        for price, unknown in zip(prices, (0.0, balancing.market.price_cap), strict=True)
    ]
    return Prices(*(np.array(now.day_ahead_price + median(side)) for side in spreads))
