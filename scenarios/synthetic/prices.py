"""Synthetic day-ahead, intraday and balancing prices.

The day-ahead price falls when much wind is expected. The balancing prices follow the system
imbalance, which is partly caused by the wind forecast error from `scenarios.synthetic.wind`.
"""

import numpy as np

from markets import Market
from markets.arrays import Floats
from markets.calendar import Calendar
from scenarios.schema import Synthetic
from scenarios.synthetic.noise import Noise, blend
from scenarios.synthetic.reserves import reserve_columns

_USUAL_PRICE = 30.0
_USUAL_LOAD = 0.31
_USUAL_ERROR_LOAD = 0.05
_IMBALANCE_SD_MW = 60.0
_DEAD_BAND = 0.3  # no regulation is activated within this many standard deviations of imbalance
_SPIKE_LEVEL = 2.2
_USUAL_SPREAD = 7.4  # the standard deviation of a normal spread as wide as the balancing spread
#: For each intraday price: the size of its spread to day-ahead, relative to the balancing spread,
#: and its correlation with the information that arrives after the day-ahead auction.
_INTRADAY = {
    "ida1_price": (0.4, 0.1),
    "ida2_price": (0.5, 0.17),
    "ida3_price": (0.64, 0.26),
    "id3_price": (0.7, 0.36),
    "intraday_price": (0.7, 0.4),
}


def market_prices(
    noise: Noise,
    calendar: Calendar,
    market: Market,
    settings: Synthetic,
    expected_load: Floats,
    error_load: Floats,
) -> dict[str, Floats]:
    """Return the prices, demand and system state by column name, with one value per period.

    The columns cover every built-in settlement rule. Intraday and reserve columns are included only
    if the market has such venues.

    Parameters
    ----------
    noise, calendar, market, settings
        The random streams, the periods, the market's rules and the `[synthetic]` table.
    expected_load
        The wind load factor that the market expects at the day-ahead gate closure, from 0 to 1.
    error_load
        The actual load factor minus `expected_load`.
    """
    hour = calendar.local_hour
    daily = 3.6 * np.cos(2 * np.pi * (hour - 13.5) / 24) + 3.0 * np.cos(4 * np.pi * (hour - 8) / 24)
    is_weekend = calendar.weekday_of(calendar.day_of) >= 5
    price = (
        _USUAL_PRICE
        + daily
        - 4.0 * (is_weekend - 2 / 7)
        - 17.0 * (expected_load - _USUAL_LOAD)
        - 300.0 * np.maximum(expected_load - 0.75, 0) * np.maximum(-daily / 6, 0)
        + 6.0 * noise.smooth("fuel", 400)
        + 5.5 * noise.smooth("price", 7)
    ) * (settings.mean_price / _USUAL_PRICE)
    price = np.clip(price, market.price_floor, market.price_cap).round(2)

    surplus = blend(error_load / _USUAL_ERROR_LOAD, noise.smooth("imbalance", 1.4), 0.25)
    need = -np.sign(surplus) * np.maximum(np.abs(surplus) - _DEAD_BAND, 0)
    steepness = 8.0 * np.exp(0.7 * noise.smooth("reserves", 12))
    steepness *= np.where(noise.smooth("spike", 1.5) > _SPIKE_LEVEL, 7, 1)
    spread = (need * steepness * settings.spread).round(2)
    up = price + np.maximum(spread, 0)
    down = price + np.minimum(spread, 0)
    level = settings.mean_price / _USUAL_PRICE
    intraday = {}
    news = blend(-surplus, -error_load / _USUAL_ERROR_LOAD, 0.95)
    if market.intraday:
        for name, (size, correlation) in _INTRADAY.items():
            move = blend(news, noise.smooth(name, 3), correlation)
            intraday[name] = price + (size * _USUAL_SPREAD * settings.spread * move).round(2)
    demand_factor = (
        1 + 0.03 * daily - 0.1 * (is_weekend - 2 / 7) + 0.03 * noise.smooth("demand", 24)
    )
    return {
        "day_ahead_price": price,
        "imbalance_price": price + spread,
        "up_price": up,
        "down_price": down,
        "long_price": down,
        "short_price": up,
        "demand": settings.mean_demand * demand_factor,
        "mid_price": price,
        "regulation_state": np.sign(need),
        "system_imbalance": _IMBALANCE_SD_MW * surplus,
        **intraday,
        **reserve_columns(
            noise, calendar, market, level, _IMBALANCE_SD_MW * need, {"up": up, "down": down}
        ),
    }
