"""The prices of one run, where the agents themselves make them.

`true` is what settlement starts from. `public` is what agents are told: in a shared market, the
prices and the system imbalance as all producers together have moved them. `without` holds those
columns for the agents that allow for their own impact, as all the others have moved them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from markets.arrays import Floats
from markets.imbalance.balancing import Balancing
from markets.imbalance.price_rules import BALANCING_PRICES, Move
from markets.information import MARKET_COLUMNS, Archive, PublishedData, Publisher

_VOLUME_SIGNS = {"system_imbalance": 1, "net_regulation_volume": -1}
_MADE = ("day_ahead_price", "conventional_mw", "unserved_mw", *BALANCING_PRICES, *_VOLUME_SIGNS)


class LivePrices:
    """The true and the public prices. They are copied only if the agents can change them.

    Parameters
    ----------
    archive
        The run's data.
    aware
        The accounts whose agents allow for their own impact.
    """

    def __init__(self, archive: Archive, aware: Iterable[int] = ()) -> None:
        self.true = self.public = archive
        moves = any(Balancing(m, archive.columns).impact.is_active for m, _ in archive.regimes())
        self.feeds_back = archive.market.interaction == "shared" and moves
        if self.feeds_back or archive.market.auction:
            names = [name for name in _MADE if name in archive.columns]
            self.true, self.public = (
                archive.with_values({name: archive.columns[name].values.copy() for name in names})
                for _ in range(2)
            )
        moved = {name for venue in archive.market.venues for name in venue.moved_columns}
        self._moved = moved - {*MARKET_COLUMNS} if archive.market.interaction == "shared" else set()
        if self._moved:
            copies = {name: archive.columns[name].values.copy() for name in self._moved}
            self.public = self.public.with_values(copies)
        self.without = {agent: _copy_of_made(archive) for agent in aware if self.feeds_back}

        self._publisher = Publisher(self.public)
        self._own_publishers = {agent: Publisher(own) for agent, own in self.without.items()}
        self._published: PublishedData | None = None
        #: Set this to a set, and it collects the names of the columns that agents read.
        self.columns_read: set[str] | None = None

    def published(self, now_s: int, account: int | None = None) -> PublishedData:
        """What is public now, or what one agent is shown."""
        if self._published is None or self._published.now_s != now_s:
            self._published = self._publisher.at(now_s)
        published = self._published
        if account is not None and account in self._own_publishers:
            own = self._own_publishers[account].at(now_s).series
            published = replace(published, series={**published.series, **own})
        if self.columns_read is not None:
            published = replace(published, series=_Noting(published.series, self.columns_read))
        return published

    def enter(self, periods: slice, columns: Mapping[str, Floats]) -> None:
        """Enter the columns that a venue's result changes.

        An auction makes the true prices. An intraday price that trades moved is only what agents
        are told, because each trade's own impact starts from the data's price.
        """
        for name, values in columns.items():
            if name in self._moved:
                self.public.columns[name].values[periods] = values
            elif self.true.market.auction:
                for archive in (self.true, self.public, *self.without.values()):
                    archive.columns[name].values[periods] = values

    def move(self, periods: slice, move: Move, without: int | None = None) -> None:
        """Enter what the producers did to the system: all of them, or all but one."""
        columns = (self.public if without is None else self.without[without]).columns
        changes = dict.fromkeys(BALANCING_PRICES, move.shift)
        changes |= {name: sign * move.surplus_mw for name, sign in _VOLUME_SIGNS.items()}
        for name in changes.keys() & columns.keys():
            columns[name].values[periods] += np.ravel(changes[name])[periods.start - periods.stop :]


class _Noting(dict[str, Floats]):
    """Series by name, which note each name that is looked up."""

    def __init__(self, series: Mapping[str, Floats], names: set[str]) -> None:
        super().__init__(series)
        self._names = names

    def __getitem__(self, name: str) -> Floats:
        self._names.add(name)
        return super().__getitem__(name)


def _copy_of_made(archive: Archive) -> Archive:
    made = {name: column for name, column in archive.columns.items() if name in _MADE}
    copies = {name: replace(column, values=column.values.copy()) for name, column in made.items()}
    return replace(archive, columns=copies)
