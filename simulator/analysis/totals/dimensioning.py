"""The reserve capacity that the system needs: a quantile of its net imbalance in each direction."""

import numpy as np

from markets.arrays import Floats

#: The density at the quantile is estimated over this share of the probability beyond it.
_BANDWIDTH = 0.5


def required_mw_by_period(need_mw: Floats, reliability: float) -> Floats:
    """Return a value for each period whose mean is the capacity that is required.

    The requirement is the `reliability` quantile of the need, and at least zero. A quantile is not
    a sum over days, which the block bootstrap needs. So each period gets the quantile plus its
    influence on it: a period beyond the quantile raises it by one over the density there.

    Parameters
    ----------
    need_mw
        The need for regulation in one direction, with no gaps. The other direction is negative.
    reliability
        The share of periods that the capacity must cover.
    """
    if not len(need_mw):
        return need_mw
    half_width = _BANDWIDTH * (1 - reliability)
    levels = [reliability - half_width, reliability, reliability + half_width]
    lower_mw, required_mw, upper_mw = np.maximum(np.quantile(need_mw, levels), 0)
    if not half_width:
        return np.full(len(need_mw), required_mw)
    is_beyond = need_mw > required_mw
    inverse_density_mw = (upper_mw - lower_mw) / (2 * half_width)
    return np.asarray(required_mw + inverse_density_mw * (is_beyond - is_beyond.mean()))
