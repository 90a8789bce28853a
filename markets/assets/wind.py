"""Wind farms: available power, forecasts, support payments and production fees.

A `Farm` names its columns in the data and a scale factor. `WindFleet` reads those columns for all
farms of a run. The support formulas are in `markets.support`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markets.arrays import Bounds, Floats, shares_of
from markets.assets.base import Asset, Fleet, Metered
from markets.information import Archive
from markets.journal import MONTH_CORRECTION, PRODUCTION_FEE, SUPPORT, Posting
from markets.market import Market
from markets.month_prices import expected_month_prices, month_prices
from markets.support import Support


class WindFleet(Fleet):
    """All wind farms of a run. Arrays have the axes period and farm."""

    dispatch_order = 0

    def __init__(self, archive: Archive, assets: Sequence["Farm"]) -> None:
        super().__init__(archive, assets)
        self._archive = archive
        self.capacity_mw = np.array([farm.capacity_mw for farm in assets])
        self._scales = np.array([farm.scale for farm in assets])
        self._production = _Columns(archive, [farm.production for farm in assets])
        self._forecast = _Columns(archive, [farm.forecast for farm in assets])
        self._shares = None
        if any(farm.available_share for farm in assets):
            self._shares = _Columns(archive, [farm.available_share or "" for farm in assets])
        #: Farms with the same number are copies of one plant in the data.
        self.origins = self._production.column_of
        farms_by_support = defaultdict(list)
        for number, farm in enumerate(assets):
            farms_by_support[farm.support].append(number)
        self._by_support = {scheme: np.array(farms) for scheme, farms in farms_by_support.items()}

    def available_mw(self, periods: slice) -> Floats:
        """Return each farm's available power before curtailment, in MW."""
        return np.asarray(self._production.during(periods) * self._scales)

    def forecast_mw(self, periods: slice) -> Floats:
        """Return the data's day-ahead forecast less known outages, in MW."""
        forecast_mw = self._forecast.during(periods) * self._scales
        if self._shares:
            forecast_mw = forecast_mw * np.nan_to_num(self._shares.during(periods), nan=1.0)
        return np.asarray(forecast_mw)

    def historical_error_mw(self, periods: slice) -> Floats:
        """Return the forecast's error for the plant in the data: unscaled, and before any shock."""
        real_mw = self._unshocked.during(periods)
        forecast_mw = self._forecast.during(periods)
        if self._shares:  # an outage that a shock simulates is no part of the history
            share = self._shares.during(periods)
            is_real = (share < 1) & (real_mw == self._production.during(periods))
            forecast_mw = np.where(is_real, forecast_mw * share, forecast_mw)
        return real_mw - forecast_mw

    def limits_mw(self, periods: slice) -> Bounds:
        available_mw = self.available_mw(periods)
        return Bounds(np.minimum(available_mw, 0), available_mw)

    def expected_month_price(self, market: Market, prices: Floats, periods: slice) -> Floats:
        """Return the estimate of the monthly reference price, per MWh, with shape (periods, 1).

        `prices` holds the day-ahead prices from the start of the calendar. The result is NaN if no
        farm's decisions depend on it.
        """
        if any((scheme or market.support).rate_depends_on_month for scheme in self._by_support):
            return expected_month_prices(prices, self._archive.calendar, periods)[:, np.newaxis]
        return np.full((periods.stop - periods.start, 1), np.nan)

    def production_rates(
        self,
        market: Market,
        day_ahead_price: Floats,
        negative_spell_s: Floats | float,
        month_price: Floats | float = np.nan,
    ) -> Floats:
        """Return each farm's support minus the production fee, for one extra MWh.

        `day_ahead_price` has shape (periods, 1). `month_price` is from `expected_month_price`.
        """
        rates = np.empty((len(day_ahead_price), len(self.assets)))
        for farm_support, farms in self._by_support.items():
            rates[:, farms] = market.production_rate(
                farm_support, day_ahead_price, negative_spell_s, month_price
            )
        return rates

    def activation_prices(
        self,
        market: Market,
        sign: int,
        day_ahead_price: Floats,
        negative_spell_s: Floats,
        month_price: Floats | float = np.nan,
    ) -> Floats:
        prices = np.empty((len(day_ahead_price), len(self.assets)))
        for farm_support, farms in self._by_support.items():
            lost_support = (farm_support or market.support).paid_rate(
                day_ahead_price, negative_spell_s, month_price
            )
            prices[:, farms] = market.production_fee - lost_support
        return prices

    def postings(self, metered: Metered) -> Iterator[Posting]:
        market = metered.market
        support = np.zeros_like(metered.market_revenue)
        for farm_support, farms in self._by_support.items():
            scheme = farm_support or market.support
            if scheme.scheme != "none":
                support[:, farms] = scheme.payment(
                    self._supported_mwh(scheme, metered)[:, farms],
                    metered.day_ahead_price,
                    metered.market_revenue[:, farms],
                    metered.negative_spell_s,
                )
        yield Posting(SUPPORT, support)
        yield from self._month_corrections(metered)
        if market.production_fee:
            produced_mwh = market.energy_mwh(np.maximum(metered.output_mw, 0))
            yield Posting(PRODUCTION_FEE, -market.production_fee * produced_mwh)

    def _supported_mwh(self, scheme: Support, metered: Metered) -> Floats:
        """Return the energy on which `scheme` would pay, in MWh by period and farm."""
        if scheme.volume == "capability" and metered.periods is not None:
            return metered.market.energy_mwh(self.available_mw(metered.periods))
        return metered.market.energy_mwh(metered.output_mw)

    def _month_corrections(self, metered: Metered) -> Iterator[Posting]:
        """Yield a posting for each CfD that has a monthly reference."""
        for farm_support, farms in self._by_support.items():
            scheme = farm_support or metered.market.support
            if scheme.reference != "month" or metered.periods is None:
                continue
            prices = self._archive.columns["day_ahead_price"].values
            month_price = month_prices(prices, self._archive.calendar, metered.periods)
            correction = np.zeros_like(metered.market_revenue)
            correction[:, farms] = scheme.month_correction(
                self._supported_mwh(scheme, metered)[:, farms],
                metered.day_ahead_price,
                month_price[:, np.newaxis],
                metered.negative_spell_s,
            )
            yield Posting(MONTH_CORRECTION, correction)

    @cached_property
    def _unshocked(self) -> "_Columns":
        before_shocks = self._archive.with_values(self._archive.unshocked)
        return _Columns(before_shocks, [farm.production for farm in self.assets])


@dataclass(frozen=True)
class Farm(Asset):
    """A wind farm."""

    fleet = WindFleet
    capacity_mw: float
    #: The names of the farm's production and forecast columns in the data.
    production: str
    forecast: str
    #: The factor by which the MW in the data are multiplied for this farm.
    scale: float
    #: The farm's support scheme, or None to use the market's scheme.
    support: Support | None
    #: The name of the archive's column of available shares, or None if it is always available.
    available_share: str | None = None

    @property
    def position_limits_mw(self) -> tuple[float, float]:
        return 0.0, self.capacity_mw


def farm_shares(forecasts_mw: Floats, capacities_mw: Floats) -> Floats:
    """Return each farm's share of one account's wind, by period and farm.

    Shares are proportional to the forecasts, or to the capacities where the forecasts are missing
    or sum to zero.
    """
    return shares_of(forecasts_mw.clip(0, capacities_mw), shares_of(capacities_mw))


class _Columns:
    """A series for each farm. Each column of data is held once, as many farms may share it."""

    def __init__(self, archive: Archive, names: list[str]) -> None:
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        absent = np.full(len(archive.calendar), np.nan)
        data = archive.values
        self._values = np.column_stack([data.get(name, absent) for name in numbers] or [absent])
        self.column_of = np.array([numbers[name] for name in names], dtype=int)

    def during(self, periods: slice) -> Floats:
        return self._values[periods].take(self.column_of, axis=1)
