"""A check that `replay` does not scale real trades unnoticed."""

from collections.abc import Iterable, Iterator

from scenarios.agent_specs import AgentSpec


def replay_warnings(specs: Iterable[AgentSpec]) -> Iterator[str]:
    """Warn of each `replay` whose column is scaled although the scenario does not ask for it."""
    for spec in specs:
        scale = spec.producer.scale
        if spec.strategy_name == "replay" and spec.settings["scaled"] is None and scale != 1:
            yield (
                f"{spec.entry!r} multiplies {spec.settings['column']} by {scale:.3g}, the ratio of "
                "capacity to data_capacity. If these are your real trades in MW, give the agent "
                "scaled = false. Otherwise set scaled = true."
            )
