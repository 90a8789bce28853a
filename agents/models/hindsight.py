"""The best bid once production and all prices are known.

Under a linear impact, the revenue on each side of zero imbalance is a line or a parabola, so the
best bid is the production, a bound or a parabola's top. Other rules have kinks, so any impact adds
a grid that is refined around its best point. The market's own settlement picks among them all.
It allows for its own impact only, and takes each period by itself.
"""

from collections.abc import Callable

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats
from markets.offers import bid_limits_mw
from markets.settlement import Balancing, settle

_GRID = np.linspace(-1, 1, 41)
_REFINEMENTS = 3


def hindsight_bids_mw(gate: Gate, periods: slice) -> Floats:
    """The best bids for `periods`, as far as the gate may read them; NaN where none settles."""

    def read(column: str, lead_in: int) -> Floats | None:
        return gate._span(column, periods, lead_in) if gate._has(column) else None

    return best_in_hindsight(Balancing(gate.market, gate.columns), read, gate.capacity_mw)[0]


def best_in_hindsight(
    balancing: Balancing, span: Callable[[str, int], Floats | None], capacity_mw: float
) -> tuple[Floats, Floats]:
    """The bids and their imbalance cost. `span` gives a column with some periods before, if any."""
    market = balancing.market

    def read(column: str) -> Floats:
        values = span(column, balancing.memory)
        return np.nan * production_mw if values is None else values[:, None]

    production_mw: Floats = read("production")
    data = {name: read(name) for name in balancing.columns}
    day_ahead_price = data["day_ahead_price"]
    forecast_mw = read("forecast")
    usual_mw = production_mw - forecast_mw if market.history_has_producer else 0
    limits_mw = bid_limits_mw(market, forecast_mw, capacity_mw)

    def cost_of(bids_mw: Floats) -> Floats:
        imbalance_mw = production_mw - bids_mw
        price = balancing.applied_price(data, imbalance_mw, imbalance_mw - usual_mw, capacity_mw)
        return settle(market, bids_mw, production_mw, day_ahead_price, price).imbalance_cost

    def best_of(candidates: list[Floats]) -> Floats:
        bids_mw = np.clip(np.hstack(candidates), *limits_mw)
        cost = cost_of(bids_mw)
        best = np.where(np.isnan(cost), np.inf, cost).argmin(axis=1, keepdims=True)
        return np.asarray(np.take_along_axis(bids_mw + 0 * cost, best, axis=1))

    # Production comes first, so that a tie creates no imbalance.
    zero_mw = np.zeros_like(production_mw)
    candidates = [production_mw, zero_mw, zero_mw + capacity_mw]
    if band_mw := market.tolerance_band * capacity_mw:
        candidates += [production_mw - band_mw, production_mw + band_mw]
    if market.price_impact:
        long, short = balancing.historical_prices(data)
        for price in (long - market.imbalance_fee, short + market.imbalance_fee):
            top_mw = (price - day_ahead_price) / (2 * market.price_impact) - usual_mw / 2
            candidates.append(production_mw + top_mw)
    best_mw = best_of(candidates)
    if balancing.impact.is_active:
        centre_mw, reach_mw = zero_mw + capacity_mw / 2, capacity_mw / 2
        for _ in range(_REFINEMENTS):
            centre_mw = best_mw = best_of([best_mw, centre_mw + reach_mw * _GRID])
            reach_mw *= _GRID[1] - _GRID[0]
    return best_mw[balancing.memory :, 0], cost_of(best_mw)[balancing.memory :, 0]
