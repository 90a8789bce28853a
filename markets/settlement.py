"""From a position, a meter reading and prices to money."""

from typing import NamedTuple

import numpy as np

from markets.arrays import Floats, with_gaps_of
from markets.market import Market
from markets.positions import Position


class Money(NamedTuple):
    """The accounts of some periods. All are NaN where a period is unsettled."""

    energy_mwh: Floats
    day_ahead_revenue: Floats
    intraday_revenue: Floats
    balancing_revenue: Floats
    fees: Floats
    support: Floats
    wear: Floats
    revenue: Floats
    imbalance_cost: Floats


def settle(
    market: Market,
    position: Position,
    production_mw: Floats,
    day_ahead_price: Floats,
    imbalance_price: Floats,
    net_mw: Floats | None = None,
    run_s: Floats | float = np.inf,
) -> Money:
    """The money for a position and metered production. The arrays broadcast.

    `net_mw` is the imbalance of each producer's balance group over its imbalance period. What
    offsets it earns back the fee that it saves.
    `run_s` is the length of each run of negative prices.
    """
    imbalance_mw = position.imbalance_mw(production_mw)
    inputs = imbalance_mw + day_ahead_price + imbalance_price
    energy_mwh, sold_mwh, imbalance_mwh = (
        market.energy_mwh(with_gaps_of(power_mw, inputs))
        for power_mw in (production_mw, position.day_ahead_mw, imbalance_mw)
    )
    day_ahead_revenue = sold_mwh * day_ahead_price
    balancing_revenue = imbalance_mwh * imbalance_price
    fees = (
        imbalance_mwh * np.sign(imbalance_mwh if net_mw is None else net_mw) * market.imbalance_fee
    )
    intraday_revenue = intraday_loss = with_gaps_of(0.0, inputs)
    for trades in position.intraday:
        traded_mwh = market.energy_mwh(trades.mw)
        intraday_revenue = intraday_revenue + traded_mwh * trades.price
        intraday_loss = intraday_loss + traded_mwh * (day_ahead_price - trades.price)
        fees = fees + np.abs(traded_mwh) * trades.cost
    traded = day_ahead_revenue + intraday_revenue + balancing_revenue - fees
    support = market.support.payment(energy_mwh, day_ahead_price, traded, run_s)
    return Money(
        energy_mwh=energy_mwh,
        day_ahead_revenue=day_ahead_revenue,
        intraday_revenue=intraday_revenue,
        balancing_revenue=balancing_revenue,
        fees=fees,
        support=support,
        wear=with_gaps_of(0.0, inputs),
        revenue=traded + support,
        # Equal to energy × day-ahead price − traded, without the loss of digits.
        imbalance_cost=imbalance_mwh * (day_ahead_price - imbalance_price) + intraday_loss + fees,
    )
