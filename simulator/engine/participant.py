"""An agent's place in the market: every call to it passes through here, so a fault names it."""

from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

import numpy as np

from agents import Agent, Clearing, Gate, Settlement
from agents.gate import GateNotes, IntradayGate
from agents.strategies.intraday import intraday_policy
from agents.submission import Submission, checked_order, submit
from markets.arrays import Floats, read_only
from markets.calendar import Calendar, utc_text, utc_time
from markets.information import PublishedData
from markets.venues.offers import Offer
from scenarios.agent_specs import AgentSpec
from scenarios.study import Study
from simulator.engine.day_accounts import DayAccounts


class Participant:
    """One agent, and its column in the accounts."""

    def __init__(self, study: Study, spec: AgentSpec, column: int) -> None:
        self.spec, self.column = spec, column
        self.agent = study.prepared_agent(spec)
        with spec.blamed("cannot run"):
            self.policy = intraday_policy(self.agent, study.setup(spec))
        self.looks_ahead = bool(self.agent.looks_ahead)
        self.first_day = max(0, study.days.start - self.agent.warmup_days)
        self._hears_clearing = type(self.agent).on_clearing is not Agent.on_clearing
        self.awaits_clearing, self._bids_itself = self._hears_clearing, spec.bids_itself
        self.hears_settlement = type(self.agent).on_settlement is not Agent.on_settlement
        self.records: list[tuple[date, str, dict[str, Any]]] = []
        self._price_forecasts: dict[int, Callable[[Floats], Floats]] = {}
        self._identity = (study.scenario.seed, spec.name)
        self._future = study.archive.columns if self.looks_ahead else None
        self._calendar: Calendar = study.archive.calendar
        self._first_booked_day = study.days.start

    def gate(self, published: PublishedData, day: int, notes: GateNotes) -> Gate:
        """The agent's view at a day-ahead gate."""
        return Gate(published, day, self.spec.producer, self._identity, self._future, notes)

    def intraday_gate(
        self, published: PublishedData, day: int, notes: GateNotes, **trading: Any
    ) -> IntradayGate:
        """The agent's view at an intraday gate."""
        view = published, day, self.spec.producer, self._identity, self._future, notes
        return IntradayGate(*view, **trading)

    def trade(self, gate: IntradayGate, notes: GateNotes, answer: object = None) -> Offer | None:
        """Check an intraday order. Without an `answer` from outside, its policy is asked."""
        try:
            if answer is None and self.policy:
                answer = self.policy(gate)
            order = checked_order(answer, gate, notes)
        except (Exception, SystemExit) as error:
            when = f"failed at the {gate.venue.name!r} gate of {gate.time:%Y-%m-%d %H:%M} UTC"
            raise self.spec.failure(when, error) from error
        return order

    def bid(self, gate: Gate, notes: GateNotes, answer: object = None) -> Submission:
        """Check the day's offer. Without an `answer` from outside, the agent is asked for one."""
        if answer is None and not self._bids_itself:
            answer = np.zeros(gate.periods)
        try:
            submission = submit(self.agent.bid(gate) if answer is None else answer, gate, notes)
        except (Exception, SystemExit) as error:
            when = f"failed at the gate of {gate.time:%Y-%m-%d %H:%M} UTC for {gate.day}"
            raise self.spec.failure(when, error) from error
        if submission.price_forecast:
            self.awaits_clearing = True
            self._price_forecasts[gate.day_number] = submission.price_forecast
        return submission

    def keep_records(self, gate: Gate, notes: GateNotes) -> None:
        """Save what was recorded at a gate."""
        self.records += [(gate.day, *record) for record in notes.records]

    def tell_clearing(self, day: DayAccounts) -> None:
        """Pass on the auction's result, and note the price forecast that follows from it."""
        if forecast := self._price_forecasts.pop(day.number, None):
            with self.spec.blamed("failed to give its price forecast"):
                day.price_forecast[:, self.column] = forecast(day.day_ahead_price[:, 0].copy())
        if not self._hears_clearing:
            return
        clearing = Clearing(
            day=self._calendar.date_of(day.number),
            booked=day.number >= self._first_booked_day,
            day_ahead_price=read_only(day.day_ahead_price[:, 0].copy()),
            bid_mw=read_only(day.position.day_ahead_mw[:, self.column].copy()),
        )
        with self.spec.blamed(f"failed on hearing the auction's result for {clearing.day}"):
            self.agent.on_clearing(clearing)

    def tell_settlement(self, day: DayAccounts, period: int) -> None:
        """Pass on one period's outcome."""
        cell, start_s = (period - day.periods.start, self.column), self._calendar.start_s[period]
        settlement = Settlement(
            time=utc_time(start_s),
            booked=day.number >= self._first_booked_day,
            bid_mw=float(day.position.day_ahead_mw[cell]),
            production_mw=float(day.production_mw[cell]),
            day_ahead_price=float(day.day_ahead_price[cell[0], 0]),
            imbalance_price=float(day.imbalance_price[cell]),
            revenue=float(day.money.revenue[cell]),
            imbalance_cost=float(day.money.imbalance_cost[cell]),
            intraday_mw=sum(float(trades.mw[cell]) for trades in day.position.intraday),
        )
        try:
            self.agent.on_settlement(settlement)
        except (Exception, SystemExit) as error:
            when = f"failed on hearing the settlement of {utc_text(start_s)}"
            raise self.spec.failure(when, error) from error


def new_participants(study: Study) -> list[Participant]:
    """The agents in order of name, so that the scenario's order cannot change a sum."""
    by_name = sorted(study.specs, key=lambda spec: spec.name)
    return [Participant(study, spec, column) for column, spec in enumerate(by_name)]


def in_scenario_order(study: Study, participants: Iterable[Participant]) -> list[Participant]:
    """The participants as results list them, the baseline first."""
    by_name = {participant.spec.name: participant for participant in participants}
    return [by_name[spec.name] for spec in study.specs]
