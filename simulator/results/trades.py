"""Build `trades.parquet`, which has one row per intraday order.

It includes orders that stayed unfilled because the data had no price. The ledger has only the
totals per period.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from markets.arrays import Floats
from markets.timetable import gate_of_periods
from markets.venues.intraday import IntradayPage
from scenarios.study import Study
from simulator.engine.day import Day
from simulator.engine.participant import Participant

_SMALLEST_MW = 1e-9


class TradeLog:
    """A collector of the intraday orders of finished days."""

    def __init__(self, study: Study, participants: Sequence[Participant]) -> None:
        self._study = study
        self._names = np.array([participant.spec.name for participant in participants])
        self._parts: list[Floats] = [np.empty((7, 0))]

    def add(self, day: Day) -> None:
        """Collect the orders of one finished day."""
        first_assets = [assets.start for assets in day.accounts.assets_of]
        names = [venue.name for venue in day.market.intraday]
        for page in day.book.pages_of(IntradayPage):
            venue = names.index(page.name)
            fills = page.fills
            sold_mw = day.accounts.by_account(fills.mw)
            unfilled_mw = page.unfilled_mw
            cells = rows, columns = np.nonzero(np.abs(sold_mw + unfilled_mw) > _SMALLEST_MW)
            is_settled = ~np.isnan(day.money.revenue[cells])
            price = fills.price[:, first_assets][cells]
            figures = sold_mw[cells], unfilled_mw[cells], price, is_settled
            self._parts.append(
                np.array([np.full(len(rows), venue), day.periods.start + rows, columns, *figures])
            )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return `{"trades": table}`, or an empty dict if the market has no intraday venues."""
        archive = self._study.archive
        venues = self._study.archive.market.intraday
        if not venues:
            return {}
        parts = np.hstack(self._parts)
        venue, period, agent = parts[:3].astype(int)
        sold_mw, unfilled_mw, price, is_settled = parts[3:]
        everything = slice(0, len(archive.calendar))
        closes_s = np.array(
            [
                np.append(gates.closes_s, 0)[gate_of_periods(gates, everything)]
                for gates in archive.timetable.intraday
            ]
        )
        sold_mwh = archive.market.energy_mwh(np.where(is_settled, sold_mw, np.nan))
        table = pd.DataFrame(
            {
                "time": pd.to_datetime(archive.calendar.start_s[period], unit="s", utc=True),
                "agent": self._names[agent],
                "venue": np.array([settings.name for settings in venues])[venue],
                "gate": pd.to_datetime(closes_s[venue, period], unit="s", utc=True),
                "status": np.select(
                    [unfilled_mw != 0, is_settled == 0], ["no price", "unsettled"], "settled"
                ),
                "sold_mw": sold_mw,
                "unfilled_mw": unfilled_mw,
                "price": np.where(unfilled_mw, np.nan, price),
                "revenue": sold_mwh * price,
                "fees": np.abs(sold_mwh)
                * np.array([settings.trading_cost for settings in venues])[venue],
                "synthetic": self._study.scenario.is_synthetic,
            }
        )
        return {"trades": table.sort_values(["time", "agent", "gate"], ignore_index=True)}
