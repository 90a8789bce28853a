"""The orders that were really sent, from the folder that `windbid bid` wrote them to.

While the simulation replays the days up to the open gate, these orders replace the simulated ones.
They then clear and are booked by the same code as in a back-test.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from markets.arrays import ROUNDING_MW, Floats, shares_of, without_gaps
from markets.calendar import utc_text
from markets.errors import InputError
from markets.timetable import DAY_AHEAD
from markets.venues.clearing import Sent
from markets.venues.offers import Curves, Offer
from markets.venues.orders import Order, floor_steps
from simulator.bidding.holdings import farm_weights
from simulator.bidding.kept import earlier_orders
from simulator.bidding.orders import (
    BATTERY_PRICE,
    CAPACITY_PRICE,
    ENERGY_PRICE,
    leg_columns,
)
from simulator.engine.day import Day
from simulator.engine.exchange import Orders
from simulator.engine.gates import GateTime
from simulator.engine.participant import Participant
from simulator.engine.simulation import Simulation


class SentOrders:
    """The saved orders for the delivery day and the day before it.

    Parameters
    ----------
    folder
        The folder that earlier calls of `windbid bid` wrote to.
    simulation
        The simulation, before its first gate closure.
    day
        The number of the delivery day in the calendar.
    """

    def __init__(self, folder: Path, simulation: Simulation, day: int) -> None:
        self._folder = folder
        self._state = simulation.state
        self._exchange = simulation.exchange
        self._days = (day - 1, day)
        self._orders = self._read()
        #: The agents whose whole position on the delivery day comes from the folder.
        self.agents: set[str] = set()

    def replace(self, gate: GateTime, simulated: Orders) -> Orders:
        """Return a gate's orders by account, with the sent orders replacing the simulated ones.

        If the folder has no order for this gate, but has the agent's day-ahead orders for that day,
        the agent is assumed to have skipped the gate. At a reserve venue, the agent's other offers
        at that venue are the evidence instead. Without such evidence the simulated order is kept.
        """
        if gate.day not in self._days:
            return simulated
        day = self._state.open_day(gate.day)
        prepared = self._exchange.prepare(gate, simulated)
        evidence_venue = gate.venue.name if gate.venue.commits_capacity else DAY_AHEAD
        orders = dict(simulated)
        for participant in self._state.participants:
            name = participant.spec.name
            if (
                gate.day < participant.first_day
                or self._rows(name, evidence_venue, day.periods).empty
            ):
                continue
            rows = self._rows(name, gate.venue.name, gate.periods)
            if rows.empty:
                orders.pop(participant.account, None)
            else:
                orders[participant.account] = _order(participant, rows, prepared, day)
        return orders

    def check(self, periods: slice, *, needs_day_ahead: bool) -> Iterator[str]:
        """Yield warnings for orders that the folder lacks, and fill in `agents`.

        Call this once the simulation has reached the requested gate.

        Parameters
        ----------
        periods
            The periods that the gate trades. `InputError` is raised if their position is unknown.
        needs_day_ahead
            Whether to refuse a folder with no day-ahead orders for the delivery day.
        """
        state = self._state
        for day in (state.open_days[n] for n in self._days if n in state.open_days):
            for participant in state.participants:
                yield from self._missing_orders(participant, day)
                has_orders = not self._rows(participant.spec.name, DAY_AHEAD, day.periods).empty
                if has_orders and day.number == self._days[-1] and day.day_ahead.has_cleared.any():
                    self._require_prices(participant, day, periods)
                    self.agents.add(participant.spec.name)
        if needs_day_ahead and not self.agents:
            raise InputError(
                f"{self._folder} has no day-ahead orders for "
                f"{state.calendar.date_of(self._days[-1])}. Name the folder that they were written "
                "to, or a file of the MW sold."
            )

    def _read(self) -> dict[tuple[str, str], pd.DataFrame]:
        """Return the rows of the folder's `bids.csv` files, by agent and venue."""
        calendar = self._state.calendar
        dates = {str(calendar.date_of(number)) for number in self._days}
        tables = [
            bids.table.assign(venue=bids.info.get("gate", DAY_AHEAD), saved=number)
            for number, bids in enumerate(earlier_orders(self._folder, dates))
        ]
        if not tables:
            return {}
        table = pd.concat(tables, ignore_index=True)
        start_s = (table["time"] - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)
        table["period"] = calendar.start_s.searchsorted(start_s)
        # The top of the folder repeats one of its subfolders.
        last = table.groupby(["agent", "venue", "period"])["saved"].transform("max")
        groups = table[table["saved"] == last].groupby(["agent", "venue"])
        return {(str(agent), str(venue)): rows for (agent, venue), rows in groups}

    def _rows(self, agent: str, venue: str, periods: slice) -> pd.DataFrame:
        rows = self._orders.get((agent, venue), pd.DataFrame({"period": []}))
        return rows[rows["period"].between(periods.start, periods.stop - 1)]

    def _missing_orders(self, participant: Participant, day: Day) -> Iterator[str]:
        state = self._state
        name = participant.spec.name
        date = state.calendar.date_of(day.number)
        for venue, page in zip(state.venues, day.book.pages, strict=True):
            has_offered = venue.commits_capacity and participant.trader.reserves
            if (
                has_offered
                and page.has_cleared.any()
                and self._rows(name, venue.name, day.periods).empty
            ):
                yield (
                    f"{self._folder} has no {venue.name} offers of {name!r} for {date}, so its "
                    "reserves are the simulated ones."
                )
        is_running = state.calendar.start_s[day.periods.stop - 1] >= (state.study.now_s or 0)
        is_needed = participant.trader.others and day.number < self._days[-1] and is_running
        if is_needed and self._rows(name, DAY_AHEAD, day.periods).empty:
            yield (
                f"{self._folder} has no day-ahead orders of {name!r} for {date}, so its battery's "
                "schedule for that day is the simulated one."
            )

    def _require_prices(self, participant: Participant, day: Day, periods: slice) -> None:
        """Raise `InputError` if a curve's fill is unknown because its clearing price is missing."""
        for venue, page in zip(self._state.venues, day.book.pages, strict=True):
            is_unknown = np.isnan(page.fills.mw[day.rows(periods), participant.assets].sum(axis=1))
            if is_unknown.any():
                first_s = self._state.calendar.start_s[periods][is_unknown][0]
                raise InputError(
                    f"the {venue.name} orders of {participant.spec.name!r} are curves, and the "
                    f"data lacks their clearing price {venue.price_column!r} for "
                    f"{utc_text(first_s)}. Add those prices, or give --position a file of the MW "
                    "sold."
                )


def _order(participant: Participant, rows: pd.DataFrame, prepared: Sent, day: Day) -> Order:
    """Return the order that some rows of `bids.csv` describe."""
    periods = prepared.terms.periods
    by_period = rows.drop_duplicates("period").set_index("period")
    by_period = by_period.reindex(range(periods.start, periods.stop))

    def column(name: str) -> Floats:
        return by_period.reindex(columns=[name])[name].to_numpy(float)

    offer = _offer(rows, periods, day.market.price_floor)
    others_mw = np.zeros((len(by_period), len(participant.trader.others)))
    for number, name in enumerate(leg_columns(participant)):
        others_mw[:, number] = without_gaps(column(name))
    simulated = prepared.orders.get(participant.account)
    if simulated and _is_same(prepared, participant, offer, others_mw):
        order = simulated  # unlike bids.csv, it has the split between farms
    else:
        legs_mw = _legs_mw(participant, day, periods, offer, others_mw)
        endurance_h = simulated.endurance_h if simulated else None
        order = Order(offer, legs_mw, endurance_h=endurance_h)

    energy_price = np.tile(
        column(ENERGY_PRICE)[:, np.newaxis], len(participant.trader.account.assets)
    )
    if participant.trader.battery_index is not None:
        energy_price[:, participant.trader.battery_index] = column(BATTERY_PRICE)
    capacity_price = without_gaps(column(CAPACITY_PRICE))
    return order._replace(capacity_price=capacity_price, energy_price=energy_price, was_sent=True)


def _offer(rows: pd.DataFrame, periods: slice, price_floor: float) -> Offer:
    """Return the plain quantities or curves in some rows. A period with no row sells nothing."""
    steps = rows.assign(price=rows["price"].fillna(price_floor))
    table = steps.pivot_table(index="period", columns="price", values="bid_mw", aggfunc="last")
    table = table.reindex(range(periods.start, periods.stop)).ffill(axis=1).fillna(0)
    if rows["price"].isna().all():
        return table.to_numpy(float)[:, 0]
    return Curves(table.columns.to_numpy(float), table.to_numpy(float))


def _is_same(prepared: Sent, participant: Participant, offer: Offer, others_mw: Floats) -> bool:
    """Return whether the simulated order is the one that was sent."""
    market = prepared.terms.market
    simulated = prepared.offer(participant.account)
    sent_prices, sent_mw = floor_steps(offer, market.price_floor)
    simulated_prices, simulated_mw = floor_steps(simulated, market.price_floor)
    # Compare the two curves at every price where either has a step.
    prices = np.union1d(sent_prices[0], simulated_prices[0])
    sent_mw = sent_mw[:, sent_prices[0].searchsorted(prices, "right") - 1]
    simulated_mw = simulated_mw[:, simulated_prices[0].searchsorted(prices, "right") - 1]
    legs_mw = prepared.plain_legs_mw(participant.account)[:, len(participant.trader.farms.assets) :]
    return np.allclose(sent_mw, simulated_mw, rtol=0, atol=ROUNDING_MW) and np.allclose(
        others_mw, legs_mw, rtol=0, atol=market.lot_mw + ROUNDING_MW
    )


def _legs_mw(
    participant: Participant, day: Day, periods: slice, offer: Offer, others_mw: Floats
) -> Floats:
    """Return each asset's part of an order in MW, by period, step and asset.

    Non-wind assets get their saved quantities, `others_mw`. The farms that would run at a step's
    price share the remainder in proportion to their forecasts.
    """
    prices, totals_mw = floor_steps(offer, day.market.price_floor)
    if isinstance(offer, Curves):  # a curve's first step is already at the floor
        prices = offer.prices
        totals_mw = offer.quantities_mw
    farms = participant.trader.farms
    weights = farm_weights(participant, day, periods)[:, np.newaxis]
    is_running = np.ones((*prices.shape, weights.shape[-1]), dtype=bool)
    is_running[..., : len(farms.assets)] = (
        farms.lowest_prices(day.market) <= prices[..., np.newaxis]
    )
    if not isinstance(offer, Curves) or day.day_ahead.has_cleared.any():
        is_running[:] = True
    rest_mw = totals_mw - others_mw.sum(axis=1, keepdims=True)
    legs_mw = shares_of(weights * is_running, weights) * rest_mw[..., np.newaxis]
    legs_mw[..., len(farms.assets) :] += others_mw[:, np.newaxis]
    return np.asarray(legs_mw)
