"""The market's days as events: gate, auction, delivery, settlement and publication."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

from agents.curtailment import curtailed_mw, expected_prices
from markets.arrays import Floats
from markets.information import Publisher
from markets.offers import Curves
from scenarios.study import Study
from simulator.book import Book
from simulator.clock import Clock, Step
from simulator.exchange import Exchange
from simulator.live_prices import LivePrices
from simulator.plants import Plants
from simulator.seat import Seat, outcome_times_s
from simulator.settler import Settler


class Engine:
    """Runs a study once, and hands each booked day's finished book to `on_day`."""

    def __init__(
        self,
        study: Study,
        seats: Sequence[Seat],
        on_day: Callable[[Book], None],
        on_event: Callable[[int, Step, int], None] | None = None,
    ) -> None:
        self._study, self._seats, self._on_day = study, seats, on_day
        archive = study.archive
        self._calendar = archive.calendar
        self._day_of = self._calendar.day_of.tolist()
        self.prices = LivePrices(archive, [s.column for s in seats if s.agent.allows_for_impact])
        self._publisher = Publisher(self.prices.public)
        self._plants = Plants(archive, [seat.entrant.producer for seat in seats])
        self._own_publishers = {agent: Publisher(own) for agent, own in self.prices.without.items()}
        self._curtails = bool(self._plants.curtails.any())
        self._settler = Settler(self.prices, self._plants)
        self._exchange = Exchange(self.prices, self._plants)
        # What a gate may hear of must be settled by then.
        ended = (self._calendar.gate_s - self._calendar.start_s[0]) // self._calendar.period_s
        self._before_gates = set((ended - 1).tolist()) if self.prices.feeds_back else set()
        self._listeners = [seat for seat in seats if seat.hears_settlement]
        self._settles_each_period = self._listeners or (self._curtails and self.prices.feeds_back)
        self._first_day = min(seat.first_day for seat in seats)
        self._books: dict[int, Book] = {}
        self._clock = Clock(int(self._calendar.gate_s[self._first_day]), on_event)

    def run(self, until_s: float = inf) -> None:
        """Step from the first gate to the publication of the last period's outcomes."""
        calendar = self._calendar
        first_period = int(calendar.day_bounds[self._first_day])
        end_s = calendar.start_s + calendar.period_s
        outcome_s = outcome_times_s(self._study, [*self._plants.metered, *self._settler.columns])
        for step, instants_s, first, act in (
            (Step.GATE, calendar.gate_s, self._first_day, self._close_gate),
            (Step.AUCTION, calendar.auction_s, self._first_day, self._clear),
            (Step.DELIVERY, calendar.start_s, first_period, self._deliver),
            (Step.SETTLEMENT, end_s, first_period, self._settle),
            (Step.OUTCOMES, outcome_s, first_period, self._publish),
        ):
            stop = int(instants_s.searchsorted(until_s, "right" if step <= Step.GATE else "left"))
            times = zip(instants_s[first:stop].tolist(), range(first, stop), strict=True)
            self._clock.every(step, times, act)
        self._clock.run()

    def run_to_gate(self, day: int) -> tuple[Book, tuple[Floats, Floats]]:
        """Stop when the day's offers are in. Returns its book, and the limits on its bids."""
        self.run(self._calendar.gate_s[day])
        return self._books[day], self._exchange.limits_mw(self._books[day])

    def _close_gate(self, day: int) -> None:
        bulletin = self._publisher.bulletin(self._clock.now_s)
        book = self._books[day] = Book(self._study.archive, day, len(self._seats))
        book.forecast_mw[:] = self._plants.forecast_mw(book.periods)
        for seat in self._seats:
            if day < seat.first_day:
                continue
            shown = bulletin
            if own := self._own_publishers.get(seat.column):
                series = {**bulletin.series, **own.bulletin(bulletin.now_s).series}
                shown = replace(bulletin, series=series)
            offer, forecast_mw, fallback, expected_revenue, _ = seat.bid(shown, day)
            book.is_bidding[seat.column] = True
            if forecast_mw is not None:
                book.forecast_mw[:, seat.column] = forecast_mw
            if fallback is not None:
                book.fallback[:, seat.column] = fallback
            if expected_revenue is not None:
                book.expected_revenue[:, seat.column] = expected_revenue
            if isinstance(offer, Curves):
                book.curves[seat.column] = offer
            else:
                book.bid_mw[:, seat.column] = offer

    def _clear(self, day: int) -> None:
        book = self._books[day]
        self._exchange.clear(book)
        for seat in self._seats:
            if day >= seat.first_day:
                seat.tell_clearing(book)

    def _deliver(self, period: int) -> None:
        book = self._books[self._day_of[period]]
        book.production_mw[period - book.periods.start] = self._plants.available_mw(period)
        if self._curtails:
            self._curtail(book, period - book.periods.start)

    def _curtail(self, book: Book, row: int) -> None:
        bulletin, price = self._publisher.bulletin(self._clock.now_s), book.day_ahead_price[row]
        prices = expected_prices(self._settler.rules(book), bulletin, price)
        plants = book.production_mw[row], book.bid_mw[row], self._plants.capacity_mw
        held_mw = curtailed_mw(book.market, prices, price, *plants) * self._plants.curtails
        book.curtailed_mw[row] = held_mw
        book.production_mw[row] -= held_mw

    def _settle(self, period: int) -> None:
        book = self._books[self._day_of[period]]
        # With nobody waiting to hear, a day's periods are worked out together, which is quicker.
        is_last = period + 1 == book.periods.stop
        if self._settles_each_period or is_last or period in self._before_gates:
            self._settler.settle_through(book, period)

    def _publish(self, period: int) -> None:
        book = self._books[self._day_of[period]]
        for seat in self._listeners:
            if book.day >= seat.first_day:
                seat.tell_settlement(book, period)
        if period + 1 == book.periods.stop:
            del self._books[book.day]
            if book.day >= self._study.days.start:
                self._on_day(book)
