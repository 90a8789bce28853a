"""The best bid once production and all prices are known.

Under a linear impact, the revenue on each side of zero imbalance is a line or a parabola, so the
best bid is the production, a bound or a parabola's top. For the other rules, any impact adds a grid
that is refined around its best point. The market's own settlement picks among the candidates.
It allows for its own impact only, and takes each period by itself.
"""

import numpy as np

from agents.gate import Gate
from markets.arrays import Floats
from markets.offers import bid_limits_mw
from markets.settlement import Balancing, settle

_GRID = np.linspace(-1, 1, 41)
_REFINEMENTS = 3


def hindsight_bids_mw(gate: Gate, periods: slice) -> Floats:
    """The best bids for `periods`, as far as the gate may read them; NaN where none settles."""
    market, balancing = gate.market, Balancing(gate.market, gate.columns)

    def read(column: str) -> Floats:
        return gate._span(column, periods, balancing.memory)[:, None]

    production_mw, data = read("production"), {name: read(name) for name in balancing.columns}
    day_ahead_price = data["day_ahead_price"]
    forecast_mw = read("forecast") if gate._has("forecast") else np.nan * production_mw
    usual_mw = production_mw - forecast_mw if market.history_has_producer else 0
    limits_mw = bid_limits_mw(market, forecast_mw, gate.capacity_mw)

    def best_of(candidates: list[Floats]) -> Floats:
        bids_mw = np.clip(np.hstack(candidates), *limits_mw)
        imbalance_mw = production_mw - bids_mw
        price = balancing.applied_price(
            data, imbalance_mw, imbalance_mw - usual_mw, gate.capacity_mw
        )
        cost = settle(market, bids_mw, production_mw, day_ahead_price, price).imbalance_cost
        best = np.where(np.isnan(cost), np.inf, cost).argmin(axis=1, keepdims=True)
        return np.take_along_axis(bids_mw + 0 * cost, best, axis=1)

    # Production comes first, so that a tie creates no imbalance.
    zero_mw = np.zeros_like(production_mw)
    candidates = [production_mw, zero_mw, zero_mw + gate.capacity_mw]
    if band_mw := market.tolerance_band * gate.capacity_mw:
        candidates += [production_mw - band_mw, production_mw + band_mw]
    if market.price_impact:
        long, short = balancing.historical_prices(data)
        for price in (long - market.imbalance_fee, short + market.imbalance_fee):
            top_mw = (price - day_ahead_price) / (2 * market.price_impact) - usual_mw / 2
            candidates.append(production_mw + top_mw)
    best_mw = best_of(candidates)
    if balancing.impact.is_active:
        centre_mw, reach_mw = zero_mw + gate.capacity_mw / 2, gate.capacity_mw / 2
        for _ in range(_REFINEMENTS):
            centre_mw = best_mw = best_of([best_mw, centre_mw + reach_mw * _GRID])
            reach_mw *= _GRID[1] - _GRID[0]
    return best_mw[balancing.memory :, 0]
