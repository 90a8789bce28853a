"""The imbalance tariffs of specific TSOs: Elia (Belgium, 2012 and 2022) and TenneT (Netherlands).

Each tariff is a `PriceRule`, like the generic rules in `price_rules`. The producers' imbalance is
added to the system imbalance, so it can reverse the direction of regulation and change alpha, which
is Elia's surcharge for large system imbalances.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from pydantic import Field

from markets.arrays import Bools, Floats, with_gaps_of
from markets.imbalance.price_rules import Data, Move, PriceRule, Prices, regulation_mw
from markets.settings import Duration, Settings, duration_s

_ELIA_COLUMNS = ("up_price", "down_price", "system_imbalance")


class OperatorConstants(Settings):
    """The `[market.tariff]` table: the constants of alpha, which is Elia's surcharge."""

    #: Alpha is zero while the absolute system imbalance is at most this many MW. The default is 140
    #: for `elia-2012` and 150 for `elia-2022`.
    threshold_mw: float | None = Field(None, ge=0)
    #: The span over which the system imbalance is averaged. By default it is `"2h"` in 2012 and
    #: `"30min"` in 2022.
    window: Duration | None = None
    #: In 2012, alpha is the mean square of the system imbalance divided by this.
    divisor: float = Field(15_000.0, gt=0)
    #: In 2022, the largest alpha.
    alpha_cap: float = Field(200.0, ge=0)
    #: In 2022, the system imbalance at which alpha is half of its cap.
    midpoint_mw: float = 450.0
    #: In 2022, the width of alpha's logistic curve.
    width_mw: float = Field(65.0, gt=0)
    #: In 2022, the upward price at which alpha has faded to zero.
    up_limit: float = 400.0
    #: In 2022, the downward price at which alpha has faded to zero.
    down_limit: float = -200.0
    #: In 2022, how far before those limits alpha starts to fade.
    fade: float = Field(200.0, gt=0)


def operator_rules(
    constants: OperatorConstants, period_s: int
) -> Mapping[str, tuple[PriceRule, ...]]:
    """Return the TSO tariffs by name, for these constants and periods of `period_s` seconds.

    The keys are `elia-2012`, `elia-2022` and `tennet`. Each value holds one rule, in the form of a
    tuple of alternatives. The arguments affect only Elia's tariffs.
    """
    rules = {}
    for name, prices, threshold_mw, window, optional in (
        ("elia-2012", _elia_2012, 140.0, "2h", ("net_regulation_volume",)),
        ("elia-2022", _elia_2022, 150.0, "30min", ()),
    ):
        if constants.threshold_mw is not None:
            threshold_mw = constants.threshold_mw
        memory = max(duration_s(constants.window or window) // period_s - 1, 0)
        price_function = partial(prices, constants, threshold_mw, memory)
        jumps_mw = (0.0, -threshold_mw, threshold_mw)
        rules[name] = (PriceRule(_ELIA_COLUMNS, price_function, optional, memory, jumps_mw),)
    columns = ("up_price", "down_price", "mid_price", "regulation_state")
    return rules | {
        "tennet": (PriceRule(columns, _tennet, ("system_imbalance",), jumps_mw=(0.0,)),)
    }


def _trailing_mean(values: Floats, memory: int) -> Floats:
    padded = np.concatenate([np.full((memory, *values.shape[1:]), np.nan), values])
    return np.asarray(
        np.sum([padded[k : k + len(values)] for k in range(memory + 1)], axis=0) / (memory + 1)
    )


def _marginal_price(data: Data, move: Move, was_up: Bools, is_up: Bools) -> Floats:
    """Return the price of the active direction, or of the historical one if that is missing."""
    old_price = np.where(was_up, data["up_price"], data["down_price"])
    new_price = np.where(is_up, data["up_price"], data["down_price"])
    return np.where(np.isnan(new_price) | move.spans_sides, old_price, new_price) + move.shift


def _elia_2012(
    constants: OperatorConstants, threshold_mw: float, memory: int, data: Data, move: Move
) -> Prices:
    """Return the marginal price, with alpha charged to imbalances that add to the system's."""
    system_mw = data["system_imbalance"] + move.surplus_mw
    historical_mw = np.asarray(regulation_mw(data))
    is_up = historical_mw - move.surplus_mw >= 0
    price = with_gaps_of(
        _marginal_price(data, move, historical_mw >= 0, is_up), historical_mw, system_mw
    )
    alpha = _trailing_mean(system_mw**2, memory) / constants.divisor
    alpha = np.where(np.abs(system_mw) <= threshold_mw, 0, alpha)
    return Prices(np.where(is_up, price, price - alpha), np.where(is_up, price + alpha, price))


def _elia_2022(
    constants: OperatorConstants, threshold_mw: float, memory: int, data: Data, move: Move
) -> Prices:
    """Return a single price: the marginal price plus alpha if the system is short, else minus."""
    system_mw = data["system_imbalance"] + move.surplus_mw
    is_up = system_mw < 0
    price = _marginal_price(data, move, data["system_imbalance"] < 0, is_up)
    room = np.where(is_up, constants.up_limit - price, price - constants.down_limit)
    mean_imbalance_mw = _trailing_mean(np.abs(system_mw), memory)
    excess = (mean_imbalance_mw - constants.midpoint_mw) / constants.width_mw
    logistic = (1 + np.tanh(excess / 2)) / 2  # 1 / (1 + exp(−x)), which cannot overflow
    alpha = np.clip(room / constants.fade, 0, 1) * constants.alpha_cap * logistic
    price = price + np.where(np.abs(system_mw) <= threshold_mw, 0, np.where(is_up, alpha, -alpha))
    return Prices(price, price)


def _tennet(data: Data, move: Move) -> Prices:
    """Return the prices for the regulation state: 0 is none, 1 up, -1 down and 2 both."""
    state = data["regulation_state"]
    up, down, mid = (data[f"{side}_price"] + move.shift for side in ("up", "down", "mid"))
    historical_mw = data.get("system_imbalance", 0.0)
    is_flipped = (state * historical_mw < 0) & (state * (historical_mw + move.surplus_mw) > 0)
    one_way = _marginal_price(data, move, state == 1, (state == 1) ^ is_flipped)
    states = [state == 0, np.abs(state) == 1, state == 2]
    return Prices(
        np.select(states, [mid, one_way, np.minimum(down, mid)], np.nan),
        np.select(states, [mid, one_way, np.maximum(up, mid)], np.nan),
    )
