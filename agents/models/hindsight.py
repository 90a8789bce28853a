"""The optimal bid for each day-ahead product when production and all prices are known.

With a linear price impact, revenue on each side of zero imbalance is a line or a parabola. The best
bid is therefore a production value, a bid limit or a parabola's vertex. Other pricing rules have
kinks, so with any price impact a grid search is added and refined around its best point. Every
candidate is priced by `markets.settlement`.

Only the plant's own price impact is considered, and each product is optimised separately.
`day_plan` handles plants whose periods depend on each other.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.gate import Gate
from agents.models.solver import Model, weighted_sum
from agents.options import Method
from markets.accounts import Pools
from markets.arrays import Bounds, Floats, Ints, with_lookback
from markets.book import Book
from markets.imbalance.balancing import Balancing
from markets.settlement import Surroundings, settle
from markets.venues.offers import bid_limits_mw, product_means

_GRID = np.linspace(-1, 1, 41)
_REFINEMENTS = 3
_JUMP_OFFSET_MW = 1e-7  # candidates lie this far to each side of a jump in the price
#: A cost per product and point index, so that ties in the linear program go to earlier points.
TIE = 1e-5


def hindsight_bids_mw(gate: Gate, periods: slice, method: Method = "exact") -> Floats:
    """Return the optimal bid in MW for each of `periods`, from the data that the gate may read.

    The bid is NaN for a product in which no period can be settled.
    """
    before = periods.start % gate.market.product_periods
    return hindsight(gate, with_lookback(periods, before)).best_bids_mw(method)[before:]


def hindsight(gate: Gate, periods: slice, product_periods: int | None = None) -> "Hindsight":
    """Return a `Hindsight` for the gate's plant over `periods`, which must be whole products.

    `product_periods` is the length of a product, and defaults to that of the day-ahead market.
    """

    def read(column: str, lookback: int) -> Floats | None:
        span = with_lookback(periods, lookback)
        return gate.read(column, span, actual=gate.looks_ahead) if gate.has(column) else None

    def historical_error_mw(lookback: int) -> Floats:
        span = with_lookback(periods, lookback)
        errors_mw: dict[str, Floats] = {}
        for plant in gate.producer.parts.values():
            view = gate.of_plant(plant)
            real_mw, forecast_mw = (
                view.read(name, span, actual=gate.looks_ahead)
                for name in ("production", "forecast")
            )
            errors_mw.setdefault(plant.production, (real_mw - forecast_mw) / plant.scale)
        return sum(errors_mw.values(), np.zeros(span.stop - span.start))

    balancing = Balancing(gate.market, gate.columns)
    return Hindsight(balancing, read, gate.capacity_mw, historical_error_mw, product_periods)


class Hindsight:
    """The imbalance cost of one plant as a function of its bid, over a run of whole products.

    Internal arrays are by period and candidate bid.

    Parameters
    ----------
    balancing
        The market's imbalance pricing.
    span
        A function of a column name and a number of look-back periods. It returns the column,
        starting that many periods early, or None if the data has no such column.
    historical_error_mw
        A function of the number of look-back periods. It returns the plant's forecast error that is
        already reflected in the data's prices.
    product_periods
        The periods in one product. If given, the caller must enforce the market's bid limits.
    """

    def __init__(
        self,
        balancing: Balancing,
        span: Callable[[str, int], Floats | None],
        capacity_mw: float,
        historical_error_mw: Callable[[int], Floats],
        product_periods: int | None = None,
    ) -> None:
        self._balancing = balancing
        self._market = balancing.market
        self._capacity_mw = capacity_mw
        self._size = product_periods or self._market.product_periods
        self._lookback = -(-balancing.memory // self._size) * self._size  # whole products

        def read(column: str) -> Floats:
            values = span(column, self._lookback)
            return np.full_like(self._production_mw, np.nan) if values is None else values[:, None]

        self._production_mw: Floats = read("production")
        self._data = {name: read(name) for name in balancing.columns}
        forecast_mw = read("forecast")
        self._limits_mw = bid_limits_mw(self._market, forecast_mw, capacity_mw)
        if product_periods:  # the caller enforces the bid limits
            self._limits_mw = Bounds(np.zeros(1), np.full(1, capacity_mw))
        self._historical_error_mw: Floats | float = 0.0
        if self._market.history_has_producer:
            self._historical_error_mw = historical_error_mw(self._lookback)[:, None]

    def best_bids_mw(self, method: Method = "exact") -> Floats:
        """Return the optimal bid in MW by period. It is constant within a product."""
        return self._search(method)[self._lookback :, 0]

    def cost_points(self, low_mw: float, high_mw: float) -> tuple[Floats, Floats]:
        """Return the breakpoints of the imbalance cost for positions from `low_mw` to `high_mw`.

        The result is the positions in ascending order and the cost at each, both by period and
        point. The cost is taken as linear between points. All periods of one imbalance settlement
        period have the same positions.
        """
        shares = (1 + _GRID) / 2 if self._balancing.impact.is_active else np.array([0, 1])
        evenly_mw = np.tile(low_mw + (high_mw - low_mw) * shares, (len(self._production_mw), 1))
        points_mw = np.hstack([self._breakpoints_mw(), self._search("exact"), evenly_mw])
        rising_mw = np.sort(np.clip(np.nan_to_num(points_mw), low_mw, high_mw))
        return rising_mw[self._lookback :], self._cost(rising_mw)[self._lookback :]

    def least_cost(self) -> Floats:
        """Return each period's imbalance cost under the optimal bids."""
        return self._cost(self._search("exact"))[self._lookback :, 0]

    def _search(self, method: Method) -> Floats:
        best_mw = self._best_of(self._breakpoints_mw(), method)
        if self._balancing.impact.is_active:
            centre_mw = np.full_like(best_mw, self._capacity_mw / 2)
            reach_mw = self._capacity_mw / 2
            for _ in range(_REFINEMENTS):
                grid_mw = np.hstack([best_mw, centre_mw + reach_mw * _GRID])
                centre_mw = best_mw = self._best_of(grid_mw, method)
                reach_mw *= _GRID[1] - _GRID[0]
        return best_mw

    def _breakpoints_mw(self) -> Floats:
        """Return the bids at which a period's cost has a kink, a jump or a stationary point."""
        market = self._market
        production_mw = self._production_mw
        kinks_mw = [production_mw]
        if band_mw := market.tolerance_band * self._capacity_mw:
            kinks_mw += [production_mw - band_mw, production_mw + band_mw]
        if self._balancing.impact.is_active:
            for jump_mw in self._balancing.jumps_mw(self._data):
                bid_mw = production_mw - self._historical_error_mw - jump_mw
                kinks_mw += [bid_mw - _JUMP_OFFSET_MW, bid_mw + _JUMP_OFFSET_MW]
        # The mean production comes first, so that a tie creates no imbalance.
        candidates = [product_means(production_mw, self._size)] if self._size > 1 else []
        if market.netted_periods > 1:  # with netting, the kink is at the mean production
            is_known = ~np.isnan(self._cost(np.zeros_like(production_mw)))
            share = product_means(is_known.astype(float), self._size)
            known_mw = product_means(np.where(is_known, production_mw, 0), self._size)
            mean_mw = known_mw / np.maximum(share, 1e-9)
            candidates += [mean_mw, mean_mw - band_mw, mean_mw + band_mw]
        candidates += [self._of_whole_product(kink_mw) for kink_mw in kinks_mw]
        candidates.append(np.tile([0, self._capacity_mw], (len(production_mw), 1)))
        if market.price_impact:
            long, short = self._balancing.historical_prices(self._data)
            for price in (long - market.imbalance_fee, short + market.imbalance_fee):
                vertex_mw = (price - self._data["day_ahead_price"]) / (2 * market.price_impact)
                vertex_mw = production_mw + (vertex_mw - self._historical_error_mw / 2)
                candidates.append(product_means(vertex_mw, self._size))
        return np.hstack(candidates)

    def _of_whole_product(self, values: Floats) -> Floats:
        """Return, for each period, one column for every value in that period's product."""
        first = np.arange(len(values)) // self._size * self._size
        return values[:, 0].take(first[:, None] + np.arange(self._size), mode="clip")

    def _cost(self, bids_mw: Floats) -> Floats:
        book = Book.of_day_ahead(bids_mw, self._data["day_ahead_price"])
        surroundings = Surroundings(others_mw=-self._historical_error_mw, offset=-self._lookback)
        pools = Pools(self._capacity_mw)
        settled = settle(
            self._balancing, self._data, book, self._production_mw, pools, surroundings
        )
        return settled.imbalance_cost

    def _best_of(self, candidates_mw: Floats, method: Method) -> Floats:
        """Return each product's cheapest candidate, among those that settle the most periods."""
        bids_mw = np.clip(candidates_mw, *self._limits_mw)
        cost = self._cost(bids_mw)
        firsts = np.arange(0, len(bids_mw), self._size)
        settled = np.add.reduceat(~np.isnan(cost), firsts, dtype=int)
        most = settled.max(axis=1, keepdims=True)
        totals = np.where(settled == most, np.add.reduceat(np.nan_to_num(cost), firsts), np.inf)
        best = totals.argmin(axis=1) if method == "exact" else _cheapest_by_mip(totals)
        best_mw = np.where(most[:, 0] > 0, bids_mw[firsts, best], np.nan)
        return np.repeat(best_mw, self._size)[: len(bids_mw), None]


def _cheapest_by_mip(costs: Floats) -> Ints:
    """Return the index of each row's lowest cost, found by a linear program.

    A bid is a convex combination of the row's points, and costs the same combination of their
    costs. The optimum is always at one point.
    """
    model = Model()
    mixes = []
    terms: dict[Any, float] = {}
    for row in costs:
        points = np.flatnonzero(np.isfinite(row))
        shares = [model.variable(0, 1) for _ in points]
        model.require(weighted_sum([1] * len(shares), shares) == 1)
        terms |= dict(zip(shares, row[points] - row.min() + TIE * points, strict=True))
        mixes.append((points, shares))
    model.minimise(weighted_sum(terms.values(), terms))
    solution = model.solve()
    return np.array([points[solution.of(shares).argmax()] for points, shares in mixes])
