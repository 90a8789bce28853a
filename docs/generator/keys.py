"""The page of scenario keys, from the models that validate them."""

import inspect
import json
from collections.abc import Iterator
from datetime import time
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from source import attribute_comments, one_line, own_classes, table

from agents.catalog import STRATEGIES, find_strategy
from agents.producer import FarmEntry, PassiveBalancing, Producer, Reserves
from markets.assets.battery import Battery
from markets.availability import Outage
from markets.imbalance.operators import OperatorConstants
from markets.imbalance.tables import BalancingTable, ScarcityAdder
from markets.market import Market
from markets.support import Support
from markets.user_code import constructor_model
from markets.venues.tables import Auction, IntradayTable, ReserveTable
from scenarios.order_tables import MfrrOrders, NordPoolOrders, Orders
from scenarios.schema import AgentEntry, Equilibrium, PsfColumn, Scenario, Shock, Source, Synthetic
from simulator.energy_bands.inputs import BandOptions
from simulator.sweeps.variants import SweepOptions

TABLES = {
    "Top level": Scenario,
    "Data": Source,
    "Synthetic": Synthetic,
    "Market": Market,
    "Intraday venues": IntradayTable,
    "Reserve venues": ReserveTable,
    "Balancing market": BalancingTable,
    "Scarcity adder": ScarcityAdder,
    "Support": Support,
    "Auction": Auction,
    "Tariff": OperatorConstants,
    "Producer": Producer,
    "Farms": FarmEntry,
    "Outages": Outage,
    "Battery": Battery,
    "Reserves": Reserves,
    "Passive balancing": PassiveBalancing,
    "Agents": AgentEntry,
    "Orders": Orders,
    "Nord Pool orders": NordPoolOrders,
    "mFRR orders": MfrrOrders,
    "Shocks": Shock,
    "Sweep": SweepOptions,
    "Equilibrium": Equilibrium,
    "PSF forecast": PsfColumn,
}
_LIMITS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def parts() -> Iterator[str]:
    yield "# Scenario keys"
    yield (
        "These are all the keys of a [scenario file](../how-to/scenarios.md). Where the default "
        "is empty, the key is off or its description says what happens."
    )
    for heading, model in TABLES.items():
        yield from _section(f"## {heading}", model, model)
    yield "## Strategies"
    yield "A strategy's settings go in its `[[agents]]` table."
    for name in STRATEGIES:
        strategy = find_strategy(name, Path())
        yield from _section(f"### {name}", strategy, constructor_model(strategy))
    yield from _section("## Bands", BandOptions, constructor_model(BandOptions))


def _section(heading: str, cls: type, model: type[BaseModel]) -> Iterator[str]:
    comments: dict[str, str] = {}
    for base in reversed(own_classes(cls)):
        comments |= attribute_comments(base)
    if missing := model.model_fields.keys() - comments.keys():
        raise SystemExit(f"Describe {sorted(missing)} of {cls.__name__} in a `#:` comment.")
    yield heading
    yield one_line(inspect.getdoc(cls))
    yield table(
        ["Key", "Default", "Meaning"],
        (
            [
                f"`{name}`",
                _default(field),
                " ".join([comments[name], *_allowed(field, comments[name])]),
            ]
            for name, field in model.model_fields.items()
        ),
    )


def _default(field: FieldInfo) -> str:
    value = field.get_default(call_default_factory=True)
    if field.is_required():
        return "required"
    if value is None or value in ((), {}) or isinstance(value, BaseModel):
        return ""
    if isinstance(value, float):
        return f"`{value:g}`"
    return f"`{json.dumps(f'{value:%H:%M}' if isinstance(value, time) else value)}`"


def _allowed(field: FieldInfo, comment: str) -> Iterator[str]:
    """The choices that the comment leaves out, and the limits of a number."""
    kinds = list(_kinds(field.annotation))
    choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
    if any(f'`"{choice}"`' not in comment and f"`{choice}`" not in comment for choice in choices):
        yield "The choices are " + ", ".join(f"`{choice}`" for choice in choices) + "."
    rules = [*field.metadata]
    rules += [rule for kind in kinds if isinstance(kind, FieldInfo) for rule in kind.metadata]
    limits = []
    for name, words in _LIMITS.items():
        if bounds := [getattr(rule, name) for rule in rules if hasattr(rule, name)]:
            strictest = max(bounds) if name in ("ge", "gt") else min(bounds)
            limits.append(f"{words} {strictest:,g}")
    # That a size or a count is not negative goes without saying.
    if limits and limits not in (["at least 0"], ["above 0"], ["at least 1"]):
        yield f"It must be {' and '.join(limits)}."


def _kinds(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for part in get_args(annotation):
            yield from _kinds(part)
