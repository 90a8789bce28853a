"""A day's optimal trades, curtailment and battery schedule under perfect foresight.

This program is used where periods depend on each other, so that `hindsight` cannot optimise each
product separately. The plant sells day-ahead and then at each intraday venue, and its position must
be within limits after each stage. Imbalance revenue is interpolated between points that `Hindsight`
prices with the market's settlement rule. Where that revenue is not concave, binary variables select
the linear piece.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from agents.models.solver import Model, weighted_sum
from agents.models.storage import Storage
from markets.arrays import Bools, Floats, Ints
from markets.assets.battery import Battery

_PIECES = 20  # linear pieces for a venue's price impact, for sales and again for purchases
_TIE = 1e-6  # a cost per MWh that rules out trades with no gain


class Stage(NamedTuple):
    """One venue's prices and limits for the day.

    Parameters
    ----------
    price
        The price per MWh, by period. It is NaN in periods that the venue does not trade.
    product_periods
        The number of periods in one product.
    cost
        The trading cost per MWh.
    impact
        The change in price for each MW sold.
    most_mw
        The largest trade in either direction.
    """

    price: Floats
    product_periods: int
    #: The lowest and the highest position allowed after this stage, by period.
    limits_mw: tuple[Floats, Floats]
    cost: float = 0.0
    impact: float = 0.0
    most_mw: float = np.inf


class Block(NamedTuple):
    """One imbalance settlement period: its settled periods, and its revenue by mean position."""

    periods: Ints
    position_mw: Floats
    revenue: Floats


class Assets(NamedTuple):
    """The plant's wind, battery and grid connection. Wind arrays are by period and farm."""

    available_mw: Floats
    least_mw: Floats
    support_rate: Floats
    grid_limit_mw: float
    battery: Battery | None
    hours: float
    #: Fixed states of charge, keyed by the number of periods elapsed.
    states_mwh: Mapping[int, float]
    #: The periods in which the battery may neither charge nor discharge.
    must_rest: Bools


class Plan(NamedTuple):
    """The optimal plan for one day.

    Parameters
    ----------
    sold_mw
        The sales, by stage and period. A purchase is negative.
    running
        The share of available wind that is not curtailed, by period and farm.
    battery_mw
        The battery's power by period. Discharging is positive.
    """

    sold_mw: Floats
    running: Floats
    battery_mw: Floats


def best_plan(
    stages: Sequence[Stage], blocks: Sequence[Block], order: Ints, assets: Assets
) -> Plan:
    """Return the day's most profitable trades, curtailment and battery power.

    Parameters
    ----------
    stages
        The venues, with their prices and limits.
    blocks
        The imbalance settlement periods, each with its revenue as a function of the position.
    order
        For each period, the numbers of the stages in the order that they clear.
    assets
        The wind, the battery and the grid connection.
    """
    is_settled = np.zeros(len(order), dtype=bool)
    for block in blocks:
        is_settled[block.periods] = True

    model = Model()
    profit = defaultdict[Any, float](float)
    sold = [_add_stage(model, profit, stage, is_settled) for stage in stages]
    _limit_positions(model, stages, sold, order)
    storage, curtailed, withheld = _add_assets(model, profit, assets, is_settled)
    for block in blocks:
        # Curtailing or storing a MW changes the imbalance in the same way as selling it.
        position = _mean_position([*sold, withheld], block)
        add_piecewise(model, profit, position, block.position_mw, block.revenue)
    model.minimise(weighted_sum((-weight for weight in profit.values()), profit))

    if storage:
        solution, battery_mw = storage.solve()
    else:
        solution = model.solve()
        battery_mw = np.zeros(len(order))
    running = np.ones_like(assets.available_mw)
    for cell, variable in curtailed.items():
        running[cell] -= solution.of([variable])[0] / assets.available_mw[cell]
    sold_mw = [
        [solution.of(terms) @ list(terms.values()) for terms in by_period] for by_period in sold
    ]
    return Plan(np.array(sold_mw), running, battery_mw)


def _limit_positions(
    model: Model, stages: Sequence[Stage], sold: Sequence[list[dict[Any, float]]], order: Ints
) -> None:
    """Keep the cumulative position after each stage within that stage's limits."""
    for period, numbers in enumerate(order.tolist()):
        position: dict[Any, float] = {}
        for number in numbers:
            if sold[number][period]:
                position |= sold[number][period]
                low_mw, high_mw = (float(limit[period]) for limit in stages[number].limits_mw)
                model.require_between(position, low_mw, high_mw)


def _mean_position(parts: Sequence[list[dict[Any, float]]], block: Block) -> dict[Any, float]:
    """Return the linear terms of the sum of `parts`, averaged over the block's periods."""
    position: dict[Any, float] = defaultdict(float)
    for by_period in parts:
        for period in block.periods:
            for variable, sign in by_period[period].items():
                position[variable] += sign / len(block.periods)
    return position


def _add_assets(
    model: Model, profit: dict[Any, float], assets: Assets, is_settled: Bools
) -> tuple[Storage | None, dict[tuple[int, int], Any], list[dict[Any, float]]]:
    """Add the battery, curtailment and the grid limit to the model.

    Returns the battery's variables, the curtailment variables by (period, farm), and each period's
    terms for the power withheld: available wind minus metered output.
    """
    storage = None
    curtailed = {}
    withheld: list[dict[Any, float]] = [{} for _ in is_settled]
    if assets.battery:
        storage = Storage(model, assets.battery, len(is_settled), assets.hours)
        profit.update({variable: -cost for variable, cost in storage.costs().items()})
        for periods, stored_mwh in assets.states_mwh.items():
            model.bound(storage.stored[periods], stored_mwh, stored_mwh)
        for period, flows in enumerate(zip(storage.charge, storage.discharge, strict=True)):
            withheld[period] = dict(zip(flows, (1.0, -1.0), strict=True))
            if assets.must_rest[period] or not is_settled[period]:
                for flow in flows:
                    model.bound(flow, 0, 0)
    room_mw = assets.available_mw - assets.least_mw
    for period, farm in np.argwhere(room_mw > 0).tolist():
        curtailed[period, farm] = variable = model.variable(0, float(room_mw[period, farm]))
        withheld[period][variable] = 1.0
        profit[variable] = -float(assets.support_rate[period, farm]) - _TIE
    for period in np.flatnonzero(is_settled).tolist():
        wind_mw = float(assets.available_mw[period].sum())
        limit_mw = assets.grid_limit_mw
        if withheld[period]:
            model.require_between(withheld[period], wind_mw - limit_mw, wind_mw + limit_mw)
    return storage, curtailed, withheld


def add_piecewise(
    model: Model, profit: dict[Any, float], terms: dict[Any, float], x: Floats, y: Floats
) -> None:
    """Add a piecewise-linear function of a linear expression to the profit.

    Parameters
    ----------
    profit
        The objective's coefficient for each variable. It is updated in place.
    terms
        The function's argument, as a coefficient for each variable.
    x, y
        The function's breakpoints and its values there.
    """
    x, first = np.unique(x.round(9), return_index=True)
    widths = np.diff(x)
    slopes = np.diff(y[first]) / np.diff(x)
    pieces = [model.variable(0, width) for width in widths.tolist()]
    profit.update(zip(pieces, slopes.tolist(), strict=True))
    model.require_between(terms | dict.fromkeys(pieces, -1.0), float(x[0]), float(x[0]))
    # While slopes fall, the optimum fills the pieces in order. Where a slope rises, a binary
    # variable forces the earlier pieces to be full first.
    is_rise = np.diff(slopes) * np.minimum(widths[1:], widths[:-1]) > 1e-9
    rises = [0, *(np.flatnonzero(is_rise) + 1).tolist(), len(pieces)]
    for before, rise, after in zip(rises, rises[1:], rises[2:], strict=False):
        is_past = model.variable(0, 1, integer=True)
        model.require_at_least(
            dict.fromkeys(pieces[before:rise], 1.0) | {is_past: -widths[before:rise].sum()}, 0
        )
        model.require_at_least(
            dict.fromkeys(pieces[rise:after], -1.0) | {is_past: widths[rise:after].sum()}, 0
        )


def _add_stage(
    model: Model, profit: dict[Any, float], stage: Stage, is_settled: Bools
) -> list[dict[Any, float]]:
    """Add one venue's trades. Return each period's net sale, as a sign for each variable."""
    sold: list[dict[Any, float]] = []
    reach_mw = min(
        stage.most_mw, float(np.max(stage.limits_mw[1]) - min(np.min(stage.limits_mw[0]), 0))
    )
    # Narrow pieces near zero, where a large impact keeps the best trade.
    edges_mw = reach_mw * np.linspace(0, 1, (_PIECES if stage.impact else 1) + 1) ** 2
    for first in range(0, len(is_settled), stage.product_periods):
        periods = slice(first, first + stage.product_periods)
        terms = {}
        count = int(is_settled[periods].sum())
        price = float(stage.price[first])
        for sign, (near_mw, far_mw) in product((1.0, -1.0), pairwise(edges_mw.tolist())):
            if not math.isnan(price):
                piece = model.variable(0, far_mw - near_mw)
                terms[piece] = sign
                profit[piece] = (
                    count * (sign * price - stage.cost + stage.impact * (near_mw + far_mw)) - _TIE
                )
        sold += [terms] * len(is_settled[periods])
    return sold
