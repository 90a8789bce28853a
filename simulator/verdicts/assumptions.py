"""Describe the assumptions behind a result, from the scenario stored with it.

The report lists them: market rules, price impact, shocks, data and seed. This module also names
swept keys and values for the verdicts of sweeps and equilibria. `description` covers the plant and
the strategies.
"""

import re
from collections.abc import Mapping
from typing import Any

from markets.errors import counted
from markets.market import Market
from scenarios.shocks import SHOCK_KEYS

_MOST_FILES = 6
_UNITS = {
    **dict.fromkeys(
        (
            "imbalance_fee",
            "production_fee",
            "price",
            "size",
            "markup",
            "mean_price",
            "trading_cost",
            "lost_load_price",
        ),
        "{money}/MWh",
    ),
    **dict.fromkeys(
        ("price_floor", "price_cap", "imbalance_price_floor", "imbalance_price_cap"), "{money}/MWh"
    ),
    **dict.fromkeys(("capacity", "data_capacity", "demand", "mean_demand"), "MW"),
    "energy_mwh": "MWh",
    **dict.fromkeys(("lot_mw", "power_mw", "grid_limit_mw", "max_volume_mw"), "MW"),
    **dict.fromkeys(("price_impact", "beta"), "per MW"),
    **dict.fromkeys(
        ("tolerance_band", "max_bid_deviation", "max_open_position", "risk_limit", "bias"),
        "of capacity",
    ),
}
#: Keys whose `key_words` read as a noun phrase. Sentences quote any other key as it is written.
_KEYS_WITH_PLAIN_NAMES = re.compile(
    r"market\.(settlement|gate_closure|imbalance_period|(imbalance|production)_fee|tolerance_band"
    r"|penalty_factor|price_impact|(imbalance_)?price_(floor|cap)|support\.scheme)"
    r"|agents\.[^\W\d][\w-]*\.(count|capacity)"
)
#: Market keys that `rules_text` does not list, because they are described separately.
_DESCRIBED_SEPARATELY = (
    "settlement",
    "period",
    "gate_closure",
    "timezone",
    "currency",
    "price_impact",
    "interaction",
    "intraday",
    "reserves",
)


def settlement_text(market: dict[str, Any]) -> str:
    """Return a stored market's settlement rules in time order, as in 'dual, then single'."""
    tables = (market, *market["changes"])
    return ", then ".join(table["settlement"] for table in tables if "settlement" in table)


def assumptions(info: Mapping[str, Any]) -> dict[str, str]:
    """Return a sentence or two for each topic, such as "Data", given a result's manifest."""
    files = ", ".join(info["inputs"]) or "tables given in Python"
    if len(info["inputs"]) > _MOST_FILES:
        files = f"{len(info['inputs']):,} files, which run.json lists"
    if "scenario" not in info:
        return {"Data": "Synthetic." if info["synthetic"] else f"From {files}."}
    scenario = info["scenario"]
    market = scenario["market"]
    data = "A synthetic market" if scenario.get("synthetic") else f"From {files}"
    data += f", {scenario['start']} to {scenario['end']}"
    if block := scenario.get("resample_days"):
        data += f", shuffled in blocks of {counted(block, 'day')}"
    credits = (source.get("credit") for source in scenario.get("data", ()))
    data = ". ".join([data, *dict.fromkeys(filter(None, credits))])
    shocks = [_shock(shock, info["format_version"]) for shock in scenario["shocks"]]
    topics = {}
    if market.get("intraday"):
        topics["Intraday"] = " ".join(map(_venue, market["intraday"]))
    if market.get("reserves"):
        topics["Reserves"] = " ".join(map(_reserve, market["reserves"]))
    topics |= {
        "Price impact": _impact(market),
        "Shocks": "; ".join(shocks) + "." if shocks else "None.",
        "Data": data + ".",
        "Seed": f"{scenario['seed']}.",
    }
    if swept := [_plain_name(key, scenario) or key for key in info.get("keys", ())]:
        topics["Swept"] = f"The variants replace these settings: {'; '.join(swept)}."
    return topics


def key_words(key: str, scenario: Mapping[str, Any]) -> tuple[str, str]:
    """Return a short label for a dotted scenario key, and the key's unit (which may be empty).

    The label is for axes, table headings and chart titles. It may not be grammatical, so use
    `setting_text` in sentences.
    """
    parts = key.split(".")
    table = parts[0] if len(parts) > 1 else ""
    path = parts[1:-1]
    name = parts[-1]
    words = re.sub("_mwh?$", "", name).replace("_", " ")
    unit = _UNITS.get(name, "").format(money=scenario["market"]["currency"])
    if table == "agents":
        owner = ".".join(path).replace("*", "every agent").replace(".battery", "'s battery")
        return (f"number of {owner} agents" if name == "count" else f"{words} of {owner}"), unit
    if path[:1] == ["intraday"]:
        return ("intraday gate closure" if name == "closes" else f"intraday {words}"), unit
    if table == "shocks" and path and path[0].isdecimal():
        shocks = scenario["shocks"][int(path[0]) - 1 :]
        kind = shocks[0]["kind"] if shocks else "swept"
        return f"{words} of the {kind} shock", unit
    if name == "settlement":
        words = "settlement rule"
    qualifiers = [part.replace("_", " ") for part in path if not part.isdecimal() and part != "*"]
    return " ".join([*qualifiers, words]), unit


def value_text(value: Any) -> str:
    """Format a swept value, with up to six significant digits for a float."""
    return f"{value:,.6g}" if isinstance(value, float) else str(value)


def toml_value_text(value: Any) -> str:
    """Format a swept value like `value_text`, but write true and false as a scenario file does."""
    text = value_text(value)
    return text.lower() if text in ("True", "False") else text


def setting_text(key: str, value: Any, scenario: Mapping[str, Any]) -> str:
    """Return a phrase for a key and its value that can follow "With" in a sentence.

    Common keys get a plain name, as in "the imbalance fee set to 1.5 EUR/MWh". Any other key is
    quoted, as in "market.history_has_producer = true".
    """
    text = toml_value_text(value)
    _, unit = key_words(key, scenario)
    is_number = re.fullmatch(r"-?\d[\d,.e+-]*", text)
    if unit and is_number:
        text += f" {unit}"
    if name := _plain_name(key, scenario):
        return f"the {name} set to {text}"
    return f"{key} = {text}"


def _plain_name(key: str, scenario: Mapping[str, Any]) -> str | None:
    return key_words(key, scenario)[0] if _KEYS_WITH_PLAIN_NAMES.fullmatch(key) else None


def rules_text(market: Mapping[str, Any]) -> str:
    """Return a stored market's rules in one sentence, listing every key that is not at default."""
    defaults = Market().model_dump(mode="json")
    settlement = settlement_text(dict(market)).capitalize()
    clauses = [
        f"{settlement} settlement in periods of {market['period']}",
        f"day-ahead gate closure at {str(market['gate_closure'])[:5]} {market['timezone']}",
    ]
    for key, value in market.items():
        is_default = _without_none(value) == _without_none(defaults.get(key))
        if key not in _DESCRIBED_SEPARATELY and not is_default:
            clauses.append(f"{key.replace('_', ' ')}: {_text(value)}")
    return "; ".join(clauses) + "."


def _impact(market: Mapping[str, Any]) -> str:
    if any(market.get("balancing", {}).get(key) for key in ("up", "down", "offers")):
        text = "The balancing price is cleared from offers, at the net imbalance."
    elif (market.get("auction") or {}).get("balancing") == "merit-order":
        text = "Imbalances move the price along the auction's merit order."
    elif market.get("ladder"):
        text = "Imbalances move the price along a ladder of reserves."
    elif market["price_impact"] == "estimated":
        text = "The price impact is estimated from the data."
    elif market["price_impact"]:
        text = f"The balancing price moves by {market['price_impact']:.3g} for each MW of surplus."
    else:
        text = "None: no bid moves the balancing price."
    is_shared = market["interaction"] == "shared"
    if is_shared:
        return f"{text} All agents share one market."
    return f"{text} Each agent is simulated in a separate copy of the market."


def _venue(venue: Mapping[str, Any]) -> str:
    text = f"{venue['name']} closes {venue['closes']} and trades at {venue['price']}"
    given = {key: venue[key] for key in ("trading_cost", "price_impact") if venue.get(key)}
    limits = ("max_volume_mw", "product", "start", "end")
    given |= {key: venue[key] for key in limits if venue.get(key) is not None}
    return f"{text} ({_text(given)})." if given else f"{text}."


def _reserve(venue: Mapping[str, Any]) -> str:
    given = {key: value for key, value in venue.items() if key not in ("name", "closes")}
    return f"{venue['name']} closes {venue['closes']} ({_text(given)})."


def _shock(shock: Mapping[str, Any], format_version: int) -> str:
    keys = [*SHOCK_KEYS[shock["kind"]], "start", "end"]
    # Format 1 stored a probability of 1 for price spikes that used the default, so omit it there.
    if format_version > 1 or shock["kind"] != "price-spikes":
        keys.append("probability")
    return f"{shock['kind']} ({_text({key: shock.get(key) for key in keys})})"


def _without_none(value: Any) -> Any:
    return {k: v for k, v in value.items() if v is not None} if isinstance(value, dict) else value


def _text(value: Any) -> str:
    """Format a stored setting, which may be a nested table or list, on one line."""
    if isinstance(value, dict):
        return ", ".join(
            f"{key.replace('_', ' ')} {_text(item)}" for key, item in _without_none(value).items()
        )
    if isinstance(value, list):
        return ", ".join(
            f"({_text(item)})" if isinstance(item, list | dict) else _text(item) for item in value
        )
    return f"{value:g}" if isinstance(value, float) else str(value)
