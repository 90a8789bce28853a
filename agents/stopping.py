"""A lowest price for each farm: below it the farm offers nothing, and stops."""

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats
from markets.market import Market
from markets.venues.offers import Curves, Offer, curve_mw


def lowest_prices(producer: Producer, market: Market) -> Floats:
    """For each farm. One that sells at any price has the market's floor."""
    prices = [
        (farm.support or market.support).lowest_price()
        if farm.min_price == "auto"
        else farm.min_price
        for farm in producer.parts.values()
    ]
    given = np.array([-np.inf if price is None else price for price in prices])
    return np.asarray(given.clip(market.price_floor, market.price_cap))


def farm_shares(forecasts_mw: Floats, capacities_mw: Floats) -> Floats:
    """Each farm's share of each period's wind: by its forecast, or else by its size."""
    forecasts_mw = forecasts_mw.clip(0, capacities_mw)
    weights = np.where(forecasts_mw.sum(axis=1, keepdims=True) > 0, forecasts_mw, capacities_mw)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def with_steps(offer: Offer, shares: Floats, prices: Floats, floor: float) -> Offer:
    """The wind's offer, in which each farm's share comes in at that farm's price."""
    if (prices <= floor).all():
        return offer
    curves = offer if isinstance(offer, Curves) else Curves([floor], offer[:, np.newaxis])
    steps = np.sort(np.hstack([curves.prices, np.tile(prices, (len(curves), 1))]))
    wind_mw = np.column_stack([curve_mw(curves, price) for price in steps.T])
    # The axes are period, step and farm.
    is_running = prices <= steps[:, :, np.newaxis]
    running = (is_running * shares[:, np.newaxis, :]).sum(axis=2)
    return Curves(steps, np.where(wind_mw > 0, wind_mw * running, wind_mw))


def running_shares(prices: Floats, day_ahead_price: Floats, unsold_share: Floats) -> Floats:
    """How much of each farm runs in each period. An auction may take only part of its last step."""
    price = day_ahead_price[:, np.newaxis]
    return np.where(
        price < prices, 0.0, np.where(price == prices, 1 - unsold_share[:, np.newaxis], 1.0)
    )
