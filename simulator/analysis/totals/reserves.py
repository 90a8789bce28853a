"""Adds up each agent's reserve revenue at each venue, and measures its availability.

Availability is the share of periods with an accepted offer in which there was no shortfall. The
results go into the `reserves` table and the `reserve_*` columns of the summary.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from markets.arrays import ROUNDING_MW, Floats, column_sums
from markets.errors import listing
from markets.venues.reserves import ReservePage
from simulator.engine.day import Day
from simulator.engine.participant import in_scenario_order
from simulator.engine.state import State

_SUMS = ("capacity_revenue", "penalty", "energy_revenue", "activated_mwh")


class ReserveAccounts:
    """Collects reserve revenue, penalties and availability over the settled periods."""

    def __init__(self, state: State) -> None:
        self._study = state.study
        self._participants = in_scenario_order(state.study, state.participants)
        # The axes are venue and account. An extra last row holds the total over all venues.
        shape = len(state.study.archive.market.reserves) + 1, len(state.accounts)
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros(shape))

    def add(self, day: Day) -> None:
        """Add the sums of one finished day."""
        if not day.market.reserves:
            return
        by_account = day.accounts.by_account
        blank = day.journal.blank
        by_venue = []
        pages = {page.name: page for page in day.book.pages_of(ReservePage)}
        for page in (pages[venue.name] for venue in day.market.reserves):
            available = page.available
            missing = page.missing
            activation = page.fills
            by_asset = {
                "capacity_revenue": available.mw * available.price,
                "penalty": -missing.mw * missing.price,
                "energy_revenue": activation.mw * activation.price,
                "activated_mwh": np.abs(activation.mw),
                "accepted_mwh": page.accepted_mw,
                "missing_mwh": missing.mw,
            }
            by_venue.append(
                {n: by_account(day.market.energy_mwh(v + blank)) for n, v in by_asset.items()}
            )
        together = {
            name: np.sum([venue_terms[name] for venue_terms in by_venue], axis=0)
            for name in by_venue[0]
        }
        for venue, terms in enumerate([*by_venue, together]):
            is_accepted = terms["accepted_mwh"] > 0
            counts = {
                "periods": is_accepted,
                "kept": is_accepted & (terms["missing_mwh"] <= ROUNDING_MW),
            }
            for name, values in (terms | counts).items():
                self._sums[name][venue] += column_sums(values)

    def tables(self, summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Return `summary` with reserve columns added, and `reserves` if there are venues."""
        totals = self._rows(-1)
        shown = [*_SUMS, "availability_pct", "target_pct"]
        tables = {"summary": summary.join(totals[shown].add_prefix("reserve_"))}
        venues = self._study.archive.market.reserves
        if venues:
            rows = pd.concat(
                [self._rows(n).assign(venue=venue.name) for n, venue in enumerate(venues)]
            )
            rows = rows[rows["target_pct"].notna()].sort_index(kind="stable").reset_index(drop=True)
            first = ["agent", "venue"]
            tables["reserves"] = rows[[*first, *rows.columns.drop(first)]].assign(
                synthetic=self._study.scenario.is_synthetic
            )
        return tables

    def _rows(self, venue: int) -> pd.DataFrame:
        """Return each agent's totals at one venue, or at all venues if `venue` is -1."""
        order = [participant.account for participant in self._participants]
        sums = {
            name: self._sums[name][venue, order]
            for name in (*_SUMS, "accepted_mwh", "missing_mwh", "periods", "kept")
        }
        kept = sums.pop("kept")
        periods = sums.pop("periods")
        reserves = [participant.trader.reserves for participant in self._participants]
        return pd.DataFrame(
            {
                "agent": [participant.spec.name for participant in self._participants],
                **sums,
                "accepted_periods": periods.astype(int),
                "availability_pct": 100 * kept / np.where(periods, periods, np.nan),
                "target_pct": [
                    100 * provider.settings.availability if provider else np.nan
                    for provider in reserves
                ],
            }
        )


def is_unreliable(summary: pd.DataFrame) -> "pd.Series[bool]":
    """Return whether each agent's reserve availability was below its target."""
    return summary["reserve_availability_pct"] < summary["reserve_target_pct"] - 1e-9


def availability_warnings(summary: pd.DataFrame) -> Iterator[str]:
    """Yield a warning that names the agents whose availability was below target."""
    if names := summary.loc[is_unreliable(summary), "agent"].tolist():
        yield f"Reserves were available less often than the target: {listing(names)}."
