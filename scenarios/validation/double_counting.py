"""Warns if a shared market may count the same forecast error twice.

A zone's real system imbalance already contains the forecast error of that zone's wind. Simulating
the same wind on top of it adds the error again, unless `market.history_has_producer` is set.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from agents.producer import Producer
from markets.imbalance.price_rules import system_mw, volume_columns
from markets.information import Archive

_LEAST_PERIODS = 48
#: The error must be at least this large against the system imbalance to matter.
_LEAST_SIZE = 0.1
#: A correlation this high, or an error this large, suggests that the data contains the plant.
_CORRELATION = 0.15
_SIZE = 1.0


def double_counting_warnings(archive: Archive, farms: Sequence[Producer]) -> Iterator[str]:
    """Yield a warning if the system imbalance seems to contain the farms' forecast error.

    Parameters
    ----------
    archive
        The run's data.
    farms
        Every agent's farms, including copies.
    """
    market = archive.market
    data = archive.values
    is_stated = "history_has_producer" in market.model_fields_set
    if market.interaction != "shared" or is_stated or not volume_columns(data):
        return
    error_mw = np.zeros(len(archive.calendar))
    for farm in farms:
        if farm.forecast in data:
            error_mw += (data[farm.production] - data[farm.forecast]) * farm.scale
    imbalance_mw = np.asarray(system_mw(data))
    is_known = ~np.isnan(error_mw + imbalance_mw)
    error_mw = error_mw[is_known]
    imbalance_mw = imbalance_mw[is_known]
    if is_known.sum() < _LEAST_PERIODS or min(error_mw.std(), imbalance_mw.std()) < 1e-6:
        return
    size = error_mw.std() / imbalance_mw.std()
    correlation = np.corrcoef(error_mw, imbalance_mw)[0, 1]
    is_correlated = correlation > max(_CORRELATION, 4 / np.sqrt(len(error_mw)))
    if size > _SIZE or (size > _LEAST_SIZE and is_correlated):
        yield (
            f"The farms' forecast error (standard deviation {error_mw.std():,.0f} MW) is added to "
            f"the data's system imbalance ({imbalance_mw.std():,.0f} MW), and the two have a "
            f"correlation of {correlation:.2f}. If these farms already exist in the zone, their "
            "error is counted twice: set market.history_has_producer = true. If they are new, set "
            "it to false."
        )
