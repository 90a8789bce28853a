"""Turn the option `--outage` into overrides of the scenario key `outages`.

The outage counts as known from the gate that is being bid. Earlier gates are simulated without it,
so that an intraday gate buys back what was sold before.
"""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from typing import Any

from markets.availability import Outage, read_time
from markets.calendar import today, utc_time
from markets.errors import InputError, located
from markets.settings import read_day_or_word, validated
from scenarios.loading import ScenarioLike, open_document
from scenarios.study import prepare_study
from simulator.bidding.gates import find_gate


def outage_overrides(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any],
    outage: tuple[str, str, float],
    day: str,
    gate: str,
    delivery: str | None,
) -> dict[str, Any]:
    """Return `overrides` with one more outage for every agent.

    `outage` is the start, the end and the MW that are out. The other parameters are those of `bid`.
    """
    document = open_document(scenario).changed(overrides)
    configured = document.scenario()
    with located("day"):
        delivery_day = read_day_or_word(day, today(configured.market.timezone))
    start, end, mw = outage
    with located("--outage"):
        times = {"start": _time(start, delivery_day), "end": _time(end, delivery_day)}
        entry = validated(Outage, times | {"mw": mw})
        if entry.start.date() > delivery_day or entry.end.date() < delivery_day:
            raise InputError(f"{start} to {end} does not touch {delivery_day}. Check the dates.")

    days = {"start": min(configured.start, delivery_day), "end": max(configured.end, delivery_day)}
    study = prepare_study(document.changed(days), may_end_early=True)
    with located(study.label):
        closes_s, _ = find_gate(
            study, gate, study.archive.calendar.day_number(delivery_day), delivery
        )
    added = {key: value.isoformat() for key, value in times.items()}
    declared = added | {"mw": mw, "issued": utc_time(closes_s).isoformat()}

    changes = {"producer.outages": [*(configured.producer.get("outages") or ()), declared]}
    for agent in configured.agents:
        if (own := (agent.model_extra or {}).get("outages")) is not None:
            changes[f"agents.{agent.name or agent.strategy_name}.outages"] = [*own, declared]
    kept = {key: value for key, value in overrides.items() if key not in changes}
    return kept | changes


def _time(text: str, day: date) -> datetime:
    """Return the time in `text`. A time of day, up to 24:00, is on the delivery day."""
    if clock := re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)", text.strip()):
        return datetime.combine(day, time()) + timedelta(hours=int(clock[1]), minutes=int(clock[2]))
    return read_time(text)
