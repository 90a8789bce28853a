"""Name the baseline agent in verdicts and charts.

An agent's name can read badly in a sentence ("earns more than expected"), so the baseline is
described by what it does wherever that is possible.
"""

from collections.abc import Mapping
from typing import Any

_STRATEGY_PHRASES = {
    "expected-value": "bidding the forecast",
    "perfect-forecast": "bidding the true production",
    "perfect-foresight": "bidding with hindsight",
    "replay": "the replayed bids",
}
_ADDITIONS = ("production_model", "battery", "intraday", "min_price", "reserves")


def baseline_words(info: Mapping[str, Any], *, names_lone_battery: bool = True) -> str:
    """Return a phrase for the baseline (the first agent), such as "bidding the forecast".

    The agent's name is added in brackets if the strategy alone does not identify the agent. The
    name replaces the phrase if the strategy has none, or if there is no wind farm to bid for.
    `names_lone_battery=False` leaves out that last case, as earlier releases' chart titles did.
    """
    scenario = info["scenario"]
    baseline, *others = scenario["agents"]
    strategy = baseline["strategy"]
    name = baseline["name"]
    is_lone_battery = has_no_farm(scenario.get("producer", {}) | baseline)
    if strategy not in _STRATEGY_PHRASES or (is_lone_battery and names_lone_battery):
        return f"the baseline {name!r}"
    has_additions = any(baseline.get(key) not in (None, "none") for key in _ADDITIONS)
    shares_strategy = any(other["strategy"] == strategy for other in others)
    if has_additions or baseline.get("curtail") or shares_strategy:
        return f"{_STRATEGY_PHRASES[strategy]} ({name})"
    return _STRATEGY_PHRASES[strategy]


def has_no_farm(agent: Mapping[str, Any]) -> bool:
    """Return whether a stored agent has no wind capacity, as with a stand-alone battery."""
    return agent.get("capacity") == 0 and not agent.get("farms")
