"""The `Agent` base class, and the messages that an agent exchanges with the simulator.

An agent receives `Setup` before the run, and may answer a gate closure with a `Bid` or a
`ReserveOffer`. `Clearing`, `Fill` and `Settlement` report its results, and `Delivery` asks for a
battery set point. The data that it bids from is in `agents.gate`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property

from numpy.typing import ArrayLike

from agents.gate import Gate
from agents.producer import Producer
from agents.venue_gates import IntradayGate, ReserveGate
from markets import Curves, InputError, Market
from markets.arrays import Floats, Times
from markets.information import Archive, Timing


@dataclass(frozen=True)
class Bid:
    """An offer together with the agent's forecasts and fallback periods.

    Return a `Bid` in place of a plain offer to have your forecasts scored in the results, or to
    mark periods in which the strategy cannot bid. Arrays have one value per period of the gate.
    """

    #: The MW to sell in each period, or price-quantity curves.
    offer: ArrayLike | Curves
    _: KW_ONLY
    #: The agent's production forecast, in MW. The results report its error.
    forecast_mw: ArrayLike | None = None
    #: True in periods for which the strategy has no bid. The data's forecast is bid there, or, if
    #: that is missing, the last week's mean production, or else zero.
    fallback: ArrayLike | None = None
    #: The revenue that the agent expects in each period.
    expected_revenue: ArrayLike | None = None
    #: The expected imbalance price per MWh, or a function that computes it from the day-ahead
    #: prices.
    price_forecast: ArrayLike | Callable[[Floats], ArrayLike] | None = None


@dataclass(frozen=True)
class ReserveOffer:
    """An offer of reserve capacity, such as FCR, aFRR or mFRR.

    Each field is a single number, or one number per period of the gate.
    """

    #: The reserve capacity offered, in MW.
    mw: ArrayLike
    _: KW_ONLY
    #: The part of `mw` that the battery provides. By default the battery provides all upward and
    #: symmetric capacity, and any downward capacity above the farms' forecast.
    battery_mw: ArrayLike | None = None
    #: The lowest capacity price to accept, per MW and hour. The default comes from the `reserves`
    #: table.
    capacity_price: ArrayLike | None = None
    #: The price of activated energy, per MWh. The default comes from the `reserves` table.
    energy_price: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The information passed to `Agent.prepare` before the run.

    It describes the market rules, the plant and the available columns, but holds no data values.
    """

    #: The market rules in force on the first day.
    market: Market
    #: The plant that the agent bids for.
    producer: Producer
    #: The first delivery day that counts in the results. Warm-up days come before it.
    start: date
    #: When each column is published: `"day-ahead"` (by the day-ahead gate closure), `"auction"`
    #: (with the auction's results), `"intraday"` (at intraday gates) or `"outcome"` (after
    #: delivery).
    known: Mapping[str, Timing]
    #: The first day with a value, for each column.
    first_days: Mapping[str, date] = field(default_factory=dict)
    #: The full data, for the built-in strategies' feature builder. A user's agent never gets it.
    _archive: Archive | None = field(default=None, repr=False, compare=False)
    #: Whether a forecaster may reuse the result of another one that had the same inputs.
    _may_share: bool = field(default=True, repr=False, compare=False)

    def require_forecast(self, column: str) -> None:
        """Raise `InputError` unless the column exists and is known at day-ahead gate closure."""
        self.producer.find_forecast(column, self.known)

    def require_history(self, days: int, columns: Iterable[str]) -> None:
        """Raise `InputError` unless every column begins at least `days` days before `start`."""
        sources = sorted(self.producer.find(column, self.known) for column in columns)
        for source in sources:
            if source not in self.first_days:
                raise InputError(f"{source!r} has no values up to the end. Check its file.")
        latest = max(sources, key=self.first_days.__getitem__)
        earliest_start = self.first_days[latest] + timedelta(days=days)
        if self.start < earliest_start:
            raise InputError(
                f"it needs {days} days of history, and {latest!r} begins on "
                f"{self.first_days[latest]}. Start on {earliest_start} or later, "
                "or shorten its window."
            )


@dataclass(frozen=True, kw_only=True)
class Clearing:
    """The agent's result in the day-ahead auction for one day, passed to `Agent.on_clearing`."""

    #: The delivery day.
    day: date
    #: Whether the day counts in the results. False on a warm-up day.
    booked: bool
    #: The clearing price of each period, per MWh.
    day_ahead_price: Floats
    #: The MW of the agent's bid that cleared in each period.
    bid_mw: Floats


@dataclass(frozen=True, kw_only=True)
class Fill:
    """The result of one order at any venue, passed to `Agent.on_fill`."""

    #: `"day-ahead"`, or the name of an intraday or reserve venue.
    venue: str
    #: The delivery day.
    day: date
    #: Whether the day counts in the results. False on a warm-up day.
    booked: bool
    #: The start of each period traded at this gate, in UTC.
    times: Times
    #: The MW sold in each period, including the battery's part. Purchases are negative. At a
    #: reserve venue, this is the capacity accepted.
    sold_mw: Floats
    #: The price per MWh in each period. NaN if the venue had no price, or has not yet published it.
    price: Floats
    #: The MW left untraded in each period because the venue had no price.
    unfilled_mw: Floats


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """The financial result of one delivery period, passed to `Agent.on_settlement`.

    Amounts of money are NaN if the period could not be settled.
    """

    #: The start of the period, in UTC.
    time: datetime
    #: Whether the period counts in the results. False on a warm-up day.
    booked: bool
    #: The MW that cleared in the day-ahead auction.
    bid_mw: float
    #: The metered output, in MW.
    production_mw: float
    #: The day-ahead price, per MWh.
    day_ahead_price: float
    #: The price applied to the agent's imbalance, per MWh.
    imbalance_price: float
    #: The agent's total revenue for the period. Under a CfD with a monthly reference, it lacks the
    #: correction that follows the end of the month.
    revenue: float
    #: The revenue lost compared with selling the actual production at the day-ahead price.
    imbalance_cost: float
    #: The net MW sold at intraday venues.
    intraday_mw: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """The state of the plant in the period being delivered, passed to `Agent.dispatch`.

    Power is positive towards the grid, so a battery's discharging is positive and its charging is
    negative.
    """

    #: The index of the delivery day in `gate.calendar`.
    day_number: int
    #: The index of the current period in `gate.calendar`.
    period: int
    #: The farms' production in this period, in MW.
    wind_mw: float
    #: The net MW that the agent has sold for this period.
    position_mw: float
    #: The day-ahead price of this period, per MWh.
    day_ahead_price: float
    #: The battery's state of charge at the start of the period, in MWh.
    stored_mwh: float
    #: The lowest and highest power that the battery can deliver in this period, in MW.
    limits_mw: tuple[float, float]
    #: The output of the agent's other dispatchable assets in this period, in MW. A load is
    #: negative.
    other_assets_mw: float = 0.0
    _new_gate: Callable[[], Gate] = field(repr=False)

    @property
    def shortfall_mw(self) -> float:
        """The battery power that would bring the imbalance to zero, in MW."""
        return self.position_mw - self.wind_mw - self.other_assets_mw

    @cached_property
    def gate(self) -> Gate:
        """A `Gate` with all data published so far. It is built on first use, to save time."""
        return self._new_gate()


class Agent(ABC):
    """The base class of all bidding strategies.

    A subclass must implement `bid`, which is called at each day-ahead gate closure. Override
    `trade` to trade intraday, `offer_reserve` to sell reserves, and `dispatch` to run a battery.
    The `on_clearing`, `on_fill` and `on_settlement` methods receive results as they are published.
    The arguments of the constructor become the strategy's keys in a scenario file.

    Examples
    --------
    >>> import agents, simulator
    >>> class Half(agents.Agent):
    ...     def bid(self, gate):
    ...         return gate.forecast() / 2
    >>> day = {"start": "2025-01-01", "end": "2025-01-01", "synthetic": {"history_days": 2}}
    >>> ledger = simulator.run(day | {"agents": [{"strategy": Half}]}).ledger
    >>> ledger.bid_mw.equals(ledger.forecast_mw / 2)
    True
    """

    #: Set to True to allow `gate.actual`, which reads future data. Every result then marks the
    #: agent as looking ahead.
    looks_ahead: bool = False
    #: The number of days before the start on which the agent already bids and receives results.
    #: These days do not count in the results.
    warmup_days: int = 0
    #: Set to True if the strategy models its own price impact. A shared market then removes the
    #: agent's past impact from the prices and the system imbalance that the agent sees, so that the
    #: impact is not counted twice.
    allows_for_impact: bool = False
    #: Set to True if `bid` predicts production itself. It then gets `gate.at_full_availability()`,
    #: and its offer is multiplied by the available share.
    bids_at_full_availability: bool = False

    #: The intraday policy used if the scenario names none and `trade` is not overridden.
    default_intraday: str = "none"
    #: The battery policy used if the scenario names none and `dispatch` is not overridden.
    default_dispatch: str = "schedule"
    #: If True, `curtail = true` implies `min_price = "auto"`.
    stops_when_it_may: bool = False

    def prepare(self, setup: Setup) -> None:  # noqa: B027
        """Get ready for the run. Called once, before the first bid.

        Raise `InputError` to reject a scenario that the strategy cannot handle.
        """

    @abstractmethod
    def bid(self, gate: Gate) -> ArrayLike | Curves | Bid:
        """Return the day-ahead offer for the delivery day.

        The offer is the MW to sell in each of the `gate.periods` periods, price-quantity `Curves`,
        or a `Bid` that wraps either. NaN is an error, unless the period is marked in `Bid.fallback`
        or a forecast that the agent read has a gap there.
        """

    def trade(self, gate: IntradayGate) -> ArrayLike | Curves | Bid | None:
        """Return the MW to sell in each period of an intraday gate, or None for no trade.

        Negative values buy. The order adds to the existing position. Auctions also accept `Curves`.
        Return a `Bid` to state the newest `forecast_mw`, from which `max_open_position` is
        measured.
        """
        return None

    def offer_reserve(self, gate: ReserveGate) -> ArrayLike | ReserveOffer | None:
        """Return the reserve capacity to offer in each period, in MW, or None for no offer.

        The venue determines the direction. Return a `ReserveOffer` to set prices as well.
        """
        return None

    def dispatch(self, delivery: Delivery) -> float:
        """Return the battery's set point for the current period, in MW.

        Positive values discharge and negative values charge.
        """
        return 0.0

    def on_clearing(self, clearing: Clearing) -> None:  # noqa: B027
        """Receive the day-ahead auction's results when they are published."""

    def on_fill(self, fill: Fill) -> None:  # noqa: B027
        """Receive the result of an order at any venue when it is published."""

    def on_settlement(self, settlement: Settlement) -> None:  # noqa: B027
        """Receive the settlement of one period when it is published."""
