"""Who pays: each posting of a shared market, booked once for each of its two sides."""

from collections import defaultdict

import numpy as np
import pandas as pd

from markets.arrays import Floats, Ints

PRODUCERS, REST, RESERVES, OPERATOR = "producers", "rest of system", "reserves", "operator"
PARTIES = (PRODUCERS, REST, RESERVES, OPERATOR, "buyers", "exchange", "support", "wear")


class Parties:
    """What each party receives of each item, day by day.

    Parameters
    ----------
    day_of
        For each booked period, the number of its day from zero.
    """

    def __init__(self, day_of: Ints) -> None:
        self._day_of, self._days = day_of, int(day_of[-1]) + 1
        self._amounts: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(self._days))

    def transfer(self, item: str, payer: str, receiver: str, amounts: Floats, first: int) -> None:
        """Book the amounts of the periods from number `first` on. A gap is no payment."""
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
