"""Scores an agent's imbalance price forecasts, as in Table II of Bertrand and Papavasiliou.

A forecast has the right direction if it lies on the same side of the day-ahead price as the actual
price. Periods in which either equals the day-ahead price have no direction. `summary` adds up the
terms and reports the scores.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from markets.arrays import Floats
from simulator.engine.day import Day

_LEVEL = 1e-9

PRICE_SKILL_TERMS = (
    "A direction is right if the forecast and the imbalance price lie on the same side of the "
    "day-ahead price. A position is one MWh of deliberate imbalance in the forecast direction. "
    "Bertrand and Papavasiliou call its mean gain the criterion."
)


def price_skill_terms(day: Day) -> dict[str, Any]:
    """Return one day's terms by period and account, or {} if no agent forecast a price."""
    if np.isnan(day.price_forecast).all():
        return {}
    actual, expected = (p - day.day_ahead_price for p in (day.middle_price, day.price_forecast))
    has_direction = (np.abs(actual) > _LEVEL) & (np.abs(expected) > _LEVEL)
    is_right = has_direction & (actual * expected > 0)
    is_wrong = has_direction & (actual * expected < 0)
    return {
        "price_forecasts": ~np.isnan(actual + expected),
        "price_squared_error": (actual - expected) ** 2,
        "rights": is_right,
        "wrongs": is_wrong,
        "won": is_right * np.abs(actual),
        "lost": is_wrong * np.abs(actual),
    }


def price_skill(sums: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the summary's `price_*` columns, from the sums of `price_skill_terms`.

    They are NaN for agents that do not forecast prices.
    """
    directed_periods = sums["rights"] + sums["wrongs"]
    with np.errstate(invalid="ignore"):
        return {
            "price_rmse": np.sqrt(sums["price_squared_error"] / sums["price_forecasts"]),
            "price_right_share": sums["rights"] / directed_periods,
            "price_mean_win": sums["won"] / sums["rights"],
            "price_mean_loss": sums["lost"] / sums["wrongs"],
            "price_criterion": (sums["won"] - sums["lost"]) / directed_periods,
        }
