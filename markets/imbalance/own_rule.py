"""User-defined settlement rules.

Users subclass `SettlementRule`. `NamedRule` wraps the subclass as a `PriceRule`, so that
`balancing` treats it like the built-in rules in `price_rules`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markets.arrays import Floats, read_only, real_numbers
from markets.errors import InputError
from markets.imbalance.price_rules import Data, Move, PriceRule, Prices, system_mw
from markets.settings import validated
from markets.user_code import code_file, constructor_model, describe_failure, load_class

NET_IMBALANCE = "net_system_imbalance"


class SettlementRule(ABC):
    """The base class for your own imbalance pricing rule.

    Select your subclass with `market.settlement = "file.py:Class"`. The keys of `[market.rule]` are
    passed to its constructor.
    """

    #: The data columns that the rule reads, in addition to `day_ahead_price`. The column
    #: `system_imbalance` is the historical one, and `net_system_imbalance` adds the agents to it.
    columns: tuple[str, ...] = ()

    @abstractmethod
    def prices(self, data: Data, shift: Floats) -> tuple[ArrayLike, ArrayLike]:
        """Return the price paid for a surplus and the price charged for a shortfall, per MWh.

        Each period's prices must depend only on that period's values. All arrays have the same
        shape.

        Parameters
        ----------
        data
            The values of `day_ahead_price` and of each name in `columns`.
        shift
            The change in the balancing price caused by the producers' imbalance, per MWh.
        """


class NamedRule(str):
    """The name of a user's rule as written in the scenario, with the loaded class in `rule`."""

    rule: type[SettlementRule]

    def price_rule(self, given: Mapping[str, Any]) -> PriceRule:
        """Return the user's rule as a `PriceRule`, with `given` as constructor arguments."""
        arguments = dict(validated(constructor_model(self.rule), given))
        try:
            columns = self.rule(**deepcopy(arguments)).columns
        except Exception as error:
            raise self._failure(error) from error
        column_names = [columns] if isinstance(columns, str) else columns
        reads_net_imbalance = NET_IMBALANCE in column_names
        return PriceRule(
            columns=tuple(name for name in column_names if name != NET_IMBALANCE),
            prices=partial(self._prices, arguments, reads_net_imbalance),
            optional=("system_imbalance", "net_regulation_volume") if reads_net_imbalance else (),
            reads_net_imbalance=reads_net_imbalance,
        )

    def _failure(self, error: Exception) -> InputError:
        file = self.rule.prices.__code__.co_filename
        return InputError(f"the rule {self} failed: {describe_failure(error, file)}")

    def _prices(
        self, arguments: dict[str, Any], reads_net_imbalance: bool, data: Data, move: Move
    ) -> Prices:
        if reads_net_imbalance:
            data = {**data, NET_IMBALANCE: np.asarray(system_mw(data) + move.surplus_mw)}
        shift, *arrays = (
            read_only(a.copy()) for a in np.broadcast_arrays(move.shift, *data.values())
        )
        try:
            rule = self.rule(**deepcopy(arguments))
            long, short = rule.prices(dict(zip(data, arrays, strict=True)), shift)
            prices = [np.broadcast_to(real_numbers(p), shift.shape) for p in (long, short)]
        except Exception as error:
            raise self._failure(error) from error
        return Prices(*(np.where(np.isinf(price), np.nan, price) for price in prices))


def named_rule(value: Any, folder: Path) -> NamedRule | None:
    """Return the `NamedRule` for a class or for `file.py:Class`, and None for any other value."""
    if isinstance(value, NamedRule):
        return value
    if isinstance(value, type) and issubclass(value, SettlementRule):
        named = NamedRule(value.__name__)
        rule = value
    elif path := code_file(str(value), folder):
        named = NamedRule(value)
        rule = load_class(path, value, SettlementRule)  # type: ignore[type-abstract]
    else:
        return None
    named.rule = rule
    return named
