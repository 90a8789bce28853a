"""What each agent's reserves earned at each venue, and how often they were really there."""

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
    """Sums the settled periods of each finished day."""

    def __init__(self, state: State) -> None:
        self._study, self._participants = (
            state.study,
            in_scenario_order(state.study, state.participants),
        )
        #: By venue, with all venues together last, and by account.
        shape = len(state.study.archive.market.reserves) + 1, len(state.accounts)
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros(shape))

    def add(self, day: Day) -> None:
        """Count one finished day."""
        if not day.market.reserves:
            return
        by_account, blank = day.accounts.by_account, day.journal.blank
        by_venue = []
        pages = {page.name: page for page in day.book.pages_of(ReservePage)}
        for page in (pages[venue.name] for venue in day.market.reserves):
            available, missing, activation = page.available, page.missing, page.fills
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
        together = {name: np.sum([each[name] for each in by_venue], axis=0) for name in by_venue[0]}
        for venue, terms in enumerate([*by_venue, together]):
            is_accepted = terms["accepted_mwh"] > 0
            counts = {
                "periods": is_accepted,
                "kept": is_accepted & (terms["missing_mwh"] <= ROUNDING_MW),
            }
            for name, values in (terms | counts).items():
                self._sums[name][venue] += column_sums(values)

    def tables(self, summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Return the summary with its columns of reserves, and a row for each agent and venue."""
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
        order = [each.account for each in self._participants]
        sums = {
            name: self._sums[name][venue, order]
            for name in (*_SUMS, "accepted_mwh", "missing_mwh", "periods", "kept")
        }
        kept, periods = sums.pop("kept"), sums.pop("periods")
        reserves = [each.trader.reserves for each in self._participants]
        return pd.DataFrame(
            {
                "agent": [each.spec.name for each in self._participants],
                **sums,
                "accepted_periods": periods.astype(int),
                "availability_pct": 100 * kept / np.where(periods, periods, np.nan),
                "target_pct": [
                    100 * own.settings.availability if own else np.nan for own in reserves
                ],
            }
        )


def is_unreliable(summary: pd.DataFrame) -> "pd.Series[bool]":
    """Return which agents' reserves were there less often than their target."""
    return summary["reserve_availability_pct"] < summary["reserve_target_pct"] - 1e-9


def availability_warnings(summary: pd.DataFrame) -> Iterator[str]:
    """Name the agents that did not keep their promises."""
    if names := summary.loc[is_unreliable(summary), "agent"].tolist():
        yield f"Reserves were available less often than the target: {listing(names)}."
