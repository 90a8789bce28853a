"""The journal of payments, by item, period and asset.

`markets.settlement` posts all payments here, and every money column of the ledger is a sum of these
postings. Income is positive and a payment made is negative.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from markets.arrays import Floats


class Item(NamedTuple):
    """A category of payment, such as day-ahead sales or the imbalance fee."""

    name: str
    #: The party that pays a positive amount and receives a negative one.
    counterparty: str
    #: The ledger column in which the item is summed.
    column: str
    #: True if that column shows a payment as a positive figure.
    is_charge: bool = False
    #: True for trading and balancing costs, which count towards `imbalance_cost`.
    is_imbalance_cost: bool = False
    #: True for reserve payments, which support schemes and `imbalance_cost` exclude.
    is_reserve: bool = False
    #: True if the amount depends on later prices, so agents learn it only when the month ends.
    is_deferred: bool = False


DAY_AHEAD_SALES = Item("day-ahead", "buyers", "day_ahead_revenue")
INTRADAY_SALES = Item("intraday", "buyers", "intraday_revenue")
IMBALANCE = Item("imbalance", "operator", "balancing_revenue")
TRADING_COST = Item("trading cost", "exchange", "fees", is_charge=True, is_imbalance_cost=True)
IMBALANCE_FEE = Item("imbalance fee", "operator", "fees", is_charge=True, is_imbalance_cost=True)
PRODUCTION_FEE = Item("production fee", "operator", "fees", is_charge=True)
SUPPORT = Item("support", "support", "support")
# The difference between a CfD with a monthly reference and an ordinary one.
MONTH_CORRECTION = SUPPORT._replace(is_deferred=True)
WEAR = Item("wear", "wear", "wear", is_charge=True, is_imbalance_cost=True)
RESERVE_CAPACITY = Item("reserve capacity", "operator", "reserve_capacity_revenue", is_reserve=True)
RESERVE_PENALTY = Item(
    "reserve penalty", "operator", "reserve_penalty", is_charge=True, is_reserve=True
)
# The TSO's need for reserve energy is fixed, so an agent's activation displaces other providers.
RESERVE_ENERGY = Item("reserve energy", "reserves", "reserve_energy_revenue", is_reserve=True)


class Posting(NamedTuple):
    """The amount of one item received, by period and asset. A payment made is negative."""

    item: Item
    amount: Floats


class Journal:
    """The postings of some periods. Every amount of an unsettled period is NaN.

    Parameters
    ----------
    blank
        Zero for each settled period and asset, and NaN for the others.
    """

    def __init__(self, blank: Floats) -> None:
        self.blank = blank
        self.amounts: dict[Item, Floats] = {}

    def post(self, postings: Iterable[Posting], assets: Any = slice(None)) -> None:
        """Add postings to the assets selected by the NumPy index `assets`, by default all."""
        for item, amount in postings:
            self._amounts_of(item)[:, assets] += amount

    def enter(self, part: "Journal", cells: Any) -> None:
        """Copy the smaller journal `part` into the cells selected by the NumPy index `cells`."""
        self.blank[cells] = part.blank
        for item in self.amounts.keys() | part.amounts.keys():
            self._amounts_of(item)[cells] = part.amounts.get(item, part.blank)

    def total(self, is_counted: Callable[[Item], bool] | None = None, rows: Any = ...) -> Floats:
        """Return the sum of the items that `is_counted` accepts, by period and asset.

        By default all items are counted, which gives the revenue. `rows` selects periods.
        """
        total: Floats = self.blank[rows]
        for item in sorted(
            self.amounts
        ):  # a fixed order keeps rounding independent of other agents
            if is_counted is None or is_counted(item):
                total = total + self.amounts[item][rows]
        return total

    def known_total(self, rows: Any = ...) -> Floats:
        """Return the revenue without the deferred items, by period and asset."""
        return self.total(lambda item: not item.is_deferred, rows)

    def deferred_total(self, rows: Any = ...) -> Floats:
        """Return the sum of the deferred items, by period and asset."""
        return self.total(lambda item: item.is_deferred, rows)

    @property
    def has_deferred(self) -> bool:
        """Whether any deferred item has been posted."""
        return any(item.is_deferred for item in self.amounts)

    def column(self, name: str) -> Floats:
        """Return a money column of the ledger, by period and asset. Charges are shown positive."""
        total = self.total(lambda item: item.column == name)
        is_charge = any(item.is_charge for item in self.amounts if item.column == name)
        return 0.0 - total if is_charge else total

    def _amounts_of(self, item: Item) -> Floats:
        if item not in self.amounts:
            self.amounts[item] = self.blank.copy()
        return self.amounts[item]
