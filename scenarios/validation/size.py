"""An estimate of the memory that a run will need.

`scenarios.study` uses it to reject an oversized run before reading any data.
"""

import sys
from collections.abc import Sequence

from markets.errors import InputError, counted
from markets.settings import DAY_S, duration_s
from scenarios.agent_specs import AgentSpec
from scenarios.schema import Scenario

#: The largest estimated memory use that a run may have, in GB.
MOST_GB = 32
# Measured memory use, in bytes.
_BASE = 250e6  # the program itself
_ASSET_PERIOD = 150  # per asset and period
_AGENT_DAY = 250  # per agent and day
_LEARNER_PERIOD = 40  # per learning agent and period
_LIGHT_STRATEGIES = ("expected-value", "quantile", "replay", "perfect-forecast")


def estimated_gb(scenario: Scenario, specs: Sequence[AgentSpec]) -> float:
    """Return the estimated memory use in GB, from the numbers of days, agents and assets."""
    days = (scenario.end - scenario.start).days + 1
    periods = days * DAY_S // duration_s(scenario.market.period)
    assets = learners = 0
    for spec in specs:
        plant = spec.producer
        if not plant.is_plain:
            assets += (len(plant.farms) or bool(plant.capacity)) + bool(plant.battery)
        learners += spec.is_built_in and spec.strategy_name not in _LIGHT_STRATEGIES
    by_period = assets * _ASSET_PERIOD + learners * _LEARNER_PERIOD
    return (_BASE + periods * by_period + days * len(specs) * _AGENT_DAY) / 1e9


def refuse_oversized_run(scenario: Scenario, specs: Sequence[AgentSpec]) -> None:
    """Raise `InputError` if the run needs more than `MOST_GB` or than this process may use."""
    needed_gb = estimated_gb(scenario, specs)
    if needed_gb < 1:
        return
    limits = {f"the limit of {MOST_GB} GB": float(MOST_GB)}
    usable_gb = _usable_bytes() / 1e9
    limits[f"the {usable_gb:.1f} GB available on this machine"] = usable_gb
    for limit, most_gb in limits.items():
        if needed_gb > most_gb:
            raise InputError(
                f"{counted(len(specs), 'agent')} from {scenario.start} to {scenario.end} would "
                f"need about {needed_gb:,.0f} GB of memory, which is past {limit}. Use fewer "
                "agents, assets or days, or a longer period."
            )


def _usable_bytes() -> int:
    """Return the smaller of the physical memory and this process's memory limits."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    if sys.platform != "win32":
        import resource

        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    return min(limit for limit in limits if limit > 0)
