"""From an agent's answer to an offer that the market accepts.

NaN is a fault unless it has a reason: the agent marked the period as a fallback, or an input that
it read for that period has a gap. So `0.9 * gate.forecast()` survives a gap in the forecast,
while a division by zero stops the run.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.agent import Bid
from agents.gate import Gate
from markets import Curves, InputError
from markets.arrays import Bools, Floats
from markets.offers import Offer, refuse_prices_past_limits

_FALLBACK_DAYS = 7


class Submission(NamedTuple):
    """A valid offer, not yet clipped to the capacity."""

    offer: Offer
    forecast_mw: Floats
    fallback: Bools
    expected_revenue: Floats | None
    price_forecast: Callable[[Floats], Floats] | None


def submit(answer: object, gate: Gate) -> Submission:
    """Check what `Agent.bid` returned, and fill the periods in which it falls back."""
    bid = answer if isinstance(answer, Bid) else Bid(answer)  # type: ignore[arg-type]
    offer: Offer
    if isinstance(bid.offer, Curves):
        offer = bid.offer
        _refuse_wrong_length(offer.quantities_mw.shape[:1], gate, "bid")
        invalid = ~np.isfinite((offer.prices + offer.quantities_mw).sum(axis=1))
    else:
        offer = _per_period(bid.offer, gate, "bid")
        invalid = ~np.isfinite(offer)

    fallback = invalid
    if bid.fallback is not None or invalid.any():
        fallback = _fallback_periods(bid, invalid, gate)
    if bid.forecast_mw is None:
        forecast_mw = _given_forecast_mw(gate)
    else:
        forecast_mw = _per_period(bid.forecast_mw, gate, "forecast_mw")

    if fallback.any():
        fallback_mw = _fallback_mw(gate)
        offer = _overwrite(offer, fallback, fallback_mw, gate.market.price_floor)
        forecast_mw = np.where(fallback & np.isnan(forecast_mw), fallback_mw, forecast_mw)
    if isinstance(offer, Curves):
        refuse_prices_past_limits(offer, gate.market)
    expected = None
    if bid.expected_revenue is not None:
        expected = _per_period(bid.expected_revenue, gate, "expected_revenue")
    return Submission(offer, forecast_mw, fallback, expected, _price_forecast(bid, gate))


def _price_forecast(bid: Bid, gate: Gate) -> Callable[[Floats], Floats] | None:
    given = bid.price_forecast
    if given is None:
        return None
    return lambda price: _per_period(
        given(price) if callable(given) else given, gate, "price_forecast"
    )


def _per_period(values: object, gate: Gate, what: str) -> Floats:
    if values is None:
        raise InputError(f"the {what} is None. Return a number of MW for each period.")
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"the {what} is a {type(values).__name__} that does not hold plain numbers. "
            "Return a number of MW for each period, or Curves."
        ) from None
    _refuse_wrong_length(array.shape, gate, what)
    return array


def _refuse_wrong_length(shape: tuple[int, ...], gate: Gate, what: str) -> None:
    if shape != (gate.periods,):
        size = f"length {shape[0]}" if len(shape) == 1 else f"shape {shape}"
        raise InputError(
            f"the {what} {'has ' + size if shape else 'is a single number'}, but the day has "
            f"{gate.periods} periods. Give one value for each of gate.periods."
        )


def _fallback_periods(bid: Bid, invalid: Bools, gate: Gate) -> Bools:
    fallback = np.zeros(gate.periods, dtype=bool)
    if bid.fallback is not None:
        fallback |= _per_period(bid.fallback, gate, "fallback") != 0
    for values in gate._inputs.values():
        fallback |= invalid & np.isnan(values)
    unexplained = np.flatnonzero(invalid & ~fallback)
    if unexplained.size:
        start = str(gate.times[unexplained[0]])[:16].replace("T", " ")
        raise InputError(
            f"the bid is NaN or infinite for the period from {start} UTC. Return a number "
            "(history has NaN in its gaps), or mark the period with Bid(offer, fallback=...)."
        )
    return fallback


def _given_forecast_mw(gate: Gate) -> Floats:
    if not gate._has("forecast"):
        return np.full(gate.periods, np.nan)
    already_read = gate._inputs.get(gate._producer.forecast)
    return gate.forecast() if already_read is None else already_read


def _fallback_mw(gate: Gate) -> Floats:
    """The forecast; without one, the last week's mean production; without that, nothing."""
    week_mw = gate.history("production", _FALLBACK_DAYS)
    week_mw = week_mw[~np.isnan(week_mw)]
    forecast_mw = _given_forecast_mw(gate)
    return np.where(np.isnan(forecast_mw), week_mw.mean() if week_mw.size else 0.0, forecast_mw)


def _overwrite(offer: Offer, periods: Bools, quantity_mw: Floats, price_floor: float) -> Offer:
    if not isinstance(offer, Curves):
        return np.where(periods, quantity_mw, offer)
    rows = periods[:, None]
    return Curves(
        np.where(rows, price_floor, offer.prices),
        np.where(rows, quantity_mw[:, None], offer.quantities_mw),
    )
