"""Accounts: which assets each agent has, and which accounts are settled together.

Assets belong to accounts, accounts may form a balance group whose imbalances are netted as for one
balance responsible party (BRP), and groups belong to a market. The venues and `markets.settlement`
use the classes here to sum arrays from one level to the next.
"""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from markets.arrays import Bools, Bounds, Floats, Ints
from markets.assets.base import Asset, Fleet
from markets.assets.wind import WindFleet, farm_shares
from markets.information import Archive
from markets.market import Market


class Account(NamedTuple):
    """The assets of one agent, behind one grid connection."""

    assets: Sequence[Asset]
    group: str | None = None
    grid_limit_mw: float | None = None
    #: True if the account's trader already applies `max_bid_deviation`, so the venue skips it.
    limits_its_bids: bool = False


class Ratings(NamedTuple):
    """The fixed limits of some assets. Each array has a value for each asset."""

    #: The lowest output (negative for consumption) and the highest output, in MW.
    least_mw: Floats
    most_mw: Floats
    is_farm: Bools
    #: The grid connection limit of the asset's account, in MW. It may be infinite.
    grid_limit_mw: Floats

    def of(self, assets: slice) -> "Ratings":
        """Return the ratings of some of the assets."""
        return Ratings._make(values[assets] for values in self)


class Pools:
    """Aggregation of arrays from assets to accounts, balance groups and markets.

    All methods work on the last axis. This base class aggregates nothing: each column is a separate
    asset, account, group and market. Use it to settle many candidate bids for one plant in a single
    call. `Accounts` does the aggregation for a real run.

    Parameters
    ----------
    capacity_mw
        The capacity of each column, in MW, on which the tolerance band is based.
    """

    #: Each fleet, with the numbers of its assets.
    fleets: Sequence[tuple[Fleet, Ints]] = ()

    def __init__(self, capacity_mw: Floats | float) -> None:
        self.group_capacity_mw = capacity_mw

    def by_account(self, by_asset: Floats) -> Floats:
        """Return each account's sum of its assets' values."""
        return by_asset

    def by_asset(self, by_account: Floats) -> Floats:
        """Return each account's value once for each of its assets."""
        return by_account

    def in_group(self, by_account: Floats) -> Floats:
        """Return each account's value, or the sum of its balance group."""
        return by_account

    def in_market(self, by_account: Floats) -> Floats:
        """Return the sum over each account's market. A shared market has one column."""
        return by_account


class Accounts(Pools):
    """The accounts of a run. An account's assets have consecutive numbers.

    Parameters
    ----------
    archive
        The run's data.
    accounts
        Each account's assets, group and grid limit.
    is_shared
        Whether all accounts are in one market.
    """

    def __init__(self, archive: Archive, accounts: Sequence[Account], is_shared: bool) -> None:
        self.assets = [asset for account in accounts for asset in account.assets]
        counts = np.array([len(account.assets) for account in accounts])
        #: The number of each asset's account.
        self.account_of: Ints = np.repeat(np.arange(len(accounts)), counts)
        self._firsts = counts.cumsum() - counts
        #: The numbers of each account's assets.
        self.assets_of = list(map(slice, self._firsts.tolist(), counts.cumsum().tolist()))
        #: The numbers of the accounts whose fills must be split among assets.
        self.with_several_assets: list[int] = np.flatnonzero(counts > 1).tolist()
        self.limits_its_bids: Bools = np.array([account.limits_its_bids for account in accounts])
        self.is_shared = is_shared
        #: False before an account's first day, when it is left out of group and market totals.
        self.is_active: Bools = np.ones(len(accounts), dtype=bool)

        members = defaultdict(list)
        for number, account in enumerate(accounts):
            if account.group is not None:
                members[account.group].append(number)
        self._groups = [np.array(numbers) for numbers in members.values()]

        #: The index of each account's market. A market has the index of its first account.
        self.market_of: Ints = np.arange(len(accounts)) * (not is_shared)
        for numbers in self._groups:
            self.market_of[numbers] = self.market_of[numbers[0]]

        kinds: set[type[Fleet]] = {WindFleet, *(asset.fleet for asset in self.assets)}
        ordered = sorted(kinds, key=lambda kind: (kind.dispatch_order, kind.__qualname__))
        self.fleets = [self._fleet(archive, kind) for kind in ordered]
        #: The fleets that follow set points: all except wind.
        self.dispatchable = self.fleets[1:]
        self._places = {
            asset: (fleet, place)
            for fleet, assets in self.fleets
            for place, asset in enumerate(assets.tolist())
        }
        wind, self.farms = self.fleets[0]
        assert isinstance(wind, WindFleet)
        self.wind = wind
        owners = self.account_of[self.farms]
        self._portfolios = [
            np.flatnonzero(owners == n) for n in np.flatnonzero(np.bincount(owners) > 1)
        ]
        self.has_portfolios = bool(self._portfolios)

        #: The installed capacity of each wind farm, in MW, and zero for other assets.
        self.farm_capacity_mw = np.zeros(len(self.assets))
        self.farm_capacity_mw[self.farms] = wind.capacity_mw
        #: The total installed wind capacity of each account, in MW.
        self.capacity_mw = self.of_farms(wind.capacity_mw)
        self.grid_limit_mw = np.array([account.grid_limit_mw or np.inf for account in accounts])
        limits_mw = np.array([asset.position_limits_mw for asset in self.assets], dtype=float)
        #: The most that each account's assets can buy, as a negative, and sell.
        self.least_mw, self.most_mw = self.by_account(limits_mw.T)
        self.has_grid_limits = bool(np.isfinite(self.grid_limit_mw).any())
        #: The range from `least_mw` to `most_mw`, narrowed to the grid connection limit.
        self.position_range_mw = Bounds(
            np.maximum(self.least_mw, -self.grid_limit_mw),
            np.minimum(self.most_mw, self.grid_limit_mw),
        )
        self.ratings = Ratings(
            least_mw=limits_mw[:, 0],
            most_mw=limits_mw[:, 1],
            is_farm=self.farm_capacity_mw > 0,
            grid_limit_mw=self.grid_limit_mw[self.account_of],
        )
        super().__init__(self.in_group(self.capacity_mw[np.newaxis]))

    @classmethod
    def of_one(cls, archive: Archive, assets: Sequence[Asset]) -> "Accounts":
        """Return a single account with these assets, alone in its market."""
        return cls(archive, [Account(assets)], is_shared=False)

    def __len__(self) -> int:
        return len(self.assets_of)

    def place_of(self, asset: int) -> tuple[Fleet, int]:
        """Return the fleet that contains an asset, and the asset's index within that fleet."""
        return self._places[asset]

    def only(self, is_active: Bools) -> "Accounts":
        """Return these accounts with only those marked in `is_active` taking part."""
        if is_active.all():
            return self
        subset = copy(self)
        subset.is_active = is_active
        return subset

    def by_account(self, by_asset: Floats) -> Floats:
        if len(self.assets) == len(self):
            return by_asset
        return np.add.reduceat(by_asset, self._firsts, axis=-1)

    def by_asset(self, by_account: Floats) -> Floats:
        if len(self.assets) == len(self) or by_account.shape[-1] == 1:
            return by_account
        return by_account.take(self.account_of, axis=-1)

    def of_farms(self, by_farm: Floats) -> Floats:
        """Return each account's sum of its farms' values. It is zero with no farm."""
        if len(self.farms) == len(self.assets):
            return self.by_account(by_farm)
        by_asset = np.zeros((*by_farm.shape[:-1], len(self.assets)))
        by_asset[..., self.farms] = by_farm
        return self.by_account(by_asset)

    def in_group(self, by_account: Floats) -> Floats:
        sums = np.where(self.is_active, by_account, 0.0)
        for members in self._groups:
            sums[:, members] = sums[:, members].sum(axis=1, keepdims=True)
        return sums

    def in_market(self, by_account: Floats) -> Floats:
        if not self.is_shared:
            return self.in_group(by_account)
        return np.asarray(by_account[:, self.is_active].sum(axis=1, keepdims=True))

    def farm_shares(self, periods: slice) -> Floats:
        """Return each farm's share of its account's wind, by period and farm."""
        shares = np.ones((periods.stop - periods.start, len(self.farms)))
        if self._portfolios:
            forecasts_mw = self.wind.forecast_mw(periods)
            for farms in self._portfolios:
                shares[:, farms] = farm_shares(forecasts_mw[:, farms], self.wind.capacity_mw[farms])
        return shares

    def activation_prices(
        self,
        market: Market,
        sign: int,
        day_ahead_price: Floats,
        negative_spell_s: Floats,
        month_price: Floats | float = np.nan,
    ) -> Floats:
        """Return the break-even price of a reserve activation, by period and asset.

        `sign` is 1 for upward activation and -1 for downward. Prices are per MWh.
        `month_price` is from `WindFleet.expected_month_price`.
        """
        prices = np.empty((len(day_ahead_price), len(self.assets)))
        prices[:, self.farms] = self.wind.activation_prices(
            market, sign, day_ahead_price, negative_spell_s, month_price
        )
        for fleet, assets in self.dispatchable:
            prices[:, assets] = fleet.activation_prices(
                market, sign, day_ahead_price, negative_spell_s
            )
        return prices

    def historical_error_mw(self, periods: slice) -> Floats:
        """Return the forecast error that the historical prices already reflect, for each market.

        Several simulated farms may be copies of one plant in the data. That plant's error is
        counted once per market, because the plant existed only once.
        """
        account_of = self.account_of[self.farms]
        plants = self.market_of[account_of] * len(self.farms) + self.wind.origins
        _, firsts = np.unique(np.where(self.is_active[account_of], plants, -1), return_index=True)
        error_mw = self.wind.historical_error_mw(periods)
        counted_mw = np.zeros_like(error_mw)
        counted_mw[:, firsts] = error_mw[:, firsts]
        return self.in_market(self.of_farms(counted_mw))

    def _fleet(self, archive: Archive, kind: type[Fleet]) -> tuple[Fleet, Ints]:
        numbers = [number for number, asset in enumerate(self.assets) if asset.fleet is kind]
        return kind(archive, [self.assets[number] for number in numbers]), np.array(numbers, int)
