"""Energy offers, and helpers for products that span several periods.

An offer is either an array of MW to sell at any price (a plain quantity) or `Curves`. Strategies
return offers, and `orders` adds the split among an account's assets.
"""

import numpy as np
from numpy.typing import ArrayLike

from markets.arrays import Bools, Bounds, Floats, read_only, real_numbers
from markets.errors import InputError
from markets.market import Market


class Curves:
    """A non-decreasing price-quantity curve for each period of a day.

    In period `t`, the curve sells `quantities_mw[t, k]` once the price reaches `prices[t, k]`, and
    nothing below the first price. A single row of prices applies to all periods.

    Parameters
    ----------
    prices
        Each step's price per MWh, by period and step.
    quantities_mw
        The total MW that is sold from that price on, by period and step.
    """

    def __init__(self, prices: ArrayLike, quantities_mw: ArrayLike) -> None:
        try:
            quantities = real_numbers(quantities_mw)
            steps = real_numbers(prices)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the curves do not hold plain numbers ({error}). Give prices and MW."
            ) from None
        fits = steps.shape in (quantities.shape, quantities.shape[1:])
        if quantities.ndim != 2 or not quantities.size or not fits:
            raise InputError(
                f"the curves have prices of shape {steps.shape} and quantities of shape "
                f"{quantities.shape}. Give a row for each period and a column for each step."
            )
        self.prices: Floats = np.empty_like(quantities)
        self.prices[:] = steps
        self.quantities_mw: Floats = read_only(quantities)
        read_only(self.prices)
        if quantities.shape[1] == 1:
            return
        for name, values in (("prices", self.prices), ("quantities", quantities)):
            if (falls := values[:, 1:] < values[:, :-1]).any():
                raise InputError(
                    f"the curve's {name} fall in period {falls.any(axis=1).argmax() + 1} of the "
                    "day. Order the steps by price, and never offer less at a higher price."
                )

    def __len__(self) -> int:
        return len(self.quantities_mw)


Offer = Floats | Curves


def refuse_prices_past_limits(curves: Curves, market: Market) -> None:
    """Raise `InputError` if any step is priced outside the market's floor and cap."""
    prices = curves.prices.ravel().tolist()  # for so few numbers, quicker than NumPy
    if min(prices) < market.price_floor or max(prices) > market.price_cap:
        outside = min(prices) if min(prices) < market.price_floor else max(prices)
        raise InputError(
            f"the curve has a step at {outside:g}, outside the price limits "
            f"{market.price_floor:g} to {market.price_cap:g}. "
            "Keep within market.price_floor and market.price_cap, or widen them."
        )


def bid_limits_mw(market: Market, forecast_mw: Floats, capacity_mw: Floats | float) -> Bounds:
    """Return the lowest and highest day-ahead bid that `max_bid_deviation` allows, in MW.

    The limits are averaged over each product, and the first period must start a product. Where
    `forecast_mw` is NaN, the limits are zero and `capacity_mw`.
    """
    deviation = 1.0 if market.max_bid_deviation is None else market.max_bid_deviation
    centre_mw = np.clip(forecast_mw, 0, capacity_mw)
    deviation_mw = deviation * capacity_mw
    low_mw = np.fmax(centre_mw - deviation_mw, 0)
    high_mw = np.fmin(centre_mw + deviation_mw, capacity_mw)
    size = market.product_periods
    return Bounds(product_means(low_mw, size), product_means(high_mw, size))


def product_bids_mw(
    market: Market, plain_mw: Floats, most_mw: Floats | float, least_mw: Floats | float = 0.0
) -> Floats:
    """Return plain quantities clipped to the limits and averaged over each day-ahead product."""
    return product_means(np.clip(plain_mw, least_mw, most_mw), market.product_periods)


def product_means(values: Floats, periods: int, first: int = 0) -> Floats:
    """Return `values` with each replaced by the mean over its product.

    Parameters
    ----------
    values
        An array with time as its first axis.
    periods
        The number of periods in one product.
    first
        The period number of the first value, which matters if it lies inside a product.
    """
    if periods == 1 or not len(values):
        return values
    product = (first + np.arange(len(values))) // periods - first // periods
    sums = np.add.reduceat(values, np.flatnonzero(np.diff(product, prepend=-1)))
    return np.asarray((sums.T / np.bincount(product)).T[product])


def whole_products(is_known: Bools, periods: int) -> Bools:
    """Return a mask of the periods whose product is known in all of its `periods` periods.

    A product that is cut short by the end of the day does not count as known.
    """
    product = np.arange(len(is_known)) // periods
    return np.asarray(np.bincount(product, is_known)[product] == periods)
