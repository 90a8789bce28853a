"""Identify the swept keys that tune a strategy's parameters.

For those keys, `running` also runs the variants in which the strategy keeps its default, to measure
the gain from tuning.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from agents.producer import Producer
from scenarios.loading import Document
from scenarios.schema import AgentEntry
from simulator.sweeps.variants import Variant


def tuned_keys(document: Document, first: Variant) -> dict[str, list[str]]:
    """Return the swept keys that set strategy parameters, by `[[agents]]` table label."""
    first_document = document.changed(first.changes | {"sweep": {}})
    scenario = first_document.scenario()
    found = defaultdict(list)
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
    """Return the variant without its changes to `keys`, so that the scenario's values apply."""
    values = {key: value for key, value in variant.values.items() if key not in keys}
    changes = {key: value for key, value in variant.changes.items() if key not in keys}
    return replace(variant, values=values, changes=changes, is_axial=False)
