"""The producers' plants in real time: what the wind offers, and what they curtail."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agents.producer import Producer
from markets.arrays import Floats, Ints
from markets.information import Archive
from markets.settings import HOUR_S
from markets.settlement import Balancing
from simulator.book import Book

_RECENT_S = 3 * HOUR_S


class Plants:
    """Each agent's own columns, scaled to its capacity. The agent is the last axis."""

    def __init__(self, archive: Archive, producers: Sequence[Producer]) -> None:
        self.capacity_mw = np.array([producer.capacity for producer in producers])
        self.curtails = np.array([producer.curtail for producer in producers])
        self.metered = sorted({producer.production for producer in producers})
        self._scales = np.array([producer.scale for producer in producers])
        self._production = _distinct(archive, [producer.production for producer in producers])
        self._forecast = _distinct(archive, [producer.forecast for producer in producers])
        self._unshocked = self._production
        if archive.unshocked:
            usual = archive.with_values(archive.unshocked)
            self._unshocked = _distinct(usual, [producer.production for producer in producers])
        names = [producer.group for producer in producers]
        self.groups = [np.flatnonzero([n == name for n in names]) for name in {*names} - {None}]

    def available_mw(self, periods: int | slice) -> Floats:
        """The production before any curtailment."""
        values, column = self._production
        return np.asarray(values[periods][..., column] * self._scales)

    def usual_imbalance_mw(self, periods: slice) -> Floats:
        """The forecast's historical error."""
        values, column = self._unshocked
        return np.asarray(values[periods][..., column] * self._scales - self.forecast_mw(periods))

    def forecast_mw(self, periods: slice) -> Floats:
        """The data's forecast, whatever the agent itself expects."""
        values, column = self._forecast
        return np.asarray(values[periods][..., column] * self._scales)


class Curtailer:
    """Holds back the MW that would lose money at the prices expected when delivery starts.

    Those are the day-ahead price plus the median spread of the last three published hours.
    """

    def __init__(self, archive: Archive, plants: Plants) -> None:
        self._curtails, calendar = plants.curtails, archive.calendar
        self._spreads = np.zeros((len(calendar), 2))
        for market, periods in archive.regimes():
            balancing = Balancing(market, archive.columns)
            columns = {name: archive.columns[name] for name in balancing.price_columns}
            data = {name: column.values for name, column in columns.items()}
            spreads = (
                np.column_stack(balancing.historical_prices(data))
                - data["day_ahead_price"][:, None]
            )
            recent = pd.DataFrame(spreads).rolling(_RECENT_S // calendar.period_s, 1).median()
            published_s = np.max([column.published_s for column in columns.values()], axis=0)
            latest = published_s.searchsorted(calendar.start_s[periods], "right")
            self._spreads[periods] = np.vstack([[0, 0], recent.fillna(0)])[latest]

    def curtail(self, book: Book, period: int) -> None:
        """Cut the surplus if its last MWh would lose money, and all if the first would too."""
        row, market = period - book.periods.start, book.market
        price = book.day_ahead_price[row]
        traded = price + self._spreads[period] + np.array([-1, 1]) * market.imbalance_fee
        above_bid, below_bid = traded + market.support.payment(np.ones(1), price, traded)
        if above_bid < 0:
            kept_mw = 0 if below_bid < 0 else book.bid_mw[row]
            book.curtailed_mw[row] = self._curtails * np.fmax(book.production_mw[row] - kept_mw, 0)
            book.production_mw[row] -= book.curtailed_mw[row]


def _distinct(archive: Archive, names: list[str]) -> tuple[Floats, Ints]:
    """The named columns, each once, and which of them is each agent's."""
    position = {name: number for number, name in enumerate(dict.fromkeys(names))}
    absent = np.full(len(archive.calendar), np.nan)
    series = [archive.columns[n].values if n in archive.columns else absent for n in position]
    return np.column_stack(series), np.array([position[name] for name in names])
