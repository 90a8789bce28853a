"""Imbalance tariffs: the price paid for a surplus and the price charged for a shortfall.

Each is a pure function of the published columns and of `shift`, the amount by which the
producers' own imbalance moves the balancing price. A missing price stays NaN.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.errors import InputError

Data = Mapping[str, Floats]


class Prices(NamedTuple):
    """Per MWh: what a surplus (long) is paid and what a shortfall (short) pays."""

    long: Floats
    short: Floats


class Tariff(NamedTuple):
    """One way to work out a settlement rule's prices, and the columns that it reads."""

    columns: tuple[str, ...]
    prices: Callable[[Data, Floats | float], Prices]


def _dual(day_ahead: Floats, down: Floats, up: Floats) -> Prices:
    return Prices(np.minimum(day_ahead, down), np.maximum(day_ahead, up))


def _dual_from_regulation(data: Data, shift: Floats | float) -> Prices:
    return _dual(data["day_ahead_price"], data["down_price"] + shift, data["up_price"] + shift)


def _dual_from_one_price(data: Data, shift: Floats | float) -> Prices:
    price = data["imbalance_price"] + shift
    return _dual(data["day_ahead_price"], price, price)


def _single(data: Data, shift: Floats | float) -> Prices:
    price = data["imbalance_price"] + shift
    return Prices(price, price)


def _single_from_regulation(data: Data, shift: Floats | float) -> Prices:
    up, down, day_ahead = data["up_price"], data["down_price"], data["day_ahead_price"]
    up_lead = np.abs(up - day_ahead) - np.abs(down - day_ahead)
    price = np.where(up_lead >= 0, up, np.where(up_lead < 0, down, np.nan)) + shift
    return Prices(price, price)


def _published(data: Data, shift: Floats | float) -> Prices:
    return Prices(data["long_price"] + shift, data["short_price"] + shift)


# Each rule's ways, best first.
TARIFFS: Mapping[str, tuple[Tariff, ...]] = {
    "dual": (
        Tariff(("up_price", "down_price"), _dual_from_regulation),
        Tariff(("imbalance_price",), _dual_from_one_price),
    ),
    "single": (
        Tariff(("imbalance_price",), _single),
        Tariff(("up_price", "down_price"), _single_from_regulation),
    ),
    "published": (Tariff(("long_price", "short_price"), _published),),
}


def choose_tariff(settlement: str, available: Collection[str]) -> Tariff:
    """The best way to apply the rule named `settlement` with the columns at hand."""
    for tariff in TARIFFS[settlement]:
        if all(column in available for column in tariff.columns):
            return tariff
    ways = ", or ".join(" and ".join(map(repr, way.columns)) for way in TARIFFS[settlement])
    raise InputError(
        f"{settlement!r} settlement needs the columns {ways}. "
        "Map them with `columns` under [[data]], or choose another market.settlement."
    )
