"""Split a reserve offer into the parts of a plant: all its farms together, and each other asset."""

from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.venues.products import Product
from simulator.engine.participant import Participant


class ReserveParts(NamedTuple):
    """The parts of one reserve offer, with the farms first. Array axes are period and part."""

    names: list[str]
    #: What each part can offer, before the total is rounded down to whole lots.
    mw: Floats
    energy_price: Floats


def reserve_parts(participant: Participant, legs_mw: Floats, energy_price: Floats) -> ReserveParts:
    """Return the parts of an offer, given its MW and energy prices by period and asset."""
    names = [controller.asset.name for controller in participant.trader.others]
    farms = len(participant.trader.farms.assets)
    if not farms:
        return ReserveParts(names, legs_mw, energy_price)
    farms_mw = legs_mw[:, :farms].sum(axis=1)
    # Farms sell downward only, so the lowest price asks for the most compensation.
    farms_price = energy_price[:, :farms].min(axis=1)
    return ReserveParts(
        ["wind farms", *names],
        np.column_stack([farms_mw, legs_mw[:, farms:]]),
        np.column_stack([farms_price, energy_price[:, farms:]]),
    )


def in_whole_lots(parts_mw: Floats, total_mw: Floats, lot_mw: float) -> Floats:
    """Return the parts rounded down to whole lots, so that their sum is at most `total_mw`.

    Where the total is too small for all parts, the first ones are reduced.
    """
    product = Product(lot_mw=lot_mw)
    whole_mw = np.zeros(parts_mw.shape)
    for part in reversed(range(parts_mw.shape[1])):
        room_mw = total_mw - whole_mw.sum(axis=1)
        whole_mw[:, part] = product.in_whole_lots(np.minimum(parts_mw[:, part], room_mw))
    return whole_mw
