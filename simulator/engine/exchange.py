"""The trading steps common to all venues: collect orders, submit them, and book the fills.

`processes.trading` calls these steps in order. `desks` deals with the agents, and the venues in
`markets.venues` do the clearing.
"""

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
    """The router that passes orders from the agents to the venues, and results back.

    Parameters
    ----------
    state
        The simulation's shared state.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._desks = [DESKS[venue.stage](state.participants) for venue in state.venues]
        self._fill_listeners = [
            participant for participant in state.participants if participant.hears_fills
        ]
        #: An optional hook that replaces a gate's orders. `bid` uses it to insert the orders that
        #: were really sent.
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
        """Return the agent's view of an open gate, and the `GateNotes` that collect its records."""
        notes = GateNotes()
        published = self._state.prices.published(gate.closes.instant_s, participant.account)
        view = self._desks[gate.number].view(participant, gate, published, notes)
        if (battery := participant.trader.battery_index) is not None:
            view.stored_mwh = participant.holdings.stored_mwh(battery)
        return view, notes

    def orders(
        self, gate: GateTime, answers: Mapping[Participant, Any], shown: Mapping[Participant, View]
    ) -> Orders:
        """Collect the orders for a gate, and return them by account number.

        Parameters
        ----------
        answers
            Offers passed to `Simulation.step`. All other agents are asked for their offers.
        shown
            Views that were already built for this gate, and are reused.
        """
        day = self._state.open_day(gate.day)
        desk = self._desks[gate.number]
        # Check external offers first, so that an invalid one can be corrected and resubmitted
        # before any other agent has been asked.
        asked = [*answers, *(trader for trader in desk.traders if trader not in answers)]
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
        """Return the orders after the venue's limits and rounding, without submitting them."""
        day = self._state.open_day(gate.day)
        blocks = self._state.calendar.blocks(gate.periods, gate.venue.product(day.market).length)
        terms = GateTerms(day.market, gate.periods, day.rows(gate.periods), blocks, day.accounts)
        return gate.venue.prepare(orders, terms, day.book)

    def send(self, gate: GateTime, orders: Orders) -> Sent:
        """Prepare, submit and return the orders. They stay pending until the gate clears."""
        if self.replace_orders:
            orders = self.replace_orders(gate, orders)
        sent = self.prepare(gate, orders)
        day = self._state.open_day(gate.day)
        day.book.pages[gate.number].waiting.append(sent)
        self._state.note_change(day, gate.venue)
        return sent

    def clear(self, gate: GateTime, sent: Sent) -> list[tuple[Participant, Fill]]:
        """Clear and book the orders, and return the fills for agents that implement `on_fill`."""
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
            (participant, self._fill(gate, cleared, participant.account))
            for participant in self._fill_listeners
            if participant.account in sent.orders
        ]

    def _fill(self, gate: GateTime, cleared: Cleared, account: int) -> Fill:
        """Return one account's fill. Prices that the agent cannot know yet are NaN."""
        state = self._state
        sold_mw, unfilled_mw = cleared.filled_and_unfilled_mw()
        # An energy-only reserve market has no capacity price, and so no price column.
        is_public = np.zeros(len(sold_mw), dtype=bool)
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
