"""Keeps one period's merit order of a cleared balancing market, for the report to draw."""

import numpy as np
import pandas as pd

from markets.imbalance.merit_order import BalancingOffers
from markets.imbalance.price_rules import regulation_mw
from markets.information import Archive
from markets.venues.balancing import OfferPage
from markets.venues.products import DOWN, UP
from simulator.engine.day import Day


class MeritOrderSample:
    """Picks the period in which most of the agents' offers were activated.

    If none was, it picks the period in which they offered most, or else their largest imbalance.

    Parameters
    ----------
    names
        The agents' names, in the order of their accounts.
    """

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._best: tuple[tuple[float, ...], Day, int] | None = None

    def add(self, day: Day) -> None:
        """Consider one finished day."""
        pages = day.book.pages_of(OfferPage)
        zeros = np.zeros(len(day.output_mw))
        activated_mw = sum((np.abs(page.fills.mw).sum(axis=1) for page in pages), zeros)
        offered_mw = sum((page.offers.mw.sum(axis=1) for page in pages), zeros)
        keys = np.round([activated_mw, offered_mw, np.abs(day.price_impact_mw[:, 0])], 6)
        is_settled = ~np.isnan(day.money.revenue.sum(axis=1))
        for row in np.flatnonzero(is_settled)[np.lexsort(keys[::-1, is_settled])][-1:].tolist():
            key = tuple(keys[:, row].tolist())
            if self._best is None or key > self._best[0]:
                self._best = key, day, row

    def table(self, archive: Archive) -> pd.DataFrame:
        """Return that period's offers in order of activation. Other providers have no `agent`."""
        if self._best is None:
            return pd.DataFrame()
        _, day, row = self._best
        period = day.periods.start + row
        data = archive.during_lazily(slice(period, period + 1))
        others = BalancingOffers(day.market, archive.columns)
        rows = []
        for direction in (DOWN, UP):
            offers: list[tuple[str | None, float, float]] = [
                (None, size_mw, price)
                for size_mw, price in np.broadcast(*others.offers(data, direction))
            ]
            for page in day.book.pages_of(OfferPage):
                if page.table.sign == direction:
                    names = [self._names[account] for account in day.accounts.account_of]
                    offers += zip(names, page.offers.mw[row], page.offers.price[row], strict=True)
            for agent, size_mw, price in sorted(offers, key=lambda offer: direction * offer[2]):
                if size_mw > 0:
                    rows.append(("up" if direction == UP else "down", agent, size_mw, price))
        table = pd.DataFrame(rows, columns=["direction", "agent", "mw", "price"])
        time = pd.Timestamp(archive.calendar.start_s[period], unit="s", tz="UTC")
        table.insert(0, "time", time)
        need_mw = np.ravel(regulation_mw(data))[0] - day.price_impact_mw[row, 0]
        return table.assign(need_mw=need_mw)
