"""The adapters between agents and the three stages of trading: day-ahead, intraday and reserve.

A desk builds the view that an agent gets at gate closure, calls the agent's method for that stage,
and turns the answer into an order. A venue's `stage` selects its desk. Venues therefore need no
knowledge of agents, and `exchange` can treat all stages alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents import Gate, IntradayGate, ReserveGate
from agents.gate import GateNotes
from agents.submission import (
    checked_order,
    checked_reserve_offer,
    scaled,
    stated_forecast_mw,
    submit,
)
from markets.errors import InputError
from markets.information import PublishedData
from markets.venues.base import Stage, Venue
from markets.venues.clearing import Cleared, Sent
from markets.venues.orders import Order
from simulator.engine.clock import Event, Step
from simulator.engine.day import Day
from simulator.engine.gates import GateTime
from simulator.engine.participant import Participant


class Desk(ABC):
    """The interface between the agents and the venues of one stage.

    Parameters
    ----------
    participants
        All agents in the run.
    """

    def __init__(self, participants: list[Participant]) -> None:
        #: The agents that are asked for orders at this stage.
        self.traders = [participant for participant in participants if self.takes_part(participant)]

    @abstractmethod
    def takes_part(self, participant: Participant) -> bool:
        """Return whether the agent trades at this stage."""

    @abstractmethod
    def view(
        self, participant: Participant, gate: GateTime, published: PublishedData, notes: GateNotes
    ) -> Gate:
        """Return the agent's view at gate closure, built from the data published by then."""

    @abstractmethod
    def order(
        self, participant: Participant, day: Day, view: Any, notes: GateNotes, answer: object
    ) -> Order | None:
        """Return the account's order, or None if it places none.

        `answer` is an offer passed to `Simulation.step`. If it is None, the agent is asked.
        """

    def events(
        self, venue: Venue, number: int, first: int, closes_s: int, results_s: int
    ) -> tuple[Event, Event, Event]:
        """Return the events at which a gate closes, clears and publishes its results.

        Results are published at least a second after closure. Orders clear at closure if the venue
        fills them at once, and otherwise when the results are published.

        Parameters
        ----------
        number
            The venue's index in the run.
        first
            The first period that the gate trades.
        closes_s, results_s
            The times of gate closure and of publication, in seconds since 1970.
        """
        closes = Event(closes_s, Step.INTRADAY_GATE, first, number)
        published = Event(max(results_s, closes_s + 1), Step.INTRADAY_RESULTS, first, number)
        clears_later = results_s > closes_s and not venue.fills_at_once
        clears = published if clears_later else closes
        return closes, clears, published

    def describe(self, gate: GateTime, view: Gate) -> str:
        """Return the gate's name for an error message."""
        return f"the {gate.venue.name!r} gate of {view.time:%Y-%m-%d %H:%M} UTC"

    def after_booking(self, day: Day, sent: Sent, cleared: Cleared) -> None:  # noqa: B027
        """Let the agents act on a result that has just been booked."""


class DayAheadDesk(Desk):
    """The day-ahead desk. It calls `Agent.bid`, and uses the result to decide which farms stop."""

    def takes_part(self, participant: Participant) -> bool:
        return True

    def view(
        self, participant: Participant, gate: GateTime, published: PublishedData, notes: GateNotes
    ) -> Gate:
        return Gate(*participant.gate_arguments(published, gate.day, notes))

    def order(
        self, participant: Participant, day: Day, view: Gate, notes: GateNotes, answer: object
    ) -> Order:
        is_scaled = answer is None and participant.bids_at_full_availability
        seen = view.at_full_availability() if is_scaled else view
        if answer is None and participant.bids_itself:
            answer = participant.agent.bid(seen)
        elif answer is None:
            answer = np.zeros(view.periods)
        submission = submit(answer, seen, notes)
        if is_scaled:
            submission = scaled(submission, view.available_share())
        day.enter_submission(participant.account, submission)
        if submission.price_forecast:
            participant.keep_price_forecast(day.number, submission.price_forecast)
        return participant.trader.day_ahead_order(view, submission.offer, submission.forecast_mw)

    def events(
        self, venue: Venue, number: int, first: int, closes_s: int, results_s: int
    ) -> tuple[Event, Event, Event]:
        results = Event(results_s, Step.AUCTION, first)
        return Event(closes_s, Step.GATE, first), results, results

    def describe(self, gate: GateTime, view: Gate) -> str:
        return f"the gate of {view.time:%Y-%m-%d %H:%M} UTC for {view.day}"

    def after_booking(self, day: Day, sent: Sent, cleared: Cleared) -> None:
        for participant in self.traders:
            if participant.account not in sent.orders:
                continue
            if participant.trader.farms.may_stop:
                day.running[:, participant.farm_assets] = participant.trader.farms.running(
                    day.market, day.number, day.day_ahead_price, day.day_ahead.marginal_share
                )
            if participant.awaits_clearing:
                participant.tell_clearing(day, cleared.sold_mw[:, participant.account])


class IntradayDesk(Desk):
    """The intraday desk. It asks `Agent.trade` or the intraday policy, and the controllers."""

    def takes_part(self, participant: Participant) -> bool:
        return participant.trades_intraday

    def view(
        self, participant: Participant, gate: GateTime, published: PublishedData, notes: GateNotes
    ) -> IntradayGate:
        view = IntradayGate(
            *participant.gate_arguments(published, gate.day, notes),
            venue=gate.venue.table,
            periods=gate.periods,
            position_mw=participant.holdings.position_mw(gate.periods).sum(axis=1),
            pending_mw=participant.holdings.pending_mw(gate.periods).sum(axis=1),
        )
        participant.trader.describe_assets(view)
        return view

    def order(
        self,
        participant: Participant,
        day: Day,
        view: IntradayGate,
        notes: GateNotes,
        answer: object,
    ) -> Order | None:
        if answer is None and participant.intraday_policy:
            answer = participant.intraday_policy(view)
        offer = checked_order(answer, view, notes)
        return participant.trader.intraday_order(view, offer, stated_forecast_mw(answer, view))


class ReserveDesk(Desk):
    """The reserve desk. It asks `Agent.offer_reserve` or the producer's reserve policy."""

    def takes_part(self, participant: Participant) -> bool:
        return participant.trader.reserves is not None

    def view(
        self, participant: Participant, gate: GateTime, published: PublishedData, notes: GateNotes
    ) -> ReserveGate:
        arguments = participant.gate_arguments(published, gate.day, notes)
        view = ReserveGate(*arguments, venue=gate.venue.table, periods=gate.periods)
        if participant.trader.reserves:
            view.promised_mw = participant.trader.reserves.committed_mw(view)
        return view

    def order(
        self,
        participant: Participant,
        day: Day,
        view: ReserveGate,
        notes: GateNotes,
        answer: object,
    ) -> Order | None:
        if not (reserves := participant.trader.reserves):
            raise InputError("it may not offer reserves. Give it a `reserves` table.")
        if answer is None and reserves.settings.policy is None:
            answer = participant.agent.offer_reserve(view)
        return reserves.order(view, checked_reserve_offer(answer, view, notes))


DESKS: Mapping[Stage, type[Desk]] = {
    "day-ahead": DayAheadDesk,
    "intraday": IntradayDesk,
    "reserve": ReserveDesk,
}
