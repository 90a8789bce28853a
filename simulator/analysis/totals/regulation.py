"""What the balancing energy of a shared market is paid, and what it really costs.

A cleared market has its providers' offers. Otherwise their marginal price is the data's price for
that direction, moved by the price impact. In neither case does it depend on the settlement rule.
"""

from typing import NamedTuple

import numpy as np

from markets.arrays import Floats
from markets.imbalance.balancing import Balancing
from markets.imbalance.merit_order import BalancingOffers
from markets.imbalance.price_rules import Data, system_mw
from markets.imbalance.tables import CLEARED_PRICE

#: The columns that can give the providers' price in each direction, best first.
_UP_COLUMNS = ("up_price", "imbalance_price", "short_price", "long_price", "down_price")
_DOWN_COLUMNS = ("down_price", "imbalance_price", "long_price", "short_price", "up_price")
#: The midpoints at which the marginal price is integrated, as shares of the activated volume.
_MIDPOINTS = (np.arange(32) + 0.5) / 32


class Regulation(NamedTuple):
    """The balancing energy of each period. Upward is positive, and money is per hour."""

    activated_mw: Floats
    uncovered_mw: Floats
    marginal_price: Floats
    #: What the TSO pays all providers, including the agents.
    paid: Floats
    #: The other providers' activated offers at their own prices.
    offer_cost: Floats
    lost_load_cost: Floats


class AgentsPart(NamedTuple):
    """The agents' share of each period's balancing."""

    #: Their net imbalance that the data's system imbalance does not hold.
    surplus_mw: Floats
    #: Their offers that were activated in place of other providers', and the payment per hour.
    activated_mw: Floats
    paid: Floats


def cleared_regulation(
    offers: BalancingOffers, data: Data, need_mw: Floats, agents: AgentsPart
) -> Regulation:
    """Return the regulation of a cleared market, before any scarcity adder on the other providers.

    Parameters
    ----------
    offers
        The other providers' offers.
    data
        The run's columns in the periods.
    need_mw
        The regulation that the system needed.
    agents
        What the agents covered of it.
    """
    others = offers.clear(data, need_mw - agents.activated_mw)
    marginal_price = np.where(agents.activated_mw != 0, data[CLEARED_PRICE], others.marginal_price)
    activated_mw = need_mw - others.uncovered_mw
    paid_to_others = others.offer_cost
    if offers.table.pricing == "marginal":
        paid_to_others = (activated_mw - agents.activated_mw) * marginal_price
    return Regulation(
        activated_mw=activated_mw,
        uncovered_mw=others.uncovered_mw,
        marginal_price=marginal_price,
        paid=paid_to_others + agents.paid,
        offer_cost=others.offer_cost,
        lost_load_cost=others.uncovered_cost,
    )


def historical_regulation(
    balancing: Balancing, data: Data, agents: AgentsPart, rule_prices: Data
) -> Regulation:
    """Return the regulation where no market is cleared.

    Providers are paid the marginal price for the net imbalance. Their cost is the area under that
    price, from no activation up to the volume that the agents' offers left to them.

    Parameters
    ----------
    balancing
        The rules in force.
    data
        The run's columns in the periods.
    agents
        The agents' imbalance and activations.
    rule_prices
        The settlement rule's `long_price` and `short_price`, for data that has no balancing price.
    """
    historical_mw = np.zeros(len(agents.surplus_mw)) - system_mw(data)
    need_mw = historical_mw - agents.surplus_mw
    has_prices = any(name in data for name in _UP_COLUMNS)
    prices = _ProviderPrices(balancing, data if has_prices else {**data, **rule_prices}, has_prices)
    marginal_price = prices.at(historical_mw, need_mw[:, np.newaxis])[:, 0]
    others_mw = need_mw - agents.activated_mw
    shares = _MIDPOINTS if balancing.impact.is_active else np.ones(1)
    mean_price = prices.at(historical_mw, others_mw[:, np.newaxis] * shares).mean(axis=1)
    zeros = np.zeros(len(need_mw))
    return Regulation(
        need_mw, zeros, marginal_price, need_mw * marginal_price, others_mw * mean_price, zeros
    )


class _ProviderPrices:
    """The providers' marginal price at any volume of regulation, from historical prices."""

    def __init__(self, balancing: Balancing, data: Data, needs_impact: bool) -> None:
        self._balancing = balancing
        self._needs_impact = needs_impact
        self._data = {name: data[name][:, np.newaxis] for name in balancing.columns}
        self._up_price = _first_known(data, _UP_COLUMNS)
        self._down_price = _first_known(data, _DOWN_COLUMNS)
        self._has_up_price = ~np.isnan(_first_known(data, _UP_COLUMNS[:1]))
        self._has_down_price = ~np.isnan(_first_known(data, _DOWN_COLUMNS[:1]))

    def at(self, historical_mw: Floats, need_mw: Floats) -> Floats:
        """Return the price by period and volume, given each period's historical need."""
        historical_mw = historical_mw[:, np.newaxis]
        move = self._balancing.move(self._data, historical_mw - need_mw)
        shift = move.shift if self._needs_impact else 0.0
        if move.spans_sides:  # the shift already leads from one direction's price to the other's
            is_up = np.where(historical_mw == 0, need_mw, historical_mw) > 0
            return np.asarray(np.where(is_up, self._up_price, self._down_price) + shift)
        up_price = self._up_price + shift
        down_price = self._down_price + shift
        # One price for the historical direction says nothing of the other direction's offers.
        day_ahead_price = self._data["day_ahead_price"]
        is_new_up = (historical_mw < 0) & ~self._has_up_price
        is_new_down = (historical_mw > 0) & ~self._has_down_price
        up_price = np.where(is_new_up, np.maximum(up_price, day_ahead_price), up_price)
        down_price = np.where(is_new_down, np.minimum(down_price, day_ahead_price), down_price)
        return np.where(need_mw > 0, up_price, down_price)


def _first_known(data: Data, names: tuple[str, ...]) -> Floats:
    """Return, as a column, each period's value in the first of the columns that has one."""
    values = np.full(len(data["day_ahead_price"]), np.nan)
    for name in names:
        if name in data:
            values = np.where(np.isnan(values), data[name], values)
    return values[:, np.newaxis]
