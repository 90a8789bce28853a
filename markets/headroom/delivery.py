"""The reserve capacity that assets really have available while periods are delivered."""

from typing import NamedTuple

import numpy as np

from markets.accounts import Accounts
from markets.arrays import Bools, Bounds, Floats, Ints, without_gaps
from markets.headroom.commitments import side_of
from markets.venues.products import DOWN, UP, Product


class Claim(NamedTuple):
    """What one venue's commitments get of the headroom, in MW by period and asset."""

    available_mw: Floats
    missing_mw: Floats
    #: The mean MW that an activation can take over the whole period, by direction.
    deliverable_mw: Floats


class DeliveryHeadroom:
    """How far each asset could move from its output. The axes are direction, period and asset.

    The engine enters the dispatchable assets and then the farms. Venues then claim their
    commitments one after the other, and each claim leaves less for the next.

    Parameters
    ----------
    accounts
        The run's accounts.
    periods
        The number of periods that are being delivered.
    hours
        The length of one period.
    """

    def __init__(self, accounts: Accounts, periods: int, hours: float) -> None:
        self._accounts = accounts
        self._hours = hours
        shape = 2, periods, len(accounts.assets)
        #: The MW that can be sustained for the whole period, before any claim. NaN is unknown.
        self.free_mw: Floats = np.zeros(shape)
        #: Where a gap in the data keeps an asset idle, by period and asset.
        self.is_resting: Bools = np.zeros(shape[1:], dtype=bool)
        #: The output of all assets before any activation, by period and asset.
        self.output_mw: Floats = np.zeros(shape[1:])
        self._period_mw = np.zeros(shape)
        self._power_mw = np.zeros(shape)
        self._energy_mwh = np.full(shape, np.inf)

    def enter_assets(self, assets: Ints, limits: Bounds, baseline: Bounds) -> None:
        """Enter some dispatchable assets.

        Parameters
        ----------
        assets
            Their numbers.
        limits
            The outputs that they can sustain for the period, in MW.
        baseline
            The lower and the higher of each one's set point and its schedule. Leaving the schedule
            does not create room for a reserve.
        """
        self.free_mw[..., assets] = self._power_mw[..., assets] = _room_mw(limits, baseline)

    def enter_storage(
        self, assets: Ints, power: Bounds, baseline: Bounds, free_mwh: Floats
    ) -> None:
        """Enter the separate power and energy limits of storage, for products with a duration."""
        self._power_mw[..., assets] = _room_mw(power, baseline)
        self._energy_mwh[..., assets] = free_mwh[:, np.newaxis]

    def enter_farms(self, output_mw: Floats) -> None:
        """Enter the farms and apply the grid limits, given the output of all assets."""
        self.output_mw = output_mw
        farms = self._accounts.farms
        producing_mw = np.maximum(output_mw.take(farms, axis=1), 0)
        self.free_mw[0][:, farms] = self._power_mw[0][:, farms] = producing_mw
        if self._accounts.has_grid_limits:
            self.free_mw = self._within_grid(self.free_mw, output_mw)
            self._power_mw = self._within_grid(self._power_mw, output_mw)
        self._period_mw = without_gaps(self.free_mw)
        self._power_mw = without_gaps(self._power_mw)

    def claim(self, product: Product, committed_mw: Floats, is_called: Bools | None) -> Claim:
        """Return the available and missing parts of one venue's commitments.

        The available part is deducted from the headroom in each of the product's directions. If the
        product has a duration, an asset needs the energy for that long.

        Parameters
        ----------
        product
            What was sold.
        committed_mw
            The accepted MW, by period and asset.
        is_called
            Where an activation reaches each offer, by direction, period and asset.
        """
        room_mw = self._period_mw
        if product.duration_h:
            room_mw = np.minimum(self._power_mw, self._energy_mwh / product.duration_h)
            if is_called is not None:  # the energy must then be there within this very period
                callable_mw = self._period_mw * max(self._hours / product.duration_h, 1)
                room_mw = np.where(is_called, np.minimum(room_mw, callable_mw), room_mw)
        sides = [side_of(direction) for direction in product.directions]
        available_mw, missing_mw = self._available_mw(committed_mw, room_mw[sides].min(axis=0))
        deliverable_mw = np.minimum(available_mw, self._period_mw)

        used_mwh = available_mw * (product.duration_h or self._hours)
        for side in sides:
            self._period_mw[side] -= deliverable_mw[side]
            self._power_mw[side] = np.maximum(self._power_mw[side] - available_mw, 0)
            self._energy_mwh[side] = np.maximum(self._energy_mwh[side] - used_mwh, 0)
        return Claim(available_mw, missing_mw, deliverable_mw)

    def _available_mw(self, committed_mw: Floats, room_mw: Floats) -> tuple[Floats, Floats]:
        """Return the available and the missing MW. An account's farms cover for each other."""
        accounts = self._accounts
        available_mw = np.minimum(committed_mw, room_mw)
        missing_mw = committed_mw - available_mw
        if accounts.has_portfolios:
            farms = accounts.farms
            owners = accounts.account_of[farms]
            spare_mw = (room_mw - available_mw)[:, farms]
            total_spare_mw = accounts.of_farms(spare_mw)
            total_missing_mw = accounts.of_farms(missing_mw[:, farms])
            covered_mw = np.minimum(total_missing_mw, total_spare_mw)
            available_mw[:, farms] += spare_mw * _ratio(covered_mw, total_spare_mw)[:, owners]
            missing_mw[:, farms] *= 1 - _ratio(covered_mw, total_missing_mw)[:, owners]
        return available_mw, missing_mw

    def _within_grid(self, room_mw: Floats, output_mw: Floats) -> Floats:
        """Scale each account's room to what its grid connection can still carry."""
        accounts = self._accounts
        directions = np.array([DOWN, UP])[:, np.newaxis, np.newaxis]
        metered_mw = accounts.by_account(output_mw)
        grid_room_mw = np.maximum(accounts.grid_limit_mw - directions * metered_mw, 0)
        wanted_mw = accounts.by_account(room_mw)
        # A gap in a farm's data does not show that the connection is full.
        share = np.where(
            grid_room_mw < wanted_mw, _ratio(np.fmin(grid_room_mw, wanted_mw), wanted_mw), 1
        )
        return np.asarray(room_mw * accounts.by_asset(share))


def _room_mw(limits: Bounds, baseline: Bounds) -> Floats:
    return np.maximum([baseline.low_mw - limits.low_mw, limits.high_mw - baseline.high_mw], 0)


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, np.inf))
