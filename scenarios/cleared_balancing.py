"""Gives the data the prices of a cleared balancing market, in place of its historical ones.

These are the prices at the data's own need for regulation. They serve as the agents' history, and
the run then moves them by the agents' imbalances and offers.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from markets.arrays import Floats
from markets.imbalance.merit_order import BalancingOffers
from markets.imbalance.price_rules import regulation_mw, system_mw, volume_columns
from markets.imbalance.tables import CLEARED_COLUMNS
from markets.information import Archive, Column

_PERIODS_AT_ONCE = 5000


def with_cleared_placeholders(archive: Archive) -> Archive:
    """Return the archive with empty columns for the results, which reserve venues refer to."""
    if not archive.market.balancing.clears:
        return archive
    return archive.with_values(
        dict.fromkeys(CLEARED_COLUMNS, np.full(len(archive.calendar), np.nan))
    )


def with_cleared_prices(archive: Archive) -> Archive:
    """Return the archive with the balancing prices and volumes that the offers give."""
    data = archive.values
    if not archive.market.balancing.clears or "day_ahead_price" not in data:
        return archive
    pieces: dict[str, list[Floats]] = defaultdict(list)
    published_s = archive.information.publication_s("outcome")
    for market, periods in archive.regimes():
        offers = BalancingOffers(market, data)
        for first in range(periods.start, periods.stop, _PERIODS_AT_ONCE):
            part = slice(first, min(first + _PERIODS_AT_ONCE, periods.stop))
            for name, values in offers.published_columns(archive.during_lazily(part)).items():
                pieces[name].append(values)
    made = {name: np.concatenate(parts) for name, parts in pieces.items()}

    # The TSOs' own rules read these two as well.
    zeros = np.zeros(len(archive.calendar))
    made["regulation_state"] = np.sign(regulation_mw(data) + zeros)
    if "system_imbalance" not in data:
        made["system_imbalance"] = system_mw(data) + zeros
    for name in volume_columns(data):  # a price must not reveal a volume before it is published
        published_s = np.maximum(published_s, archive.columns[name].published_s)
    columns = {name: Column(values, "outcome", published_s) for name, values in made.items()}
    return replace(archive, columns={**archive.columns, **columns})
