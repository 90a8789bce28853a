"""The history of each account's reserve commitments, shortfalls and headroom.

`delivery` adds each finished day. The reserve policies in `agents` read the history to decide how
much to offer.
"""

from collections.abc import Sequence

import numpy as np

from agents.holdings import ReserveRecord
from markets.arrays import Floats
from markets.venues.pages import DayBook
from simulator.engine.day import Day
from simulator.engine.participant import Participant


class ReserveRecords:
    """The reserve history of each seller: one record for all its farms, and one per other asset.

    Parameters
    ----------
    participants
        All agents in the run.
    periods
        The number of periods in the calendar.
    """

    def __init__(self, participants: Sequence[Participant], periods: int) -> None:
        self.sellers = [participant for participant in participants if participant.trader.reserves]
        self._records: dict[tuple[int, int | None], ReserveRecord] = {}
        for seller in self.sellers:
            for index in _units(seller):
                self._records[seller.account, index] = ReserveRecord(
                    accepted_mw=np.zeros((2, periods)),
                    missing_mw=np.zeros((2, periods)),
                    free_mw=np.full((2, periods), np.nan),
                )

    def of(self, account: int, asset: int | None) -> ReserveRecord:
        """Return the record of the account's asset with this index, or of its farms if None."""
        return self._records[account, asset]

    def add(self, day: Day, free_mw: Floats) -> None:
        """Record a delivered day. `free_mw` is the headroom, by direction, period and asset."""
        by_asset_mw = *_accepted_and_missing_mw(day.book), free_mw
        for seller in self.sellers:
            if day.number < seller.first_day:
                continue
            for index, assets in _units(seller).items():
                record = self._records[seller.account, index]
                for recorded_mw, values_mw in zip(record, by_asset_mw, strict=True):
                    recorded_mw[:, day.periods] = values_mw[..., assets].sum(axis=2)


def _units(seller: Participant) -> dict[int | None, slice]:
    """Return the run-wide asset numbers of each record, under the key that `of` uses."""
    units: dict[int | None, slice] = {None: seller.farm_assets}
    for number in range(seller.farm_assets.stop, seller.assets.stop):
        units[number - seller.assets.start] = slice(number, number + 1)
    return units


def _accepted_and_missing_mw(book: DayBook) -> tuple[Floats, Floats]:
    """Return the day's reserve commitments and shortfalls in MW, by direction, period and asset."""
    accepted_mw = np.zeros((2, *book.running.shape))
    missing_mw = np.zeros(accepted_mw.shape)
    for page in book.pages:
        volumes_mw = page.volumes_mw()
        for side, name in enumerate(("reserve_down_mw", "reserve_up_mw")):
            if name in volumes_mw:
                accepted_mw[side] += volumes_mw[name]
                missing_mw[side] += volumes_mw["reserve_missing_mw"] * (volumes_mw[name] > 0)
    return accepted_mw, missing_mw
