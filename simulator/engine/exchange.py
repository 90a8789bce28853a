"""The steps of trading at any venue: ask the traders, send their orders, and book the fills."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from agents import Fill
from agents.gate import Gate, GateNotes
from markets.arrays import read_only
from markets.venues.clearing import Cleared, GateTerms, Sent
from markets.venues.orders import Order
from simulator.engine.desks import DESKS
from simulator.engine.gates import GateTime
from simulator.engine.participant import Participant
from simulator.engine.state import State

View = tuple[Gate, GateNotes]
Orders = dict[int, Order]


class Exchange:
    """Passes orders from the traders to the venues, and the results back.

    Parameters
    ----------
    state
        The run.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._desks = [DESKS[venue.stage](state.participants) for venue in state.venues]
        self._hearing_fills = [each for each in state.participants if each.hears_fills]
        #: Replaces the simulated orders of a gate. `bid` uses it for those that were really sent.
        self.replace_orders: Callable[[GateTime, Orders], Orders] | None = None

    def gates(self, number: int) -> Iterator[GateTime]:
        """Yield the gates of the venue with this number, from the first simulated day on."""
        venue = self._state.venues[number]
        gates = venue.gates
        table = np.column_stack([gates.closes_s, gates.results_s, gates.first, gates.stop])
        is_simulated = gates.first >= self._state.first_period
        for closes_s, results_s, first, stop in table[is_simulated].tolist():
            events = self._desks[number].events(venue, number, first, closes_s, results_s)
            day = int(self._state.calendar.day_of[first])
            yield GateTime(venue, number, day, slice(first, stop), *events)

    def view(self, gate: GateTime, participant: Participant) -> View:
        """Return what an agent sees at an open gate, and the notes that it keeps there."""
        notes = GateNotes()
        published = self._state.prices.published(gate.closes.instant_s, participant.account)
        view = self._desks[gate.number].view(participant, gate, published, notes)
        if (battery := participant.trader.battery_index) is not None:
            view.stored_mwh = participant.holdings.stored_mwh(battery)
        return view, notes

    def orders(
        self, gate: GateTime, answers: Mapping[Participant, Any], shown: Mapping[Participant, View]
    ) -> Orders:
        """Return the orders by account. Agents with none in `answers` answer for themselves."""
        day = self._state.open_day(gate.day)
        desk = self._desks[gate.number]
        # Answers from outside go first, so that a faulty one can be corrected and given again.
        asked = [*answers, *(each for each in desk.traders if each not in answers)]
        orders = {}
        for participant in asked:
            if gate.day < participant.first_day:
                continue
            view, notes = shown.get(participant) or self.view(gate, participant)
            try:
                order = desk.order(participant, day, view, notes, answers.get(participant))
            except (Exception, SystemExit) as error:
                when = f"failed at {desk.describe(gate, view)}"
                raise participant.spec.failure(when, error) from error
            if notes.records:
                participant.keep_records(view, notes)
            if order:
                orders[participant.account] = order
        return orders

    def prepare(self, gate: GateTime, orders: Orders) -> Sent:
        """Return the orders as the venue would take them: within their limits, and rounded."""
        day = self._state.open_day(gate.day)
        blocks = self._state.calendar.blocks(gate.periods, gate.venue.product(day.market).length)
        terms = GateTerms(day.market, gate.periods, day.rows(gate.periods), blocks, day.accounts)
        return gate.venue.prepare(orders, terms, day.book)

    def send(self, gate: GateTime, orders: Orders) -> Sent:
        """Enter the orders on the venue's page, where they wait until the gate clears."""
        if self.replace_orders:
            orders = self.replace_orders(gate, orders)
        sent = self.prepare(gate, orders)
        day = self._state.open_day(gate.day)
        day.book.pages[gate.number].waiting.append(sent)
        self._state.note_change(day, gate.venue)
        return sent

    def clear(self, gate: GateTime, sent: Sent) -> list[tuple[Participant, Fill]]:
        """Let the venue clear and book the orders. Return the fills that agents are to hear of."""
        state = self._state
        day = state.open_day(gate.day)
        page = day.book.pages[gate.number]
        page.waiting.remove(sent)
        cleared = gate.venue.clear(sent, state.prices.true.during_lazily(gate.periods), day.book)
        state.prices.enter(gate.periods, cleared.columns)
        page.has_cleared[sent.terms.rows] = True
        gate.venue.book(page, sent, cleared, day.book)
        state.note_change(day, gate.venue)
        self._desks[gate.number].after_booking(day, sent, cleared)
        return [
            (each, self._fill(gate, cleared, each.account))
            for each in self._hearing_fills
            if each.account in sent.orders
        ]

    def _fill(self, gate: GateTime, cleared: Cleared, account: int) -> Fill:
        """Return what one agent hears of a result. It gets no price that is still unpublished."""
        state = self._state
        sold_mw, unfilled_mw = cleared.filled_and_unfilled_mw()
        is_public = np.zeros(len(sold_mw), dtype=bool)  # a market of energy alone has no price yet
        if column := state.study.archive.columns.get(gate.venue.price_column):
            is_public = column.published_s[gate.periods] <= gate.published.instant_s
        is_told = (is_public | gate.venue.tells_price) & np.ravel(cleared.was_traded)
        return Fill(
            venue=gate.venue.name,
            day=state.calendar.date_of(gate.day),
            booked=gate.day >= state.study.days.start,
            times=read_only(state.calendar.start_s[gate.periods].astype("datetime64[s]")),
            sold_mw=read_only(sold_mw[:, account].copy()),
            price=read_only(np.where(is_told, cleared.price_of(account), np.nan)),
            unfilled_mw=read_only(unfilled_mw[:, account].copy()),
        )
