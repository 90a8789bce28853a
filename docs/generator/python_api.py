"""The page of the Python API, from the four packages' exports."""

import ast
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from source import attribute_comments, definition, one_line, own_classes, table

import agents
import markets
import scenarios
import simulator
from markets.settings import Settings

# Whatever the manual names becomes public API, so these internal members are left out.
_UNSUPPORTED = {
    "Agent": {"default_intraday", "default_dispatch", "stops_when_it_may"},
    "Gate": {"timetable", "of_plant", "published_periods"},
    "IntradayGate": {
        "latest",
        "earlier_gates",
        "battery_mw",
        "wind_position_mw",
        "deliverable_mw",
        "metered_periods",
    },
    "ReserveGate": {"latest", "earlier_forecast"},
    "Simulation": {"sent_orders", "state", "on_day", "on_event"},
}
_MADE_BY_USERS = ("Bid", "Curves", "ReserveOffer", "Simulation", "BiddingEnv")


def parts() -> Iterator[str]:
    yield "# Python API"
    yield (
        "The names on this page are supported, and keep working in later releases. "
        "Everything else in the four packages may change."
    )
    shown: dict[Any, str] = {}
    for package in (simulator, agents, markets, scenarios):
        yield f"## {package.__name__}"
        names = [*package.__all__, "BiddingEnv"] if package is simulator else package.__all__
        for name in sorted(names, key=str.swapcase):
            item, full_name = getattr(package, name), f"{package.__name__}.{name}"
            yield f"### {full_name}"
            if item in shown:
                yield f"This is the same as `{shown[item]}`."
            else:
                yield from _entry(item)
            shown.setdefault(item, full_name)


def _entry(item: Any) -> Iterator[str]:
    if inspect.isfunction(item) or item.__name__ in _MADE_BY_USERS:
        yield f"```text\n{_call(item.__name__, item)}\n```"
    yield from _docstring(inspect.getdoc(item) or "")
    if inspect.isclass(item) and issubclass(item, Settings):
        yield "Its attributes are [the keys](keys.md) of that table."
    elif inspect.isclass(item) and (members := _members(item)):
        yield table(["Member", "Meaning"], members.values())


def _docstring(text: str) -> Iterator[str]:
    """Its prose, with each section of parameters as a table, and examples as code."""
    prose, *sections = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.M)
    yield prose.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Parameters":
            entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", body, flags=re.M)
            yield table(["Parameter", "Meaning"], [[f"`{n}`", one_line(t)] for n, t in entries])
        elif title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
        else:
            yield f"**{title}.** {one_line(body)}"


def _call(name: str, item: Any) -> str:
    parameters = (
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    )
    return f"{name}{inspect.Signature(list(parameters))}"


def _members(cls: type) -> dict[str, list[str]]:
    """Those of a private base count too. An exported base has its own entry."""
    members = {}
    for base in (b for b in own_classes(cls) if b is cls or b.__name__.startswith("_")):
        for name, text in attribute_comments(base).items():
            members[name] = [f"`{name}`", text]
        for node in definition(base)[0].body:
            if isinstance(node, ast.FunctionDef) and (text := ast.get_docstring(node)):
                member = vars(base)[node.name]
                is_value = isinstance(member, property | cached_property)
                usage = node.name if is_value else _call(node.name, member)
                members[node.name] = [f"`{usage}`", one_line(text)]
    hidden = _UNSUPPORTED.get(cls.__name__, set())
    return {n: row for n, row in members.items() if not n.startswith("_") and n not in hidden}
