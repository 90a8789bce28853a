"""The mutable state that all processes of a run share.

`State` holds the agents, accounts, venues and prices, and a `Day` for each delivery day that is
still open. `AccountBooks` gives an agent's controllers read access to that agent's part of the
state.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from agents.holdings import ReserveRecord
from markets.accounts import Accounts
from markets.arrays import Floats, Ints
from markets.headroom.commitments import Commitments
from markets.headroom.power import Headroom
from markets.imbalance.balancing import Balancing
from markets.month_prices import closes_month
from markets.venues.base import Venue
from markets.venues.catalog import build_venues
from scenarios.study import Study
from simulator.engine.day import Day
from simulator.engine.participant import Participant, new_participants
from simulator.engine.prices import LivePrices
from simulator.engine.reserve_records import ReserveRecords


class State:
    """The participants, venues, prices and open days of one run.

    Parameters
    ----------
    study
        The scenario and its data.
    observers
        Functions to call with each day after the warm-up, once all its outcomes are published.
    """

    def __init__(self, study: Study, observers: Sequence[Callable[[Day], None]]) -> None:
        archive = study.archive
        self.study = study
        self.calendar = archive.calendar
        self._observers = observers
        self.participants = new_participants(study)
        self.accounts = Accounts(
            archive,
            [member.trader.account for member in self.participants],
            is_shared=archive.market.interaction == "shared",
        )
        for participant, assets in zip(self.participants, self.accounts.assets_of, strict=True):
            participant.connect(assets, AccountBooks(self, participant.account, assets))
        aware = [member.account for member in self.participants if member.agent.allows_for_impact]
        self.prices = LivePrices(archive, aware)
        self._first_days = np.array([member.first_day for member in self.participants])
        self.first_period = int(self.calendar.day_bounds[self._first_days.min()])
        self._rules = {
            id(rules): Balancing(rules, archive.columns) for rules, _ in archive.regimes()
        }
        #: The venues, in the order of their pages in each day's book. Day-ahead comes first.
        self.venues = build_venues(study.venues, archive, self.accounts, study.now_s)
        #: The days by number. A day is open from its first gate until its last outcome is
        #: published.
        self.open_days: dict[int, Day] = {}
        #: The first period after the latest day that has been opened.
        self.horizon = self.first_period
        #: Increases with every change to the books, so controllers know when to read them again.
        self.revision = 0
        self.reserve_records = ReserveRecords(self.participants, len(self.calendar))
        #: Each account's revenue from the closed days, excluding the warm-up. Deferred items are
        #: added when the month or the run ends.
        self.revenue = np.zeros(len(self.accounts))
        self._deferred_revenue = np.zeros(len(self.accounts))
        self._day_of = self.calendar.day_of.tolist()

    def open_day(self, number: int) -> Day:
        """Return the day with this number, creating it if it is not open yet."""
        if number not in self.open_days:
            accounts = self.accounts.only(self._first_days <= number)
            day = self.open_days[number] = Day(self.study.archive, number, accounts, self.venues)
            self.horizon = max(self.horizon, day.periods.stop)
        return self.open_days[number]

    def day_of(self, period: int) -> Day:
        """Return the open day that holds a period."""
        return self.open_days[self._day_of[period]]

    def days_in(self, periods: slice) -> Iterator[tuple[slice, Day | None]]:
        """Split `periods` by day, and yield each slice with its `Day`, or None if not open."""
        first = periods.start
        while first < periods.stop:
            number = self._day_of[first]
            day = self.open_days.get(number)
            day_stop = day.periods.stop if day else int(self.calendar.day_bounds[number + 1])
            yield slice(first, min(day_stop, periods.stop)), day
            first = day_stop

    def note_change(self, day: Day, venue: Venue) -> None:
        """Invalidate cached values after a venue has written to the day's book."""
        day.book.note_change(of_reserves=venue.commits_capacity)
        self.revision += 1

    def close_day(self, day: Day) -> None:
        """Close a finished day. After the warm-up, add its revenue and notify the observers."""
        del self.open_days[day.number]
        day.book.release_sums()
        if day.number >= self.study.days.start:
            self._add_revenue(day)
            for observer in self._observers:
                observer(day)

    def _add_revenue(self, day: Day) -> None:
        by_account = self.accounts.by_account
        self.revenue += np.nansum(by_account(day.journal.known_total()), axis=0)
        if day.journal.has_deferred:
            self._deferred_revenue += np.nansum(by_account(day.journal.deferred_total()), axis=0)
        if closes_month(self.calendar, day.number):
            self.revenue += self._deferred_revenue
            self._deferred_revenue[:] = 0

    def rules(self, day: Day) -> Balancing:
        """Return the settlement rule of the day."""
        return self._rules[id(day.market)]

    def outcomes_published_s(self, participants: Iterable[Participant]) -> Ints:
        """Return when each period's prices and these agents' production are all published.

        The times are in seconds since 1970.
        """
        archive = self.study.archive
        names = {
            farm.production
            for participant in participants
            for farm in participant.trader.farms.assets
        }
        names.update(*(rules.columns for rules in self._rules.values()))
        instants_s = [archive.columns[name].published_s for name in names]
        return np.asarray(np.max([archive.information.imbalance_published_s, *instants_s], axis=0))


class AccountBooks:
    """One account's view of the open days. See `agents.holdings.Holdings` for the methods.

    Parameters
    ----------
    state
        The simulation's shared state.
    account, assets
        The account's number, and the run-wide numbers of its assets.
    """

    def __init__(self, state: State, account: int, assets: slice) -> None:
        self._state = state
        self._account = account
        self._assets = assets
        self.calendar = state.calendar

    @property
    def revision(self) -> int:
        return self._state.revision

    @property
    def horizon(self) -> int:
        return self._state.horizon

    def position_mw(self, periods: slice) -> Floats:
        return self._gathered(
            periods, np.nan, lambda day, rows: day.book.position_mw((rows, self._assets))
        )

    def pending_mw(self, periods: slice) -> Floats:
        return self._gathered(
            periods, 0.0, lambda day, rows: day.book.waiting_mw[0, rows, self._assets]
        )

    def running(self, periods: slice) -> Floats:
        return self._gathered(periods, 1.0, lambda day, rows: day.running[rows, self._assets])

    def headroom(self, periods: slice, asset: int | None = None) -> Headroom:
        assets = self._assets
        if asset is not None:
            assets = slice(assets.start + asset, assets.start + asset + 1)
        parts = []
        for part, day in self._state.days_in(periods):
            if day:
                parts.append(day.book.commitments(day.rows(part), assets))
            else:
                is_history = part.start < self._state.first_period
                shape = part.stop - part.start, assets.stop - assets.start
                parts.append(Commitments.empty(*shape, is_scheduled=is_history))
        return Headroom(self._state.accounts.ratings.of(assets), Commitments.joined(parts))

    def stored_mwh(self, asset: int) -> float:
        fleet, place = self._state.accounts.place_of(self._assets.start + asset)
        return float(fleet.stored_mwh[place])

    def reserve_record(self, asset: int | None) -> ReserveRecord:
        return self._state.reserve_records.of(self._account, asset)

    def _gathered(
        self, periods: slice, default: float, read: Callable[[Day, slice], Floats]
    ) -> Floats:
        """Return values by period and asset from the open days, with a default for other days."""
        asset_count = self._assets.stop - self._assets.start
        parts = []
        for part, day in self._state.days_in(periods):
            if day:
                parts.append(read(day, day.rows(part)))
            else:
                parts.append(np.full((part.stop - part.start, asset_count), default))
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((0, asset_count)), *parts])
