"""Warn where the orders at a gate do not cover reserve capacity that was sold earlier."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np

from markets.arrays import ROUNDING_MW
from markets.calendar import utc_time
from markets.errors import counted
from markets.headroom.commitments import side_of
from markets.venues.products import DOWN
from markets.venues.reserves import ReservePage
from simulator.bidding.orders import GateOrders, leg_columns
from simulator.engine.state import State


def uncovered_down_reserve(state: State, orders: GateOrders) -> Iterator[str]:
    """Yield a warning for each day-ahead order that may sell less wind than the down reserve."""
    day = state.day_of(orders.periods.start)
    rows = day.rows(orders.periods)
    zone = ZoneInfo(orders.market.timezone)
    for order in orders.orders:
        participant = order.participant
        farms = slice(len(participant.trader.farms.assets))
        reserved = day.book.commitments(rows, participant.assets).reserved
        reserve_mw = reserved.mw[side_of(DOWN)][:, farms].sum(axis=1)
        curves = order.curves(orders.market)
        wind_mw = curves.quantities_mw
        for name in leg_columns(participant):
            wind_mw = wind_mw - order.extras[name][:, np.newaxis]
        tolerance_mw = orders.market.lot_mw / 2 + ROUNDING_MW
        is_short = wind_mw < reserve_mw[:, np.newaxis] - tolerance_mw
        is_conflict = is_short[:, 0] & (reserve_mw > ROUNDING_MW)
        if not is_conflict.any():
            continue
        worst = np.where(is_conflict, reserve_mw - wind_mw[:, 0], -np.inf).argmax()
        start = utc_time(orders.calendar.start_s[orders.periods][worst]).astimezone(zone)
        if is_short[worst].all():
            prices = "even at the highest price"
            sold_mw = wind_mw[worst, -1]
            advice = "Sell more, or offer less reserve"
        else:
            prices = f"at prices below {curves.prices[worst, is_short[worst].argmin()]:g}"
            sold_mw = wind_mw[worst, 0]
            advice = "Remove min_price or the price limit for that day, or offer less reserve"
        yield (
            f"The day-ahead order of {participant.spec.name!r} does not cover its down reserve in "
            f"{counted(int(is_conflict.sum()), 'period')}. At {start:%H:%M} it sells "
            f"{max(sold_mw, 0):z.1f} MW of wind {prices}, while {reserve_mw[worst]:.1f} MW of down "
            "reserve are accepted or on offer. A farm must produce to be regulated down, so it "
            f"risks a reserve shortfall or an imbalance. {advice}."
        )


def capacity_without_bids(state: State, orders: GateOrders, sign: int) -> Iterator[str]:
    """Yield a warning for capacity sold in the direction `sign`, which energy bids leave out."""
    day = state.day_of(orders.periods.start)
    for page in day.book.pages_of(ReservePage):
        if not page.table.capacity_price or page.table.sign != sign:
            continue
        for order in orders.orders:
            accepted_mw = page.accepted_mw[day.rows(orders.periods), order.participant.assets]
            most_mw = accepted_mw.sum(axis=1).max()
            if most_mw > ROUNDING_MW:
                yield (
                    f"The mFRR bids of {order.participant.spec.name!r} leave out the capacity "
                    f"accepted at {page.name!r}, up to {most_mw:g} MW. If that capacity obliges "
                    "you to bid energy, send those bids separately."
                )
