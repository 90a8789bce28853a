"""Holding back power that would lose money at the prices expected when delivery starts."""

import numpy as np

from markets import Market
from markets.arrays import Floats, padded_span
from markets.information import Bulletin
from markets.settings import HOUR_S
from markets.settlement import Balancing, imbalance_price, settle
from markets.tariffs import Prices

_RECENT_S = 3 * HOUR_S
_ROUNDING = 1e-9


def expected_prices(balancing: Balancing, bulletin: Bulletin, day_ahead_price: Floats) -> Prices:
    """The day-ahead price plus each side's median spread of the last three published hours."""
    series = {name: bulletin.series[name] for name in balancing.price_columns}
    stop = min(map(len, series.values()))
    recent = slice(stop - _RECENT_S // bulletin.calendar.period_s, stop)
    data = {name: padded_span(values, recent, balancing.memory) for name, values in series.items()}
    medians = []
    for price in balancing.historical_prices(data):
        spreads = (price - data["day_ahead_price"])[balancing.memory :]
        spreads = spreads[~np.isnan(spreads)]
        medians.append(np.median(spreads) if spreads.size else 0.0)
    return Prices(*(day_ahead_price + median for median in medians))


def curtailed_mw(
    market: Market,
    prices: Prices,
    day_ahead_price: Floats,
    available_mw: Floats,
    sold_mw: Floats,
    capacity_mw: Floats,
) -> Floats:
    """What each plant gains most by holding back, as the market's own rule would settle it."""
    band_mw = market.tolerance_band * capacity_mw
    # Revenue is linear between these outputs. The highest comes first, so a tie curtails least.
    bends_mw = [available_mw, sold_mw + band_mw, sold_mw, sold_mw - band_mw, np.zeros_like(sold_mw)]
    outputs_mw = np.minimum(np.maximum(bends_mw, 0), available_mw)
    price = imbalance_price(market, prices, day_ahead_price, outputs_mw - sold_mw, capacity_mw)
    revenue = settle(market, sold_mw, outputs_mw, day_ahead_price, price).revenue
    best = (revenue >= revenue.max(axis=0) - _ROUNDING).argmax(axis=0)
    return np.asarray(np.nan_to_num(available_mw - outputs_mw[best, np.arange(len(best))]))
