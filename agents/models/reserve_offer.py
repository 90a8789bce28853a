"""A wind farm's reserve offers, under a limit on the mean probability of a shortfall.

A linear program spends the allowed risk on the products where it earns most. The estimates of
available wind that it needs are in `agents.forecasting.reserves`.
"""

import numpy as np

from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def best_farm_offers_mw(
    choices_mw: Floats, values: Floats, risks: Floats, allowed_risk: float
) -> Floats:
    """Return the MW to offer in each product, to maximise the day's expected revenue.

    Parameters
    ----------
    choices_mw, values, risks
        By product and choice: the quantity, its expected revenue, and its shortfall probability.
    allowed_risk
        The highest shortfall probability, as a mean over the products that have an offer.
    """
    model = Model()
    model.skip_preparation()
    take = [[model.variable(0, 1) for _ in choices] for choices in choices_mw]
    all_shares = [share for shares in take for share in shares]

    for shares in take:  # at most one choice for each product
        model.require(weighted_sum(np.ones(len(shares)), shares) <= 1)
    excess_risk = (risks - allowed_risk).ravel() * (choices_mw.ravel() > 0)
    model.require(weighted_sum(excess_risk, all_shares) <= 0)
    model.minimise(weighted_sum(-values.ravel(), all_shares))

    chosen = model.solve().of(all_shares).reshape(choices_mw.shape)
    return np.asarray((chosen * choices_mw).sum(axis=1))
