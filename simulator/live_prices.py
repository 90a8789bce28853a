"""The prices of one run, where the agents themselves make them.

`true` is what settlement starts from. `public` is what agents are told: in a shared market, the
prices and the system imbalance as all producers together have moved them.
"""

from collections.abc import Mapping

import numpy as np

from markets.arrays import Floats
from markets.information import Archive
from markets.settlement import Balancing
from markets.tariffs import BALANCING_PRICES, Move

_VOLUME_SIGNS = {"system_imbalance": 1, "net_regulation_volume": -1}
_MADE = ("day_ahead_price", "conventional_mw", "unserved_mw", *BALANCING_PRICES, *_VOLUME_SIGNS)


class LivePrices:
    """Both are the study's own archive unless something can change them."""

    def __init__(self, archive: Archive) -> None:
        self.true = self.public = archive
        moves = any(Balancing(m, archive.columns).impact.is_active for m, _ in archive.regimes())
        self.feeds_back = archive.market.interaction == "shared" and moves
        if self.feeds_back or archive.market.auction:
            names = [name for name in _MADE if name in archive.columns]
            self.true, self.public = (
                archive.with_values({name: archive.columns[name].values.copy() for name in names})
                for _ in range(2)
            )

    def set(self, periods: slice, columns: Mapping[str, Floats]) -> None:
        """Enter an auction's results."""
        for name, values in columns.items():
            self.true.columns[name].values[periods] = values
            self.public.columns[name].values[periods] = values

    def move(self, periods: slice, move: Move) -> None:
        """Enter what the producers did to the system."""
        changes = dict.fromkeys(BALANCING_PRICES, move.shift)
        changes |= {name: sign * move.surplus_mw for name, sign in _VOLUME_SIGNS.items()}
        for name in changes.keys() & self.public.columns.keys():
            self.public.columns[name].values[periods] += np.ravel(changes[name])[
                periods.start - periods.stop :
            ]
