"""The prices of one run, including the changes that the simulated agents cause.

`LivePrices` keeps three versions of the market data. `true` is the input to settlement. `public` is
what agents see: in a shared market, its prices and system imbalance include the impact of all
producers. `without` has a version for each agent that models its own price impact, which includes
only the impact of the other producers.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from markets.arrays import Floats
from markets.imbalance.balancing import Balancing
from markets.imbalance.price_rules import BALANCING_PRICES, VOLUME_SIGNS, Move
from markets.imbalance.tables import CLEARED_COLUMNS
from markets.information import MARKET_COLUMNS, Archive, PublishedData, Publisher

_SIMULATED_COLUMNS = (
    "day_ahead_price",
    "conventional_mw",
    "unserved_mw",
    *BALANCING_PRICES,
    *VOLUME_SIGNS,
    *CLEARED_COLUMNS,
)


class LivePrices:
    """The versions of the market data. Columns are copied only if the agents can change them.

    Parameters
    ----------
    archive
        The run's data.
    aware
        The account numbers of the agents that model their own price impact.
    """

    def __init__(self, archive: Archive, aware: Iterable[int] = ()) -> None:
        self.true = self.public = archive
        has_impact = any(
            Balancing(m, archive.columns).impact.is_active for m, _ in archive.regimes()
        )
        self.feeds_back = archive.market.interaction == "shared" and has_impact
        self._has_own_columns = bool(self.feeds_back or archive.market.auction)
        if self._has_own_columns:
            names = [name for name in _SIMULATED_COLUMNS if name in archive.columns]
            self.true, self.public = (
                archive.with_values({name: archive.columns[name].values.copy() for name in names})
                for _ in range(2)
            )
        moved = {name for venue in archive.market.venues for name in venue.moved_columns}
        self._moved = moved - {*MARKET_COLUMNS} if archive.market.interaction == "shared" else set()
        if self._moved:
            copies = {name: archive.columns[name].values.copy() for name in self._moved}
            self.public = self.public.with_values(copies)
        self.without = {
            agent: _copy_simulated_columns(archive) for agent in aware if self.feeds_back
        }

        self._publisher = Publisher(self.public)
        self._account_publishers = {
            agent: Publisher(version) for agent, version in self.without.items()
        }
        self._published: PublishedData | None = None
        #: If this is a set, the name of every column that an agent reads is added to it.
        self.columns_read: set[str] | None = None

    def published(self, now_s: int, account: int | None = None) -> PublishedData:
        """Return the data published by `now_s`, as shown to `account` if one is given."""
        if self._published is None or self._published.now_s != now_s:
            self._published = self._publisher.at(now_s)
        published = self._published
        if account is not None and account in self._account_publishers:
            account_series = self._account_publishers[account].at(now_s).series
            published = replace(published, series={**published.series, **account_series})
        if self.columns_read is not None:
            published = replace(published, series=_ReadTracker(published.series, self.columns_read))
        return published

    def enter(self, periods: slice, columns: Mapping[str, Floats]) -> None:
        """Store the column values that result from clearing a venue.

        A simulated auction or balancing market sets its columns in all versions. An intraday price
        that trades have moved changes only in `public`, because each trade's impact is computed
        from the historical price.
        """
        for name, values in columns.items():
            if name in self._moved:
                self.public.columns[name].values[periods] = values
            elif name in _SIMULATED_COLUMNS and self._has_own_columns:
                for archive in (self.true, self.public, *self.without.values()):
                    archive.columns[name].values[periods] = values

    def move(self, periods: slice, move: Move, without: int | None = None) -> None:
        """Apply the producers' impact to the balancing prices and the system imbalance.

        By default this updates `public`. If `without` is an account number, `move` must exclude
        that account's impact, and the account's version is updated instead.
        """
        columns = (self.public if without is None else self.without[without]).columns
        changes = dict.fromkeys(BALANCING_PRICES, move.shift)
        changes |= {name: sign * move.surplus_mw for name, sign in VOLUME_SIGNS.items()}
        for name in changes.keys() & columns.keys():
            columns[name].values[periods] += np.ravel(changes[name])[periods.start - periods.stop :]


class _ReadTracker(dict[str, Floats]):
    """A dict of series that adds each name looked up to `names`."""

    def __init__(self, series: Mapping[str, Floats], names: set[str]) -> None:
        super().__init__(series)
        self._names = names

    def __getitem__(self, name: str) -> Floats:
        self._names.add(name)
        return super().__getitem__(name)


def _copy_simulated_columns(archive: Archive) -> Archive:
    """Return an archive with copies of only the columns that the simulation can change."""
    made = {name: column for name, column in archive.columns.items() if name in _SIMULATED_COLUMNS}
    copies = {name: replace(column, values=column.values.copy()) for name, column in made.items()}
    return replace(archive, columns=copies)
