"""The offer curve with the lowest expected loss, chosen from a finite set of quantities.

The caller supplies the loss of each quantity at each price step. A higher price never makes a
larger bid worse, so choosing the best quantity for each step separately already gives a
non-decreasing curve.
"""

from itertools import pairwise

import numpy as np

from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def best_curves_mw(choices_mw: Floats, losses: Floats) -> Floats:
    """Return the best quantity in MW, by period and price step.

    Parameters
    ----------
    choices_mw
        The candidate quantities, by period and choice.
    losses
        The expected losses, by period, price step and choice.
    """
    best_mw = np.take_along_axis(choices_mw, losses.argmin(axis=2), axis=1)
    return np.maximum.accumulate(best_mw, axis=1)  # ties could otherwise make the curve fall


def best_curves_mw_by_mip(choices_mw: Floats, losses: Floats) -> Floats:
    """Solve the problem of `best_curves_mw` as one linear program for each period.

    The optimum is integral, so the program needs no integer variables.
    """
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
