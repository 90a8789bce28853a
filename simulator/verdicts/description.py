"""Describe what was simulated: the plant, the strategies and the market rules.

The report shows this description so that it can be read without the scenario file. `assumptions`
describes the data, the shocks and the price impact.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from markets.errors import listing
from markets.support import Support
from simulator.verdicts.assumptions import rules_text
from simulator.verdicts.baseline import has_no_farm

_MOST_PHRASES = 12
_STRATEGIES = {
    "expected-value": "bids the forecast",
    "quantile": "bids the production quantile that is optimal for past prices",
    "newsvendor": "corrects the forecast with features, and bids the least-cost quantile",
    "regression": "forecasts production by regression, and bids on its price forecast",
    "learned-policy": "learns its bid directly from past revenue",
    "band": "bids within a band around the forecast",
    "price-taker": "bids on its price forecast, as if it could not move the price",
    "price-maker": "bids on its price forecast, and allows for its price impact",
    "adaptive": "learns production and prices, and weights each model by its past gains",
    "replay": "replays a column of bids",
    "perfect-forecast": "looks ahead, and bids the true production",
    "perfect-foresight": "looks ahead, and bids with all prices known",
}
_CFD_DESIGNS = {
    ("volume", "capability"): (
        "A contract on capability pays on the available wind, whatever the farm delivers."
    ),
    ("reference", "month"): (
        "A monthly reference is the mean day-ahead price of the month's days in the data, up to "
        "the end of the run."
    ),
}
#: Strategies whose phrase is about wind, and so would be wrong for a stand-alone battery.
_WIND_STRATEGIES = ("expected-value", "quantile", "newsvendor", "regression", "band")


def description(info: Mapping[str, Any]) -> dict[str, str]:
    """Return a sentence for each topic, or nothing for a result that has no scenario."""
    if "scenario" not in info:
        return {}
    scenario = info["scenario"]
    agents = [scenario.get("producer", {}) | agent for agent in scenario["agents"]]
    names = [str(agent.get("name", agent["strategy"])) for agent in agents]
    if len(agents) > _MOST_PHRASES * 2:
        # Drop the numbers of copies, so that "farm-1" to "farm-50" are listed once, as "farm".
        names = [re.sub(r"-\d+$", "", name) for name in names]
    topics = {
        "Plant": _by_phrase(names, [_plant(agent, scenario) for agent in agents]),
        "Strategies": _by_phrase(names, map(_strategy, agents), is_named=True),
        "Rules": rules_text(_with_brief_support(scenario["market"])),
    }
    if designs := _cfd_designs(scenario["market"], agents):
        topics["Contracts for difference"] = designs
    if unconfirmed := info.get("unconfirmed"):
        topics["Unconfirmed rules"] = "; ".join(unconfirmed) + "."
    return topics


def _with_brief_support(market: Mapping[str, Any]) -> dict[str, Any]:
    """Return the market without the CfD keys that are at their defaults, or an unused scheme.

    Results of earlier releases lack those keys, and get the same description.
    """
    defaults = Support().model_dump(mode="json")
    support = defaults | market.get("support", {})
    if support == defaults:
        return {key: value for key, value in market.items() if key != "support"}
    for key, _ in _CFD_DESIGNS:
        if support[key] == defaults[key]:
            del support[key]
    return {**market, "support": support}


def _cfd_designs(market: Mapping[str, Any], agents: list[dict[str, Any]]) -> str:
    """Return a sentence for each design of CfD in the scenario, other than the ordinary one."""
    farms = [farm for agent in agents for farm in agent.get("farms") or ()]
    tables = [market, *market.get("changes", ()), *agents, *farms]
    schemes = [table.get("support") or {} for table in tables]
    return " ".join(
        sentence
        for (key, value), sentence in _CFD_DESIGNS.items()
        if any(scheme.get(key) == value for scheme in schemes)
    )


def _by_phrase(names: list[str], phrases: Iterable[str], *, is_named: bool = False) -> str:
    """Join the agents' phrases into one sentence, grouping agents that have the same phrase.

    If all agents have the same phrase, their names are left out unless `is_named` is true.
    """
    owners: dict[str, dict[str, None]] = defaultdict(dict)
    for name, phrase in zip(names, phrases, strict=True):
        owners[phrase][name] = None
    if len(owners) == 1 and not is_named:
        (phrase,) = owners
        return f"{phrase[0].upper()}{phrase[1:]}."
    parts = [f"{listing(agents)}: {phrase}" for phrase, agents in owners.items()]
    more = "; and more in run.json" if len(parts) > _MOST_PHRASES else ""
    return "; ".join(parts[:_MOST_PHRASES]) + more + "."


def _plant(agent: Mapping[str, Any], scenario: Mapping[str, Any]) -> str:
    parts = []
    farms = agent.get("farms")
    capacity_mw = agent.get("capacity", (scenario.get("synthetic") or {}).get("capacity"))
    if farms:
        parts.append(
            "the farms " + listing(f"{farm['name']} ({farm['capacity']:,g} MW)" for farm in farms)
        )
    elif capacity_mw:
        parts.append(f"a wind farm of {float(capacity_mw):,g} MW")
    if battery := agent.get("battery"):
        parts.append(f"a battery of {battery['power_mw']:,g} MW and {battery['energy_mwh']:,g} MWh")
    text = " and ".join(parts) or "a plant that the sweep sets"
    if limit_mw := agent.get("grid_limit_mw"):
        text += f", with a grid connection of {limit_mw:,g} MW"
    return text


def _strategy(agent: Mapping[str, Any]) -> str:
    strategy = agent["strategy"]
    if strategy in _WIND_STRATEGIES and has_no_farm(agent):
        phrase = "trades its battery's energy" if agent.get("battery") else "has no wind to bid"
    else:
        phrase = _STRATEGIES.get(strategy, f"runs your own code, {strategy}")
    return ", and ".join([phrase, *_additions(agent)])


def _additions(agent: Mapping[str, Any]) -> Iterator[str]:
    if agent.get("intraday") not in (None, "none"):
        yield f"trades intraday ({agent['intraday']})"
    if agent.get("dispatch"):
        yield f"dispatches its battery with the policy {agent['dispatch']!r}"
    if (reserves := agent.get("reserves")) and reserves.get("policy") != "none":
        yield "offers reserves" + (f" ({policy})" if (policy := reserves.get("policy")) else "")
    if agent.get("max_open_position") is not None:
        yield f"limits its open position to {agent['max_open_position']:.0%} of capacity"
