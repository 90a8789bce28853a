"""The offer curve with the least expected loss, out of given quantities.

`choices_mw` has the axes period and choice, and `losses` period, price step and choice. A higher
price never makes a larger bid worse, so each step's own best choice already gives a rising curve.
"""

from itertools import pairwise

import numpy as np

from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def best_curves_mw(choices_mw: Floats, losses: Floats) -> Floats:
    """A quantity for each period and step."""
    best_mw = np.take_along_axis(choices_mw, losses.argmin(axis=2), axis=1)
    return np.maximum.accumulate(best_mw, axis=1)  # against ties


def best_curves_mw_by_mip(choices_mw: Floats, losses: Floats) -> Floats:
    """The same as a program for each period. Its optimum is whole, so it needs no integers."""
    curves_mw = np.empty(losses.shape[:2])
    for period, (quantities_mw, loss) in enumerate(zip(choices_mw, losses, strict=True)):
        model = Model()
        picks = [[model.variable(0, 1) for _ in quantities_mw] for _ in loss]
        for step in picks:
            model.require(weighted_sum([1] * len(step), step) == 1)
        for lower, higher in pairwise(picks):
            model.require(weighted_sum(quantities_mw, lower) <= weighted_sum(quantities_mw, higher))
        model.minimise(weighted_sum(loss.ravel(), (pick for step in picks for pick in step)))
        solution = model.solve()
        curves_mw[period] = [quantities_mw[solution.of(step).argmax()] for step in picks]
    return np.maximum.accumulate(curves_mw, axis=1)
