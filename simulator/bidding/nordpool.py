"""Format a day-ahead order as the JSON body of `POST /curveorders` in Nord Pool's Auction API.

Contract ids and limits come from `auction_reply`. Nothing is sent.
"""

import json
from itertools import pairwise

import numpy as np

from markets import Curves, Market
from markets.arrays import Bounds, Floats, Ints
from markets.calendar import utc_text
from markets.errors import InputError, quoted
from markets.settings import MINUTE_S
from markets.venues.lots import product_curves
from markets.venues.products import Blocks
from scenarios.order_tables import NordPoolOrders
from simulator.bidding.auction_reply import AuctionTerms
from simulator.bidding.orders import AgentOrder, GateOrders
from simulator.results.order_sheet import curve_points

_LOT_MW = 0.1
_TICK = 0.01
_ONE_PRODUCT = Blocks(np.zeros(1, dtype=int), 1)


def match_contracts(auction: AuctionTerms, edges_s: Ints) -> Ints:
    """Return the number of the product that contains each of the auction's contracts.

    `edges_s` has the start of each product and the end of the last, in seconds since 1970. Raises
    `InputError` unless the contracts cover exactly that time, and each lies within one product.
    """
    contracts = auction.contracts
    if (contracts[0].start_s, contracts[-1].end_s) != (edges_s[0], edges_s[-1]):
        raise InputError(
            f"its contracts run from {utc_text(contracts[0].start_s)} to "
            f"{utc_text(contracts[-1].end_s)}, but the delivery day runs from "
            f"{utc_text(edges_s[0])} to {utc_text(edges_s[-1])}. Save the reply for that day's "
            "auction, or check --day and market.timezone."
        )
    for earlier, later in pairwise(contracts):
        if earlier.end_s != later.start_s:
            raise InputError(
                f"its contracts have a gap or an overlap at {utc_text(earlier.end_s)}. Save the "
                "whole reply again."
            )
    products = edges_s.searchsorted([contract.start_s for contract in contracts], "right") - 1
    if (edges_s[products + 1] < [contract.end_s for contract in contracts]).any():
        minutes = (contracts[0].end_s - contracts[0].start_s) // MINUTE_S
        raise InputError(
            f"its contracts last {minutes} minutes, which is longer than the scenario's products. "
            f'Set market.day_ahead_product = "{minutes}min", or save the reply of an auction with '
            "shorter contracts."
        )
    return products


def curve_order(
    table: NordPoolOrders,
    auction: AuctionTerms,
    orders: GateOrders,
    order: AgentOrder,
    marks: list[str],
) -> str:
    """Return one agent's curve order as JSON text. Selling is negative.

    Parameters
    ----------
    table, auction
        The scenario's settings, and the terms of the auction.
    orders, order
        The orders at the day-ahead gate, and the agent's.
    marks
        Remarks for the order's comment, such as "synthetic data".
    """
    rules = {
        "lot_mw": _LOT_MW,
        "price_tick": _TICK,
        "price_floor": auction.price_floor,
        "price_cap": auction.price_cap,
    }
    market = orders.market.model_copy(update=rules)
    rows = orders.blocks.firsts[match_contracts(auction, orders.edges_s)]
    offer = order.curves(orders.market)
    curves = []
    for contract, row in zip(auction.contracts, rows, strict=True):
        limits_mw = Bounds(order.limits_mw.low_mw[[row]], order.limits_mw.high_mw[[row]])
        prices, volumes_mw = _points(market, offer.prices[row], offer.quantities_mw[row], limits_mw)
        is_outside = (volumes_mw < auction.min_volume_mw) | (volumes_mw > auction.max_volume_mw)
        if is_outside.any():
            raise InputError(
                f"{order.participant.spec.name!r} bids {volumes_mw[is_outside][-1]:g} MW for "
                f"{utc_text(contract.start_s)}, but the volume limits of portfolio "
                f"{quoted(table.portfolio)} are {auction.min_volume_mw:g} to "
                f"{auction.max_volume_mw:g} MW, with selling negative. Check the plant's capacity, "
                "or ask Nord Pool for wider limits."
            )
        points = [
            {"price": price, "volume": volume_mw}
            for price, volume_mw in zip(prices.tolist(), volumes_mw.tolist(), strict=True)
        ]
        curves.append({"contractId": contract.id, "curvePoints": points})
    body = {
        "auctionId": auction.id,
        "portfolio": table.portfolio,
        "areaCode": table.area,
        "comment": "; ".join(["windbid", *marks]),
        "curves": curves,
    }
    return json.dumps(body, indent=1, allow_nan=False) + "\n"


def _points(
    market: Market, step_prices: Floats, sold_mw: Floats, limits_mw: Bounds
) -> tuple[Floats, Floats]:
    """Return the prices and volumes of one period's points, under the auction's rules."""
    # The first step applies at any price, even if the auction's floor is below the scenario's.
    step_prices = np.append(market.price_floor, step_prices[1:].clip(min=market.price_floor))
    is_reachable = step_prices <= market.price_cap
    curve = Curves(step_prices[is_reachable], sold_mw[np.newaxis, is_reachable])
    prices, volumes_mw = curve_points(
        market, product_curves(market, curve, limits_mw, _ONE_PRODUCT)
    )
    return prices, volumes_mw[0]
