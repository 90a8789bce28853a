"""A run's own quantities, kept so that they can be settled again with one thing changed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from markets.accounts import Accounts
from markets.arrays import Floats, values_at, with_lookback, without_gaps
from markets.book import Book
from markets.imbalance.balancing import Balancing
from markets.settlement import Surroundings, settle
from markets.support import negative_spells_s
from simulator.analysis.what_if.deliberate import day_ahead_bets_mw, within_sign_of
from simulator.engine.day import Day
from simulator.engine.participant import Participant, in_scenario_order
from simulator.engine.state import State

_CROWD, _MOST_AGENTS = 20, 100


class Record(NamedTuple):
    """One account in all booked periods."""

    participant: Participant
    #: By period and asset.
    book: Book
    output_mw: Floats
    bets_mw: Floats
    #: By period, as a column.
    available_mw: Floats
    imbalance_mw: Floats
    partners_mw: Floats
    price_impact_mw: Floats

    def without_bets(self) -> "Record":
        """The same account if it had sold what it expected, and so had no bet to close later."""
        day_ahead, *later = self.book.fills
        fills, open_mw = [day_ahead._replace(mw=day_ahead.mw - self.bets_mw)], self.bets_mw
        for trades in later:
            closed_mw = within_sign_of(open_mw, -trades.mw) * (not trades.item.is_reserve)
            fills.append(trades._replace(mw=trades.mw + closed_mw))
            open_mw = open_mw - closed_mw
        return self._replace(book=Book(fills, self.book.capacity))

    @property
    def all_or_nothing_share(self) -> float:
        """The share of periods in which its farms bet by selling nothing, or all that they can."""
        farms = slice(len(self.participant.trader.farms.assets))
        sold_mw = self.book.day_ahead.mw[:, farms].sum(axis=1)
        is_corner = np.isclose(sold_mw, 0) | np.isclose(
            sold_mw, self.participant.spec.producer.capacity
        )
        return float((is_corner & self.bets_mw[:, farms].any(axis=1)).mean())


class Replays:
    """Keeps every agent's quantities; in a crowd, only those of the first copy of each."""

    def __init__(self, state: State) -> None:
        self._state, self._study = state, state.study
        ordered = in_scenario_order(state.study, state.participants)
        if len(ordered) > _CROWD:
            firsts = {each.spec.entry: each for each in reversed(ordered)}
            ordered = [each for each in ordered if firsts[each.spec.entry] is each]
        self._followed = ordered[:_MOST_AGENTS]
        self._accounts = [each.account for each in self._followed]
        self._assets = np.r_[tuple(each.assets for each in self._followed)]
        self._is_run_by_agent = np.zeros(len(state.accounts.assets), dtype=bool)
        for each in self._followed:
            others = slice(each.farm_assets.stop, each.assets.stop)
            self._is_run_by_agent[others] = [own.is_in_answer for own in each.trader.others]
        self._books: list[Book] = []
        self._by_asset: list[Floats] = []
        self._by_account: list[Floats] = []

    def add(self, day: Day) -> None:
        """Keep one finished day."""
        self._books.append(day.book.part((slice(None), self._assets)))
        metered_mw = day.settled_output_mw(slice(None))
        by_asset = metered_mw, day_ahead_bets_mw(day, self._is_run_by_agent)
        self._by_asset.append(np.array([values[:, self._assets] for values in by_asset]))
        partners_mw = day.accounts.in_group(day.imbalance_mw) - day.imbalance_mw
        by_account = day.available_mw, day.imbalance_mw, partners_mw, day.price_impact_mw
        self._by_account.append(np.array([values[:, self._accounts] for values in by_account]))

    @cached_property
    def records(self) -> list[Record]:
        """The followed accounts, the baseline first."""
        book = Book.joined(self._books)
        by_asset, by_account = np.hstack(self._by_asset), np.hstack(self._by_account)
        records, first = [], 0
        for number, each in enumerate(self._followed):
            assets = slice(first, first + len(each.trader.account.assets))
            own = (*by_asset[:, :, assets], *by_account[:, :, [number]])
            records.append(Record(each, book.part((slice(None), assets)), *own))
            first = assets.stop
        return records

    def revenue(self, own: Record, impact: float | None = None) -> Floats:
        """Return each period's revenue under its day's rules, or with this price impact instead."""
        archive, booked, parts = self._state.prices.true, self._study.periods, []
        account = Accounts.of_one(archive, own.participant.trader.account.assets)
        account.group_capacity_mw = np.ravel(self._state.accounts.group_capacity_mw)[
            own.participant.account
        ]
        others_mw = own.price_impact_mw - own.imbalance_mw - own.partners_mw
        for market, periods in archive.regimes(booked.start):
            if impact is not None:
                market = market.model_copy(update={"price_impact": impact, "ladder": None})
            balancing = Balancing(market, archive.columns)
            rows = slice(periods.start - booked.start, periods.stop - booked.start)
            earlier = slice(rows.start - balancing.memory, rows.start)
            prices = archive.columns["day_ahead_price"].values
            surroundings = Surroundings(
                partners_mw=own.partners_mw[rows],
                others_mw=others_mw[rows],
                earlier_mw=without_gaps(values_at(own.price_impact_mw[:, 0], earlier))[:, None],
                negative_spell_s=negative_spells_s(prices, periods, archive.calendar.period_s)[
                    :, None
                ],
            )
            data = archive.during(balancing.columns, with_lookback(periods, balancing.memory))
            book, output_mw = own.book.part(rows), own.output_mw[rows]
            settled = settle(balancing, data, book, output_mw, account, surroundings)
            parts.append(settled.journal.total())
        return np.asarray(np.vstack(parts).sum(axis=1))
