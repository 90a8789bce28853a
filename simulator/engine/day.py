"""The record of one delivery day: positions, output and money.

`exchange`, `delivery` and `settler` fill in a `Day`. Once it is finished, the ledger and the
analyses read it. Arrays have one row per period, and one column per account or per asset. Each
agent has one account, which holds its farms and other assets.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from agents.submission import Submission
from markets.accounts import Accounts
from markets.arrays import Bools, Floats, Ints, without_gaps
from markets.information import Archive
from markets.journal import Journal
from markets.settlement import Settled
from markets.venues.base import Venue
from markets.venues.day_ahead import DayAheadPage
from markets.venues.pages import DayBook


class Money(NamedTuple):
    """The main totals, by period and account. All are NaN where a period is unsettled."""

    energy_mwh: Floats
    revenue: Floats
    imbalance_cost: Floats
    support: Floats
    wear: Floats


class Day:
    """The trades, output and cash flows of one delivery day, filled in as the simulation advances.

    Parameters
    ----------
    archive
        The run's data.
    number
        The day's number in the calendar.
    accounts
        The accounts that take part on this day.
    venues
        The run's venues. Each records its trades on a separate page of `book`.
    """

    #: The arrays whose last axis is the account, and those whose last axis is the asset.
    _BY_ACCOUNT = (
        "forecast_mw",
        "expected_revenue",
        "price_forecast",
        "fallback",
        "clipped",
        "is_interrupted",
        "imbalance_price",
        "price_impact_mw",
    )
    _BY_ASSET = (
        "running",
        "wind_mw",
        "output_mw",
        "response_mw",
        "stored_mwh",
        "set_point_clipped",
        "imbalance_cost",
    )

    def __init__(
        self, archive: Archive, number: int, accounts: Accounts, venues: Sequence[Venue]
    ) -> None:
        self.number = number
        self.accounts = accounts
        self.periods = archive.calendar.periods_of(number)
        self.market = archive.market.on(archive.calendar.date_of(number))
        count = self.periods.stop - self.periods.start
        by_account = count, len(accounts)
        by_asset = count, len(accounts.assets)

        self.book = DayBook([venue.new_page(self.market, count) for venue in venues], len(accounts))
        self.day_ahead = cast(DayAheadPage, self.book.pages[0])
        self.day_ahead_price = self.day_ahead.price
        #: The mean of the long and short imbalance prices before any price impact. This is the
        #: target of the agents' price forecasts.
        self.middle_price: Floats = np.full((count, 1), np.nan)

        # By account.
        self.forecast_mw = accounts.of_farms(accounts.wind.forecast_mw(self.periods))
        self.expected_revenue: Floats = np.full(by_account, np.nan)
        self.price_forecast: Floats = np.full(by_account, np.nan)
        self.fallback: Bools = np.zeros(by_account, dtype=bool)
        self.clipped = self.book.clipped
        #: True where missing data stopped an asset whose output would have left an imbalance
        #: without a price.
        self.is_interrupted: Bools = np.zeros(by_account, dtype=bool)
        self.imbalance_price: Floats = np.full(by_account, np.nan)
        #: The MW added to the historical system imbalance in each account's market.
        self.price_impact_mw: Floats = np.full(by_account, np.nan)

        # By asset.
        self.journal = Journal(np.full(by_asset, np.nan))
        self.running = self.book.running
        #: The available wind power in MW. It is zero for assets other than farms.
        self.wind_mw: Floats = np.zeros(by_asset)
        self.output_mw: Floats = np.full(by_asset, np.nan)
        #: The part of the output that is passive balancing, in MW.
        self.response_mw: Floats = np.zeros(by_asset)
        self.stored_mwh: Floats = np.full(by_asset, np.nan)
        self.set_point_clipped: Bools = np.zeros(by_asset, dtype=bool)
        self.imbalance_cost: Floats = np.full(by_asset, np.nan)

    def rows(self, periods: slice) -> slice:
        """Convert a slice of calendar periods to rows of this day's arrays."""
        return slice(periods.start - self.periods.start, periods.stop - self.periods.start)

    @property
    def activated_mw(self) -> Floats:
        """The activated reserve in MW, by period and asset. Upward is positive."""
        return sum((fills.mw for fills in self.book.activations), np.zeros(self.output_mw.shape))

    def enter_submission(self, account: int, submission: Submission) -> None:
        """Record a day-ahead bid's forecast, fallback flags and expected revenue."""
        if submission.forecast_mw is not None:
            self.forecast_mw[:, account] = submission.forecast_mw
        if submission.fallback is not None:
            self.fallback[:, account] = submission.fallback
        if submission.expected_revenue is not None:
            self.expected_revenue[:, account] = submission.expected_revenue

    def settled_output_mw(self, rows: slice) -> Floats:
        """Return the output to settle, by period and asset. It is NaN for interrupted accounts."""
        if not self.is_interrupted[rows].any():
            return self.output_mw[rows]
        is_interrupted = self.is_interrupted[rows].take(self.accounts.account_of, axis=1)
        return np.where(is_interrupted, np.nan, self.output_mw[rows])

    def enter_money(self, rows: slice, settled: Settled) -> None:
        """Record the settlement results for these rows."""
        self.journal.enter(settled.journal, rows)
        self.imbalance_cost[rows] = settled.imbalance_cost
        self.imbalance_price[rows] = settled.imbalance_price
        self.price_impact_mw[rows] = settled.price_impact_mw

    def enter_part(self, part: "Day", accounts: Ints, assets: Ints) -> None:
        """Copy in the results of agents that were simulated separately.

        Parameters
        ----------
        part
            The same day, finished, from a simulation of only those agents.
        accounts, assets
            The columns of this day's arrays that belong to those agents.
        """
        for names, columns in ((self._BY_ACCOUNT, accounts), (self._BY_ASSET, assets)):
            for name in names:
                getattr(self, name)[..., columns] = getattr(part, name)
        self.middle_price[:] = part.middle_price
        self.journal.enter(part.journal, (slice(None), assets))
        for page, part_page in zip(self.book.pages, part.book.pages, strict=True):
            page.enter_part(part_page, accounts, assets)

    def __getstate__(self) -> dict[str, Any]:
        """Omit `accounts` from pickles, so that workers do not send the input data back."""
        return {name: value for name, value in vars(self).items() if name != "accounts"}

    # The members below need a finished day. Their arrays are by period and account.

    @cached_property
    def money(self) -> Money:
        """The energy, revenue, imbalance cost, support payments and wear cost."""
        by_account = self.accounts.by_account
        return Money(
            energy_mwh=self.market.energy_mwh(by_account(self.output_mw + self.journal.blank)),
            revenue=by_account(self.journal.total()),
            imbalance_cost=by_account(self.imbalance_cost),
            support=self.column("support"),
            wear=self.column("wear"),
        )

    def column(self, name: str) -> Floats:
        """Return the cash flows in the named ledger column, by period and account."""
        return self.accounts.by_account(self.journal.column(name))

    @property
    def production_mw(self) -> Floats:
        """The metered output in MW."""
        return self.accounts.by_account(self.output_mw)

    @property
    def available_mw(self) -> Floats:
        """The available wind power in MW, before storage and curtailment."""
        return self.accounts.by_account(self.wind_mw)

    @cached_property
    def curtailed_mw(self) -> Floats:
        """The available wind power that was not delivered, in MW, excluding reserve activation."""
        held_back_mw = (self.wind_mw - self.output_mw + self.activated_mw).take(
            self.accounts.farms, axis=1
        )
        return without_gaps(self.accounts.of_farms(held_back_mw))

    @cached_property
    def imbalance_mw(self) -> Floats:
        """The metered output minus the position, in MW. A surplus is positive."""
        return self.accounts.by_account(self.book.imbalance_mw(self.output_mw))
