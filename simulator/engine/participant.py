"""The engine's wrapper around one agent.

A `Participant` links the agent to its trader, its account and its assets. It also makes the calls
that tell the agent its results, and wraps any exception in an error that names the agent. Requests
for orders go through `desks`.
"""

from collections.abc import Callable, Iterable
from datetime import date
from math import isnan
from typing import Any

from agents import Agent, Clearing, Delivery, Fill, Gate, Settlement
from agents.controllers.base import Controller
from agents.gate import GateNotes
from agents.holdings import Holdings
from agents.strategies.intraday import intraday_policy
from agents.submission import checked_set_point_mw
from agents.trader import Trader, has_own_dispatch
from markets.arrays import Floats, read_only
from markets.calendar import Calendar, utc_text, utc_time
from markets.information import PublishedData
from markets.month_prices import closes_month
from scenarios.agent_specs import AgentSpec
from scenarios.study import Study
from simulator.engine.day import Day


class Participant:
    """One agent in a run, with its trader, account number and asset numbers.

    Parameters
    ----------
    study
        The scenario and its data.
    spec
        The agent's settings.
    account
        The number of its account.
    """

    #: The run-wide numbers of the agent's assets, and of the farms among them.
    assets: slice
    farm_assets: slice
    #: The agent's view of its positions and reserve commitments.
    holdings: Holdings

    def __init__(self, study: Study, spec: AgentSpec, account: int) -> None:
        self.spec = spec
        self.account = account
        self.agent = study.prepared_agent(spec)
        setup = study.setup(spec)
        with spec.naming_errors("cannot run"):
            self.intraday_policy = intraday_policy(self.agent, setup)
            self.trader = Trader(self.agent, setup)
        self.looks_ahead = bool(self.agent.looks_ahead)
        self.first_day = max(0, study.days.start - self.agent.warmup_days)
        self.trades_intraday = self.intraday_policy is not None or self.trader.trades
        self.hears_fills = self._overrides("on_fill")
        self.hears_settlement = self._overrides("on_settlement")
        self.awaits_clearing = self._hears_clearing = self._overrides("on_clearing")
        self.records: list[tuple[date, str, dict[str, Any]]] = []
        self.bids_itself = spec.bids_itself
        # An offer that includes the battery cannot be scaled as a whole.
        self.bids_at_full_availability = (
            spec.producer.has_wind_outages
            and self.agent.bids_at_full_availability
            and not (spec.producer.battery and has_own_dispatch(spec.strategy, spec.producer))
        )
        self._price_forecasts: dict[int, Callable[[Floats], Floats]] = {}
        self._identity = (study.scenario.seed, spec.name)
        self._future = study.archive.columns if self.looks_ahead else None
        self._calendar: Calendar = study.archive.calendar
        self._first_booked_day = study.days.start
        # Deferred revenue of the current month, and of ended months that the agent has not heard.
        self._deferred_revenue = 0.0
        self._due_revenue = 0.0

    def connect(self, assets: slice, holdings: Holdings) -> None:
        """Assign the agent's asset numbers and holdings, once all accounts have been created."""
        self.assets = assets
        self.holdings = holdings
        self.farm_assets = slice(assets.start, assets.start + len(self.trader.farms.assets))
        self.trader.connect(holdings)

    def gate_arguments(
        self, published: PublishedData, day: int, notes: GateNotes
    ) -> tuple[Any, ...]:
        """Return the arguments of `Gate` that give this agent's view of a delivery day."""
        return published, day, self.spec.producer, self._identity, self._future, notes

    def keep_price_forecast(self, day: int, forecast: Callable[[Floats], Floats]) -> None:
        """Keep the agent's price forecast for a day, until the day-ahead prices are known."""
        self.awaits_clearing = True
        self._price_forecasts[day] = forecast

    def set_point_mw(self, controller: Controller, delivery: Delivery, notes: GateNotes) -> float:
        """Ask a controller for its set point in the current period, and return it validated."""
        try:
            power_mw = checked_set_point_mw(controller.set_point_mw(delivery))
        except (Exception, SystemExit) as error:
            when = f"failed to dispatch at {utc_text(self._calendar.start_s[delivery.period])}"
            raise self.spec.failure(when, error) from error
        if notes.records:
            self.keep_records(delivery.gate, notes)
        return power_mw

    def tell_clearing(self, day: Day, sold_mw: Floats) -> None:
        """Evaluate the agent's price forecast at the day-ahead prices, and call `on_clearing`."""
        if forecast := self._price_forecasts.pop(day.number, None):
            with self.spec.naming_errors("failed to give its price forecast"):
                day.price_forecast[:, self.account] = forecast(day.day_ahead_price[:, 0].copy())
        if not self._hears_clearing:
            return
        clearing = Clearing(
            day=self._calendar.date_of(day.number),
            booked=day.number >= self._first_booked_day,
            day_ahead_price=read_only(day.day_ahead_price[:, 0].copy()),
            bid_mw=read_only(sold_mw.copy()),
        )
        with self.spec.naming_errors(f"failed in on_clearing for {clearing.day}"):
            self.agent.on_clearing(clearing)

    def tell_fill(self, fill: Fill) -> None:
        """Call the agent's `on_fill` with the result of an order."""
        with self.spec.naming_errors(
            f"failed in on_fill with its {fill.venue!r} fill for {fill.day}"
        ):
            self.agent.on_fill(fill)

    def tell_settlement(self, day: Day, period: int) -> None:
        """Call the agent's `on_settlement` with one period's results, summed over its assets."""
        row = period - day.periods.start
        start_s = self._calendar.start_s[period]
        cells = row, self.assets

        def total(by_asset: Floats) -> float:
            return float(sum(by_asset[cells].tolist()))

        settlement = Settlement(
            time=utc_time(start_s),
            booked=day.number >= self._first_booked_day,
            bid_mw=total(day.book.day_ahead.mw),
            production_mw=total(day.output_mw),
            day_ahead_price=float(day.day_ahead_price[row, 0]),
            imbalance_price=float(day.imbalance_price[row, self.account]),
            revenue=self._told_revenue(day, period),
            imbalance_cost=total(day.imbalance_cost),
            intraday_mw=sum(total(fills.mw) for fills in day.book.intraday),
        )
        try:
            self.agent.on_settlement(settlement)
        except (Exception, SystemExit) as error:
            when = f"failed in on_settlement for {utc_text(start_s)}"
            raise self.spec.failure(when, error) from error

    def keep_records(self, gate: Gate, notes: GateNotes) -> None:
        """Keep the rows that the agent recorded at a gate."""
        self.records += [(gate.day, *record) for record in notes.records]

    def _told_revenue(self, day: Day, period: int) -> float:
        """Return the revenue to report for a period. Call it once for each period, in order.

        A month's deferred items are added to its last period, or to the next one that is settled.
        Those of the warm-up are never added to a booked period.
        """
        cells = period - day.periods.start, self.assets
        revenue = float(day.journal.known_total(cells).sum())
        if period == day.periods.start and day.number == self._first_booked_day:
            self._deferred_revenue = 0.0
            self._due_revenue = 0.0
        if day.journal.has_deferred and not isnan(revenue):
            self._deferred_revenue += float(day.journal.deferred_total(cells).sum())
        if period + 1 == day.periods.stop and closes_month(self._calendar, day.number):
            self._due_revenue += self._deferred_revenue
            self._deferred_revenue = 0.0
        if not isnan(revenue):
            revenue += self._due_revenue
            self._due_revenue = 0.0
        return revenue

    def _overrides(self, method: str) -> bool:
        return getattr(type(self.agent), method) is not getattr(Agent, method)


def new_participants(study: Study) -> list[Participant]:
    """Create the participants, sorted by name so that their order cannot affect rounding."""
    by_name = sorted(study.specs, key=lambda spec: spec.name)
    return [Participant(study, spec, account) for account, spec in enumerate(by_name)]


def in_scenario_order(study: Study, participants: Iterable[Participant]) -> list[Participant]:
    """Return the participants in the scenario's order, which puts the baseline first."""
    by_name = {participant.spec.name: participant for participant in participants}
    return [by_name[spec.name] for spec in study.specs]
