"""Collect the orders at one gate closure, and format them as tables.

`gate_orders` reads the orders from a simulation that is stopped at the gate. `GateOrders` turns
them into `bids.csv` and into one order sheet per agent, whose layout is in `results.order_sheet`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from agents import Gate, IntradayGate, ReserveGate
from markets import Curves, InputError, Market
from markets.arrays import Bools, Bounds, Floats, Ints
from markets.calendar import Calendar, utc_text, utc_time
from markets.errors import counted
from markets.venues.clearing import GateTerms
from markets.venues.lots import MOST_STEP_PRICES, on_tick, product_curves
from markets.venues.offers import Offer
from markets.venues.orders import Order
from markets.venues.products import DOWN, Blocks
from simulator.bidding.limit_prices import limit_orders, within_margin
from simulator.bidding.positions import POSITION
from simulator.bidding.reserve_parts import ReserveParts, in_whole_lots, reserve_parts
from simulator.engine.participant import Participant, in_scenario_order
from simulator.engine.simulation import Simulation
from simulator.results.order_sheet import RESERVE_START, START, USUAL_TICK, order_sheet

_MOST_NAMED = 8
#: The columns of `bids.csv` at a reserve venue.
CAPACITY_PRICE = "capacity_price"
ENERGY_PRICE = "energy_price"
BATTERY_PRICE = "battery_energy_price"


class AgentOrder(NamedTuple):
    """One agent's order. Each array has one value per period of the gate."""

    participant: Participant
    offer: Offer
    #: True where an input was missing, so that the strategy used its fallback.
    fallback: Bools
    #: Additional columns of `bids.csv`, by name.
    extras: dict[str, Floats]
    #: The least and the most that the agent may sell, as one column each.
    limits_mw: Bounds
    #: At a reserve venue, the offer's split between the farms and the other assets.
    reserve_parts: ReserveParts | None = None

    def curves(self, market: Market) -> Curves:
        """Return the offer as curves. A plain quantity is one step at the price floor."""
        if isinstance(self.offer, Curves):
            return self.offer
        return Curves([market.price_floor], self.offer[:, np.newaxis])

    def marks(self, is_synthetic: bool) -> list[str]:
        """Return the remarks that show that the order is not one to send."""
        marks = ["synthetic data"] if is_synthetic else []
        if self.participant.looks_ahead:
            marks.append("looks ahead")
        return marks


def lacks_forecast(gate: Gate) -> Bools:
    """Return where the plant's forecast is missing. Some strategies fill such gaps silently."""
    if gate.has("forecast"):
        with suppress(InputError):  # the forecast may not be published by this gate
            return np.isnan(gate.forecast())
    return np.zeros(gate.periods, dtype=bool)


class GateOrders(NamedTuple):
    """All agents' orders at one gate, which trades `periods` grouped into the products `blocks`."""

    market: Market
    calendar: Calendar
    periods: slice
    blocks: Blocks
    orders: Sequence[AgentOrder]
    #: At a reserve venue, the size of a lot. 0 means no rounding.
    reserve_lot_mw: float = 0.0

    @property
    def agents(self) -> list[str]:
        """The name of each order's agent."""
        return [order.participant.spec.name for order in self.orders]

    @property
    def edges_s(self) -> Ints:
        """The start of each product and the end of the last, in seconds since 1970."""
        start_s = self.calendar.start_s[self.periods]
        return np.append(start_s[self.blocks.firsts], start_s[-1] + self.calendar.period_s)

    def table(self, is_synthetic: bool) -> pd.DataFrame:
        """Return the content of `bids.csv`: one row per agent, period and step of the curve."""
        return pd.concat([self._rows(o, is_synthetic) for o in self.orders], ignore_index=True)

    def sheets(self, is_synthetic: bool) -> dict[str, pd.DataFrame]:
        """Return the order sheets by agent name."""
        market = self._sheet_market()
        sheets = {}
        for order in self.orders:
            notes = self._notes(order, is_synthetic)
            sheet = order_sheet(market, self._product_curves(order), self.edges_s, notes)
            if order.reserve_parts:  # a reserve offer is one unsigned quantity
                sheet = sheet.iloc[:, :3].rename(columns={START: RESERVE_START})
                sheet = sheet.assign(**self._reserve_columns(order, order.reserve_parts))
            sheets[order.participant.spec.name] = sheet
        return sheets

    def limit_orders(self, is_synthetic: bool) -> dict[str, pd.DataFrame]:
        """Return the content of the order sheets as lists of limit orders, by agent name."""
        market = self._sheet_market()
        return {
            order.participant.spec.name: limit_orders(
                market, self._product_curves(order), self.edges_s, self._notes(order, is_synthetic)
            )
            for order in self.orders
        }

    def fallbacks(self) -> Iterator[str]:
        """Yield a warning for each agent that lacked an input, with the local times affected."""
        zone = ZoneInfo(self.market.timezone)
        start_s = self.calendar.start_s[self.periods]
        edges_s = np.append(start_s, start_s[-1] + self.calendar.period_s)
        for order in self.orders:
            marked = self._fallback(order)
            changes_s = edges_s[np.diff(marked, prepend=False, append=False)]
            clocks = [f"{utc_time(change_s).astimezone(zone):%H:%M}" for change_s in changes_s]
            spans = [f"{a} to {b}" for a, b in zip(clocks[::2], clocks[1::2], strict=True)]
            if spans:
                yield (
                    f"{order.participant.spec.name!r} fell back in "
                    f"{counted(int(marked.sum()), 'period')}, as its forecast or another input is "
                    f"missing: {', '.join(spans[:_MOST_NAMED])}"
                    f"{' and more' if len(spans) > _MOST_NAMED else ''} ({self.market.timezone})."
                )

    def crowded_sheets(self) -> Iterator[str]:
        """Yield a notice for each agent whose curves have more prices than an order sheet allows.

        The sheet then moves some steps. The simulation does the same only if the market has a price
        tick.
        """
        market = self._sheet_market()
        for participant, offer, *_ in self.orders:
            prices = offer.prices[0, 1:] if isinstance(offer, Curves) else np.empty(0)
            if len(np.unique(on_tick(market, prices))) > MOST_STEP_PRICES:
                yield (
                    f"The order sheet of {participant.spec.name!r} moves some steps, to keep to "
                    "200 prices. Set market.price_tick, and the simulation does the same."
                )

    def _sheet_market(self) -> Market:
        return _with_tick(self.market)

    def _product_curves(self, order: AgentOrder) -> Curves:
        """Return the order with one row per product, on the prices that a sheet allows."""
        curves = order.curves(self.market)
        totals_mw = curves.quantities_mw[self.blocks.firsts]
        limits_mw = Bounds(totals_mw[:, :1], totals_mw[:, -1:])
        products = Blocks(np.arange(len(totals_mw)), len(totals_mw))
        by_product = Curves(curves.prices[0], totals_mw)
        return product_curves(self._sheet_market(), by_product, limits_mw, products)

    def _notes(self, order: AgentOrder, is_synthetic: bool) -> list[str]:
        marks = order.marks(is_synthetic)
        return [
            "; ".join(["fallback", *marks] if is_fallback else marks)
            for is_fallback in self._fallback(order)[self.blocks.firsts]
        ]

    def _reserve_columns(self, order: AgentOrder, parts: ReserveParts) -> dict[str, Floats]:
        """Return a reserve sheet's columns by product, with all MW in whole lots."""
        offered_mw = np.asarray(order.offer)
        columns = {"offered_mw": offered_mw, **order.extras}
        names = leg_columns(order.participant)
        if names and self.reserve_lot_mw:
            whole_mw = in_whole_lots(parts.mw, offered_mw, self.reserve_lot_mw)
            columns |= zip(names, whole_mw.T[-len(names) :], strict=True)
        return {name: values[self.blocks.firsts] for name, values in columns.items()}

    def _fallback(self, order: AgentOrder) -> Bools:
        return self.blocks.maximum(order.fallback.astype(float)) > 0

    def _rows(self, order: AgentOrder, is_synthetic: bool) -> pd.DataFrame:
        if isinstance(order.offer, Curves):
            prices = order.offer.prices
            bids_mw = order.offer.quantities_mw
        else:
            prices = np.full((len(order.offer), 1), np.nan)
            bids_mw = order.offer[:, np.newaxis]
        row, step = np.nonzero(np.diff(bids_mw, prepend=-np.inf))
        start_s = self.calendar.start_s[self.periods][row]
        return pd.DataFrame(
            {
                "time": pd.to_datetime(start_s, unit="s", utc=True),
                "agent": order.participant.spec.name,
                "price": prices[row, step],
                "bid_mw": bids_mw[row, step],
                "looks_ahead": order.participant.looks_ahead,
                "synthetic": is_synthetic,
                "fallback": self._fallback(order)[row],
                **{name: values[row] for name, values in order.extras.items()},
            }
        )


def gate_orders(simulation: Simulation) -> GateOrders:
    """Return the orders at the simulation's open gate, after the venue's limits and rounding."""
    participants = in_scenario_order(simulation.study, simulation.participants)
    views = [simulation.gate(participant.spec.name) for participant in participants]
    sent = simulation.sent_orders()
    day = simulation.state.day_of(sent.terms.periods.start)
    settings = simulation.study.scenario.orders
    margin = settings.intraday_margin if settings else None
    reserve_lot_mw = 0.0
    orders = []
    for participant, view in zip(participants, views, strict=True):
        account = participant.account
        extras = {}
        if account not in sent.orders:
            continue
        fallback = lacks_forecast(view)
        parts = None
        if isinstance(view, IntradayGate):
            _require_known_position(participant, view)
            extras[POSITION] = view.position_mw
        elif isinstance(view, ReserveGate):
            submitted = sent.orders[account]
            prices = _energy_prices(simulation, view, submitted, participant)
            extras |= _price_columns(view, submitted, participant, prices)
            assert submitted.legs_mw is not None
            parts = reserve_parts(participant, view.blocks.mean(submitted.legs_mw[:, 0]), prices)
            reserve_lot_mw = view.venue.lot_mw
            fallback &= view.venue.sign == DOWN
        else:
            fallback |= day.fallback[:, account]
        if names := leg_columns(participant):
            extras |= zip(names, sent.plain_legs_mw(account).T[-len(names) :], strict=True)
        limits_mw = sent.bounds.of(account)
        order = AgentOrder(participant, sent.offer(account), fallback, extras, limits_mw, parts)
        if margin is not None and isinstance(view, IntradayGate):
            order = _with_limit_prices(simulation, view, sent.terms, order, margin)
        orders.append(order)
    if not orders:
        raise InputError(
            'no agent trades at this gate. Give an agent intraday = "follow", or a reserves table.'
        )
    calendar = simulation.state.calendar
    terms = sent.terms
    return GateOrders(terms.market, calendar, terms.periods, terms.blocks, orders, reserve_lot_mw)


def leg_columns(participant: Participant) -> list[str]:
    """Return the columns of `bids.csv` that give each non-wind asset's part of the order."""
    return [f"{controller.asset.name}_mw" for controller in participant.trader.others]


def _with_tick(market: Market) -> Market:
    return market.model_copy(update={"price_tick": market.price_tick or USUAL_TICK})


def _with_limit_prices(
    simulation: Simulation, gate: IntradayGate, terms: GateTerms, order: AgentOrder, margin: float
) -> AgentOrder:
    """Return an intraday order that trades only within `margin` of the day-ahead price."""
    curves = order.curves(terms.market)
    reference = terms.blocks.mean(gate.read("day_ahead_price", gate.delivery))
    is_unknown = np.isnan(reference) & curves.quantities_mw.any(axis=1)
    if is_unknown.any():
        first_s = simulation.state.calendar.start_s[terms.periods][is_unknown][0]
        raise InputError(
            f"orders.intraday_margin needs the day-ahead price for {utc_text(first_s)}, which is "
            "not known at this gate. Add that price to the data, or leave out the key."
        )
    limited = within_margin(_with_tick(terms.market), curves, np.nan_to_num(reference), margin)
    return order._replace(offer=limited)


def _energy_prices(
    simulation: Simulation, gate: ReserveGate, order: Order, participant: Participant
) -> Floats:
    """Return the energy prices of a reserve offer, by period and asset.

    A default energy price is NaN until the day-ahead price that it depends on is published.
    """
    assert order.energy_price is not None
    day_ahead_price = gate.read("day_ahead_price", gate.delivery)[:, np.newaxis]
    accounts = simulation.state.accounts
    known_prices = gate.read("day_ahead_price", slice(0, gate.delivery.start))
    month_price = accounts.wind.expected_month_price(gate.market, known_prices, gate.delivery)
    default_prices = accounts.activation_prices(
        gate.market, gate.venue.sign, day_ahead_price, np.full(1, np.inf), month_price
    )
    prices = np.where(
        np.isnan(order.energy_price), default_prices[:, participant.assets], order.energy_price
    )
    if gate.venue.terms.is_symmetric:  # symmetric reserve is activated at any price
        prices = np.full(prices.shape, np.nan)
    return prices


def _price_columns(
    gate: ReserveGate, order: Order, participant: Participant, prices: Floats
) -> dict[str, Floats]:
    """Return the price columns of a reserve offer, given its energy prices by period and asset."""
    assert order.capacity_price is not None
    # With several farms, the farm that asks for the most compensation sets the price.
    farms = slice(max(len(participant.trader.farms.assets), 1))
    columns = {
        CAPACITY_PRICE: gate.blocks.mean(order.capacity_price),
        ENERGY_PRICE: prices[:, farms].min(axis=1),
    }
    if (battery := participant.trader.battery_index) is not None:
        columns[BATTERY_PRICE] = prices[:, battery]
    return columns


def _require_known_position(participant: Participant, gate: IntradayGate) -> None:
    if np.isnan(gate.position_mw).any():
        raise InputError(
            f"the position of {participant.spec.name!r} is unknown, as the data lacks the "
            "prices at which its curves cleared. Add them, or give --position."
        )
