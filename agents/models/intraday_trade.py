"""How much of a forecast imbalance to trade away, when the forecast may be wrong.

With a gap g between the forecast and the position, the trade x lies between 0 and g and minimises
E|g + error − x| + caution × |x|. `caution` is what trading a MWh costs over what an imbalance does.
That is a newsvendor whose surplus costs 1 − caution and whose shortfall costs 1 + caution.
"""

import numpy as np

from agents.models import fractile
from agents.options import Method
from markets.arrays import Floats

# Nine equally likely errors of a Laplace distribution whose mean size is 1.
_ERRORS = np.array([-2.2, -1.1, -0.59, -0.25, 0, 0.25, 0.59, 1.1, 2.2])


def best_trades_mw(
    gap_mw: Floats, error_mw: float, caution: Floats | float, method: Method = "exact"
) -> Floats:
    """A trade for each gap. With a column of cautions, there is a row for each."""
    size_mw = np.abs(gap_mw)[:, np.newaxis]
    samples_mw = np.clip(size_mw + error_mw * _ERRORS, 0, size_mw)
    solve = fractile.best_bids_mw if method == "exact" else fractile.best_bids_mw_by_mip
    return np.asarray(np.sign(gap_mw) * solve(samples_mw, 1 - caution, 1 + caution, size_mw.max()))
