"""Expand the `[sweep]` table into a list of variants.

Each swept key, or group of keys joined by commas, is an axis. A variant is one combination of the
axes' values in one replication. `jobs` turns the variants into runnable jobs.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from markets.errors import InputError, located, quoted
from markets.settings import Settings, as_tuple, validated
from scenarios.schema import Scenario

MOST_VARIANTS = 20_000
_LONGEST_VALUE = 100


class SweepOptions(Settings):
    """The `[sweep]` table. Any other key is a dotted scenario key with a list of its values."""

    #: The number of replications. Each one runs every variant with a different seed.
    replications: int = Field(1, ge=1)
    #: With real data, replications after the first shuffle the simulated days in blocks of this
    #: many days.
    block_days: int | None = Field(None, ge=1)
    #: Files and glob patterns to send to workers on other machines. If one of the files changes,
    #: variants with user code run again instead of resuming.
    files: Annotated[tuple[str, ...], BeforeValidator(as_tuple)] = ()


def sweep_options(scenario: Scenario) -> SweepOptions:
    """Return the validated options of the scenario's `[sweep]` table, without the swept keys."""
    with located("sweep"):
        return validated(
            SweepOptions,
            {k: v for k, v in scenario.sweep.items() if k in SweepOptions.model_fields},
        )


def as_lists(value: Any) -> Any:
    """Return the value with arrays, tuples and ranges converted recursively to plain lists."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: as_lists(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_lists(item) for item in value[: MOST_VARIANTS + 1]]
    return value


@dataclass(frozen=True)
class Variant:
    """One run of a sweep.

    `values` holds the swept keys' values. `changes` holds all overrides to apply to the scenario,
    including the replication's seed.
    """

    values: dict[str, Any]
    changes: dict[str, Any]
    #: Whether it differs from the first variant along one axis at most.
    is_axial: bool
    #: The zero-based indices of the combination of values and of the replication.
    setting: int
    replication: int

    @property
    def cells(self) -> dict[str, Any]:
        """The swept keys' values as table cells, without the replication number."""
        return {key: _cell(value) for key, value in self.values.items() if key != "replication"}

    @property
    def label(self) -> str:
        """The variant's name in messages, such as `market.settlement = dual`."""
        return ", ".join(
            f"{key} = {value if len(str(value)) < _LONGEST_VALUE else quoted(value)}"
            for key, value in self.values.items()
        )


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, default=str)
    return value if isinstance(value, str | int | float) else getattr(value, "__name__", str(value))


def swept_values(scenario: Scenario) -> dict[str, Any]:
    """Return the values of each axis, by the axis's key or comma-separated keys."""
    return {k: v for k, v in _flattened(scenario.sweep) if k not in SweepOptions.model_fields}


def variants(scenario: Scenario) -> list[Variant]:
    """Return one variant for every combination of swept values and every replication.

    A given replication uses the same random history in all combinations, so comparisons are paired.
    """
    options = sweep_options(scenario)
    with located("sweep"):
        axes = [_axis(keys, values) for keys, values in swept_values(scenario).items()]
        if not scenario.sweep:
            raise InputError(
                'there is no such table. Add [sweep] and "market.settlement" = ["dual", "single"].'
            )
        if (count := math.prod(map(len, axes)) * options.replications) > MOST_VARIANTS:
            raise InputError(
                f"{count:,} variants is past the limit of {MOST_VARIANTS:,}. Use fewer values."
            )
    found = []
    settings = enumerate(product(*map(enumerate, axes)))
    for (setting, steps), replication in product(settings, range(options.replications)):
        values = {key: value for _, step in steps for key, value in step.items()}
        changes = dict(values)
        if options.replications > 1:
            values["replication"] = replication + 1
        if replication and isinstance(seed := values.get("seed", scenario.seed), int):
            changes["seed"] = seed + replication
            if options.block_days and not scenario.synthetic:
                changes["resample_days"] = options.block_days
        is_axial = not replication and sum(position > 0 for position, _ in steps) <= 1
        found.append(Variant(values, changes, is_axial, setting, replication))
    return found


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield dotted keys and their values. TOML reads unquoted dotted keys as nested tables."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _axis(text: str, values: Any) -> list[dict[str, Any]]:
    """Return the overrides for each step of one axis. Keys joined by commas change together."""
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
