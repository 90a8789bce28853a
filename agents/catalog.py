"""Strategies by name: windbid's own, and users' classes as `file.py:Class`."""

import inspect
import sys
import traceback
import types
from collections.abc import Mapping
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import create_model

from agents.agent import Agent
from markets.errors import InputError, suggest
from markets.settings import Settings

# Named, not imported, so that a run loads only the libraries of the strategies in it.
STRATEGIES: Mapping[str, str] = {
    "expected-value": "agents.expected_value:ExpectedValue",
    "quantile": "agents.quantile:Quantile",
    "newsvendor": "agents.newsvendor:Newsvendor",
    "regression": "agents.regression:Regression",
    "learned-policy": "agents.learned_policy:LearnedPolicy",
    "band": "agents.band:BandAgent",
    "price-taker": "agents.price_taker:PriceTaker",
    "price-maker": "agents.price_maker:PriceMaker",
    "replay": "agents.replay:Replay",
    "perfect-forecast": "agents.perfect_forecast:PerfectForecast",
    "perfect-foresight": "agents.perfect_foresight:PerfectForesight",
}


def strategy_file(name: str, folder: Path) -> Path | None:
    """The file that a user's strategy names, or None for any other name."""
    file, _, _ = name.rpartition(":")
    return folder / Path(file).expanduser() if file.endswith(".py") else None


def find_strategy(name: str, folder: Path) -> type[Agent]:
    """The class that `name` stands for. Files are relative to `folder`."""
    if name in STRATEGIES:
        module_name, class_name = STRATEGIES[name].split(":")
        built_in: type[Agent] = getattr(import_module(module_name), class_name)
        return built_in
    path = strategy_file(name, folder)
    if path is None:
        raise InputError(
            f"unknown strategy {name!r}. {suggest(name, STRATEGIES)} "
            'Name a class of your own as "file.py:Class".'
        )
    classes = {
        key: value
        for key, value in vars(_run_file(path)).items()
        if isinstance(value, type) and issubclass(value, Agent) and value is not Agent
    }
    class_name = name.rpartition(":")[2]
    if class_name not in classes:
        raise InputError(
            f"{path} has no class {class_name!r} that derives from agents.Agent. "
            + (suggest(class_name, classes) if classes else f"Write class {class_name}(Agent).")
        )
    return classes[class_name]


def settings_model(strategy: type[Agent]) -> type[Settings]:
    """The strategy's keys, read from the arguments of its constructor."""
    if inspect.isabstract(strategy):
        raise InputError(f"{strategy.__name__} cannot bid. Give it a method bid(self, gate).")
    return constructor_model(strategy)


def constructor_model(strategy: type) -> type[Settings]:
    """A table of settings with the arguments of a class's constructor."""
    try:
        parameters = inspect.signature(strategy, eval_str=True).parameters.values()
    except NameError:  # annotations that only a type checker can resolve
        parameters = inspect.signature(strategy).parameters.values()
    fields: dict[str, Any] = {
        p.name: (
            Any if p.annotation is p.empty or isinstance(p.annotation, str) else p.annotation,
            ... if p.default is p.empty else p.default,
        )
        for p in parameters
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }
    takes_any_key = any(p.kind is p.VAR_KEYWORD for p in parameters)
    extra = {"extra": "allow" if takes_any_key else "forbid"}
    return create_model(strategy.__name__, __base__=Settings, __cls_kwargs__=extra, **fields)


def describe_failure(error: BaseException, file: str | None) -> str:
    """An exception in one line, with the last place in `file` that it passed through."""
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} ({error.filename}, line {error.lineno}). Mend that line."
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename == file]
    place = f" ({file}, line {own[-1].lineno})" if own else ""
    if isinstance(error, InputError):
        return f"{error}{place}"
    return f"{type(error).__name__}: {error}{place}. Mend the agent's code or its settings."


def _run_file(path: Path) -> types.ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. The path is relative to the scenario file."
        ) from None
    # A name of its own, so that a user's agents.py cannot displace this package.
    module = types.ModuleType("windbid_user_" + sha256(bytes(path.resolve())).hexdigest()[:12])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    neighbours = str(path.resolve().parent)
    if neighbours not in sys.path:
        sys.path.append(neighbours)
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {path}: {describe_failure(error, str(path))}") from error
    return module
