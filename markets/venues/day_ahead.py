"""An auction's whole day: producers' offers and the merit order in, the market's columns out."""

from collections.abc import Mapping

import numpy as np

from markets.arrays import Floats
from markets.imbalance.impact import MeritOrderImpact
from markets.imbalance.price_rules import BALANCING_PRICES, Data
from markets.market import Market
from markets.venues.auction import Auction, clear
from markets.venues.offers import product_means


def run_auction(
    market: Market, auction: Auction, data: Data, prices: Floats, volumes_mw: Floats
) -> tuple[Floats, Mapping[str, Floats]]:
    """The producers' accepted MW, and the columns that follow from the result.

    The periods of one day-ahead product clear together.
    """
    periods, offers = prices.shape
    demand_mw = (
        data[auction.demand]
        if isinstance(auction.demand, str)
        else np.full(periods, auction.demand)
    )
    sizes_mw, costs = (part[None].repeat(periods, axis=0) for part in auction.blocks)
    prices, volumes_mw = np.hstack([prices, costs]), np.hstack([volumes_mw, sizes_mw])
    size = market.product_periods if periods % market.product_periods == 0 else 1
    rows = (periods // size, -1)
    price, accepted_mw = clear(
        prices.reshape(rows),
        volumes_mw.reshape(rows),
        demand_mw.reshape(rows).sum(axis=1),
        market.price_cap,
    )
    accepted_mw = product_means(accepted_mw.reshape(periods, -1), size)
    columns = {
        "day_ahead_price": np.repeat(price, size),
        "conventional_mw": accepted_mw[:, offers:].sum(axis=1),
        "unserved_mw": np.maximum(
            product_means(demand_mw, size) - accepted_mw.sum(axis=1), 0
        ).round(9),
    }
    if auction.balancing == "merit-order":
        balancing_price = MeritOrderImpact(auction, data).price({**data, **columns}, 0.0)
        columns |= dict.fromkeys(BALANCING_PRICES, balancing_price)
    else:  # the data's spreads, around the new price
        change = columns["day_ahead_price"] - data["day_ahead_price"]
        columns |= {name: data[name] + change for name in BALANCING_PRICES if name in data}
    return accepted_mw[:, :offers], columns
