"""The capacity price to ask at a reserve venue, and the payment to expect from it.

Reserve policies use these estimates to price and size their offers. They are based on the recent
price history that `reserves` reads.
"""

import numpy as np

from agents.forecasting.reserves import recent_days, usual_by_hour
from agents.producer import Reserves
from agents.venue_gates import ReserveGate
from markets.arrays import Floats, nan_mean, without_gaps

_PRICE_DECIMALS = 2


def offer_price(gate: ReserveGate, settings: Reserves) -> Floats:
    """Return the capacity price to ask in each of the gate's periods, per MW and hour.

    Under marginal pricing that is `settings.capacity_price`. Under pay-as-bid it is the price that
    would have earned most over the last two weeks, unless the settings fix it. A higher price earns
    more when it is accepted, but it is accepted less often.
    """
    least_price = np.full(gate.periods, settings.capacity_price)
    is_fixed = "capacity_price" in settings.model_fields_set and settings.policy != "adaptive"
    if is_fixed or not gate.venue.terms.is_pay_as_bid:
        return least_price
    marginal_prices = without_gaps(_recent_marginal_prices(gate))
    scale = 10**_PRICE_DECIMALS
    candidates = np.floor(np.round(marginal_prices * scale, 6)) / scale
    candidates = np.maximum(np.sort(candidates, axis=1), settings.capacity_price)
    is_accepted = marginal_prices[:, np.newaxis, :] >= candidates[:, :, np.newaxis] - 1e-9
    earnings = np.round(candidates * is_accepted.sum(axis=2), 6)
    return np.asarray(candidates[np.arange(gate.periods), earnings.argmax(axis=1)])


def recent_payments(gate: ReserveGate, settings: Reserves) -> Floats:
    """Return what the offer would have been paid per MW and hour, by period and recent day."""
    if not gate.venue.terms.is_pay_as_bid:
        return recent_days(gate, gate.venue.capacity_price or "")
    marginal_prices = _recent_marginal_prices(gate)
    asked_price = offer_price(gate, settings)[:, np.newaxis]
    payments = np.where(marginal_prices >= asked_price - 1e-9, asked_price, 0)
    return np.where(np.isnan(marginal_prices), np.nan, payments)


def expected_payment(gate: ReserveGate, settings: Reserves) -> Floats:
    """Return the expected capacity payment per MW and hour in each of the gate's periods."""
    if not gate.venue.capacity_price:
        return np.zeros(gate.periods)
    if gate.venue.terms.is_pay_as_bid:
        return without_gaps(nan_mean(recent_payments(gate, settings)))
    return without_gaps(usual_by_hour(gate, gate.venue.capacity_price))


def _recent_marginal_prices(gate: ReserveGate) -> Floats:
    return gate.blocks.mean(recent_days(gate, gate.venue.capacity_price or ""))
