"""The journal: signed amounts by period and asset. It is the only source of money."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from markets.arrays import Floats


class Item(NamedTuple):
    """A kind of money."""

    name: str
    #: The party that pays it, or that gets it if it is negative.
    counterparty: str
    #: The ledger's column that adds it up.
    column: str
    #: True if that column shows a payment as a positive figure.
    is_charge: bool = False
    #: True if it is a cost of trading or of balancing, and so a part of `imbalance_cost`.
    is_imbalance_cost: bool = False
    #: True if it is money for reserves, which support schemes and `imbalance_cost` leave out.
    is_reserve: bool = False


DAY_AHEAD_SALES = Item("day-ahead", "buyers", "day_ahead_revenue")
INTRADAY_SALES = Item("intraday", "buyers", "intraday_revenue")
IMBALANCE = Item("imbalance", "operator", "balancing_revenue")
TRADING_COST = Item("trading cost", "exchange", "fees", is_charge=True, is_imbalance_cost=True)
IMBALANCE_FEE = Item("imbalance fee", "operator", "fees", is_charge=True, is_imbalance_cost=True)
PRODUCTION_FEE = Item("production fee", "operator", "fees", is_charge=True)
SUPPORT = Item("support", "support", "support")
WEAR = Item("wear", "wear", "wear", is_charge=True, is_imbalance_cost=True)
RESERVE_CAPACITY = Item("reserve capacity", "operator", "reserve_capacity_revenue", is_reserve=True)
RESERVE_PENALTY = Item(
    "reserve penalty", "operator", "reserve_penalty", is_charge=True, is_reserve=True
)
# The operator's need is given, so what an agent activates, other providers do not.
RESERVE_ENERGY = Item("reserve energy", "reserves", "reserve_energy_revenue", is_reserve=True)


class Posting(NamedTuple):
    """What each asset receives of one item in each period. A payment is negative."""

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
        """Add the postings of some assets, or of all."""
        for item, amount in postings:
            self._amounts_of(item)[:, assets] += amount

    def enter(self, part: "Journal", cells: Any) -> None:
        """Fill in the periods or assets that a NumPy index picks from a journal of them alone."""
        self.blank[cells] = part.blank
        for item in self.amounts.keys() | part.amounts.keys():
            self._amounts_of(item)[cells] = part.amounts.get(item, part.blank)

    def total(self, is_counted: Callable[[Item], bool] | None = None, rows: Any = ...) -> Floats:
        """Return the sum of some items. That of all items is the revenue."""
        total: Floats = self.blank[rows]
        for item in sorted(self.amounts):  # one order, so that no sum depends on who else trades
            if is_counted is None or is_counted(item):
                total = total + self.amounts[item][rows]
        return total

    def column(self, name: str) -> Floats:
        """Return one of the ledger's columns of money."""
        total = self.total(lambda item: item.column == name)
        is_charge = any(item.is_charge for item in self.amounts if item.column == name)
        return 0.0 - total if is_charge else total

    def _amounts_of(self, item: Item) -> Floats:
        if item not in self.amounts:
            self.amounts[item] = self.blank.copy()
        return self.amounts[item]
