"""A battery's reserve offer before its day-ahead schedule is fixed.

The linear program plans the schedule and the offers together, because they compete for the same
power and the same stored energy.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.models.solver import Model, weighted_sum
from agents.models.storage import Storage
from markets.arrays import Floats
from markets.headroom.storage import Backing, StorageHeadroom
from markets.venues.products import DOWN, UP, Blocks

#: The penalty per MWh of shortfall on earlier commitments. It exceeds the value of any new offer.
_SHORTFALL_COST = 1e5


class Candidate(NamedTuple):
    """A reserve product that the battery can offer. Arrays have a value for each period."""

    blocks: Blocks
    backing: Backing
    most_mw: Floats
    #: The expected revenue per MW and hour.
    value: Floats


class _Offer(NamedTuple):
    """The variable of one candidate's MW in one step."""

    variable: Any
    backing: Backing


def best_battery_offer_mw(
    headroom: StorageHeadroom,
    periods: slice,
    steps: Blocks,
    start_mwh: float,
    candidates: Sequence[Candidate],
    energy_price: Floats | None,
) -> Floats:
    """Return the best offer of the first candidate, in MW by period.

    Parameters
    ----------
    headroom
        The battery, with its earlier commitments.
    periods, steps
        The periods to plan, and their division into the model's time steps.
    start_mwh
        The state of charge at their start.
    candidates
        The product on offer now, followed by those of later gates.
    energy_price
        The expected day-ahead price of each period. With None, only the offers have a value.
    """
    battery = headroom.battery
    step_h = headroom.hours * int(steps.sizes[0])
    model = Model()
    model.skip_preparation()
    storage = Storage(model, battery, len(steps), step_h)
    model.bound(storage.stored[0], start_mwh, start_mwh)

    costs: dict[Any, float] = {}
    offers: list[list[_Offer]] = [[] for _ in range(len(steps))]
    variables = []
    for candidate in candidates:
        firsts = candidate.blocks.firsts
        by_block = [model.variable(0, most_mw) for most_mw in candidate.most_mw[firsts].tolist()]
        earnings = headroom.hours * np.add.reduceat(candidate.value, firsts)
        costs |= zip(by_block, (-earnings).tolist(), strict=True)
        for step, block in enumerate(firsts.searchsorted(steps.firsts, "right") - 1):
            offers[step].append(_Offer(by_block[block], candidate.backing))
        variables.append(by_block)

    shortfalls = _require_backing(model, storage, headroom, periods, steps, offers)
    costs |= dict.fromkeys(shortfalls, _SHORTFALL_COST)
    if energy_price is not None:
        price = steps.mean(energy_price)[steps.firsts]
        costs |= zip(storage.charge, (step_h * price).tolist(), strict=True)
        costs |= zip(
            storage.discharge, (step_h * (battery.wear_cost - price)).tolist(), strict=True
        )
        costs[storage.stored[-1]] = -float(price.mean()) * battery.discharge_efficiency
    model.minimise(weighted_sum(np.array(list(costs.values())), list(costs)))
    return candidates[0].blocks.spread(model.solve().of(variables[0]))


def _require_backing(
    model: Model,
    storage: Storage,
    headroom: StorageHeadroom,
    periods: slice,
    steps: Blocks,
    offers: Sequence[Sequence[_Offer]],
) -> list[Any]:
    """Reserve power and energy for commitments and offers. Return the shortfall variables (MWh)."""
    battery = headroom.battery
    rows = headroom.rows(periods)

    def highest(by_period: Floats) -> list[float]:
        by_step: list[float] = np.maximum.reduceat(by_period[rows], steps.firsts).tolist()
        return by_step

    ends = rows.start + steps.firsts + steps.sizes
    floor_mwh, ceiling_mwh = (edge[ends].tolist() for edge in headroom.physical_range)
    for stored, least, most in zip(storage.stored[1:], floor_mwh, ceiling_mwh, strict=True):
        model.bound(stored, least, most)
    shortfalls = [model.variable() for _ in offers]
    backed_mwh = headroom.backed_mwh(offers[0][0].backing)

    # Each direction is written with the stored energy counted from that direction's limit.
    for side, direction in enumerate((DOWN, UP)):
        flows = storage.discharge if direction == UP else storage.charge
        limit_mwh = 0.0 if direction == UP else battery.energy_mwh
        end_limits_mwh = floor_mwh if direction == UP else ceiling_mwh
        mwh_per_mwh = abs(battery.change_mwh(direction, 1))
        reserved_mw = highest(headroom.reserved.mw[side])
        reserved_mwh = highest(backed_mwh[side])
        callable_mwh = highest(headroom.reserved.callable_mwh[side])
        for step, all_offers in enumerate(offers):
            direction_offers = [
                offer for offer in all_offers if direction in offer.backing.directions
            ]
            if not direction_offers and not reserved_mw[step]:
                continue
            power = {flows[step]: -1.0} | {offer.variable: -1.0 for offer in direction_offers}
            model.require_at_least(power, min(reserved_mw[step] - battery.power_mw, 0))
            energy = {
                offer.variable: -offer.backing.hours * mwh_per_mwh for offer in direction_offers
            }
            for stored in storage.stored[step : step + 2]:
                model.require_at_least(
                    energy | {stored: direction, shortfalls[step]: 1.0},
                    direction * limit_mwh + reserved_mwh[step] * mwh_per_mwh,
                )
            if end_limits_mwh[step] != limit_mwh:  # the day must still end as required
                loss = 1 / battery.discharge_efficiency
                energy = {
                    offer.variable: -offer.backing.callable_h * loss for offer in direction_offers
                }
                model.require_at_least(
                    energy | {storage.stored[step + 1]: direction, shortfalls[step]: 1.0},
                    direction * end_limits_mwh[step] + callable_mwh[step] * loss,
                )
    return shortfalls
