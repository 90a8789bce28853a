"""The object that `reconcile` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from simulator.results.result import _Reported
from simulator.verdicts import reconciliation as wording

if TYPE_CHECKING:
    from simulator.report.page import Page


@dataclass(eq=False, repr=False)
class Reconciliation(_Reported):
    """An imbalance statement compared with the expected settlement, as `reconcile` returns it."""

    #: A row for each imbalance settlement period, in time order, as in `reconciliation.csv`.
    table: pd.DataFrame

    @property
    def agrees(self) -> bool:
        """Whether every period agrees, with none missing and no sign or time corrected."""
        return wording.agrees(self.table, self.info)

    @property
    def differences(self) -> pd.DataFrame:
        """The rows of `table` that differ, with the largest difference in money first."""
        return wording.largest_first(self.table)

    @property
    def missing(self) -> pd.DataFrame:
        """The rows of `table` that could not be compared. `status` gives the cause."""
        return self.table[self.table["status"].isin(wording.MISSING)]

    @property
    def verdict(self) -> str:
        """A plain-language summary of the differences."""
        headline, sentences = wording.verdict(self.table, self.info)
        return "\n".join([headline, *sentences])

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self.verdict.splitlines()]

    def _shown(self) -> pd.DataFrame:
        rows = self.differences if len(self.differences) else self.table
        return (
            rows.set_index("time")[["expected", "invoiced", *wording.PARTS]].round(2).reset_index()
        )

    def _page(self) -> "Page":
        from simulator.report.reconciliation_page import reconciliation_page

        return reconciliation_page(self.info, self.table)
