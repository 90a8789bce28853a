"""Lay out an agent's orders as a sheet, with one row per product and one column per price.

The prices run from the market's floor to its cap. An exchange interpolates linearly between them,
so each step of a curve is written as two points one tick apart. `bidding.orders` supplies the
curves.
"""

import re
from collections.abc import Iterable, Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from markets import Curves, Market
from markets.arrays import Floats, Ints
from markets.calendar import utc_time

START = "start (local time; MW; selling is negative)"
RESERVE_START = "start (local time)"
USUAL_TICK = 0.01
NOTICE = (
    "In the order sheets selling is negative and buying positive. Their form is unchecked "
    "against any exchange's template."
)
RESERVE_NOTICE = "The form of the order sheets is unchecked against any operator's template."


def order_sheet(
    market: Market, curves: Curves, edges_s: Ints, notes: Sequence[str]
) -> pd.DataFrame:
    """Return one agent's order sheet, in MW. Selling is negative, unlike in the rest of windbid.

    Parameters
    ----------
    market
        Supplies the price floor, cap and tick, and the time zone.
    curves
        One row per product. All rows have the same prices, which are multiples of the tick.
    edges_s
        The start of each product and the end of the last, in seconds since 1970.
    notes
        The text of the `note` column for each product.
    """
    points, bought_mw = curve_points(market, curves)
    zone = ZoneInfo(market.timezone)
    times = [utc_time(edge_s).astimezone(zone).isoformat(" ", "minutes") for edge_s in edges_s]
    labels = pd.DataFrame({START: times[:-1], "end": times[1:], "note": notes})
    headings = [np.format_float_positional(price, trim="-") for price in points]
    return labels.join(pd.DataFrame(bought_mw, columns=headings))


def curve_points(market: Market, curves: Curves) -> tuple[Floats, Floats]:
    """Return the prices of the points that draw the curves, and each product's MW at them.

    Selling is negative. The parameters are those of `order_sheet`.
    """
    steps = curves.prices[0]
    totals_mw = curves.quantities_mw
    rising = steps[1:][np.diff(totals_mw).any(axis=0)]
    before = np.maximum((rising - market.price_tick).round(9), market.price_floor)
    points = np.unique([market.price_floor, *before, *rising, market.price_cap]) + 0.0
    return points, 0.0 - totals_mw[:, steps.searchsorted(points, "right") - 1]


def agent_files(agents: Iterable[str], prefix: str, suffix: str) -> dict[str, str]:
    """Return a unique file name for each agent that is valid on every operating system."""
    files: dict[str, str] = {}
    taken: set[str] = set()
    for agent in agents:
        stem = prefix + re.sub(r"[^\w-]+", "_", agent, flags=re.ASCII)
        while stem.lower() in taken:
            stem += f"-{len(files) + 1}"
        taken.add(stem.lower())
        files[agent] = stem + suffix
    return files
