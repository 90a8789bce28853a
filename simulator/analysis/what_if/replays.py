"""Keeps a run's trades and output, so that they can be settled again with one thing changed.

The agents are not simulated again, so they do not react to the change. `speculation` uses this to
remove speculative positions and to try other price impacts.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from markets.accounts import Accounts
from markets.arrays import Floats, values_at, with_lookback, without_gaps
from markets.book import Book
from markets.imbalance.balancing import Balancing
from markets.settlement import Surroundings, settle
from markets.support import negative_spells_s
from simulator.analysis.what_if.deliberate import day_ahead_speculative_mw, within_sign_of
from simulator.engine.day import Day
from simulator.engine.participant import Participant, in_scenario_order
from simulator.engine.state import State

_CROWD = 20
_MOST_AGENTS = 100


class Record(NamedTuple):
    """One account's trades and output over all booked periods."""

    participant: Participant
    #: The axes of this field and the next three are period and asset.
    book: Book
    output_mw: Floats
    speculative_mw: Floats
    response_mw: Floats
    #: This field and the remaining ones have one row per period and a single column.
    available_mw: Floats
    imbalance_mw: Floats
    partners_mw: Floats
    price_impact_mw: Floats

    def without_speculation(self) -> "Record":
        """Return the record as if the agent had sold its forecast day-ahead.

        Later trades that closed the speculative position are removed too, as is passive balancing.
        """
        day_ahead, *later = self.book.fills
        fills = [day_ahead._replace(mw=day_ahead.mw - self.speculative_mw)]
        open_mw = self.speculative_mw
        for trades in later:
            closed_mw = within_sign_of(open_mw, -trades.mw) * (not trades.item.is_reserve)
            fills.append(trades._replace(mw=trades.mw + closed_mw))
            open_mw = open_mw - closed_mw
        output_mw = self.output_mw - self.response_mw
        return self._replace(book=Book(fills, self.book.capacity), output_mw=output_mw)

    @property
    def all_or_nothing_share(self) -> float:
        """The share of periods with a speculative sale of zero or of the farms' full capacity."""
        farms = slice(len(self.participant.trader.farms.assets))
        sold_mw = self.book.day_ahead.mw[:, farms].sum(axis=1)
        is_corner = np.isclose(sold_mw, 0) | np.isclose(
            sold_mw, self.participant.spec.producer.capacity
        )
        return float((is_corner & self.speculative_mw[:, farms].any(axis=1)).mean())


class Replays:
    """Records the agents' quantities, and settles them again on request.

    With more than 20 agents, only the first copy of each entry is recorded, up to 100 in total.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._study = state.study
        ordered = in_scenario_order(state.study, state.participants)
        if len(ordered) > _CROWD:
            firsts = {participant.spec.entry: participant for participant in reversed(ordered)}
            ordered = [
                participant
                for participant in ordered
                if firsts[participant.spec.entry] is participant
            ]
        self._followed = ordered[:_MOST_AGENTS]
        self._accounts = [participant.account for participant in self._followed]
        self._assets = np.r_[tuple(participant.assets for participant in self._followed)]
        self._is_run_by_agent = np.zeros(len(state.accounts.assets), dtype=bool)
        for participant in self._followed:
            others = slice(participant.farm_assets.stop, participant.assets.stop)
            self._is_run_by_agent[others] = [
                controller.is_in_answer for controller in participant.trader.others
            ]
        self._books: list[Book] = []
        self._by_asset: list[Floats] = []
        self._by_account: list[Floats] = []

    def add(self, day: Day) -> None:
        """Record the quantities of one finished day."""
        self._books.append(day.book.part((slice(None), self._assets)))
        metered_mw = day.settled_output_mw(slice(None))
        by_asset = metered_mw, day_ahead_speculative_mw(day, self._is_run_by_agent), day.response_mw
        self._by_asset.append(np.array([values[:, self._assets] for values in by_asset]))
        partners_mw = day.accounts.in_group(day.imbalance_mw) - day.imbalance_mw
        by_account = day.available_mw, day.imbalance_mw, partners_mw, day.price_impact_mw
        self._by_account.append(np.array([values[:, self._accounts] for values in by_account]))

    @cached_property
    def records(self) -> list[Record]:
        """The record of each recorded account, with the baseline first."""
        book = Book.joined(self._books)
        by_asset = np.hstack(self._by_asset)
        by_account = np.hstack(self._by_account)
        records = []
        first = 0
        for number, participant in enumerate(self._followed):
            assets = slice(first, first + len(participant.trader.account.assets))
            quantities = (*by_asset[:, :, assets], *by_account[:, :, [number]])
            records.append(Record(participant, book.part((slice(None), assets)), *quantities))
            first = assets.stop
        return records

    def revenue(self, record: Record, impact: float | None = None) -> Floats:
        """Settle a record again, and return its revenue in each booked period.

        Parameters
        ----------
        record
            The quantities to settle, under the market rules of each day.
        impact
            A linear price impact per MW that replaces the market's own impact or ladder, or None to
            keep the market as it was.
        """
        archive = self._state.prices.true
        booked = self._study.periods
        parts = []
        account = Accounts.of_one(archive, record.participant.trader.account.assets)
        account.group_capacity_mw = np.ravel(self._state.accounts.group_capacity_mw)[
            record.participant.account
        ]
        others_mw = record.price_impact_mw - record.imbalance_mw - record.partners_mw
        for market, periods in archive.regimes(booked.start):
            if impact is not None:
                market = market.model_copy(update={"price_impact": impact, "ladder": None})
            balancing = Balancing(market, archive.columns)
            rows = slice(periods.start - booked.start, periods.stop - booked.start)
            earlier = slice(rows.start - balancing.memory, rows.start)
            prices = archive.columns["day_ahead_price"].values
            surroundings = Surroundings(
                partners_mw=record.partners_mw[rows],
                others_mw=others_mw[rows],
                earlier_mw=without_gaps(values_at(record.price_impact_mw[:, 0], earlier))[:, None],
                negative_spell_s=negative_spells_s(prices, periods, archive.calendar.period_s)[
                    :, None
                ],
                periods=periods,
            )
            data = archive.during(balancing.columns, with_lookback(periods, balancing.memory))
            book = record.book.part(rows)
            output_mw = record.output_mw[rows]
            settled = settle(balancing, data, book, output_mw, account, surroundings)
            parts.append(settled.journal.total())
        return np.asarray(np.vstack(parts).sum(axis=1))
