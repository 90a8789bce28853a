"""How much of an expected imbalance to close intraday, when the forecast is uncertain.

Let g be the forecast minus the position. The trade x lies between 0 and g, and minimises E|g +
error − x| + caution × |x|. This is a newsvendor problem with a surplus cost of 1 − caution and a
shortfall cost of 1 + caution, so `fractile` solves it.
"""

import numpy as np

from agents.models import fractile
from agents.options import Method
from markets.arrays import Floats

# Nine equally likely errors of a Laplace distribution with a mean absolute value of 1.
_ERRORS = np.array([-2.2, -1.1, -0.59, -0.25, 0, 0.25, 0.59, 1.1, 2.2])


def best_trades_mw(
    gap_mw: Floats, error_mw: float, caution: Floats | float, method: Method = "exact"
) -> Floats:
    """Return the MW to sell in each period. A purchase is negative.

    Parameters
    ----------
    gap_mw
        The forecast minus the position, by period.
    error_mw
        The forecast's mean absolute error.
    caution
        The cost of trading a MWh divided by the cost of a MWh of imbalance. With a column of
        values, the result has a row for each.
    """
    size_mw = np.abs(gap_mw)[:, np.newaxis]
    samples_mw = np.clip(size_mw + error_mw * _ERRORS, 0, size_mw)
    solve = fractile.best_bids_mw if method == "exact" else fractile.best_bids_mw_by_mip
    return np.asarray(np.sign(gap_mw) * solve(samples_mw, 1 - caution, 1 + caution, size_mw.max()))
