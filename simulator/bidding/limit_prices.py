"""Give intraday orders a limit price, and list them as limit orders."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from markets import Curves, Market
from markets.arrays import ROUNDING_MW, Floats, Ints
from markets.calendar import utc_time
from markets.venues.lots import on_tick
from simulator.results.order_sheet import RESERVE_START

_COLUMNS = [RESERVE_START, "end", "note", "side", "quantity_mw", "limit_price"]


def within_margin(market: Market, curves: Curves, reference: Floats, margin: float) -> Curves:
    """Return curves that trade only at prices no more than `margin` worse than `reference`.

    Parameters
    ----------
    market
        Supplies the price floor, cap and tick. The tick must not be zero.
    curves
        One row per period. All rows have the same prices, of which the first is the floor.
    reference, margin
        The reference price of each period and the margin, per MWh.
    """
    lowest_sale = on_tick(market, reference - margin)
    highest_purchase = np.floor(((reference + margin) / market.price_tick).round(6))
    purchase_stop = ((highest_purchase + 1) * market.price_tick).round(9)
    steps = curves.prices[0]
    sells = curves.quantities_mw[:, -1] > 0
    buys = curves.quantities_mw[:, 0] < 0
    prices = np.unique([*steps, *lowest_sale[sells], *purchase_stop[buys]])
    prices = prices[(prices >= market.price_floor) & (prices <= market.price_cap)]
    sold_mw = curves.quantities_mw[:, steps.searchsorted(prices, "right") - 1]
    is_too_low = (sold_mw > 0) & (prices < lowest_sale[:, np.newaxis])
    is_too_high = (sold_mw < 0) & (prices >= purchase_stop[:, np.newaxis])
    return Curves(prices, np.where(is_too_low | is_too_high, 0.0, sold_mw))


def limit_orders(market: Market, curves: Curves, edges_s: Ints, notes: list[str]) -> pd.DataFrame:
    """Return a row for each limit order. Together the orders trade what the curves trade.

    A purchase fills at or below its limit price, and a sale at or above it. The parameters are
    those of `order_sheet`.
    """
    zone = ZoneInfo(market.timezone)
    times = [utc_time(edge_s).astimezone(zone).isoformat(" ", "minutes") for edge_s in edges_s]
    sale_limits = curves.prices[0]
    purchase_limits = np.append(sale_limits[1:] - market.price_tick, market.price_cap)
    rows = []
    for product, sold_mw in enumerate(curves.quantities_mw):
        purchases_mw = np.diff(np.minimum(sold_mw, 0), append=0)
        sales_mw = np.diff(np.maximum(sold_mw, 0), prepend=0)
        labels = times[product], times[product + 1], notes[product]
        sides = ("buy", purchases_mw, purchase_limits), ("sell", sales_mw, sale_limits)
        for side, steps_mw, limits in sides:
            for step in np.flatnonzero(steps_mw > ROUNDING_MW):
                rows.append([*labels, side, steps_mw[step].round(9), limits[step].round(9) + 0.0])
    return pd.DataFrame(rows, columns=_COLUMNS)
