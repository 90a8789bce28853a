"""A day-ahead market whose price is set by a uniform-price auction.

The accounts' offers and a conventional merit order are cleared against a fixed demand plus the
accounts' purchases. `day_ahead` is the alternative, which uses historical prices.

The most expensive offer needed sets the price, and offers at that price are accepted pro rata. The
last kilowatt does not set the price, because it is usually rounding error. If supply is
insufficient, the price cap applies, and the demand and the buyers share the supply pro rata.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats, with_gaps_of
from markets.imbalance.impact import TINY_MW, MeritOrderImpact
from markets.imbalance.merit_order import BalancingOffers
from markets.imbalance.price_rules import BALANCING_PRICES, Data
from markets.market import Market
from markets.venues.clearing import Cleared, Sent
from markets.venues.day_ahead import DayAheadVenue
from markets.venues.lots import in_lots
from markets.venues.offers import product_means
from markets.venues.pages import DayBook
from markets.venues.tables import Auction


class AuctionVenue(DayAheadVenue):
    """The day-ahead market, with the price set by clearing the accounts' offers."""

    def default_order_mw(self, periods: slice) -> Floats:
        """Return the forecast: accounts not yet active offer it, as the price needs all wind."""
        return self.accounts.of_farms(self.accounts.wind.forecast_mw(periods))

    def clear(self, sent: Sent, data: Data, book: DayBook) -> Cleared:
        market = sent.terms.market
        steps = sent.steps
        bounds = sent.bounds
        assert market.auction is not None
        volumes_mw = steps.volumes_mw(in_lots(market, bounds.low_mw, bounds))
        outcome, columns = run_auction(market, market.auction, data, steps.prices, volumes_mw)
        sold_mw = np.add.reduceat(outcome.accepted_mw, steps.firsts, axis=1)
        if columns["unserved_mw"].any() and (sold_mw < 0).any():
            sold_mw, unserved_mw = _rationed(sold_mw, columns)
            columns = {**columns, "unserved_mw": unserved_mw}
        return Cleared(
            sold_mw=sold_mw,
            price=outcome.price[:, np.newaxis],
            marginal_share=outcome.marginal_share[:, np.newaxis],
            columns=columns,
        )


def _rationed(sold_mw: Floats, columns: Data) -> tuple[Floats, Floats]:
    """Return the fills with purchases cut pro rata in a shortage, and the unserved demand."""
    bought_mw = np.maximum(-sold_mw, 0)
    short_mw = columns["unserved_mw"]
    supply_mw = columns["conventional_mw"] + np.maximum(sold_mw, 0).sum(axis=1)
    share = short_mw / np.maximum(supply_mw + short_mw, TINY_MW)
    cut_mw = bought_mw * share[:, np.newaxis]
    return sold_mw + cut_mw, short_mw - cut_mw.sum(axis=1)


class Outcome(NamedTuple):
    """The clearing price of each period, and the accepted MW by period and offer."""

    price: Floats
    accepted_mw: Floats
    #: The accepted share of the offers priced exactly at the clearing price.
    marginal_share: Floats


def clear(prices: Floats, volumes_mw: Floats, demand_mw: Floats, price_cap: float) -> Outcome:
    """Clear a uniform-price auction in each period.

    Parameters
    ----------
    prices
        Offer prices per MWh, by period and offer.
    volumes_mw
        Offered MW, by period and offer. A negative volume is a purchase at any price.
    demand_mw
        The fixed demand of each period, in MW. Where it is NaN, so is the price.
    price_cap
        The price when supply does not cover demand.
    """
    bought_mw = np.maximum(-volumes_mw, 0)
    volumes_mw = np.maximum(volumes_mw, 0)
    demand_mw = demand_mw + bought_mw.sum(axis=1)
    order = np.argsort(prices, axis=1)
    supply_mw = np.take_along_axis(volumes_mw, order, axis=1).cumsum(axis=1)
    is_enough = supply_mw >= np.maximum(demand_mw[:, None] - TINY_MW, TINY_MW)
    marginal = np.take_along_axis(order, is_enough.argmax(axis=1, keepdims=True), axis=1)
    price = np.where(is_enough[:, -1:], np.take_along_axis(prices, marginal, axis=1), price_cap)
    cheaper_mw = volumes_mw * (prices < price)
    tied_mw = volumes_mw * (prices == price)
    left_mw = demand_mw - cheaper_mw.sum(axis=1)
    share = np.clip(left_mw / np.maximum(tied_mw.sum(axis=1), 1e-12), 0, 1)
    accepted_mw = cheaper_mw + share[:, None] * tied_mw - bought_mw
    return Outcome(with_gaps_of(price[:, 0], demand_mw), accepted_mw, share)


def run_auction(
    market: Market, auction: Auction, data: Data, prices: Floats, volumes_mw: Floats
) -> tuple[Outcome, Mapping[str, Floats]]:
    """Clear the producers' offers together with the conventional merit order.

    `prices` and `volumes_mw` have the axes period and offer. The periods of one day-ahead product
    clear together. Returns the outcome for the producers' offers, and the data columns that the
    auction sets: day-ahead and balancing prices, conventional output and unserved demand.
    """
    periods, offers = prices.shape
    if isinstance(auction.demand, str):
        demand_mw = data[auction.demand]
    else:
        demand_mw = np.full(periods, auction.demand)
    sizes_mw, costs = (part[None].repeat(periods, axis=0) for part in auction.blocks)
    prices = np.hstack([prices, costs])
    volumes_mw = np.hstack([volumes_mw, sizes_mw])
    size = market.product_periods if periods % market.product_periods == 0 else 1
    rows = (periods // size, -1)
    price, accepted_mw, marginal_share = clear(
        prices.reshape(rows),
        volumes_mw.reshape(rows),
        demand_mw.reshape(rows).sum(axis=1),
        market.price_cap,
    )
    accepted_mw = product_means(accepted_mw.reshape(periods, -1), size)

    unserved_mw = np.maximum(product_means(demand_mw, size) - accepted_mw.sum(axis=1), 0)
    columns = {
        "day_ahead_price": np.repeat(price, size),
        "conventional_mw": accepted_mw[:, offers:].sum(axis=1),
        "unserved_mw": unserved_mw.round(9),
    }
    if market.balancing.clears:
        columns |= BalancingOffers(market, data).published_columns({**data, **columns})
    elif auction.balancing == "merit-order":
        balancing_price = MeritOrderImpact(auction, data).price({**data, **columns}, 0.0)
        columns |= dict.fromkeys(BALANCING_PRICES, balancing_price)
    else:  # keep the historical spreads to the day-ahead price
        change = columns["day_ahead_price"] - data["day_ahead_price"]
        columns |= {name: data[name] + change for name in BALANCING_PRICES if name in data}
    marginal_share = np.repeat(marginal_share, size)
    return Outcome(columns["day_ahead_price"], accepted_mw[:, :offers], marginal_share), columns
