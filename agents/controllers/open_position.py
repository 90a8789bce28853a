"""Enforces `max_open_position`, the risk limit on deliberate imbalance.

The open position is the difference between the MW sold for the wind and the agent's forecast.
`agents.trader` applies the limit to every day-ahead and intraday offer.
"""

import numpy as np

from agents.gate import Gate
from agents.producer import Producer
from agents.venue_gates import IntradayGate
from markets.arrays import ROUNDING_MW, Bools, Bounds, Floats
from markets.errors import InputError
from markets.venues.offers import Offer, product_means
from markets.venues.orders import floor_steps, offer_of


class OpenPositionLimit:
    """Clips a strategy's offers, before farms are stopped and before a battery's leg is added.

    Parameters
    ----------
    producer
        The plant, which must have a `max_open_position`.
    """

    def __init__(self, producer: Producer) -> None:
        assert producer.max_open_position is not None
        self._capacity_mw = producer.capacity
        self._limit_mw = producer.max_open_position * producer.capacity
        # A portfolio's farms can stop separately, which reweights the periods of a product. So its
        # day-ahead limit applies to each period, not to the product's mean.
        self._is_portfolio = len(producer.farms) > 1
        #: The data's forecast and the agent's at the day-ahead gate, by recent day number.
        self._forecasts_mw: dict[int, tuple[Floats, Floats]] = {}

    def day_ahead(
        self,
        gate: Gate,
        offer: Offer,
        agent_forecast_mw: Floats | None,
        slack_mw: tuple[float, float],
    ) -> tuple[Offer, Bools]:
        """Return the offer clipped to the limit, and a mask of the periods that were clipped.

        Parameters
        ----------
        gate
            The day-ahead gate.
        offer
            The strategy's offer: MW per period, or curves.
        agent_forecast_mw
            The strategy's forecast per period. If None, the data's forecast is used.
        slack_mw
            The most that the offer may buy (negative) and sell for a battery.
        """
        data_forecast_mw = np.full(gate.periods, np.nan)
        if gate.has("forecast"):
            data_forecast_mw = gate.read("forecast", gate.delivery)
        elif agent_forecast_mw is None:
            raise InputError(
                "max_open_position needs a forecast to measure from. Give the data a forecast "
                "column, or return Bid(offer, forecast_mw=...)."
            )
        agent_forecast_mw = data_forecast_mw if agent_forecast_mw is None else agent_forecast_mw
        self._forecasts_mw[gate.day_number] = data_forecast_mw, agent_forecast_mw
        self._forecasts_mw.pop(gate.day_number - 3, None)

        centre_mw = agent_forecast_mw.clip(0, self._capacity_mw)
        low_mw = np.fmax(centre_mw - self._limit_mw, 0) + slack_mw[0]
        high_mw = np.fmin(centre_mw + self._limit_mw, self._capacity_mw) + slack_mw[1]
        prices, asked_mw = floor_steps(offer, gate.market.price_floor)
        size = 1 if self._is_portfolio else gate.market.product_periods
        asked_mw = asked_mw.clip(slack_mw[0], self._capacity_mw + slack_mw[1])
        return _clipped(offer, prices, asked_mw, Bounds(low_mw, high_mw), size)

    def intraday(
        self,
        gate: IntradayGate,
        offer: Offer,
        agent_forecast_mw: Floats | None,
        slack_mw: tuple[float, float],
        undecided_mw: Bounds,
    ) -> Offer:
        """Return the intraday offer clipped to the limit.

        A position that already exceeds the limit may not grow, but need not be reduced.
        `undecided_mw` is the most that curves in uncleared auctions could still buy and sell. The
        other arguments are as in `day_ahead`.
        """
        if agent_forecast_mw is None:
            agent_forecast_mw = self._latest_mw(gate)
        size = gate.market.periods_in(gate.venue.product)
        centre_mw = gate.deliverable_mw(agent_forecast_mw.clip(0, self._capacity_mw))
        gap_mw = product_means(centre_mw - gate.wind_position_mw, size)
        # Where the forecast is unknown, nothing may be traded for the wind.
        low_mw = np.fmin(gap_mw - self._limit_mw - undecided_mw.low_mw, 0)
        high_mw = np.fmax(gap_mw + self._limit_mw - undecided_mw.high_mw, 0)
        if any(slack_mw):
            low_mw = low_mw + np.minimum(slack_mw[0] - gate.battery_mw, 0)
            high_mw = high_mw + np.maximum(slack_mw[1] - gate.battery_mw, 0)
        prices, asked_mw = floor_steps(offer, gate.market.price_floor)
        return _clipped(offer, prices, asked_mw, Bounds(low_mw, high_mw), size)[0]

    def _latest_mw(self, gate: IntradayGate) -> Floats:
        """Return the data's forecast where revised since the day-ahead gate, else the agent's."""
        first = gate.delivery.start - gate.calendar.periods_of(gate.day_number).start
        data_forecast_mw, agent_forecast_mw = (
            day_mw[first : first + gate.periods] for day_mw in self._forecasts_mw[gate.day_number]
        )
        if not gate.has("forecast"):
            return agent_forecast_mw
        latest_mw = gate.latest("forecast", gate.delivery)
        return np.where(
            np.isnan(latest_mw) | (latest_mw == data_forecast_mw), agent_forecast_mw, latest_mw
        )


def _clipped(
    offer: Offer, prices: Floats, asked_mw: Floats, bounds: Bounds, size: int
) -> tuple[Offer, Bools]:
    """Return the offer clipped to `bounds`, and a mask of the periods that were clipped.

    An offer with a single price step is checked by its mean over each product of `size` periods.
    """
    size = size if asked_mw.shape[1] == 1 else 1
    low_mw, high_mw = (product_means(edge_mw, size)[:, np.newaxis] for edge_mw in bounds)
    product_mean_mw = product_means(asked_mw, size)
    allowed_mw = Bounds(low_mw, high_mw).clip(product_mean_mw)
    is_over_limit = np.abs(allowed_mw - product_mean_mw) > ROUNDING_MW
    if is_over_limit.any():
        offer = offer_of(prices, np.where(is_over_limit, allowed_mw, asked_mw))
    return offer, np.asarray(is_over_limit.any(axis=1))
