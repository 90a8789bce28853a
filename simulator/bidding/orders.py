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
from markets.arrays import Bools, Bounds, Floats
from markets.calendar import Calendar, utc_time
from markets.errors import counted
from markets.venues.lots import MOST_STEP_PRICES, on_tick, product_curves
from markets.venues.offers import Offer
from markets.venues.orders import Order
from markets.venues.products import DOWN, Blocks
from simulator.bidding.positions import POSITION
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

    def table(self, is_synthetic: bool) -> pd.DataFrame:
        """Return the content of `bids.csv`: one row per agent, period and step of the curve."""
        return pd.concat([self._rows(o, is_synthetic) for o in self.orders], ignore_index=True)

    def sheets(self, is_synthetic: bool) -> dict[str, pd.DataFrame]:
        """Return the order sheets by agent name."""
        market = self._sheet_market()
        edges_s = self.calendar.start_s[self.periods][self.blocks.firsts]
        end_s = self.calendar.start_s[self.periods.stop - 1] + self.calendar.period_s
        products = Blocks(np.arange(len(edges_s)), len(edges_s))
        sheets = {}
        for order in self.orders:
            curves = order.offer
            if not isinstance(curves, Curves):
                curves = Curves([market.price_floor], curves[:, np.newaxis])
            totals_mw = curves.quantities_mw[self.blocks.firsts]
            limits_mw = Bounds(totals_mw[:, :1], totals_mw[:, -1:])
            curves = product_curves(
                market, Curves(curves.prices[0], totals_mw), limits_mw, products
            )
            marks = ["synthetic data"] if is_synthetic else []
            if order.participant.looks_ahead:
                marks.append("looks ahead")
            notes = [
                "; ".join(["fallback", *marks] if is_fallback else marks)
                for is_fallback in self._fallback(order)[self.blocks.firsts]
            ]
            sheet = order_sheet(market, curves, np.append(edges_s, end_s), notes)
            if CAPACITY_PRICE in order.extras:  # a reserve offer is one unsigned quantity
                extras = {name: values[self.blocks.firsts] for name, values in order.extras.items()}
                sheet = sheet.iloc[:, :3].rename(columns={START: RESERVE_START})
                sheet = sheet.assign(offered_mw=totals_mw[:, 0], **extras)
            sheets[order.participant.spec.name] = sheet
        return sheets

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
        return self.market.model_copy(update={"price_tick": self.market.price_tick or USUAL_TICK})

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
    orders = []
    for participant, view in zip(participants, views, strict=True):
        account = participant.account
        extras = {}
        if account not in sent.orders:
            continue
        fallback = lacks_forecast(view)
        if isinstance(view, IntradayGate):
            _require_known_position(participant, view)
            extras[POSITION] = view.position_mw
        elif isinstance(view, ReserveGate):
            extras |= _reserve_prices(simulation, view, sent.orders[account], participant)
            fallback &= view.venue.sign == DOWN
        else:
            fallback |= day.fallback[:, account]
        if names := leg_columns(participant):
            extras |= zip(names, sent.plain_legs_mw(account).T[-len(names) :], strict=True)
        orders.append(AgentOrder(participant, sent.offer(account), fallback, extras))
    if not orders:
        raise InputError(
            'no agent trades at this gate. Give an agent intraday = "follow", or a reserves table.'
        )
    calendar = simulation.state.calendar
    return GateOrders(sent.terms.market, calendar, sent.terms.periods, sent.terms.blocks, orders)


def leg_columns(participant: Participant) -> list[str]:
    """Return the columns of `bids.csv` that give each non-wind asset's part of the order."""
    return [f"{controller.asset.name}_mw" for controller in participant.trader.others]


def _reserve_prices(
    simulation: Simulation, gate: ReserveGate, order: Order, participant: Participant
) -> dict[str, Floats]:
    """Return the price columns of a reserve offer.

    A default energy price is NaN until the day-ahead price that it depends on is published.
    """
    assert order.capacity_price is not None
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
