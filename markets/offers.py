"""Day-ahead offers, and how they clear at a given price."""

import numpy as np
from numpy.typing import ArrayLike

from markets.arrays import Floats, read_only
from markets.errors import InputError
from markets.market import Market


class Curves:
    """A non-decreasing price-quantity curve for each period of a day.

    In period `t` it sells `quantities_mw[t, k]` once the price reaches `prices[t, k]`, and nothing
    below the first price. One row of prices may serve all periods.
    """

    def __init__(self, prices: ArrayLike, quantities_mw: ArrayLike) -> None:
        quantities = np.array(quantities_mw, dtype=float)
        steps = np.array(prices, dtype=float)
        fits = steps.shape in (quantities.shape, quantities.shape[1:])
        if quantities.ndim != 2 or not quantities.size or not fits:
            raise InputError(
                f"the curves have prices of shape {steps.shape} and quantities of shape "
                f"{quantities.shape}. Give a row for each period and a column for each step."
            )
        self.prices: Floats = np.broadcast_to(steps, quantities.shape)
        self.quantities_mw: Floats = read_only(quantities)
        for name, values in (("prices", self.prices), ("quantities", self.quantities_mw)):
            falling = np.flatnonzero((values[:, 1:] < values[:, :-1]).any(axis=1))
            if falling.size:
                raise InputError(
                    f"the curve's {name} fall in period {falling[0] + 1} of the day. "
                    "Order the steps by price, and never offer less at a higher price."
                )

    def __len__(self) -> int:
        return len(self.quantities_mw)


Offer = Floats | Curves


def refuse_prices_past_limits(curves: Curves, market: Market) -> None:
    """Reject the curves as an exchange would."""
    outside = (curves.prices < market.price_floor) | (curves.prices > market.price_cap)
    if outside.any():
        raise InputError(
            f"the curve has a step at {curves.prices[outside][0]:g}, outside the price limits "
            f"{market.price_floor:g} to {market.price_cap:g}. "
            "Keep within market.price_floor and market.price_cap, or widen them."
        )


def bid_limits_mw(
    market: Market, forecast_mw: Floats, capacity_mw: Floats | float
) -> tuple[Floats, Floats]:
    """The least and the most that may be sold. Without a forecast, only the capacity limits it."""
    deviation = np.inf if market.max_bid_deviation is None else market.max_bid_deviation
    centre_mw, reach_mw = np.clip(forecast_mw, 0, capacity_mw), deviation * capacity_mw
    return np.fmax(centre_mw - reach_mw, 0), np.fmin(centre_mw + reach_mw, capacity_mw)


def product_means(values: Floats, periods: int) -> Floats:
    """Each of a day's values as the mean over its day-ahead product of so many periods."""
    if periods == 1:
        return values
    product = np.arange(len(values)) // periods
    sums = np.add.reduceat(values, np.arange(0, len(values), periods))
    return np.asarray((sums.T / np.bincount(product)).T[product])


def cleared_mw(offer: Offer, day_ahead_price: Floats, market: Market) -> Floats:
    """The quantity sold in each period. A plain quantity sells at any price."""
    if not isinstance(offer, Curves):
        return offer
    # History may pass the limits; a step at the floor still means "at any price".
    price = np.maximum(day_ahead_price, market.price_floor)
    reached = (offer.prices <= price[:, None]).sum(axis=1)
    quantity_mw = np.where(reached > 0, offer.quantities_mw[np.arange(len(offer)), reached - 1], 0)
    return np.where(np.isnan(price), np.nan, quantity_mw)
