"""An agent's place in the market: every call to it passes through here, so a fault names it."""

from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

import numpy as np

from agents import Agent, Clearing, Gate, Settlement
from agents.submission import Submission, submit
from markets.arrays import Floats, Ints, read_only
from markets.calendar import Calendar, utc_text, utc_time
from markets.information import Bulletin
from scenarios.roster import Entrant
from scenarios.study import Study
from simulator.book import Book


class Seat:
    """One agent, and its column in the books."""

    def __init__(self, study: Study, entrant: Entrant, column: int) -> None:
        self.entrant, self.column = entrant, column
        self.agent = study.prepared_agent(entrant)
        self.looks_ahead = bool(self.agent.looks_ahead)
        self.first_day = max(0, study.days.start - self.agent.warmup_days)
        self._hears_clearing = type(self.agent).on_clearing is not Agent.on_clearing
        self.hears_settlement = type(self.agent).on_settlement is not Agent.on_settlement
        self.records: list[tuple[date, str, dict[str, Any]]] = []
        self._price_forecasts: dict[int, Callable[[Floats], Floats]] = {}
        self._identity = (study.scenario.seed, entrant.name)
        self._future = study.archive.columns if self.looks_ahead else None
        self._calendar: Calendar = study.archive.calendar
        self._first_booked_day = study.days.start

    def bid(self, bulletin: Bulletin, day: int) -> Submission:
        """Ask for the day's offer, and check it."""
        gate = Gate(bulletin, day, self.entrant.producer, self._identity, self._future)
        try:
            submission = submit(self.agent.bid(gate), gate)
        except (Exception, SystemExit) as error:
            when = f"failed at the gate of {utc_text(bulletin.now_s)} for {gate.day}"
            raise self.entrant.failure(when, error) from error
        self.records += [(gate.day, *record) for record in gate._records]
        if submission.price_forecast:
            self._price_forecasts[day] = submission.price_forecast
        return submission

    def tell_clearing(self, book: Book) -> None:
        """Pass on the auction's result, and note the price forecast that follows from it."""
        if forecast := self._price_forecasts.pop(book.day, None):
            with self.entrant.blamed("failed to give its price forecast"):
                book.price_forecast[:, self.column] = forecast(book.day_ahead_price[:, 0].copy())
        if not self._hears_clearing:
            return
        clearing = Clearing(
            day=self._calendar.date_of(book.day),
            booked=book.day >= self._first_booked_day,
            day_ahead_price=read_only(book.day_ahead_price[:, 0].copy()),
            bid_mw=read_only(book.bid_mw[:, self.column].copy()),
        )
        with self.entrant.blamed(f"failed on hearing the auction's result for {clearing.day}"):
            self.agent.on_clearing(clearing)

    def tell_settlement(self, book: Book, period: int) -> None:
        """Pass on one period's outcome."""
        cell, start_s = (period - book.periods.start, self.column), self._calendar.start_s[period]
        settlement = Settlement(
            time=utc_time(start_s),
            booked=book.day >= self._first_booked_day,
            bid_mw=float(book.bid_mw[cell]),
            production_mw=float(book.production_mw[cell]),
            day_ahead_price=float(book.day_ahead_price[cell[0], 0]),
            imbalance_price=float(book.imbalance_price[cell]),
            revenue=float(book.money.revenue[cell]),
            imbalance_cost=float(book.money.imbalance_cost[cell]),
        )
        try:
            self.agent.on_settlement(settlement)
        except (Exception, SystemExit) as error:
            when = f"failed on hearing the settlement of {utc_text(start_s)}"
            raise self.entrant.failure(when, error) from error


def take_seats(study: Study) -> list[Seat]:
    """The agents in order of name, so that the scenario's order cannot change a sum."""
    by_name = sorted(study.entrants, key=lambda entrant: entrant.name)
    return [Seat(study, entrant, column) for column, entrant in enumerate(by_name)]


def in_scenario_order(study: Study, seats: Iterable[Seat]) -> list[Seat]:
    """The seats as results list them, the baseline first."""
    by_name = {seat.entrant.name: seat for seat in seats}
    return [by_name[entrant.name] for entrant in study.entrants]


def outcome_times_s(study: Study, columns: list[str]) -> Ints:
    """When the last of the columns is published for each period."""
    latest: Ints = np.max([study.archive.columns[name].published_s for name in columns], axis=0)
    return latest
