"""Plans and runs the counterfactuals: the scenario again, with one agent's battery removed.

Agents that would behave identically share one counterfactual. `battery_value` compares the outcomes
with the main run.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from agents.strategies.price_taker import PriceTaker
from markets.errors import InputError
from scenarios.agent_specs import AgentSpec
from scenarios.study import Study
from simulator.analysis.what_if.earnings import Earnings, EarningsLog
from simulator.engine.parallel import Background, run_to_end
from simulator.engine.partition import spare_processes
from simulator.engine.simulation import Simulation

#: With more agents than this, only the first copy of each entry is simulated again.
_CROWD = 20

#: By agent's name: its earnings without its battery, or the error that stopped that run.
Outcomes = dict[str, Earnings | InputError]


class Counterfactual(NamedTuple):
    """The agents to simulate in order to see one of them without its battery."""

    #: The name of the agent that has lost its battery.
    name: str
    #: That agent, and all the agents that can affect its revenue.
    specs: Sequence[AgentSpec]


class Plan(NamedTuple):
    """Where to find each agent's earnings without its battery."""

    #: For each agent that is covered, the agent whose earnings without a battery equal its own.
    #: That is the subject of one of `counterfactuals`, or else an agent of the main run.
    stand_ins: dict[str, str]
    counterfactuals: list[Counterfactual]


def plan_counterfactuals(study: Study, specs: Iterable[AgentSpec]) -> Plan:
    """Return the counterfactuals to run, and which run stands in for each agent.

    Interchangeable agents share one counterfactual. An agent that trades alone needs none if the
    main run has the same agent without a battery. With more than 20 agents, only the first copy of
    each entry gets a new counterfactual, so other copies may be left out.

    Parameters
    ----------
    study
        The main run's scenario and data.
    specs
        The agents whose batteries are to be removed, in the scenario's order.
    """
    known: dict[Hashable, str] = {}
    for spec in study.specs:
        if spec.producer.battery is None and _trades_alone(study, spec):
            known.setdefault(_behaviour(spec), spec.name)

    plan = Plan({}, [])
    is_crowd = len(study.specs) > _CROWD
    seen_entries: set[str] = set()
    for spec in specs:
        # Among other agents, two agents are interchangeable only if their batteries match too.
        key = _behaviour(_without_battery(spec) if _trades_alone(study, spec) else spec)
        is_skipped = is_crowd and spec.entry in seen_entries
        seen_entries.add(spec.entry)
        if key not in known and not is_skipped:
            known[key] = spec.name
            plan.counterfactuals.append(_counterfactual(study, spec))
        if key in known:
            plan.stand_ins[spec.name] = known[key]
    return plan


@contextmanager
def running_counterfactuals(
    study: Study, counterfactuals: Sequence[Counterfactual], workers: int | None
) -> Iterator[Callable[[], Outcomes]]:
    """Yield a function that finishes the counterfactuals, and returns their outcomes.

    Where the main run leaves cores free, they start at once in other processes. Otherwise they
    run when the function is called, and can then use the fits that the main run has stored.

    Parameters
    ----------
    study
        The main run's scenario and data.
    counterfactuals
        What to simulate. Those that have no agent in common share one simulation.
    workers
        The most processes to use, or None to use as many as speed up the run.
    """
    batches = _batches(counterfactuals)
    queued: dict[int, Future[Outcomes]] = {}

    def finish() -> Outcomes:
        outcomes: Outcomes = {}
        # The other processes take batches from the front, so this one starts at the back.
        for number in reversed(range(len(batches))):
            if number in queued and not queued[number].cancel():
                outcomes.update(queued[number].result())
            else:
                outcomes.update(_run_batch(study, batches[number], workers))
        return outcomes

    with ExitStack() as stack:
        if batches and (processes := spare_processes(study, workers)):
            background = stack.enter_context(closing(Background(min(processes, len(batches)))))
            # A worker needs neither the source tables nor any objects that the user put in them.
            scenario = study.scenario.model_copy(update={"agents": (), "data": (), "sweep": {}})
            portable = replace(study, scenario=scenario, tables=())
            for number, batch in enumerate(batches):
                queued[number] = background.submit(partial(_run_batch, portable, batch, 1))
        yield finish


def _run_batch(study: Study, batch: Sequence[Counterfactual], workers: int | None) -> Outcomes:
    """Simulate a batch. If it fails, run its members separately to isolate the error."""
    outcomes: Outcomes = {}
    try:
        outcomes.update(_simulate(study, batch, workers))
    except InputError as error:
        if len(batch) == 1:
            return {batch[0].name: error}
        for counterfactual in batch:
            outcomes.update(_run_batch(study, [counterfactual], workers))
    return outcomes


def _simulate(
    study: Study, batch: Sequence[Counterfactual], workers: int | None
) -> dict[str, Earnings]:
    specs = [spec for counterfactual in batch for spec in counterfactual.specs]
    simulation = Simulation(replace(study, specs=specs))
    log = EarningsLog(simulation, {counterfactual.name for counterfactual in batch})
    run_to_end(simulation, workers, None)
    return log.earnings()


def _batches(counterfactuals: Sequence[Counterfactual]) -> list[list[Counterfactual]]:
    """Return the counterfactuals in batches, with no agent twice in one batch."""
    batches: list[list[Counterfactual]] = []
    next_batch: dict[str, int] = {}
    for counterfactual in counterfactuals:
        names = [spec.name for spec in counterfactual.specs]
        number = max(next_batch.get(name, 0) for name in names)
        if number == len(batches):
            batches.append([])
        batches[number].append(counterfactual)
        next_batch.update(dict.fromkeys(names, number + 1))
    return batches


def _counterfactual(study: Study, subject: AgentSpec) -> Counterfactual:
    specs = []
    for spec in study.specs:
        if spec.name == subject.name:
            specs.append(_without_battery(spec))
        elif _interact(study, spec, subject):
            specs.append(spec)
    return Counterfactual(subject.name, specs)


def _without_battery(spec: AgentSpec) -> AgentSpec:
    removed = {"battery": None}
    if not spec.producer.capacity:  # no asset is left to respond with
        removed["passive_balancing"] = None
    return replace(spec, producer=spec.producer.model_copy(update=removed))


def _trades_alone(study: Study, spec: AgentSpec) -> bool:
    """Return whether no other agent can affect this agent's revenue."""
    return study.scenario.market.interaction == "isolated" and spec.producer.group is None


def _interact(study: Study, one: AgentSpec, other: AgentSpec) -> bool:
    """Return whether two agents share a market or a balance group."""
    if study.scenario.market.interaction == "shared":
        return True
    return one.producer.group is not None and one.producer.group == other.producer.group


def _behaviour(spec: AgentSpec) -> Hashable:
    """Return a key that two agents share only if they act alike in the same surroundings."""
    if _may_depend_on_name(spec):
        return spec.name
    producer = spec.producer
    if producer.battery is None:
        producer = producer.model_copy(update={"dispatch": None})
    return spec.strategy, repr(sorted(spec.settings.items())), producer


def _may_depend_on_name(spec: AgentSpec) -> bool:
    """Return whether the strategy may draw from `gate.rng`, which the agent's name seeds."""
    return (
        not spec.is_built_in
        or issubclass(spec.strategy, PriceTaker)
        or spec.settings.get("production_model") == "arma"
    )
