"""The intraday trading policies, which can be combined with any day-ahead strategy.

`follow` trades the position to the latest forecast. `adaptive` trades towards a short-term forecast
(a nowcast), and learns for each venue how much of the gap is worth closing.
docs/methods/adaptive.md describes the methods.
"""

from collections.abc import Callable

import numpy as np

from agents.agent import Agent, Bid, Setup
from agents.forecasting.online import EnsembleWeights
from agents.forecasting.prices.costs import trial_revenue
from agents.forecasting.production.nowcast import Nowcast
from agents.models.intraday_trade import best_trades_mw
from agents.options import Method
from agents.venue_gates import IntradayGate
from markets.arrays import Floats
from markets.book import Fills
from markets.market import Market
from markets.venues.offers import product_bids_mw, product_means

_HALF_LIFE_DAYS = 180
_MOST_DAYS = 365
_Z_THRESHOLD = 1.0  # standard errors subtracted from a measured gain, to discount noise
_SHARES = np.linspace(0.2, 1, 5)
_CAUTIONS = np.array([0, 0.3, 0.6])
#: The candidate trading rules. Each is a share of the model's trade, and the model's `caution`
#: parameter. The first candidate does not trade.
_CANDIDATES = np.array(
    [(0, _CAUTIONS.mean()), *((share, caution) for caution in _CAUTIONS for share in _SHARES)]
)

Policy = Callable[[IntradayGate], object]


def intraday_policy(agent: Agent, setup: Setup) -> Policy | None:
    """Return the function that makes the agent's intraday offers, or None if it does not trade.

    The producer's `intraday` key comes first, then the agent's `trade` method, and then the
    strategy's default policy.
    """
    name: str | None = setup.producer.intraday
    if not setup.market.intraday:
        return None
    if name is None and type(agent).trade is not Agent.trade:
        return agent.trade
    name = (name or agent.default_intraday) if setup.producer.capacity else "none"
    if name == "follow":
        setup.require_forecast("forecast")
        return follow
    if name == "adaptive":
        method: Method = "mip" if getattr(agent, "method", None) == "mip" else "exact"
        return AdaptiveTrader(method).trade
    return None


def follow(gate: IntradayGate) -> Floats:
    """Return the MW to sell in each period so that the position matches the latest forecast."""
    forecast_mw = gate.forecast().clip(0, gate.capacity_mw)
    return np.asarray(gate.deliverable_mw(forecast_mw) - gate.wind_position_mw)


class AdaptiveTrader:
    """Trades the position towards a nowcast, as far as that has been profitable at each venue.

    Parameters
    ----------
    method
        `"exact"` uses the fast exact algorithm, and `"mip"` solves the python-mip model.
    """

    def __init__(self, method: Method) -> None:
        self._method = method
        self._records: dict[str, _VenueRecord] = {}

    def trade(self, gate: IntradayGate) -> Bid:
        """Return the order for one gate, with the nowcast as its `forecast_mw`."""
        record = self._records.get(gate.venue.name)
        if record is None or not record.is_valid_for(gate.market):
            record = self._records[gate.venue.name] = _VenueRecord(gate)
        record.catch_up(gate)
        held_mw = gate.wind_position_mw
        record.held_mw[gate.delivery] = np.where(np.equal(gate.running_share, 1), held_mw, np.nan)
        nowcast_mw = record.nowcast.now_mw(gate)
        gap_mw = _gap_mw(gate, gate.deliverable_mw(nowcast_mw), held_mw)
        share, caution = record.parameters
        order_mw = share * best_trades_mw(gap_mw, record.nowcast.error_mw, caution, self._method)
        return Bid(_within_volume(gate, order_mw), forecast_mw=nowcast_mw)


class _VenueRecord:
    """The out-of-sample revenue of each candidate rule at one venue, under fixed market rules.

    It starts by replaying the history, taking the day-ahead forecast as the position.
    """

    def __init__(self, gate: IntradayGate) -> None:
        self._market = gate.market
        self.nowcast = Nowcast()
        self._weights = EnsembleWeights(_CANDIDATES, _HALF_LIFE_DAYS, _Z_THRESHOLD)
        self._next_day = max(0, gate.day_number - _MOST_DAYS)
        self.held_mw = np.full(len(gate.calendar), np.nan)
        self.parameters: tuple[float, float] = 0.0, 0.0

    def is_valid_for(self, market: Market) -> bool:
        return market is self._market

    def catch_up(self, gate: IntradayGate) -> None:
        """Learn from each new day whose outcomes are all published, and update `parameters`."""
        bounds = gate.calendar.day_bounds
        first = self._next_day
        while bounds[self._next_day + 1] <= gate.past().stop:
            periods, closes_s, known = gate.earlier_gates(gate.calendar.periods_of(self._next_day))
            if periods.size:
                error_mw = self.nowcast.error_mw
                nowcast_then_mw = self.nowcast.learn(gate, periods, closes_s, known)
                self._score(gate, slice(periods[0], periods[-1] + 1), nowcast_then_mw, error_mw)
            self._next_day += 1
        if self._next_day > first:
            self.parameters = share, caution = tuple(self._weights.weights().tolist())
            gate.record("trading", venue=gate.venue.name, share=share, caution=caution)

    def _score(
        self, gate: IntradayGate, periods: slice, nowcast_then_mw: Floats, error_mw: float
    ) -> None:
        """Settle one day once for each candidate rule. Arrays are by period and candidate."""
        market = self._market
        venue = gate.venue
        held_mw = self.held_mw[periods]
        if gate.has("forecast"):
            usual_mw = product_bids_mw(market, gate.read("forecast", periods), gate.capacity_mw)
            held_mw = np.where(np.isnan(held_mw), usual_mw, held_mw)
        shares, cautions = _CANDIDATES.T
        full_mw = best_trades_mw(
            _gap_mw(gate, nowcast_then_mw, held_mw), error_mw, cautions[:, np.newaxis]
        )
        size = market.periods_in(venue.product)
        price = product_means(gate.read(venue.price, periods), size)[:, np.newaxis]
        traded_mw = np.where(np.isnan(price), 0, _within_volume(gate, shares * full_mw.T))
        trades = Fills(
            traded_mw, np.nan_to_num(price) + venue.price_impact * traded_mw, venue.trading_cost
        )

        real_mw = gate.read("production", periods)[:, np.newaxis]
        self._weights.add(trial_revenue(gate, periods, held_mw[:, np.newaxis], real_mw, trades))


def _gap_mw(gate: IntradayGate, expected_mw: Floats, held_mw: Floats) -> Floats:
    """Return expected output minus position, averaged over each product. 0 where unknown."""
    return np.nan_to_num(
        product_means(expected_mw - held_mw, gate.market.periods_in(gate.venue.product))
    )


def _within_volume(gate: IntradayGate, order_mw: Floats) -> Floats:
    most_mw = gate.venue.max_volume_mw
    return order_mw if most_mw is None else order_mw.clip(-most_mw, most_mw)
