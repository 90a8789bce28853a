"""Finds the strategy class that a scenario names, and the keys that the class accepts.

A name is either a built-in strategy from `agents.strategies`, or a user's class written as
`file.py:Class`.
"""

import inspect
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

from agents.agent import Agent
from markets.errors import InputError, suggest
from markets.settings import Settings
from markets.user_code import code_file, constructor_model, load_class

# The classes are imported on demand, so a run loads only the libraries that it needs.
STRATEGIES: Mapping[str, str] = {
    "expected-value": "agents.strategies.expected_value:ExpectedValue",
    "quantile": "agents.strategies.quantile:Quantile",
    "newsvendor": "agents.strategies.newsvendor:Newsvendor",
    "regression": "agents.strategies.regression:Regression",
    "learned-policy": "agents.strategies.learned_policy:LearnedPolicy",
    "band": "agents.strategies.band:BandAgent",
    "price-taker": "agents.strategies.price_taker:PriceTaker",
    "price-maker": "agents.strategies.price_maker:PriceMaker",
    "adaptive": "agents.strategies.adaptive:Adaptive",
    "replay": "agents.strategies.replay:Replay",
    "perfect-forecast": "agents.strategies.perfect_forecast:PerfectForecast",
    "perfect-foresight": "agents.strategies.perfect_foresight:PerfectForesight",
}


def find_strategy(name: str, folder: Path) -> type[Agent]:
    """Return the strategy class for a built-in name or a `file.py:Class` reference.

    A relative file path is resolved from `folder`. An unknown name raises `InputError`.
    """
    if name in STRATEGIES:
        module_name, class_name = STRATEGIES[name].split(":")
        built_in: type[Agent] = getattr(import_module(module_name), class_name)
        return built_in
    path = code_file(name, folder)
    if path is None:
        raise InputError(
            f"unknown strategy {name!r}. {suggest(name, STRATEGIES)} "
            'Name a class of your own as "file.py:Class".'
        )
    return load_class(path, name, Agent)  # type: ignore[type-abstract]


def settings_model(strategy: type[Agent]) -> type[Settings]:
    """Return a model that validates the strategy's keys, built from its constructor's arguments."""
    if inspect.isabstract(strategy):
        raise InputError(f"{strategy.__name__} cannot bid. Give it a method bid(self, gate).")
    return constructor_model(strategy)
