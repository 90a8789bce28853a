"""One delivery day's books. Each array has a row for each period."""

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
    """Each account's totals in each period. All are NaN where a period is unsettled."""

    energy_mwh: Floats
    revenue: Floats
    imbalance_cost: Floats
    support: Floats
    wear: Floats


class Day:
    """Filled in as the day's gates, deliveries and settlements happen.

    Parameters
    ----------
    archive
        The run's data.
    number
        The day's number in the calendar.
    accounts
        Who takes part on this day.
    venues
        The run's venues, each of which gets a page of the book.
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
        #: The mean of the long and short prices before any impact: what a price forecast aims at.
        self.middle_price: Floats = np.full((count, 1), np.nan)

        # By account.
        self.forecast_mw = accounts.of_farms(accounts.wind.forecast_mw(self.periods))
        self.expected_revenue: Floats = np.full(by_account, np.nan)
        self.price_forecast: Floats = np.full(by_account, np.nan)
        self.fallback: Bools = np.zeros(by_account, dtype=bool)
        self.clipped = self.book.clipped
        #: Where a gap in the data kept an asset from an imbalance that has no price.
        self.is_interrupted: Bools = np.zeros(by_account, dtype=bool)
        self.imbalance_price: Floats = np.full(by_account, np.nan)
        #: The MW that each account's market has beyond the data's imbalance.
        self.price_impact_mw: Floats = np.full(by_account, np.nan)

        # By asset.
        self.journal = Journal(np.full(by_asset, np.nan))
        self.running = self.book.running
        #: What the wind offered. It is zero for other assets.
        self.wind_mw: Floats = np.zeros(by_asset)
        self.output_mw: Floats = np.full(by_asset, np.nan)
        self.stored_mwh: Floats = np.full(by_asset, np.nan)
        self.set_point_clipped: Bools = np.zeros(by_asset, dtype=bool)
        self.imbalance_cost: Floats = np.full(by_asset, np.nan)

    def rows(self, periods: slice) -> slice:
        """Return the rows of some of the day's periods."""
        return slice(periods.start - self.periods.start, periods.stop - self.periods.start)

    @property
    def activated_mw(self) -> Floats:
        """What reserve venues activated, by period and asset. Upward is positive."""
        return sum((fills.mw for fills in self.book.activations), np.zeros(self.output_mw.shape))

    def enter_submission(self, account: int, submission: Submission) -> None:
        """Note what an agent expects of the day."""
        if submission.forecast_mw is not None:
            self.forecast_mw[:, account] = submission.forecast_mw
        if submission.fallback is not None:
            self.fallback[:, account] = submission.fallback
        if submission.expected_revenue is not None:
            self.expected_revenue[:, account] = submission.expected_revenue

    def settled_output_mw(self, rows: slice) -> Floats:
        """Return the output that settlement reads, with a gap where an account was interrupted."""
        if not self.is_interrupted[rows].any():
            return self.output_mw[rows]
        is_interrupted = self.is_interrupted[rows].take(self.accounts.account_of, axis=1)
        return np.where(is_interrupted, np.nan, self.output_mw[rows])

    def enter_money(self, rows: slice, settled: Settled) -> None:
        """Post the settlement of some periods."""
        self.journal.enter(settled.journal, rows)
        self.imbalance_cost[rows] = settled.imbalance_cost
        self.imbalance_price[rows] = settled.imbalance_price
        self.price_impact_mw[rows] = settled.price_impact_mw

    def enter_part(self, part: "Day", accounts: Ints, assets: Ints) -> None:
        """Fill in some accounts and their assets from the finished day of a run of them alone."""
        for names, columns in ((self._BY_ACCOUNT, accounts), (self._BY_ASSET, assets)):
            for name in names:
                getattr(self, name)[..., columns] = getattr(part, name)
        self.middle_price[:] = part.middle_price
        self.journal.enter(part.journal, (slice(None), assets))
        for page, own in zip(self.book.pages, part.book.pages, strict=True):
            page.enter_part(own, accounts, assets)

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends its days back without the data that their accounts refer to."""
        return {name: value for name, value in vars(self).items() if name != "accounts"}

    # The rest is for a finished day, and is by account.

    @cached_property
    def money(self) -> Money:
        """The main totals."""
        by_account = self.accounts.by_account
        return Money(
            energy_mwh=self.market.energy_mwh(by_account(self.output_mw + self.journal.blank)),
            revenue=by_account(self.journal.total()),
            imbalance_cost=by_account(self.imbalance_cost),
            support=self.column("support"),
            wear=self.column("wear"),
        )

    def column(self, name: str) -> Floats:
        """Return one of the ledger's columns of money."""
        return self.accounts.by_account(self.journal.column(name))

    @property
    def production_mw(self) -> Floats:
        """What the meters showed."""
        return self.accounts.by_account(self.output_mw)

    @property
    def available_mw(self) -> Floats:
        """What the wind offered, whatever was stored or held back."""
        return self.accounts.by_account(self.wind_mw)

    @cached_property
    def curtailed_mw(self) -> Floats:
        """What the wind offered and the farms did not deliver, unless they were asked not to."""
        held_back_mw = (self.wind_mw - self.output_mw + self.activated_mw).take(
            self.accounts.farms, axis=1
        )
        return without_gaps(self.accounts.of_farms(held_back_mw))

    @cached_property
    def imbalance_mw(self) -> Floats:
        """What was metered and not sold."""
        return self.accounts.by_account(self.book.imbalance_mw(self.output_mw))
