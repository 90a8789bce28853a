"""The controller of an account's wind farms.

It splits each order among the farms, and stops a farm when the day-ahead price is below its
`min_price`. `agents.trader` calls it for every energy order. Real-time curtailment is in
`curtailment`, and reserve offers are in `farm_reserves`.
"""

from typing import NamedTuple

import numpy as np

from agents.gate import Gate
from agents.producer import Producer
from agents.venue_gates import VenueGate
from markets.arrays import ROUNDING_MW, Bools, Bounds, Floats, shares_of, without_gaps
from markets.assets.wind import farm_shares
from markets.market import Market
from markets.month_prices import expected_month_prices
from markets.venues.lots import on_tick, within_deviation_mw
from markets.venues.offers import Offer, bid_limits_mw, product_means
from markets.venues.orders import floor_steps


class FarmSteps(NamedTuple):
    """The strategy's day-ahead offer as a curve, with a step added at each farm's minimum price.

    Arrays are by period and price step. `shares` has a third axis for the farm.
    """

    prices: Floats
    totals_mw: Floats
    #: Each farm's share of the wind that runs at the step's price.
    shares: Floats
    #: The share of the total forecast that runs at the step's price.
    running_share: Floats
    #: True where the offer exceeded its limits and was clipped.
    clipped: Bools


class FarmController:
    """Controls all farms of one account. Below its minimum price, a farm offers nothing and stops.

    Several methods take `running`, the share of each farm that is not stopped, by period and farm.

    Parameters
    ----------
    producer
        The account's plant.
    """

    def __init__(self, producer: Producer) -> None:
        self._producer = producer
        self._plants = list(producer.parts.values())
        self.assets = producer.farm_assets
        self._capacity_mw = np.array([farm.capacity_mw for farm in self.assets])
        #: Whether the day-ahead result can make a farm deliver less than the available wind.
        self.may_stop = any(plant.min_price is not None for plant in self._plants)
        #: Whether the farms curtail in real time when that is expected to be profitable.
        self.curtails = producer.curtail and bool(self.assets)
        # The estimate of a CfD's monthly reference price at the latest day-ahead gate. It is kept
        # so that a farm stops below the same price at which it was offered.
        self._month_price = np.nan

    def day_ahead_steps(self, gate: Gate, offer: Offer, slack_mw: tuple[float, float]) -> FarmSteps:
        """Return the offer clipped to its limits, with each farm offered from its minimum price.

        Parameters
        ----------
        gate
            The day-ahead gate.
        offer
            The strategy's offer: MW per period, or curves.
        slack_mw
            The most that the offer may buy (negative) and sell for assets other than the farms.
        """
        forecasts_mw = self.forecasts_mw(gate)
        prices, asked_mw = floor_steps(offer, gate.market.price_floor)
        totals_mw, clipped = self._allowed(gate.market, asked_mw, forecasts_mw, slack_mw)
        shares = farm_shares(forecasts_mw, self._capacity_mw)[:, np.newaxis, :]
        self._month_price = self._expected_month_price(gate)
        lowest_prices = self.lowest_prices(gate.market)
        farm_steps = np.unique(lowest_prices[lowest_prices > gate.market.price_floor])
        if not farm_steps.size:
            return FarmSteps(prices, totals_mw, shares, np.ones_like(totals_mw), clipped)

        steps = np.sort(np.hstack([prices, np.tile(farm_steps, (len(prices), 1))]))
        reached = (prices[:, np.newaxis, :] <= steps[:, :, np.newaxis]).sum(axis=2) - 1
        totals_mw = np.take_along_axis(totals_mw, reached, axis=1)
        is_running = lowest_prices <= steps[:, :, np.newaxis]
        running_share = np.minimum((shares * is_running).sum(axis=2), 1)
        running_share[is_running.all(axis=2)] = 1
        return FarmSteps(
            steps,
            np.where(totals_mw > 0, totals_mw * running_share, totals_mw),
            shares_of(shares * is_running, shares),
            running_share,
            np.take_along_axis(clipped, reached, axis=1),
        )

    def running(self, market: Market, day: int, price: Floats, marginal_share: Floats) -> Floats:
        """Return the share of each farm that runs after the day-ahead result, by period and farm.

        Parameters
        ----------
        market
            The rules in force on the day.
        day
            The number of the delivery day.
        price
            The day-ahead price, with the shape (periods, 1).
        marginal_share
            The share that the auction accepted of a step priced exactly at the clearing price, with
            the shape (periods, 1).
        """
        lowest_prices = self.lowest_prices(market)
        running = np.where(price == lowest_prices, marginal_share, 1.0)
        running[price < lowest_prices] = 0
        return np.where(lowest_prices > market.price_floor, running, 1.0)

    def intraday_legs_mw(self, order_mw: Floats, gaps_mw: Floats, shares: Floats) -> Floats:
        """Return each farm's part of an intraday order, by period, price step and farm.

        The order goes first to the farms whose forecast differs from their position in the order's
        direction. Any remainder is split in proportion to `shares`.

        Parameters
        ----------
        order_mw
            The farms' total order, by period and price step.
        gaps_mw
            Expected output minus position, by period and farm.
        shares
            Each farm's share of the running wind, by period and farm.
        """
        explained_mw = explained_by(order_mw, gaps_mw)
        moved_mw = np.sign(order_mw)[:, :, np.newaxis] * gaps_mw[:, np.newaxis, :]
        first_mw = explained_mw[:, :, np.newaxis] * shares_of(np.maximum(moved_mw, 0))
        rest_mw = (order_mw - explained_mw)[:, :, np.newaxis] * shares[:, np.newaxis, :]
        return np.asarray(first_mw + rest_mw)

    def lowest_prices(self, market: Market) -> Floats:
        """Return each farm's minimum price, or the market's price floor if it has none."""
        prices = np.full(len(self._plants), market.price_floor)
        for number, plant in enumerate(self._plants):
            if plant.min_price == "auto":
                support = plant.support or market.support
                prices[number] = support.lowest_price(market.production_fee, self._month_price)
            elif plant.min_price is not None:
                prices[number] = plant.min_price
        return on_tick(market, prices.clip(market.price_floor, market.price_cap))

    def forecasts_mw(self, gate: Gate) -> Floats:
        """Return the latest forecast by period and farm, with NaN where it is missing."""
        forecasts_mw = np.full((gate.periods, len(self._plants)), np.nan)
        for number, plant in enumerate(self._plants):
            view = gate.of_plant(plant)
            if not view.has("forecast"):
                continue
            if isinstance(view, VenueGate):
                forecasts_mw[:, number] = view.latest("forecast", gate.delivery)
            else:
                forecasts_mw[:, number] = view.read("forecast", gate.delivery)
        return forecasts_mw

    def expected_mw(self, gate: Gate, running: Floats) -> tuple[Floats, Floats]:
        """Return each farm's expected output and share of the running wind, by period and farm."""
        forecasts_mw = self.forecasts_mw(gate)
        shares = farm_shares(forecasts_mw, self._capacity_mw)
        expected_mw = forecasts_mw.clip(0, self._capacity_mw) * running
        return expected_mw, shares_of(shares * running, shares)

    def reserve_shares(self, gate: Gate, running: Floats) -> Floats:
        """Return each farm's share of a reserve offer, in proportion to its running forecast."""
        if len(self._plants) == 1:
            return np.ones_like(running)
        shares = farm_shares(self.forecasts_mw(gate), self._capacity_mw)
        return shares_of(shares * running, shares_of(self._capacity_mw * running, shares))

    def running_share(self, gate: Gate, running: Floats) -> Floats:
        """Return the share of the farms' latest forecast that is not stopped."""
        forecasts_mw = self.forecasts_mw(gate)
        whole_mw = without_gaps(forecasts_mw.sum(axis=1)).clip(0, self._producer.capacity)
        running_mw = (forecasts_mw.clip(0, self._capacity_mw) * running).sum(axis=1)
        by_size = running @ self._capacity_mw / self._producer.capacity
        share = np.divide(running_mw, whole_mw, out=by_size, where=whole_mw > 0)
        return np.where((running == 1).all(axis=1), 1.0, share)

    def _expected_month_price(self, gate: Gate) -> float:
        """Return the estimate of the monthly reference price, or NaN if no farm needs it."""
        schemes = (p.support or gate.market.support for p in self._plants if p.min_price == "auto")
        if not any(scheme.rate_depends_on_month for scheme in schemes):
            return np.nan
        known_prices = gate.read("day_ahead_price", slice(0, gate.delivery.start))
        return float(expected_month_prices(known_prices, gate.calendar, gate.delivery)[0])

    def _allowed(
        self, market: Market, asked_mw: Floats, forecasts_mw: Floats, slack_mw: tuple[float, float]
    ) -> tuple[Floats, Bools]:
        """Return the offer clipped to the wind's limits plus slack, and where it was clipped."""
        capacity_mw = self._producer.capacity
        buy_mw, sell_mw = slack_mw
        possible_mw = asked_mw.clip(buy_mw, capacity_mw + sell_mw)
        clipped = np.abs(possible_mw - asked_mw) > ROUNDING_MW
        if market.max_bid_deviation is None:
            return possible_mw, clipped
        forecast_mw = forecasts_mw.sum(axis=1, keepdims=True)
        low_mw, high_mw = bid_limits_mw(market, forecast_mw, capacity_mw)
        bounds = Bounds(low_mw + buy_mw, high_mw + sell_mw)
        size = market.product_periods if asked_mw.shape[1] == 1 else 1
        product_mean_mw = product_means(possible_mw, size)
        clipped |= np.abs(bounds.clip(product_mean_mw) - product_mean_mw) > ROUNDING_MW
        return within_deviation_mw(market, possible_mw, bounds, size), clipped


def explained_by(order_mw: Floats, gaps_mw: Floats) -> Floats:
    """Return the part of an order that moves the farms' positions towards their forecasts.

    `order_mw` and the result are by period and price step. `gaps_mw` is expected output minus
    position, by period and farm.
    """
    shortfalls_mw = np.minimum(gaps_mw, 0).sum(axis=1, keepdims=True)
    surpluses_mw = np.maximum(gaps_mw, 0).sum(axis=1, keepdims=True)
    return np.asarray(np.minimum(np.maximum(order_mw, shortfalls_mw), surpluses_mw))
