"""The records that pass between the steps of clearing one gate.

`GateTerms` says what is traded. `Venue.prepare` returns the orders as `Sent`, and `Venue.clear`
returns the result as `Cleared`. A leg is one asset's part of an account's order, and a plain order
is a quantity with no price limit; see `orders`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from markets.accounts import Accounts
from markets.arrays import ROUNDING_MW, Bools, Bounds, Floats
from markets.market import Market
from markets.venues.lots import product_curves
from markets.venues.offers import Curves, Offer
from markets.venues.orders import Order, Steps, share_fill
from markets.venues.products import Blocks


class GateTerms(NamedTuple):
    """What one gate trades, and under which rules."""

    market: Market
    #: The numbers of the periods, and their rows in the day's book.
    periods: slice
    rows: slice
    #: The periods' division into products.
    blocks: Blocks
    #: The accounts, with those that are not yet active marked.
    accounts: Accounts


@dataclass(frozen=True, eq=False)
class Sent:
    """All orders at one gate, before and after the venue's limits. Axes are period and account."""

    terms: GateTerms
    #: The orders as the traders gave them, by account.
    orders: Mapping[int, Order]
    #: The orders with one quantity for each product, before the limits are applied.
    asked: Steps
    #: The orders after limits and rounding to lots and ticks. These are cleared.
    steps: Steps
    #: The least and the most that each account may sell.
    bounds: Bounds
    #: Where a plain quantity was clipped before the mean over its product was taken.
    clipped: Bools | bool = False

    def offer(self, account: int) -> Offer:
        """Return one account's order as an exchange takes it, with one offer for each product."""
        offer = self.orders[account].offer
        if isinstance(offer, Curves):
            limits_mw = self.bounds.of(account)
            return product_curves(self.terms.market, offer, limits_mw, self.terms.blocks)
        return self.steps.totals_mw[:, self.steps.firsts[account]]

    def plain_legs_mw(self, account: int) -> Floats:
        """Return the legs of an account's order that fill at any price, by period and asset."""
        order = self.orders[account]
        is_curve = isinstance(order.offer, Curves)
        sent_mw = self.steps.totals_mw[:, self.steps.firsts[account]]
        if order.legs_mw is None:
            return np.where(is_curve, 0, sent_mw)[:, np.newaxis]
        legs_mw = self.terms.blocks.mean(order.legs_mw[:, 0])
        if is_curve:
            return np.where(order.legs_mw[:, 0] == order.legs_mw[:, -1], legs_mw, 0)
        return share_fill(sent_mw, legs_mw, np.array(1 / legs_mw.shape[1]))

    @cached_property
    def legs_mw(self) -> Floats:
        """Every asset's plain leg, the most that it can buy and the most that it can sell.

        The axes are those three figures, period and asset.
        """
        accounts = self.terms.accounts
        legs_mw = np.zeros((3, self.terms.blocks.count, len(accounts.assets)))
        for account, order in self.orders.items():
            plain_mw = self.plain_legs_mw(account)
            by_step_mw = plain_mw[:, np.newaxis]
            if isinstance(order.offer, Curves):
                account_steps_mw = self.steps.totals_mw[:, self.steps.owners == account, np.newaxis]
                by_step_mw = account_steps_mw if order.legs_mw is None else order.legs_mw
            lowest_mw = np.minimum(by_step_mw.min(axis=1), 0)
            highest_mw = np.maximum(by_step_mw.max(axis=1), 0)
            legs_mw[..., accounts.assets_of[account]] = plain_mw, lowest_mw, highest_mw
        return legs_mw

    def cleared_mw(self, price: Floats) -> Floats:
        """Return what each account sells at a price, as one quantity for each product."""
        sold_mw = self.steps.cleared_mw(price)
        if not self.steps.has_curves or self.terms.market.rounds_orders:
            return sold_mw
        is_curve = np.bincount(self.steps.owners) > 1
        return np.where(is_curve, self.terms.blocks.mean(sold_mw), sold_mw)

    def is_past_bounds(self, asked_mw: Floats) -> Bools:
        """Return where the orders were clipped, given what they asked for at the price."""
        return self.clipped | (np.abs(asked_mw - self.bounds.clip(asked_mw)) > ROUNDING_MW)


class Cleared(NamedTuple):
    """The result of one gate. The axes are period and account. A common price is one column."""

    sold_mw: Floats
    price: Floats
    #: The accepted share of a step priced exactly at the clearing price. None means all of it.
    marginal_share: Floats | None = None
    #: The periods in which the venue had no price, so that nothing in `sold_mw` is filled.
    is_unfilled: Bools | None = None
    #: The columns of data that the result changes.
    columns: Mapping[str, Floats] = MappingProxyType({})

    @property
    def was_traded(self) -> Bools | bool:
        """A column that marks the periods in which orders could fill."""
        return True if self.is_unfilled is None else ~self.is_unfilled[:, np.newaxis]

    def filled_and_unfilled_mw(self) -> tuple[Floats, Floats]:
        """Return what each account sold, and what it would have sold had there been a price."""
        if self.is_unfilled is None:
            return self.sold_mw, np.zeros_like(self.sold_mw)
        filled_mw = np.where(self.was_traded, self.sold_mw, 0)
        unfilled_mw = np.where(self.was_traded, 0, self.sold_mw)
        return filled_mw, unfilled_mw

    def price_of(self, account: int) -> Floats:
        """Return the price that one account got in each period."""
        return self.price[:, account if self.price.shape[1] > 1 else 0]
