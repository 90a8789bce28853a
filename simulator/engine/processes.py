"""The SimPy processes of a run: trading, delivery, settlement and publication.

Each process waits on the `clock` and then calls `exchange`, `delivery` or `settler` to do the work.
Read this module to see the order in which things happen.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from markets.arrays import Ints
from markets.information import published_count
from simulator.engine.clock import Clock, Event, Process, Step
from simulator.engine.delivery import Metering
from simulator.engine.exchange import Exchange
from simulator.engine.gates import GateTime
from simulator.engine.participant import Participant
from simulator.engine.settler import Settler
from simulator.engine.state import State


def trading(clock: Clock, exchange: Exchange, gate: GateTime) -> Process:
    """Run one gate of one venue: collect the orders, clear them, and report the fills."""
    yield clock.at(gate.closes)
    orders = yield clock.decision(gate)  # step() answers here, and bid() stops here
    sent = exchange.send(gate, orders)
    if gate.clears != gate.closes:
        yield clock.at(gate.clears)
    fills = exchange.clear(gate, sent)  # book all fills before telling any agent
    if fills and gate.published != gate.clears:
        yield clock.at(gate.published, is_observed=False)
    for participant, fill in fills:
        participant.tell_fill(fill)


def delivery(clock: Clock, state: State, metering: Metering, batches: Iterable[slice]) -> Process:
    """Deliver each batch of periods at the start of its last period."""
    start_s = state.calendar.start_s.tolist()
    for periods in batches:
        last = periods.stop - 1
        yield clock.at(Event(start_s[last], Step.DELIVERY, last))
        metering.deliver(periods, start_s[last])


def settlement(clock: Clock, state: State, settler: Settler, batches: Sequence[slice]) -> Process:
    """Settle each batch of periods at the end of its last period."""
    end_s = (state.calendar.start_s + state.calendar.period_s).tolist()
    for periods in batches:
        last = periods.stop - 1
        yield clock.at(Event(end_s[last], Step.SETTLEMENT, last))
        settler.settle_through(last)


def hearing(clock: Clock, state: State, listener: Participant) -> Process:
    """Tell an agent each period's settlement, once its output and the prices are published."""
    published_s = state.outcomes_published_s([listener]).tolist()
    for period in range(state.calendar.day_bounds[listener.first_day], len(published_s)):
        yield clock.at(Event(published_s[period], Step.OUTCOMES, period), is_observed=False)
        listener.tell_settlement(state.day_of(period), period)


def publication(clock: Clock, state: State, batches: Sequence[slice]) -> Process:
    """Close each day once all its outcomes are published."""
    published_s = state.outcomes_published_s(state.participants).tolist()
    for periods in batches:
        last = periods.stop - 1
        yield clock.at(Event(published_s[last], Step.OUTCOMES, last, rank=1))
        if periods.stop == state.day_of(last).periods.stop:
            state.close_day(state.day_of(last))


def start_processes(clock: Clock, state: State, exchange: Exchange, is_observed: bool) -> None:
    """Start all processes of a run. With `is_observed`, every period gets separate events."""
    metering = Metering(state)
    listeners = [participant for participant in state.participants if participant.hears_settlement]
    every_period = np.arange(len(state.calendar) + 1)
    # Batches are faster, but single periods are needed if anything can react to each settlement.
    if is_observed or listeners or (state.prices.feeds_back and metering.is_stepwise):
        batches = list(_batches(state, every_period))
    else:
        batches = list(_batches(state, _batch_ends(state)))
    deliveries = _batches(state, every_period) if metering.is_stepwise else batches

    for number in range(len(state.venues)):
        clock.start(_gates(clock, exchange, number))
    clock.start(delivery(clock, state, metering, deliveries))
    clock.start(settlement(clock, state, Settler(state), batches))
    clock.start(publication(clock, state, batches))
    for listener in listeners:
        clock.start(hearing(clock, state, listener))


def _gates(clock: Clock, exchange: Exchange, venue: int) -> Process:
    """Start one process per gate, as a gate may close before earlier results are published."""
    for gate in exchange.gates(venue):
        clock.start(trading(clock, exchange, gate))
        yield clock.at(gate.closes, is_observed=False)


def _batch_ends(state: State) -> Ints:
    """Return the batch boundaries: day ends, plus all gates if bids move prices."""
    calendar = state.calendar
    if not state.prices.feeds_back:
        return calendar.day_bounds
    closes_s = np.concatenate([venue.gates.closes_s for venue in state.venues])
    ended = published_count(calendar.start_s + calendar.period_s, closes_s)
    return np.union1d(calendar.day_bounds, ended)


def _batches(state: State, ends: Ints) -> Iterator[slice]:
    edges = ends[ends >= state.first_period].tolist()
    return map(slice, edges, edges[1:])
