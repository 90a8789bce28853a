"""Adjusts the shortfall risk that a reserve policy accepts, based on its shortfalls so far.

`farm_reserves` and `battery_reserves` both use this feedback to keep their long-run shortfall rate
near its target.
"""

import numpy as np

from agents.forecasting.reserves import whole_days
from agents.holdings import ReserveRecord
from agents.venue_gates import ReserveGate
from markets.arrays import ROUNDING_MW
from markets.headroom.commitments import side_of

#: Policies target this share of the allowed shortfall rate, as a safety margin: 8.5 % when 10 % is
#: allowed.
TARGET_SHARE = 0.85
#: Shortfalls in excess of the target are offset over this many days.
_RECOVERY_DAYS = 10


def shortfall_risk(gate: ReserveGate, record: ReserveRecord, target_rate: float) -> float:
    """Return the probability of a shortfall to accept in the next offer.

    The result is below `target_rate` if past shortfalls exceeded the target, and above it if they
    were rarer. It is never less than a tenth of the target.

    Parameters
    ----------
    gate
        The reserve gate at which the offer is made.
    record
        The reserve history of the assets that make the offer.
    target_rate
        The intended share of accepted periods with a shortfall.
    """
    sides = [side_of(direction) for direction in gate.venue.terms.directions]
    cells = slice(sides[0], sides[-1] + 1), slice(0, whole_days(gate, 0).stop)
    is_counted = (record.accepted_mw[cells] > 0) & ~np.isnan(record.free_mw[cells])
    is_short = is_counted & (record.missing_mw[cells] > ROUNDING_MW)
    excess = is_short.any(axis=0).sum() - target_rate * is_counted.any(axis=0).sum()
    recovery_periods = _RECOVERY_DAYS * gate.calendar.periods_per_day
    return float(max(target_rate - excess / recovery_periods, target_rate / 10))
