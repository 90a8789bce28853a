"""The base class of every strategy, and the messages that pass between it and the market."""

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
    """An offer, with the agent's own expectations and the periods that it has no answer for."""

    #: MW for each period, or price-quantity curves.
    offer: ArrayLike | Curves
    _: KW_ONLY
    #: The agent's own forecast of production, which the results score.
    forecast_mw: ArrayLike | None = None
    #: True for the periods that it has no answer for.
    fallback: ArrayLike | None = None
    #: The money that it expects in each period.
    expected_revenue: ArrayLike | None = None
    #: The imbalance price that it expects, or a function from the day-ahead prices to that.
    price_forecast: ArrayLike | Callable[[Floats], ArrayLike] | None = None


@dataclass(frozen=True)
class ReserveOffer:
    """An offer at a reserve venue. Each field is one number, or one for each period."""

    #: The MW that it promises.
    mw: ArrayLike
    _: KW_ONLY
    #: The battery's part of them. By default it has all upward and symmetric MW, and the downward
    #: ones that are more than the farms' forecast.
    battery_mw: ArrayLike | None = None
    #: The least capacity price that it accepts. By default the `reserves` table decides.
    capacity_price: ArrayLike | None = None
    #: The price of its activated energy. By default the `reserves` table decides.
    energy_price: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What an agent may know before the run: the rules and the columns, but no values."""

    #: The rules on the first day.
    market: Market
    #: The plant that it bids for.
    producer: Producer
    #: The first delivery day that is booked.
    start: date
    #: For each column, when its values become public.
    known: Mapping[str, Timing]
    #: For each column, the first day that has a value.
    first_days: Mapping[str, date] = field(default_factory=dict)
    #: For the feature builder of the built-in strategies alone. A user's agent never gets it.
    _archive: Archive | None = field(default=None, repr=False, compare=False)
    #: Whether forecasters may take their answers from others that had the same inputs.
    _may_share: bool = field(default=True, repr=False, compare=False)

    def require_forecast(self, column: str) -> None:
        """Stop with a clear message unless the column exists and is known at the gate."""
        self.producer.find_forecast(column, self.known)

    def require_history(self, days: int, columns: Iterable[str]) -> None:
        """Stop with a clear message unless each column's values begin `days` before the start."""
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
    """The auction's result for one day."""

    #: The delivery day.
    day: date
    #: False on a warm-up day.
    booked: bool
    #: The price of each period.
    day_ahead_price: Floats
    #: What cleared in each period.
    bid_mw: Floats


@dataclass(frozen=True, kw_only=True)
class Fill:
    """What became of the account's order at one gate of any venue."""

    #: `"day-ahead"`, or another venue's name.
    venue: str
    #: The delivery day.
    day: date
    #: False on a warm-up day.
    booked: bool
    #: The UTC start of each period that the gate traded.
    times: Times
    #: The MW sold in each period, with its battery's part. A purchase is negative. At a reserve
    #: venue, it is the MW accepted.
    sold_mw: Floats
    #: The price per MWh. It is NaN where the venue had none, or has not published it yet.
    price: Floats
    #: The MW that were not traded, because the venue had no price.
    unfilled_mw: Floats


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """The outcome of one period. Its money is NaN if it is unsettled."""

    #: The period's start, in UTC.
    time: datetime
    #: False on a warm-up day.
    booked: bool
    #: What cleared day-ahead.
    bid_mw: float
    #: What the meter showed.
    production_mw: float
    #: The price of the day-ahead auction.
    day_ahead_price: float
    #: The price that its imbalance got.
    imbalance_price: float
    #: All its money for the period.
    revenue: float
    #: What it lost against selling its production day-ahead.
    imbalance_cost: float
    #: What it sold at intraday venues.
    intraday_mw: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What a battery's controller knows in the period that starts now."""

    #: The number of the delivery day.
    day_number: int
    #: The number of the period.
    period: int
    #: What the farms produce now.
    wind_mw: float
    #: What the account has sold for this period.
    position_mw: float
    #: This period's day-ahead price.
    day_ahead_price: float
    #: What the battery holds.
    stored_mwh: float
    #: The least and the most that the battery can do in this period.
    limits_mw: tuple[float, float]
    #: What the account's other dispatchable assets deliver now. A load is negative.
    other_assets_mw: float = 0.0
    _new_gate: Callable[[], Gate] = field(repr=False)

    @property
    def shortfall_mw(self) -> float:
        """The output at which the account has no imbalance."""
        return self.position_mw - self.wind_mw - self.other_assets_mw

    @cached_property
    def gate(self) -> Gate:
        """All that is published by now. It is made on first use, as few controllers need it."""
        return self._new_gate()


class Agent(ABC):
    """A bidding strategy. The arguments of its constructor are its keys in a scenario.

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

    #: True opens `gate.actual`, and marks the agent in every result.
    looks_ahead: bool = False
    #: Days before the start on which it bids and hears results, with nothing booked.
    warmup_days: int = 0
    #: True takes its own past impact out of the prices and the system imbalance that a shared
    #: market shows it. A strategy that adds its impact itself would otherwise count it twice.
    allows_for_impact: bool = False

    #: The intraday policy that it follows unless the scenario names one or it has its own `trade`.
    default_intraday: str = "none"
    #: The same for its battery and `dispatch`.
    default_dispatch: str = "schedule"
    #: True makes `curtail = true` imply `min_price = "auto"`.
    stops_when_it_may: bool = False

    def prepare(self, setup: Setup) -> None:  # noqa: B027
        """Called once before the run. Raise `InputError` to refuse the scenario."""

    @abstractmethod
    def bid(self, gate: Gate) -> ArrayLike | Curves | Bid:
        """The offer for the delivery day: MW for each period, or price-quantity curves."""

    def trade(self, gate: IntradayGate) -> ArrayLike | Curves | Bid | None:
        """MW to sell at an intraday gate, or to buy if negative. An auction takes curves too.

        A `Bid` also states the agent's newest `forecast_mw`, for `max_open_position`.
        """
        return None

    def offer_reserve(self, gate: ReserveGate) -> ArrayLike | ReserveOffer | None:
        """The MW to promise in each period at a reserve venue, in its direction."""
        return None

    def dispatch(self, delivery: Delivery) -> float:
        """The MW that its battery is to discharge in this period, or to charge if negative."""
        return 0.0

    def on_clearing(self, clearing: Clearing) -> None:  # noqa: B027
        """Called when the day-ahead results are published."""

    def on_fill(self, fill: Fill) -> None:  # noqa: B027
        """Called for each of its orders at any venue, when that gate's results come out."""

    def on_settlement(self, settlement: Settlement) -> None:  # noqa: B027
        """Called for each period, when its outcome is published."""
