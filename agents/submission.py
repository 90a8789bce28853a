"""Validates what an agent's methods return, before `agents.trader` builds orders from it.

NaN in an offer is an error unless the agent marked the period as a fallback, or an input that it
read has a gap in that period. So `0.9 * gate.forecast()` survives a gap in the forecast, while a
division by zero stops the run.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from agents.agent import Bid, ReserveOffer
from agents.gate import Gate, GateNotes
from agents.venue_gates import IntradayGate, ReserveGate
from markets import Curves, InputError
from markets.arrays import Bools, Floats, real_numbers
from markets.errors import quoted
from markets.venues.offers import Offer, refuse_prices_past_limits

_FALLBACK_DAYS = 7


class Submission(NamedTuple):
    """A validated day-ahead bid, not yet clipped to the plant's capacity.

    The fields are those of `Bid`. An optional field is None if there is nothing to report.
    """

    offer: Offer
    forecast_mw: Floats | None
    fallback: Bools | None
    expected_revenue: Floats | None
    price_forecast: Callable[[Floats], Floats] | None


def scaled(submission: Submission, share: Floats) -> Submission:
    """Return a bid for the whole plant multiplied by the available share of each period."""
    offer = submission.offer
    if isinstance(offer, Curves):
        offer = Curves(offer.prices, offer.quantities_mw * share[:, np.newaxis])
    else:
        offer = offer * share
    forecast_mw = submission.forecast_mw
    revenue = submission.expected_revenue
    return submission._replace(
        offer=offer,
        forecast_mw=None if forecast_mw is None else forecast_mw * share,
        expected_revenue=None if revenue is None else revenue * share,
    )


def submit(answer: object, gate: Gate, notes: GateNotes) -> Submission:
    """Validate the result of `Agent.bid`, and fill fallback periods with the default bid.

    `notes` holds the inputs that the agent read at this gate. Raises `InputError` if the offer has
    the wrong type or length, a price outside the market's limits, or unexplained NaN.
    """
    if (
        type(answer) is np.ndarray
        and answer.dtype == float
        and answer.shape == (gate.periods,)
        and math.isfinite(sum(answer.tolist()))
    ):
        return Submission(answer.copy(), None, None, None, None)  # fast path for the common case
    if type(answer) is Curves and len(answer) == gate.periods:
        numbers = answer.prices.ravel().tolist() + answer.quantities_mw.ravel().tolist()
        if math.isfinite(sum(numbers)):
            refuse_prices_past_limits(answer, gate.market)
            return Submission(answer, None, None, None, None)
    offer, invalid = _checked_offer(answer.offer if isinstance(answer, Bid) else answer, gate)
    bid = answer if isinstance(answer, Bid) else Bid(offer)
    fallback = None
    if bid.fallback is not None or invalid is not None:
        fallback = _fallback_periods(bid, invalid, gate, notes)
    forecast_mw = expected_revenue = None
    if bid.forecast_mw is not None:
        forecast_mw = _per_period(bid.forecast_mw, gate, "forecast_mw")
    if bid.expected_revenue is not None:
        expected_revenue = _per_period(bid.expected_revenue, gate, "expected_revenue")
    if fallback is not None and fallback.any():
        fallback_mw = _fallback_mw(gate)
        offer = _overwrite(offer, fallback, fallback_mw, gate.market.price_floor)
        forecast_mw = _given_forecast_mw(gate) if forecast_mw is None else forecast_mw
        forecast_mw = np.where(fallback & np.isnan(forecast_mw), fallback_mw, forecast_mw)
    if isinstance(offer, Curves):
        refuse_prices_past_limits(offer, gate.market)
    return Submission(offer, forecast_mw, fallback, expected_revenue, _price_forecast(bid, gate))


def checked_order(answer: object, gate: IntradayGate, notes: GateNotes) -> Offer | None:
    """Validate the result of `Agent.trade`, and return the offer, or None for no trade.

    NaN becomes 0 MW in periods where one of the agent's inputs has a gap.
    """
    if isinstance(answer, Bid):
        answer = answer.offer
    if answer is None:
        return None
    if isinstance(answer, Curves) and not gate.venue.is_auction:
        raise InputError(
            f"{gate.venue.name!r} is continuous trading, whose price is a mean of later trades, so "
            "it takes no curves. Return a number of MW for each period."
        )
    order, invalid = _checked_offer(answer, gate, "trade")
    if invalid is not None:
        _refuse_unexplained(invalid & ~_input_gaps(gate, notes), gate, "trade", "or 0 for no trade")
        order = _overwrite(order, invalid, np.zeros(gate.periods), gate.market.price_floor)
    if isinstance(order, Curves):
        refuse_prices_past_limits(order, gate.market)
    return order


def checked_reserve_offer(
    answer: object, gate: ReserveGate, notes: GateNotes
) -> ReserveOffer | None:
    """Validate the result of `Agent.offer_reserve`, and return it with a value per period.

    NaN becomes 0 in periods where one of the agent's inputs has a gap. None means no offer.
    """
    if answer is None:
        return None
    offer = answer if isinstance(answer, ReserveOffer) else ReserveOffer(cast(ArrayLike, answer))
    fields = {}
    for name, given in vars(offer).items():
        if given is not None:
            values = _per_period(
                [given] * gate.periods if np.isscalar(given) else given, gate, "offer"
            )
            is_invalid = ~np.isfinite(values)
            _refuse_unexplained(
                is_invalid & ~_input_gaps(gate, notes), gate, f"offer's {name}", "or 0"
            )
            fields[name] = np.where(is_invalid, 0, values)
    return ReserveOffer(**fields)


def stated_forecast_mw(answer: object, gate: Gate) -> Floats | None:
    """Return the `forecast_mw` of an answer that is a `Bid`, or None if there is none."""
    if not isinstance(answer, Bid) or answer.forecast_mw is None:
        return None
    return _per_period(answer.forecast_mw, gate, "forecast_mw")


def _checked_offer(given: object, gate: Gate, what: str = "bid") -> tuple[Offer, Bools | None]:
    """Return the offer, and a mask of its NaN or infinite periods (None if there are none)."""
    offer: Offer
    if isinstance(given, Curves):
        offer = given
        _refuse_wrong_length(offer.quantities_mw.shape[:1], gate, what)
        numbers = offer.prices + offer.quantities_mw
    else:
        numbers = offer = _per_period(given, gate, what)
    is_number = np.isfinite(numbers)
    if np.count_nonzero(is_number) == is_number.size:
        return offer, None
    return offer, np.asarray(~is_number.reshape(len(numbers), -1).all(axis=1))


def _price_forecast(bid: Bid, gate: Gate) -> Callable[[Floats], Floats] | None:
    """Return the bid's imbalance price forecast as a function of the day-ahead prices."""
    given = bid.price_forecast
    if given is None:
        return None
    return lambda price: _per_period(
        given(price) if callable(given) else given, gate, "price_forecast"
    )


def _per_period(values: object, gate: Gate, what: str) -> Floats:
    """Return the values as one float per period. `what` names them in error messages."""
    if values is None:
        raise InputError(f"the {what} is None. Return a number of MW for each period.")
    try:
        array = real_numbers(values)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the {what} is a {type(values).__name__} that does not hold plain numbers ({error}). "
            "Return a number of MW for each period, or Curves."
        ) from None
    _refuse_wrong_length(array.shape, gate, what)
    return array


def _refuse_wrong_length(shape: tuple[int, ...], gate: Gate, what: str) -> None:
    if shape != (gate.periods,):
        if not shape:
            found = "is a single number"
        elif len(shape) == 1:
            found = f"has length {shape[0]}"
        else:
            found = f"has shape {shape}"
        span = "gate" if what == "trade" else "day"
        raise InputError(
            f"the {what} {found}, but the {span} has {gate.periods} periods. "
            "Give one value for each of gate.periods."
        )


def _fallback_periods(bid: Bid, invalid: Bools | None, gate: Gate, notes: GateNotes) -> Bools:
    """Return a mask of the periods marked as fallback, or invalid because of a data gap."""
    fallback = np.zeros(gate.periods, dtype=bool)
    if bid.fallback is not None:
        marked = np.asarray(bid.fallback, dtype=float)
        _refuse_wrong_length(marked.shape, gate, "fallback")
        fallback |= marked != 0
    if invalid is None:
        return fallback
    fallback |= invalid & _input_gaps(gate, notes)
    _refuse_unexplained(
        invalid & ~fallback, gate, "bid", "or mark the period with Bid(offer, fallback=...)"
    )
    return fallback


def _input_gaps(gate: Gate, notes: GateNotes) -> Bools:
    """Return a mask of the periods in which any input that the agent read is NaN."""
    return np.isnan(sum(notes.inputs.values(), np.zeros(gate.periods)))


def _refuse_unexplained(is_invalid: Bools, gate: Gate, what: str, alternative: str) -> None:
    if is_invalid.any():
        start = str(gate.times[is_invalid.argmax()])[:16].replace("T", " ")
        raise InputError(
            f"the {what} is NaN or infinite for the period from {start} UTC. Return a number "
            f"(history has NaN in its gaps), {alternative}."
        )


def _given_forecast_mw(gate: Gate) -> Floats:
    return gate.forecast() if gate.has("forecast") else np.full(gate.periods, np.nan)


def _fallback_mw(gate: Gate) -> Floats:
    """Return the default bid: the forecast, else last week's mean production, else zero."""
    week_mw = gate.history("production", _FALLBACK_DAYS)
    week_mw = week_mw[~np.isnan(week_mw)]
    forecast_mw = _given_forecast_mw(gate)
    return np.where(np.isnan(forecast_mw), week_mw.mean() if week_mw.size else 0.0, forecast_mw)


def _overwrite(offer: Offer, periods: Bools, quantity_mw: Floats, price_floor: float) -> Offer:
    """Return the offer with `quantity_mw`, at any price, in the masked periods."""
    if not isinstance(offer, Curves):
        return np.where(periods, quantity_mw, offer)
    rows = periods[:, None]
    return Curves(
        np.where(rows, price_floor, offer.prices),
        np.where(rows, quantity_mw[:, None], offer.quantities_mw),
    )


def checked_set_point_mw(answer: object) -> float:
    """Return the result of `Agent.dispatch` as a finite float, or raise `InputError`."""
    with suppress(TypeError, ValueError):
        power_mw = answer if type(answer) is float else float(real_numbers(answer).item())
        if math.isfinite(power_mw):
            return power_mw
    raise InputError(
        f"the set point is {quoted(answer)}. Return one number of MW; 0 rests the battery."
    )
