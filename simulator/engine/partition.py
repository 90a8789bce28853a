"""Split a run's agents into independent parts, and choose how many processes to use.

The choice rests on rough estimates of run time, and never affects the results. `parallel` runs the
parts.
"""

from collections import defaultdict
from collections.abc import Sequence
from multiprocessing import parent_process
from typing import NamedTuple

from markets.market import SETTLEMENT_RULES, Market
from scenarios.agent_specs import AgentSpec
from scenarios.study import Study

# Approximate run time per simulated day, in ms. Used only to schedule the work.
_STRATEGY_MS = {
    "adaptive": 25,
    "band": 13,
    "newsvendor": 10,
    "price-taker": 4,
    "price-maker": 4,
    "regression": 3,
    "learned-policy": 3,
    "quantile": 2,
}
_BATTERY_MS = 10
_TRADING_MS = 10
_RESPONDING_MS = 5
_LEAST_SAVING_MS = 2500  # a process takes about a second to start
_MOST_AGENT_PERIODS = 3_000_000  # all days are held in memory until the last part is done


class Part(NamedTuple):
    """A group of agents that are simulated together, with its estimated run time in ms."""

    specs: Sequence[AgentSpec]
    cost_ms: float

    @property
    def may_move(self) -> bool:
        """Whether the part can run in a worker. User agents need the main process's state."""
        return all(spec.is_built_in for spec in self.specs)


def partition(study: Study, workers: int | None) -> tuple[list[Part], int]:
    """Return the parts, slowest first, and the number of processes including the current one.

    `workers` is the maximum number of processes, or None to choose automatically. The result is
    `([], 1)` if the run cannot be split, or is too short to gain from it.
    """
    market = study.scenario.market
    if (
        workers in (0, 1)
        or market.interaction == "shared"
        or _has_user_code(market)
        or len(study.specs) * len(study.archive.calendar) > _MOST_AGENT_PERIODS
    ):
        return [], 1
    parts = _parts(study)
    if workers is None:
        saving_ms = min(
            sum(part.cost_ms for part in parts[1:]),
            sum(part.cost_ms for part in parts if part.may_move),
        )
        # Inside a worker, the parent process has already allocated the cores.
        if saving_ms < _LEAST_SAVING_MS or parent_process():
            return [], 1
        from loky import cpu_count

        workers = min(cpu_count(), 1 + int(saving_ms // _LEAST_SAVING_MS))
    return parts, min(workers, len(parts), 1 + sum(part.may_move for part in parts))


def spare_processes(study: Study, workers: int | None) -> int:
    """Return how many extra processes may run variants of a shared market during the main run.

    Parameters
    ----------
    study
        The main run. A shared market runs in one process, which leaves the other cores free.
    workers
        The maximum number of processes including the current one, or None to choose automatically.
    """
    market = study.scenario.market
    has_user_agent = not all(spec.is_built_in for spec in study.specs)
    if market.interaction != "shared" or _has_user_code(market) or has_user_agent:
        return 0
    if workers is None:
        cost_ms = len(study.days) * sum(_day_ms(study, spec) for spec in study.specs)
        if cost_ms < _LEAST_SAVING_MS or parent_process():
            return 0
        from loky import cpu_count

        workers = cpu_count()
    return max(workers - 1, 0)


def _has_user_code(market: Market) -> bool:
    """Return whether the market has a user's rule or venue, which must stay in this process."""
    has_rule = any(rules.settlement not in SETTLEMENT_RULES for _, rules in market.regimes)
    return has_rule or any(venue.venue_class for venue in market.venues)


def _parts(study: Study) -> list[Part]:
    """Group the agents into parts, and sort the parts by descending run time.

    A balance group stays together. So do all user agents, all fast agents, and agents that can
    share a fitted model.
    """
    groups: dict[object, list[AgentSpec]] = defaultdict(list)
    for spec in study.specs:
        groups[("group", spec.producer.group) if spec.producer.group else spec.name].append(spec)
    together: dict[object, list[AgentSpec]] = defaultdict(list)
    for key, specs in groups.items():
        if not all(spec.is_built_in for spec in specs):
            key = ("users'",)
        elif not any(_day_ms(study, spec) for spec in specs):
            key = ("quick",)
        elif len(specs) == 1 and specs[0].strategy_name in ("price-taker", "price-maker"):
            key = ("same fit", specs[0].producer)
        together[key] += specs
    parts = (
        Part(specs, len(study.days) * sum(_day_ms(study, spec) or 0.1 for spec in specs))
        for specs in together.values()
    )
    return sorted(parts, key=lambda part: -part.cost_ms)


def _day_ms(study: Study, spec: AgentSpec) -> float:
    """Estimate the agent's run time per simulated day, in ms."""
    policy = spec.producer.intraday or spec.strategy.default_intraday
    trades = bool(study.scenario.market.intraday) and policy != "none"
    trades |= spec.producer.reserves is not None and spec.producer.reserves.policy == "adaptive"
    has_battery = spec.producer.battery is not None
    assets_ms = _BATTERY_MS * has_battery + _RESPONDING_MS * spec.producer.responds
    return _STRATEGY_MS.get(spec.strategy_name, 0) + assets_ms + _TRADING_MS * trades
