"""Resolution of the scenario's `[[agents]]` tables into one `AgentSpec` per agent.

This module loads each strategy's class, splits the table's keys between the strategy and the
producer, applies the defaults from `[producer]`, and expands `count` into copies. The simulator
creates its agents from the resulting specs.
"""

import inspect
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from agents import Agent
from agents.catalog import find_strategy, settings_model
from agents.producer import FarmEntry, Producer
from agents.trader import AgentWithControllers
from markets.errors import InputError, located
from markets.settings import Settings, refuse_unknown_keys, validated
from markets.user_code import describe_failure
from scenarios.schema import AgentEntry, Scenario

#: The original producer keys. These reach the producer even if a strategy has the same argument.
_FIRST_PRODUCER_KEYS = {"capacity", "data_capacity", "production", "forecast", "curtail", "group"}


@dataclass(frozen=True)
class AgentSpec:
    """The strategy, settings and plant from which one agent is created."""

    name: str
    strategy_name: str
    strategy: type[Agent]
    settings: Mapping[str, Any]
    producer: Producer
    #: The label of the agent's `[[agents]]` table, which all its copies share.
    entry: str

    @property
    def is_built_in(self) -> bool:
        """Whether the strategy is one of windbid's built-in strategies."""
        return self.strategy.__module__.startswith("agents.")

    @property
    def bids_itself(self) -> bool:
        """Whether the strategy is asked for bids.

        This is false for a built-in wind strategy whose producer has a battery but no farm.
        """
        return bool(
            self.producer.capacity
            or not self.is_built_in
            or issubclass(self.strategy, AgentWithControllers)
        )

    def new_agent(self) -> Agent:
        """Return a new instance of the strategy that shares no state with other instances."""
        with self.naming_errors("could not be created"):
            return self.strategy(**deepcopy(dict(self.settings)))

    @contextmanager
    def naming_errors(self, when: str) -> Iterator[None]:
        """Convert any exception in the `with` block into an `InputError` that names this agent.

        `when` follows the agent's name in the message, as in "could not be created".
        """
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self.failure(when, error) from error

    def failure(self, when: str, error: BaseException) -> InputError:
        """Return an `InputError` that describes an exception raised by this agent."""
        code = getattr(inspect.unwrap(self.strategy.bid), "__code__", None)
        file = None if self.is_built_in or code is None else code.co_filename
        return InputError(f"agent {self.name!r} {when}: {describe_failure(error, file)}")


def agent_specs(scenario: Scenario, folder: Path) -> list[AgentSpec]:
    """Return one spec per agent, in the scenario's order and with copies expanded.

    Strategy files are looked up relative to `folder`.
    """
    with located("producer"):
        refuse_unknown_keys(scenario.producer, Producer.model_fields)
    specs: list[AgentSpec] = []
    sums: dict[tuple[FarmEntry, ...], str] = {}

    @cache  # many tables may name the same strategy file
    def load(given: str | type[Agent]) -> tuple[type[Agent], type[Settings]]:
        strategy = find_strategy(given, folder) if isinstance(given, str) else given
        return strategy, settings_model(strategy)

    for entry in scenario.agents:
        with located(f"agent {entry.label!r}"):
            strategy, model = load(entry.strategy)
            settings, producer = _resolve(entry, scenario, model)
        if producer.curtail and producer.min_price is None and strategy.stops_when_it_may:
            producer = producer.model_copy(update={"min_price": "auto"})
        if producer.is_sum:
            producer = _with_summed_columns(producer, sums)
        for name in _names_of_copies(entry):
            plant = _with_number(producer, len(specs) + 1)
            specs.append(
                AgentSpec(name, entry.strategy_name, strategy, settings, plant, entry.label)
            )
    name, uses = Counter(spec.name for spec in specs).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} agents are called {name!r}. Give each its own name.")
    return specs


def _names_of_copies(entry: AgentEntry) -> list[str]:
    if entry.count == 1:
        return [entry.label]
    return [f"{entry.label}-{copy}" for copy in range(1, entry.count + 1)]


def _with_summed_columns(producer: Producer, sums: dict[tuple[FarmEntry, ...], str]) -> Producer:
    """Return the portfolio with its columns set to the sums over its farms.

    `sums` records the name given to each set of farms, so that identical portfolios share columns.
    """
    name = sums.setdefault(producer.farms, f"portfolio{len(sums) + 1}")
    columns = {"production": f"{name}_production", "forecast": f"{name}_forecast"}
    return producer.model_copy(update=columns | {"data_capacity": None})


def _with_number(producer: Producer, number: int) -> Producer:
    """Return the producer with `{n}` in its column names replaced by the agent's number."""
    columns = {"production": producer.production, "forecast": producer.forecast}
    if producer.available_share:
        columns["available_share"] = producer.available_share
    return producer.model_copy(
        update={k: v.replace("{n}", str(number)) for k, v in columns.items()}
    )


def _resolve(
    entry: AgentEntry, scenario: Scenario, model: type[Settings]
) -> tuple[dict[str, Any], Producer]:
    """Return the validated strategy settings and the producer for one `[[agents]]` table."""
    keys = entry.model_extra or {}
    if model.model_config["extra"] == "forbid":
        refuse_unknown_keys(
            keys, [*model.model_fields, *Producer.model_fields, *AgentEntry.model_fields]
        )
    # If a newer producer key has the same name as a strategy's argument, the strategy gets the
    # value, so that existing strategies keep working.
    claimed_by_strategy = model.model_fields.keys() - _FIRST_PRODUCER_KEYS
    producer_keys = Producer.model_fields.keys() - claimed_by_strategy
    plant = scenario.producer | {key: keys[key] for key in keys if key in producer_keys}
    # `farms` and `capacity` are alternatives, and the agent's choice overrides [producer].
    if "farms" in keys and "capacity" not in keys:
        plant.pop("capacity", None)
    elif "capacity" in keys and "farms" not in keys:
        plant.pop("farms", None)
    if scenario.synthetic and isinstance(farms := plant.get("farms"), list):
        size = {"data_capacity": scenario.synthetic.capacity}
        plant["farms"] = [size | farm if isinstance(farm, dict) else farm for farm in farms]
    elif scenario.synthetic:
        size_mw = scenario.synthetic.capacity
        plant = {"capacity": size_mw, "data_capacity": size_mw} | plant
    if plant.get("battery") and not plant.get("farms"):
        plant.setdefault("capacity", 0)
    if "capacity" not in plant and not plant.get("farms"):
        raise InputError("it has no capacity. Add capacity, in MW, under [producer].")
    strategy_keys = {
        key: value
        for key, value in (plant | keys).items()
        if key in model.model_fields or key not in Producer.model_fields
    }
    return dict(validated(model, strategy_keys)), validated(Producer, plant)
