"""`max_open_position`: how far the wind's position may be from the agent's own forecast."""

import numpy as np

from agents.gate import Gate
from agents.producer import Producer
from agents.venue_gates import IntradayGate
from markets.arrays import ROUNDING_MW, Bools, Bounds, Floats
from markets.errors import InputError
from markets.venues.offers import Offer, product_means
from markets.venues.orders import floor_steps, offer_of


class OpenPositionLimit:
    """Clips a strategy's answers, before any farm stops and before a battery's leg is added.

    Parameters
    ----------
    producer
        The plant, which has a `max_open_position`.
    """

    def __init__(self, producer: Producer) -> None:
        assert producer.max_open_position is not None
        self._capacity_mw = producer.capacity
        self._reach_mw = producer.max_open_position * producer.capacity
        # A portfolio's farms may stop one by one, which changes each period's part of a product.
        self._is_portfolio = len(producer.farms) > 1
        #: For the last few days: the data's forecast at the day-ahead gate, and the agent's own.
        self._forecasts_mw: dict[int, tuple[Floats, Floats]] = {}

    def day_ahead(
        self, gate: Gate, offer: Offer, own_mw: Floats | None, slack_mw: tuple[float, float]
    ) -> tuple[Offer, Bools]:
        """Return the offer within the limit, and the periods in which that changed it.

        `own_mw` is the strategy's forecast, if it states one. `slack_mw` is what its answer may buy
        and sell for a battery.
        """
        given_mw = np.full(gate.periods, np.nan)
        if gate.has("forecast"):
            given_mw = gate.read("forecast", gate.delivery)
        elif own_mw is None:
            raise InputError(
                "max_open_position needs a forecast to measure from. Give the data a forecast "
                "column, or return Bid(offer, forecast_mw=...)."
            )
        own_mw = given_mw if own_mw is None else own_mw
        self._forecasts_mw[gate.day_number] = given_mw, own_mw
        self._forecasts_mw.pop(gate.day_number - 3, None)

        centre_mw = own_mw.clip(0, self._capacity_mw)
        low_mw = np.fmax(centre_mw - self._reach_mw, 0) + slack_mw[0]
        high_mw = np.fmin(centre_mw + self._reach_mw, self._capacity_mw) + slack_mw[1]
        prices, asked_mw = floor_steps(offer, gate.market.price_floor)
        size = 1 if self._is_portfolio else gate.market.product_periods
        asked_mw = asked_mw.clip(slack_mw[0], self._capacity_mw + slack_mw[1])
        return _clipped(offer, prices, asked_mw, Bounds(low_mw, high_mw), size)

    def intraday(
        self,
        gate: IntradayGate,
        offer: Offer,
        own_mw: Floats | None,
        slack_mw: tuple[float, float],
        undecided_mw: Bounds,
    ) -> Offer:
        """Return the order within the limit. A position that is past it already need not close.

        `undecided_mw` is the most that curves at earlier auctions can still buy and sell.
        """
        if own_mw is None:
            own_mw = self._latest_mw(gate)
        size = gate.market.periods_in(gate.venue.product)
        centre_mw = gate.deliverable_mw(own_mw.clip(0, self._capacity_mw))
        gap_mw = product_means(centre_mw - gate.wind_position_mw, size)
        # Where the forecast is unknown, nothing may be traded for the wind.
        low_mw = np.fmin(gap_mw - self._reach_mw - undecided_mw.low_mw, 0)
        high_mw = np.fmax(gap_mw + self._reach_mw - undecided_mw.high_mw, 0)
        if any(slack_mw):
            low_mw = low_mw + np.minimum(slack_mw[0] - gate.battery_mw, 0)
            high_mw = high_mw + np.maximum(slack_mw[1] - gate.battery_mw, 0)
        prices, asked_mw = floor_steps(offer, gate.market.price_floor)
        return _clipped(offer, prices, asked_mw, Bounds(low_mw, high_mw), size)[0]

    def _latest_mw(self, gate: IntradayGate) -> Floats:
        """The data's forecast where it has changed since the day-ahead gate, and else its own."""
        first = gate.delivery.start - gate.calendar.periods_of(gate.day_number).start
        given_mw, own_mw = (
            each[first : first + gate.periods] for each in self._forecasts_mw[gate.day_number]
        )
        if not gate.has("forecast"):
            return own_mw
        latest_mw = gate.latest("forecast", gate.delivery)
        return np.where(np.isnan(latest_mw) | (latest_mw == given_mw), own_mw, latest_mw)


def _clipped(
    offer: Offer, prices: Floats, asked_mw: Floats, bounds: Bounds, size: int
) -> tuple[Offer, Bools]:
    """Plain quantities are judged by their mean over a product of `size` periods."""
    size = size if asked_mw.shape[1] == 1 else 1
    low_mw, high_mw = (product_means(edge_mw, size)[:, np.newaxis] for edge_mw in bounds)
    judged_mw = product_means(asked_mw, size)
    allowed_mw = Bounds(low_mw, high_mw).clip(judged_mw)
    is_past = np.abs(allowed_mw - judged_mw) > ROUNDING_MW
    if is_past.any():
        offer = offer_of(prices, np.where(is_past, allowed_mw, asked_mw))
    return offer, np.asarray(is_past.any(axis=1))
