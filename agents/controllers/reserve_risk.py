"""How much risk of a shortfall a reserve policy takes, given its record so far."""

import numpy as np

from agents.forecasting.reserves import whole_days
from agents.holdings import ReserveRecord
from agents.venue_gates import ReserveGate
from markets.arrays import ROUNDING_MW
from markets.headroom.commitments import side_of

#: As a safety margin, policies target this share of the shortfall rate that is allowed.
TARGET_SHARE = 0.85
#: Shortfalls beyond the target are made up for over this many days.
_RECOVERY_DAYS = 10


def shortfall_risk(gate: ReserveGate, record: ReserveRecord, target_rate: float) -> float:
    """Return the probability of a shortfall to accept now.

    It is below the target after too many shortfalls, and above it after few.

    Parameters
    ----------
    gate
        The open gate.
    record
        The history of the assets that make the offer.
    target_rate
        The intended share of accepted periods with a shortfall.
    """
    sides = [side_of(direction) for direction in gate.venue.terms.directions]
    cells = slice(sides[0], sides[-1] + 1), slice(0, whole_days(gate, 0).stop)
    is_judged = (record.accepted_mw[cells] > 0) & ~np.isnan(record.free_mw[cells])
    is_short = is_judged & (record.missing_mw[cells] > ROUNDING_MW)
    excess = is_short.any(axis=0).sum() - target_rate * is_judged.any(axis=0).sum()
    recovery_periods = _RECOVERY_DAYS * gate.calendar.periods_per_day
    return float(max(target_rate - excess / recovery_periods, target_rate / 10))
