"""The public interface of the engine: a simulation that advances one gate closure at a time.

`Simulation` sets up the `state`, the `exchange` and the `processes`, and pauses at each gate.
`run`, `bid` and the Gymnasium environment all drive it through `step`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from agents.gate import Gate
from markets.calendar import utc_time
from markets.errors import InputError, suggest
from markets.venues.clearing import Sent
from scenarios.loading import ScenarioLike, open_document
from scenarios.study import Study, prepare_study
from simulator.engine.clock import Clock, Event
from simulator.engine.day import Day
from simulator.engine.exchange import Exchange, View
from simulator.engine.gates import GateTime
from simulator.engine.participant import Participant
from simulator.engine.processes import start_processes
from simulator.engine.state import State


@dataclass(frozen=True, kw_only=True)
class Decision:
    """A gate that is about to close."""

    #: The time of gate closure, in UTC.
    time: datetime
    #: `"day-ahead"`, or another venue's name.
    venue: str
    #: The delivery day.
    day: date
    #: Whether the day counts in the results. It is False on a warm-up day.
    booked: bool


class Simulation:
    """A simulation that advances one gate closure at a time, so the caller can supply offers.

    A new simulation is paused at its first gate.

    Parameters
    ----------
    scenario
        The path of a scenario file, the name of a preset, or the scenario's tables as a dict.
    overrides
        Scenario values to change, by dotted key, as with `--set`.

    Examples
    --------
    >>> import simulator
    >>> week = {"start": "2025-01-01", "end": "2025-01-07", "synthetic": {"history_days": 2}}
    >>> week["agents"] = [{"strategy": "expected-value"}]
    >>> simulation = simulator.Simulation(week)
    >>> simulation.step({"expected-value": [50.0] * 24}).day
    datetime.date(2025, 1, 2)
    """

    #: The gate that is open, or None once the last period is settled.
    decision: Decision | None

    def __init__(
        self, scenario: ScenarioLike | Study, *, overrides: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(scenario, Study):
            scenario = prepare_study(open_document(scenario).changed(overrides or {}))
        self.study = scenario
        #: Functions to call with each day after the warm-up, once all its outcomes are published.
        self.on_day: list[Callable[[Day], None]] = []
        #: Functions to call before each event takes effect. Changes apply from the next `reset`.
        self.on_event: list[Callable[[Event], None]] = []
        self.reset()

    def reset(self) -> Decision | None:
        """Restart with new agents and empty accounts, and return the first gate."""
        self.state = State(self.study, self.on_day)
        self.participants = self.state.participants
        self._by_name = {participant.spec.name: participant for participant in self.participants}
        self.exchange = Exchange(self.state)
        self._clock = Clock(list(self.on_event))
        start_processes(self._clock, self.state, self.exchange, is_observed=bool(self.on_event))
        return self._advance()

    @property
    def revenue(self) -> dict[str, float]:
        """Each agent's revenue so far, from the fully published days after the warm-up.

        A contract for difference with a monthly reference counts at each period's price, and is
        corrected when the month or the run ends.
        """
        accounts = {spec.name: self._by_name[spec.name].account for spec in self.study.specs}
        return {name: float(self.state.revenue[account]) for name, account in accounts.items()}

    def gate(self, agent: str) -> Gate:
        """Return the named agent's view of the open gate."""
        participant = self._participant(agent)
        if participant not in self._shown:
            self._shown[participant] = self.exchange.view(self._open_gate(), participant)
        return self._shown[participant][0]

    def step(self, offers: Mapping[str, Any] | None = None) -> Decision | None:
        """Close the open gate, and advance to the next. Return that gate, or None at the end.

        Parameters
        ----------
        offers
            Offers by agent name, in the form that `Agent.bid`, `trade` or `offer_reserve` would
            return. Agents that are not listed make their offers as usual.
        """
        gate = self._open_gate()
        answers = {self._participant(name): offer for name, offer in (offers or {}).items()}
        self._clock.answer(self.exchange.orders(gate, answers, self._shown))
        return self._advance()

    def sent_orders(self) -> Sent:
        """Return the orders that would be submitted at the open gate, without closing the gate."""
        gate = self._open_gate()
        return self.exchange.prepare(gate, self.exchange.orders(gate, {}, self._shown))

    def _participant(self, name: str) -> Participant:
        if name not in self._by_name:
            raise InputError(f"there is no agent {name!r}. {suggest(str(name), self._by_name)}")
        return self._by_name[name]

    def _open_gate(self) -> GateTime:
        if self._gate is None:
            raise InputError("the simulation has ended. Call reset() to start it again.")
        return self._gate

    def _advance(self) -> Decision | None:
        self._gate: GateTime | None = self._clock.run()
        self._shown: dict[Participant, View] = {}
        self.decision = None
        if gate := self._gate:
            self.state.open_day(gate.day)
            self.decision = Decision(
                time=utc_time(gate.closes.instant_s),
                venue=gate.venue.name,
                day=self.state.calendar.date_of(gate.day),
                booked=gate.day >= self.study.days.start,
            )
        return self.decision
