"""Estimation of the price impact from historical data.

The price impact is the change in the balancing price per MW of surplus. It is estimated as the
slope of the spread (balancing price minus day-ahead price) on the system imbalance.
`scenarios.study` applies the estimate if the scenario asks for one in `market.price_impact`.
"""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.errors import InputError
from markets.imbalance.balancing import historical_spread
from markets.imbalance.price_rules import BALANCING_PRICES
from markets.information import Archive

_LEAST_DAYS = 14
#: The standard error allows for autocorrelation over this many days.
_MEMORY_DAYS = 2


class ImpactEstimate(NamedTuple):
    """An estimated price impact.

    `beta` is the change in the balancing price per MW of surplus, `margin` is the half-width of its
    95 % confidence interval, and `days` is the amount of data used.
    """

    beta: float
    margin: float
    days: int

    def __str__(self) -> str:
        return f"{self.beta:.3g} ± {self.margin:.2g} per MW"


def estimate_impact(archive: Archive, stop: int | None = None) -> ImpactEstimate:
    """Estimate the price impact by least squares, with Newey-West (HAC) standard errors.

    Uses the periods before number `stop`, or all periods if it is None. Raises `InputError` if
    there is too little data, or if the slope is not significantly below zero.
    """
    data = archive.values
    per_day = archive.calendar.periods_per_day
    if "system_imbalance" not in data and "net_regulation_volume" not in data:
        raise InputError("the data has no system_imbalance")
    if "system_imbalance" in data:
        surplus_mw = data["system_imbalance"][:stop]
    else:
        surplus_mw = -data["net_regulation_volume"][:stop]
    spread = _published_spread(archive)[:stop]
    known = ~np.isnan(spread + surplus_mw)
    if known.sum() < _LEAST_DAYS * per_day or not np.ptp(surplus_mw[known]):
        raise InputError(
            f"it needs at least {_LEAST_DAYS} days of prices and a system imbalance that varies"
        )
    from statsmodels.regression.linear_model import OLS

    line = OLS(spread[known], np.column_stack([np.ones(known.sum()), surplus_mw[known]]))
    fit = line.fit(cov_type="HAC", cov_kwds={"maxlags": _MEMORY_DAYS * per_day})
    estimate = ImpactEstimate(
        float(fit.params[1]), 1.96 * float(fit.bse[1]), int(known.sum()) // per_day
    )
    if not estimate.beta + estimate.margin < -1e-9:
        raise InputError(f"the fitted slope of {estimate} is not clearly below zero")
    return estimate


def _published_spread(archive: Archive) -> Floats:
    """Return the published balancing price minus the day-ahead price.

    The price impact acts on the published price, so settlement rules, penalties and caps must not
    affect the estimate.
    """
    data = archive.values
    absent = np.full(len(archive.calendar), np.nan)
    if not data.keys() & set(BALANCING_PRICES):  # the price comes from a custom settlement rule
        return historical_spread(archive)
    single, long, short, up, down = (
        data.get(f"{name}_price", absent) - data.get("day_ahead_price", absent)
        for name in ("imbalance", "long", "short", "up", "down")
    )
    activated = np.where((np.abs(up) >= np.abs(down)) | np.isnan(down), up, down)
    spread = np.where(np.isnan(single), (long + short) / 2, single)
    return np.where(np.isnan(spread), activated, spread)


def with_estimated_impact(archive: Archive, start: date) -> tuple[Archive, str]:
    """Return the archive with the estimate in its market rules, and a note for the user.

    Agents can read the rules, so to avoid look-ahead the estimate uses only the data before
    `start`. If that gives no usable estimate, it uses all the data, and the note says so.
    """
    calendar = archive.calendar
    origin = "before the start"
    try:
        estimate = estimate_impact(archive, int(calendar.day_bounds[calendar.day_number(start)]))
    except InputError:
        origin = "that include the simulated ones, because the earlier data gives no clear estimate"
        try:
            estimate = estimate_impact(archive)
        except InputError as error:
            raise InputError(
                f"market.price_impact cannot be estimated: {error}. Give a number."
            ) from None
    note = (
        f"The price impact is estimated at {estimate} (95 %), from {estimate.days:,} days {origin}."
    )
    return replace(archive, market=archive.market.with_estimated_impact(estimate.beta)), note
