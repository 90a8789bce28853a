"""Application of a scenario's `[[shocks]]` to the data, for stress tests.

Shocks change production and prices but never forecasts, so agents cannot anticipate them. Their
keys are documented in `scenarios.schema.Shock`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.producer import Producer
from markets.arrays import Bools, Floats
from markets.errors import InputError, listing, located, suggest
from markets.imbalance.balancing import SCARCITY
from markets.imbalance.price_rules import BALANCING_PRICES
from markets.information import Archive
from markets.market import Market
from markets.settings import HOUR_S
from scenarios.schema import Scenario, Shock

#: The keys that each kind of shock accepts, in addition to the common ones.
SHOCK_KEYS = {
    "forecast-error": ("scale", "bias", "production"),
    "outage": ("share", "production"),
    "storm": ("share", "above", "production"),
    "price-spikes": ("size",),
    "negative-prices": ("price",),
    "scarce-reserves": ("scale",),
}
_COMMON = ("kind", "start", "end", "probability")


def shocked(archive: Archive, scenario: Scenario, producers: Sequence[Producer]) -> Archive:
    """Return the archive with the scenario's shocks applied in order.

    The original values of changed production columns are kept in `Archive.unshocked`.
    """
    original = archive
    for number, shock in enumerate(scenario.shocks, 1):
        with located(f"shocks[{number}]"):
            if extra := sorted(shock.model_fields_set - {*_COMMON, *SHOCK_KEYS[shock.kind]}):
                raise InputError(
                    f"{shock.kind} takes no {extra[0]}. It takes {listing(SHOCK_KEYS[shock.kind])}."
                )
            hit = _hit_periods(archive, scenario, shock, number)
            data = archive.values
            if "production" in SHOCK_KEYS[shock.kind]:
                changed = _production(data, shock, producers)
                unshocked = {name: original.columns[name].values for name in changed}
                archive = replace(archive, unshocked={**archive.unshocked, **unshocked})
            else:
                _refuse_simulated_prices(archive, shock)
                changed = _prices(data, shock, archive.market)
            archive = archive.with_values(
                {
                    name: np.where(hit, values, data.get(name, 1.0))
                    for name, values in changed.items()
                }
            )
    return archive


def _hit_periods(archive: Archive, scenario: Scenario, shock: Shock, number: int) -> Bools:
    """Return a mask of the periods that the shock affects.

    Whole hours are drawn from a separate random stream for each shock, so that all variants of a
    scenario are affected in the same hours.
    """
    calendar = archive.calendar
    start = shock.start or scenario.start
    end = shock.end or scenario.end
    first, last = calendar.day_number(start), calendar.day_number(end)
    within = (calendar.day_of >= first) & (calendar.day_of <= last)
    if not within.any():
        raise InputError(f"{start} to {end} is outside this run. Check the shock's start and end.")
    hour = np.maximum(calendar.start_s - calendar.start_s[within.argmax()], 0) // HOUR_S
    draws = np.random.default_rng([scenario.seed, number]).random(hour[-1] + 1)
    return np.asarray(within & (draws[hour] < shock.probability))


def _production(
    data: dict[str, Floats], shock: Shock, producers: Sequence[Producer]
) -> dict[str, Floats]:
    """Return the production columns as they would be if the shock affected every period."""
    plants = {producer.production: producer for producer in producers}
    if shock.production and shock.production not in plants:
        raise InputError(
            f"no agent produces {shock.production!r}. {suggest(shock.production, plants)}"
        )
    changed = {}
    for name in [shock.production] if shock.production else plants:
        plant = plants[name]
        real_mw = data[name]
        size_mw = plant.data_capacity or plant.capacity
        if shock.kind == "forecast-error":
            error_mw = np.nan_to_num(real_mw - data[plant.find("forecast", data)])
            moved_mw = real_mw + (shock.scale - 1) * error_mw + shock.bias * size_mw
            changed[name] = np.clip(moved_mw, np.minimum(real_mw, 0), np.maximum(real_mw, size_mw))
        else:
            is_cut = real_mw > (shock.above * size_mw if shock.kind == "storm" else 0)
            changed[name] = real_mw * (1 - shock.share * is_cut)
    return changed


def _prices(data: dict[str, Floats], shock: Shock, market: Market) -> dict[str, Floats]:
    """Return the price columns as they would be if the shock affected every period."""
    intraday = [venue.price for venue in market.intraday]
    activated = [venue.energy_price for venue in market.reserves if venue.energy_price]
    activated += [venue.weighted_price_column for venue in market.reserves]
    day_ahead = data.get("day_ahead_price", np.full(1, np.nan))
    names = [name for name in (*BALANCING_PRICES, *activated) if name in data]
    if shock.kind == "price-spikes":
        return {name: data[name] + shock.size for name in names}
    if shock.kind == "negative-prices":
        drop = np.fmin(shock.price - day_ahead, 0)
        return {
            name: data[name] + drop
            for name in ("day_ahead_price", *names, *intraday)
            if name in data
        }
    scarcity = data.get(SCARCITY, np.ones(len(day_ahead))) * shock.scale
    widened = {name: day_ahead + shock.scale * (data[name] - day_ahead) for name in names}
    return widened | {SCARCITY: scarcity}


def _refuse_simulated_prices(archive: Archive, shock: Shock) -> None:
    """Raise `InputError` if the shock would change prices that a simulated market sets."""
    if archive.market.balancing.clears and shock.kind != "negative-prices":
        raise InputError(
            f"the balancing market makes the prices that {shock.kind} would change. Change the "
            "offers of market.balancing instead, with `changes` for a part of the run."
        )
    auction = archive.market.auction
    if auction and (shock.kind == "negative-prices" or auction.balancing == "merit-order"):
        raise InputError(
            f"the auction makes the prices that {shock.kind} would change. "
            "Change its demand or its merit order instead."
        )
