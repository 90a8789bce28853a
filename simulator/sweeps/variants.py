"""The `[sweep]` table as a list of variants."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from pydantic import Field

from markets.errors import InputError, located
from markets.settings import Settings, validated
from scenarios.schema import Scenario

MOST_VARIANTS = 20_000


class _Repeats(Settings):
    replications: int = Field(1, ge=1)
    block_days: int = Field(7, ge=1)


@dataclass(frozen=True)
class Variant:
    """The swept keys' values, and all the changes that make its scenario."""

    values: dict[str, Any]
    changes: dict[str, Any]
    #: Whether it differs from the first variant along one axis at most.
    is_axial: bool

    @property
    def label(self) -> str:
        """Its name in messages."""
        return ", ".join(f"{key} = {value}" for key, value in self.values.items())


def variants(scenario: Scenario) -> list[Variant]:
    """Every combination, times the replications. Replication n is the same world in all."""
    given = dict(_flattened(scenario.sweep))
    with located("sweep"):
        repeats = validated(
            _Repeats, {k: given.pop(k) for k in _Repeats.model_fields if k in given}
        )
        axes = [_axis(keys, values) for keys, values in given.items()]
        if not scenario.sweep:
            raise InputError(
                'there is no such table. Add [sweep] and "market.settlement" = ["dual", "single"].'
            )
        if (count := math.prod(map(len, axes)) * repeats.replications) > MOST_VARIANTS:
            raise InputError(
                f"{count:,} variants is past the limit of {MOST_VARIANTS:,}. Use fewer values."
            )
    found = []
    for steps, replication in product(product(*map(enumerate, axes)), range(repeats.replications)):
        values = {key: value for _, step in steps for key, value in step.items()}
        changes = dict(values)
        if repeats.replications > 1:
            values["replication"] = replication + 1
        if replication and isinstance(seed := values.get("seed", scenario.seed), int):
            changes["seed"] = seed + replication
            changes |= {} if scenario.synthetic else {"resample_days": repeats.block_days}
        is_axial = not replication and sum(position > 0 for position, _ in steps) <= 1
        found.append(Variant(values, changes, is_axial))
    return found


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _axis(text: str, values: Any) -> list[dict[str, Any]]:
    """Keys that are joined by commas move together."""
    keys = [key.strip() for key in text.split(",")]
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"{text} needs a list of values. Write it like [1, 2].")
    if len(values) > MOST_VARIANTS or len({repr(value) for value in values}) < len(values):
        raise InputError(
            f"{text} repeats a value, or has more than {MOST_VARIANTS:,}. Remove some."
        )
    if len(keys) == 1:
        return [{keys[0]: value} for value in values]
    if not all(isinstance(row, list | tuple) and len(row) == len(keys) for row in values):
        raise InputError(
            f"{text} names {len(keys)} keys. Give a list of {len(keys)} values for each step."
        )
    return [dict(zip(keys, row, strict=True)) for row in values]
