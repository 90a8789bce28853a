"""Synthetic reserve markets: capacity prices, procured MW and activation for mFRR, aFRR and FCR.

`scenarios.synthetic.prices` supplies the system's need for regulation and the energy prices, so
activations are consistent with the balancing prices.
"""

import numpy as np

from markets import Market
from markets.arrays import Floats
from markets.calendar import Calendar
from markets.settings import HOUR_S
from scenarios.synthetic.noise import Noise

#: Each product's usual capacity price per MW and hour, and its usual procured MW.
_MFRR = 3.0, 250.0
_AFRR = 6.0, 100.0
_FCR = 11.0, 100.0
#: aFRR covers this share of the system's need for regulation.
_AFRR_SHARE = 0.25


def reserve_columns(
    noise: Noise,
    calendar: Calendar,
    market: Market,
    price_level: float,
    need_mw: Floats,
    energy_prices: dict[str, Floats],
) -> dict[str, Floats]:
    """Return the reserve columns. Those of aFRR and FCR are made only if a venue names them.

    Parameters
    ----------
    noise, calendar, market
        The random streams, the periods and the rules.
    price_level
        The factor on all capacity prices.
    need_mw
        The regulation that the system needs in each period, with upward positive.
    energy_prices
        The price of activated energy, for "up" and "down".
    """
    if not market.reserves:
        return {}
    start_s = calendar.start_s
    hour_start = start_s.searchsorted(start_s - (start_s - start_s[0]) % HOUR_S)

    def auction(prefix: str, stream: str, usual: tuple[float, float]) -> dict[str, Floats]:
        usual_price, usual_mw = usual
        scarcity = noise.smooth(stream, 60)[hour_start]
        price = usual_price * price_level * np.exp(0.8 * scarcity)
        return {
            f"{prefix}_capacity_price": price.round(2),
            f"{prefix}_procured_mw": (usual_mw * np.exp(0.3 * scarcity)).round(),
        }

    columns: dict[str, Floats] = {}
    optional = auction("fcr", "fcr capacity", _FCR)
    for side, direction in (("down", -1), ("up", 1)):
        activated_mw = np.maximum(direction * need_mw, 0)
        columns |= auction(f"mfrr_{side}", f"{side} capacity", _MFRR)
        columns[f"mfrr_{side}_price"] = energy_prices[side]
        columns[f"mfrr_{side}_activated_mw"] = activated_mw
        optional |= auction(f"afrr_{side}", f"afrr {side} capacity", _AFRR)
        optional[f"afrr_{side}_price"] = energy_prices[side]
        optional[f"afrr_{side}_activated_mw"] = _AFRR_SHARE * activated_mw
    for venue in market.reserves:
        for name in (*venue.auction_columns, *venue.outcome_columns):
            if name in optional:
                columns[name] = optional[name]
    return columns
