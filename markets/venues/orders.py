"""Orders, and the allocation of an account's fill to its assets.

An `Order` is an offer (see `offers`) plus its legs, which are the parts that belong to each asset.
`Steps` puts the offers of all accounts in one array, so that a venue can clear them together.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markets.arrays import Bools, Bounds, Floats, Ints, shares_of, without_gaps
from markets.venues.offers import Curves, Offer


class Order(NamedTuple):
    """What an account wants to sell at one gate."""

    offer: Offer
    #: Each asset's part, with the axes period, step and asset. A plain quantity has one step. A
    #: curve with legs starts at the price floor. An account with one asset needs none.
    legs_mw: Floats | None = None
    #: True where the trader had to clip the strategy's offer, by period and step.
    clipped: Bools | None = None
    #: At a reserve venue: the minimum capacity price in each period, and the energy price by period
    #: and asset. An energy price of NaN means the asset's break-even price.
    capacity_price: Floats | None = None
    energy_price: Floats | None = None
    #: At a reserve venue: the hours of activation for which each asset plans to keep energy.
    endurance_h: Floats | None = None
    #: True for an order that the user sent to a real exchange. The simulation must not clip it.
    was_sent: bool = False

    def at(self, by_step: NDArray[Any], price: Floats, marginal_share: Floats | None) -> Floats:
        """Return values that have the axes period and step, at the step that clears.

        Parameters
        ----------
        by_step
            An array whose first axes are period and step, such as `legs_mw`.
        price
            The clearing price of each period. Where it is NaN, only a value that is the same at
            every step is known.
        marginal_share
            The accepted share of a step priced exactly at `price`. None means all of it.
        """
        if not isinstance(self.offer, Curves):
            return by_step[:, 0]
        periods = np.arange(len(price))
        later_prices = self.offer.prices[:, 1:]
        values: Floats = by_step[periods, (later_prices <= price[:, np.newaxis]).sum(axis=1)]
        if marginal_share is not None:
            is_taken = later_prices < price[:, np.newaxis]
            is_taken |= later_prices <= self.offer.prices[:, :1]
            before = by_step[periods, is_taken.sum(axis=1)]
            values = values - ((1 - marginal_share) * (values - before).T).T
        is_unknown = np.isnan(price) & (by_step[:, 0] != by_step[:, -1]).T
        return np.where(is_unknown.T, np.nan, values)


def share_fill(sold_mw: Floats, legs_mw: Floats, fallback_shares: Floats) -> Floats:
    """Return an account's fill split among its assets, in MW by period and asset.

    Legs opposite to the net fill are matched inside the account, so they fill completely. Legs in
    the direction of the fill share the rest in proportion to their size. If a limit, rounding or
    an auction reduces a sale, only the selling legs are reduced.

    Parameters
    ----------
    sold_mw
        The fill of each period.
    legs_mw
        What the order asked for, with the axes period and asset.
    fallback_shares
        Each asset's share of a fill that no leg asked for, such as a bid that a rule raised.
    """
    asked_mw = legs_mw.sum(axis=1)
    direction = np.sign(np.where(sold_mw == 0, asked_mw, sold_mw))
    shares = shares_of(np.maximum(legs_mw * direction[:, np.newaxis], 0), fallback_shares)
    shared_mw = legs_mw + shares * (sold_mw - asked_mw)[:, np.newaxis]
    # Without a price, only the legs that are curves are unknown.
    return np.where(np.isnan(asked_mw)[:, np.newaxis], legs_mw, shared_mw)


def floor_steps(offer: Offer, floor: float) -> tuple[Floats, Floats]:
    """Return an offer's prices and MW by period and step, with the first step at the floor.

    Below all its steps a curve sells nothing, but still buys.
    """
    if not isinstance(offer, Curves):
        return np.full((len(offer), 1), floor), offer[:, np.newaxis]
    prices = np.hstack([np.full((len(offer), 1), floor), offer.prices])
    below_mw = np.minimum(offer.quantities_mw[:, :1], 0)
    return prices, np.hstack([below_mw, offer.quantities_mw])


def offer_of(prices: Floats, totals_mw: Floats) -> Offer:
    """Return the offer that has these steps: the inverse of `floor_steps`."""
    return totals_mw[:, 0] if prices.shape[1] == 1 else Curves(prices, totals_mw)


class Steps(NamedTuple):
    """All accounts' offers side by side: a row for each period, and a column for each step.

    An account's first step is what it sells at any price. A curve's steps follow it.
    """

    prices: Floats
    totals_mw: Floats
    #: The column of each account's first step.
    firsts: Ints
    #: The account of each column.
    owners: Ints

    @classmethod
    def of(cls, plain_mw: Floats, curves: Mapping[int, Curves], floor: float) -> "Steps":
        """Return the steps of each account's column of plain MW, or else of its curves."""
        if not curves:
            accounts = np.arange(plain_mw.shape[1])
            return cls(np.full(plain_mw.shape, floor), plain_mw, accounts, accounts)
        counts = np.ones(plain_mw.shape[1], dtype=int)
        with_curves = sorted(curves)
        counts[with_curves] += [curves[account].prices.shape[1] for account in with_curves]
        firsts = counts.cumsum() - counts
        owners = np.repeat(np.arange(len(counts)), counts)
        prices = np.full((len(plain_mw), len(owners)), floor)
        totals_mw = plain_mw[:, owners]
        is_later = np.ones(len(owners), dtype=bool)
        is_later[firsts] = False
        prices[:, is_later] = np.hstack([curves[n].prices for n in with_curves])
        totals_mw[:, is_later] = np.hstack([curves[n].quantities_mw for n in with_curves])
        below = firsts[with_curves]
        totals_mw[:, below] = np.minimum(totals_mw[:, below + 1], 0)
        return cls(prices, totals_mw, firsts, owners)

    @property
    def has_curves(self) -> bool:
        """Whether any offer depends on the price."""
        return len(self.owners) > len(self.firsts)

    def within(self, bounds: Bounds) -> "Steps":
        """Return the steps within each account's bounds."""
        by_step = Bounds(bounds.low_mw[:, self.owners], bounds.high_mw[:, self.owners])
        return self._replace(totals_mw=by_step.clip(self.totals_mw))

    def cleared_mw(self, price: Floats, marginal_share: Floats | None = None) -> Floats:
        """Return the MW of each account's highest step that the price reaches.

        Parameters
        ----------
        price
            The clearing price by period, with one column or one for each account. Where it is NaN,
            the result for a curve is NaN.
        marginal_share
            The accepted share of a step priced exactly at `price`. A step at the price floor is
            always accepted in full.
        """
        if not self.has_curves:
            return self.totals_mw
        step_price = price if price.shape[1] == 1 else price[:, self.owners]
        # A historical price may be below the floor. A step at the floor still sells at any price.
        is_at_floor = self.prices <= self.prices[:, :1]
        sold_mw = self._highest_mw((self.prices <= step_price) | is_at_floor)
        if marginal_share is not None:
            before_mw = self._highest_mw((self.prices < step_price) | is_at_floor)
            sold_mw = sold_mw - (1 - marginal_share) * (sold_mw - before_mw)
        is_curve = np.diff(self.firsts, append=len(self.owners)) > 1
        return np.where(np.isnan(price) & is_curve, np.nan, sold_mw)

    def volumes_mw(self, least_mw: Floats) -> Floats:
        """Return the MW that each step adds to the previous one. A gap offers `least_mw`."""
        totals_mw = self.totals_mw
        if np.isnan(totals_mw).any():
            totals_mw = np.maximum(without_gaps(totals_mw), least_mw[:, self.owners])
        volumes_mw = np.diff(totals_mw, prepend=0)
        volumes_mw[:, self.firsts] = totals_mw[:, self.firsts]
        return volumes_mw

    def _highest_mw(self, is_reached: Bools) -> Floats:
        reached = np.add.reduceat(is_reached, self.firsts, axis=1, dtype=int)
        return np.take_along_axis(self.totals_mw, self.firsts + reached - 1, axis=1)
