"""Plans and runs the counterfactuals: the scenario again, with one agent's battery removed."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from agents.strategies.price_taker import PriceTaker
from markets.errors import InputError
from scenarios.agent_specs import AgentSpec
from scenarios.study import Study
from simulator.analysis.what_if.earnings import Earnings, EarningsLog
from simulator.engine.parallel import run_to_end
from simulator.engine.simulation import Simulation

#: With more agents than this, only the first copy of each entry is simulated again.
_CROWD = 20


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
    """Return the fewest counterfactuals that cover some agents.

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


def run_counterfactuals(
    study: Study, counterfactuals: Sequence[Counterfactual], workers: int | None
) -> dict[str, Earnings | InputError]:
    """Return, by agent's name, its earnings without its battery or the error that stopped it.

    Parameters
    ----------
    study
        The main run's scenario and data.
    counterfactuals
        What to simulate. Those that have no agent in common share one simulation.
    workers
        The most processes to use, or None to use as many as pay.
    """
    outcomes: dict[str, Earnings | InputError] = {}
    for batch in _batches(counterfactuals):
        try:
            outcomes.update(_simulate(study, batch, workers))
        except InputError as error:
            if len(batch) == 1:
                outcomes[batch[0].name] = error
                continue
            # One agent's failure must not cost the others their result.
            for counterfactual in batch:
                outcomes.update(run_counterfactuals(study, [counterfactual], workers))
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
    return replace(spec, producer=spec.producer.model_copy(update={"battery": None}))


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
