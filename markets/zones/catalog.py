"""Look-up of a bidding zone's rules for the days of a run.

The rules come from the TOML files in this package. `with_zone_rules` merges them into the
scenario's `[market]` table before `Market` validates it. Keys set by the user take precedence.
"""

import tomllib
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from markets.settings import duration_s, one_of, read_day

_FOLDER = Path(__file__).parent


class ZoneRule(NamedTuple):
    """Values of `[market]` keys that apply from the day `start`, with their source.

    `confirmed` is True if the values were checked against the publisher's website or data.
    """

    start: date
    keys: dict[str, Any]
    source: str
    confirmed: bool
    note: str

    @property
    def text(self) -> str:
        """The rule's keys, values and start day, formatted for messages."""
        keys = ("the venues" if k == "intraday" else f"{k} = {v}" for k, v in self.keys.items())
        return ", ".join(keys) + (f" from {self.start}" if self.start > date.min else "")


@cache
def _zones() -> dict[str, list[ZoneRule]]:
    zones: dict[str, list[ZoneRule]] = defaultdict(list)
    for path in sorted(_FOLDER.glob("*.toml")):
        file = tomllib.loads(path.read_text("utf-8"))
        for rule in file["rules"]:
            for zone in rule.get("zones", file["zones"]):
                parts = rule["keys"], rule["source"], rule["confirmed"], rule.get("note", "")
                zones[zone].append(ZoneRule(rule.get("start", date.min), *parts))
    return {
        zone: sorted(rules, key=lambda rule: rule.start) for zone, rules in sorted(zones.items())
    }


def zone_names() -> list[str]:
    """Return the valid values of `market.zone`, sorted."""
    return list(_zones())


def zone_name(text: str) -> str:
    """Return the standard spelling of a zone's name. Raise `InputError` for an unknown zone."""
    return one_of(_zones())(text.strip().upper().replace("_", "-"))


def rules_in_force(given: Mapping[str, Any], start: date, end: date) -> list[ZoneRule]:
    """Return the zone's rules that apply on any day from `start` to `end`.

    `given` is the user's `[market]` table. Keys that it sets are removed from the rules.
    """
    rules = [rule for rule in _zones()[zone_name(given["zone"])] if rule.start <= end]
    found = []
    for rule in rules:
        replaced = {
            key for later in rules if rule.start < later.start <= start for key in later.keys
        }
        changed = {
            key
            for change in given.get("changes", ())
            if read_day(change["start"]) <= max(rule.start, start)
            for key in change
        }
        overridden = {*given, *replaced, *changed}
        keys = {key: value for key, value in rule.keys.items() if key not in overridden}
        if keys:
            found.append(rule._replace(keys=keys))
    return found


def with_zone_rules(given: Mapping[str, Any], start: date, end: date) -> dict[str, Any]:
    """Return the `[market]` table `given` with the zone's rules from `start` to `end` added.

    Rules that begin after `start` become entries of `changes`. The history before `start` uses the
    rules in force on `start`.
    """
    rules = rules_in_force(given, start, end)
    base = {key: value for rule in rules if rule.start <= start for key, value in rule.keys.items()}
    changes = [{"start": rule.start, **rule.keys} for rule in rules if rule.start > start]
    user_changes = list(given.get("changes", ()))
    tables = (base, *changes, given, *user_changes)
    periods = [table["imbalance_period"] for table in tables if table.get("imbalance_period")]
    period = given.get("period") or min(periods or ["1h"], key=duration_s)
    for table in (base, *changes):  # imbalance cannot be settled finer than the user's period
        if "imbalance_period" in table:
            table["imbalance_period"] = max(table["imbalance_period"], period, key=duration_s)
    return base | {"period": period} | dict(given) | {"changes": [*changes, *user_changes]}
