"""Tracks who pays whom in a shared market, for `parties.csv`.

`system` books each payment here twice, as a credit to the receiver and a debit to the payer, so the
amounts of all parties add up to zero.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from markets.arrays import Floats, Ints

PRODUCERS = "producers"
REST = "rest of system"
RESERVES = "reserves"
OPERATOR = "operator"
BUYERS = "buyers"
PARTIES = (PRODUCERS, REST, RESERVES, OPERATOR, BUYERS, "exchange", "support", "wear")


class Parties:
    """The net amount that each party receives, by item and day.

    Parameters
    ----------
    day_of
        The zero-based day number of each booked period.
    """

    def __init__(self, day_of: Ints) -> None:
        self._day_of = day_of
        self._days = int(day_of[-1]) + 1
        self._amounts: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(self._days))

    def transfer(self, item: str, payer: str, receiver: str, amounts: Floats, first: int) -> None:
        """Book payments from `payer` to `receiver`.

        `amounts` has one value per period, starting at booked period `first`. NaN counts as zero.
        """
        days = self._day_of[first : first + len(amounts)]
        by_day = np.bincount(days, np.nan_to_num(amounts), self._days)
        self._amounts[receiver, item] += by_day
        self._amounts[payer, item] -= by_day

    def totals(self) -> pd.DataFrame:
        """Return a row for each party and item."""
        parties = self._parties()
        keys = sorted(self._amounts, key=lambda key: (parties.index(key[0]), key[1]))
        rows = [(*key, self._amounts[key].sum()) for key in keys]
        return pd.DataFrame(rows, columns=["party", "item", "amount"])

    def daily(self) -> pd.DataFrame:
        """Return a row for each day, and a column for each party."""
        sums = {party: np.zeros(self._days) for party in self._parties()}
        for party, item in sorted(self._amounts):
            sums[party] += self._amounts[party, item]
        return pd.DataFrame(sums)

    def _parties(self) -> list[str]:
        """Return the usual parties, followed by those that users' assets and venues add."""
        return [*PARTIES, *sorted({party for party, _ in self._amounts} - {*PARTIES})]
