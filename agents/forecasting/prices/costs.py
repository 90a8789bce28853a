"""Opportunity costs: what a MWh of imbalance loses compared with trading it day-ahead.

These are ψ⁺ (surplus) and ψ⁻ (shortfall) in equations 3 and 4 of Muñoz et al. (2020), under the
market's settlement rule and including its fee. The bid models in `agents.models` take them as
input.

Under a single imbalance price, one of the two is negative. By default, past costs are floored at
zero, as under the paper's dual prices. Otherwise a newsvendor would bid zero or full capacity
depending on the sign of a noisy mean.
"""

import numpy as np

from agents.gate import Gate
from markets.accounts import Pools
from markets.arrays import Floats, with_lookback
from markets.book import Book, Fills
from markets.imbalance.balancing import Balancing
from markets.settlement import Surroundings, settle


def opportunity_costs(gate: Gate, day_ahead: Floats, long: Floats, short: Floats) -> Floats:
    """Return ψ⁺ and ψ⁻ per MWh, stacked on a new first axis. A gain is negative.

    `long` is the price received for a surplus, and `short` the price paid for a shortfall.
    """
    return np.array([day_ahead - long, short - day_ahead]) + gate.market.imbalance_fee


def past_prices(gate: Gate, days: float) -> tuple[Floats, Floats, Floats]:
    """Return the day-ahead, long and short prices of the last `days`, under today's rule."""
    balancing = Balancing(gate.market, gate.columns)
    data = {column: gate.history(column, days) for column in balancing.price_columns}
    return data["day_ahead_price"], *balancing.historical_prices(data)


def past_costs(gate: Gate, days: float, least: float = 0) -> tuple[Floats, Floats]:
    """Return ψ⁺ and ψ⁻ per MWh in each period of the last `days`, floored at `least`."""
    surplus, shortfall = np.maximum(opportunity_costs(gate, *past_prices(gate, days)), least)
    return surplus, shortfall


def mean_costs(gate: Gate, days: float, least: float = 0) -> Floats:
    """Return the means of `past_costs`, by side and delivery period, or NaN without history."""
    surplus, shortfall = past_costs(gate, days, least)
    known = ~np.isnan(surplus + shortfall)
    means = [surplus[known].mean(), shortfall[known].mean()] if known.any() else [np.nan] * 2
    return np.outer(means, np.ones(gate.periods))


def known_prices(gate: Gate) -> tuple[Floats, Floats, Floats]:
    """Return the delivery day's actual day-ahead, long and short prices. This looks ahead."""
    balancing = Balancing(gate.market, gate.columns)
    periods = with_lookback(gate.delivery, balancing.memory)
    data = {name: gate.read(name, periods, actual=True) for name in balancing.price_columns}
    long, short = (price[balancing.memory :] for price in balancing.historical_prices(data))
    return gate.actual("day_ahead_price"), long, short


def trial_revenue(
    gate: Gate, periods: slice, sold_mw: Floats, metered_mw: Floats, *trades: Fills
) -> Floats:
    """Return the revenue that each candidate action would have earned in published periods.

    Support payments are excluded, as are periods that any candidate cannot settle. Arrays are by
    period and candidate. If the published prices include the plant's impact, they are taken to
    reflect the first candidate.

    Parameters
    ----------
    sold_mw
        The day-ahead sales.
    metered_mw
        The metered output.
    trades
        Any later trades.
    """
    market = gate.market
    balancing = Balancing(gate.market, gate.columns)
    span = with_lookback(periods, balancing.memory)
    data = {name: gate.read(name, span)[:, np.newaxis] for name in balancing.columns}
    book = Book.of_day_ahead(sold_mw, data["day_ahead_price"][balancing.memory :], *trades)
    surroundings = Surroundings()
    if market.interaction == "shared" or market.history_has_producer:
        # The published prices already include the first candidate's imbalance.
        surroundings = Surroundings(others_mw=-book.imbalance_mw(metered_mw)[:, :1])
    pools = Pools(gate.capacity_mw)
    revenue = settle(balancing, data, book, metered_mw, pools, surroundings).revenue
    return np.asarray(revenue[~np.isnan(revenue).any(axis=1)].sum(axis=0))
