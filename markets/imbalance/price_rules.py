"""The generic imbalance pricing rules: dual price, single price and published prices.

A rule returns the price paid for a surplus and the price charged for a shortfall. It is a pure
function of the data and of the producers' effect on the system, a `Move` from `impact`. Time is the
first axis, and a missing price stays NaN. The tariffs of specific TSOs are in `operators`.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.errors import InputError

Data = Mapping[str, Floats]
_TRIALS = 500
#: The columns that give the system's surplus, in order of preference, with their signs.
VOLUME_SIGNS = {"system_imbalance": 1, "net_regulation_volume": -1}
_ROUNDING = 1e-9

BALANCING_PRICES = (
    "imbalance_price",
    "up_price",
    "down_price",
    "long_price",
    "short_price",
    "mid_price",
)
#: The prices that come in pairs, the higher first.
SIDES = (("up_price", "down_price"), ("short_price", "long_price"))


class Prices(NamedTuple):
    """The prices per MWh paid for a surplus (`long`) and charged for a shortfall (`short`)."""

    long: Floats
    short: Floats


class Move(NamedTuple):
    """The producers' effect on the system: the surplus added, in MW, and the shift in price."""

    surplus_mw: Floats | float = 0.0
    shift: Floats | float = 0.0
    #: True if `shift` already includes any step between the upward and downward prices, as on a
    #: ladder.
    spans_sides: bool = False


class PriceRule(NamedTuple):
    """One formula for a settlement rule's prices, with its required and optional columns."""

    columns: tuple[str, ...]
    prices: Callable[[Data, Move], Prices]
    optional: tuple[str, ...] = ()
    #: How many earlier periods a price depends on.
    memory: int = 0
    #: The system imbalances at which the price may jump.
    jumps_mw: tuple[float, ...] = ()
    #: True if the prices depend on the agents' imbalance even where there is no price impact.
    reads_net_imbalance: bool = False

    def never_pays_imbalance(self) -> bool:
        """Return whether an imbalance never settles at a better price than day-ahead.

        This is a numerical test, not a proof: the rule is evaluated on synthetic prices and volumes
        of both signs and many magnitudes.
        """
        rng = np.random.default_rng(0)
        shape = (_TRIALS, 1)
        names = ("shift", "day_ahead_price", *self.columns, *self.optional)
        data = {name: rng.normal(size=shape) * 10 ** rng.uniform(0, 3, shape) for name in names}
        move = Move(shift=data.pop("shift"))
        try:
            with np.errstate(all="ignore"):
                long, short = self.prices(data, move)
        except InputError:  # a user's rule may refuse such data
            return False
        day_ahead = data["day_ahead_price"]
        pays = (long > day_ahead + _ROUNDING) | (short < day_ahead - _ROUNDING)
        return bool(not pays.any() and np.isfinite(long + short).any())


def volume_columns(available: Collection[str]) -> list[str]:
    """Return the names of the system imbalance and regulation volume columns in the data."""
    return [name for name in ("net_regulation_volume", "system_imbalance") if name in available]


def system_mw(data: Data) -> Floats | float:
    """Return the data's system imbalance in MW, with a surplus positive. Without one it is zero."""
    return data["system_imbalance"] if "system_imbalance" in data else -regulation_mw(data)


def regulation_mw(data: Data) -> Floats | float:
    """Return the historical net regulation volume in MW, positive upward, or 0 without data."""
    if "net_regulation_volume" in data:
        return data["net_regulation_volume"]
    return -data["system_imbalance"] if "system_imbalance" in data else 0.0


def _dual(day_ahead: Floats, down: Floats, up: Floats) -> Prices:
    return Prices(np.minimum(day_ahead, down), np.maximum(day_ahead, up))


def _dual_from_regulation(data: Data, move: Move) -> Prices:
    down = data["down_price"] + move.shift
    up = data["up_price"] + move.shift
    return _dual(data["day_ahead_price"], down, up)


def _dual_from_one_price(data: Data, move: Move) -> Prices:
    price = data["imbalance_price"] + move.shift
    return _dual(data["day_ahead_price"], price, price)


def _single(data: Data, move: Move) -> Prices:
    price = data["imbalance_price"] + move.shift
    return Prices(price, price)


def _single_from_regulation(data: Data, move: Move) -> Prices:
    up = data["up_price"]
    down = data["down_price"]
    day_ahead = data["day_ahead_price"]
    up_lead = np.abs(up - day_ahead) - np.abs(down - day_ahead)
    price = np.where(up_lead >= 0, up, np.where(up_lead < 0, down, np.nan)) + move.shift
    return Prices(price, price)


def _published(data: Data, move: Move) -> Prices:
    return Prices(data["long_price"] + move.shift, data["short_price"] + move.shift)


# The variants of each rule, in order of preference. The first whose columns exist is used.
PLAIN_RULES: Mapping[str, tuple[PriceRule, ...]] = {
    "dual": (
        PriceRule(("up_price", "down_price"), _dual_from_regulation),
        PriceRule(("imbalance_price",), _dual_from_one_price),
    ),
    "single": (
        PriceRule(("imbalance_price",), _single),
        PriceRule(("up_price", "down_price"), _single_from_regulation),
    ),
    "published": (PriceRule(("long_price", "short_price"), _published),),
}
