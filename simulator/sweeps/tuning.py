"""Which swept keys are an agent's own settings, and the variants in which it keeps its default."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from agents.producer import Producer
from scenarios.loading import Document
from scenarios.schema import AgentEntry
from simulator.sweeps.variants import Variant


def tuned_keys(document: Document, first: Variant) -> dict[str, list[str]]:
    """For each `[[agents]]` table's name, the swept keys that set its strategy's own settings."""
    own = document.changed(first.changes | {"sweep": {}})
    scenario, found = own.scenario(), defaultdict(list)
    for key in first.values:
        table, _, rest = key.partition(".")
        selector, _, setting = rest.rpartition(".")
        if (
            table != "agents"
            or setting in Producer.model_fields
            or setting in AgentEntry.model_fields
        ):
            continue
        for number, entry in enumerate(scenario.agents, 1):
            if entry.count and selector in ("*", str(number), entry.name or entry.strategy_name):
                found[entry.label].append(key)
    return found


def with_default(variant: Variant, keys: Collection[str]) -> Variant:
    """The variant as the scenario itself sets those keys."""
    values, changes = (
        {k: v for k, v in table.items() if k not in keys}
        for table in (variant.values, variant.changes)
    )
    return replace(variant, values=values, changes=changes, is_axial=False)
