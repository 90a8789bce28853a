"""A farm's reserve offer: in which products to take its allowed risk of a shortfall."""

import numpy as np

from agents.models.solver import Model, weighted_sum
from markets.arrays import Floats


def best_farm_offers_mw(
    choices_mw: Floats, values: Floats, risks: Floats, allowed_risk: float
) -> Floats:
    """Return each product's offer, so that the day earns most at the allowed mean risk.

    Parameters
    ----------
    choices_mw, values, risks
        By product and choice: the MW, their expected money, and the chance that some are missing.
    allowed_risk
        The most that this chance may be, as a mean over the products that have an offer.
    """
    model = Model()
    model.skip_preparation()
    take = [[model.variable(0, 1) for _ in choices] for choices in choices_mw]
    every = [share for shares in take for share in shares]

    for shares in take:  # at most one choice for each product
        model.require(weighted_sum(np.ones(len(shares)), shares) <= 1)
    model.require(
        weighted_sum((risks - allowed_risk).ravel() * (choices_mw.ravel() > 0), every) <= 0
    )
    model.minimise(weighted_sum(-values.ravel(), every))

    return np.asarray((model.solve().of(every).reshape(choices_mw.shape) * choices_mw).sum(axis=1))
