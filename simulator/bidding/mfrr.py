"""Format a reserve offer as Nordic mFRR energy bids, in a `ReserveBid_MarketDocument` (7.4).

A bid is one `Bid_TimeSeries` for one quarter-hour. The TSO replaces a bid when it receives the same
id again, and cancels it if the new quantity is 0 MW. Nothing is sent.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from math import ceil, floor
from typing import NamedTuple
from uuid import UUID, uuid4, uuid5
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from markets import Market
from markets.calendar import local_day, utc_text, utc_time
from markets.errors import InputError
from markets.settings import duration_s
from markets.venues.products import UP
from markets.venues.tables import ReserveTable
from scenarios.order_tables import MFRR_ZONES, MfrrOrders
from simulator.bidding.orders import AgentOrder, GateOrders
from simulator.bidding.reserve_parts import in_whole_lots

QUARTER_S = 900
_MOST_MW = 9_999
_MOST_PRICE = 10_000
_CENTRAL_EUROPE = "Europe/Oslo"
_NAMESPACE = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
_NORDIC_MARKET_AREA = "10Y1001A1001A91G"
_EIC = "A01"
_SELLER_ROLE = "A46"
# Changing this value would change every bid id, so that bids already sent could not be replaced.
_ID_NAMESPACE = UUID("6f1d3c0e-8b52-4a77-9e14-52c7a0d9b3e6")


class _Operator(NamedTuple):
    party: str
    control_area: str
    sender_scheme: str
    resource_scheme: str


_OPERATORS = {
    "fingrid": _Operator("10X1001A1001A264", "10YFI-1--------U", _EIC, "NFI"),
    "statnett": _Operator("10X1001A1001A38Y", "10YNO-0--------C", "A10", "NNO"),
    "svk": _Operator("10X1001A1001A418", "10YSE-1--------K", "NSE", "NSE"),
}


class EnergyBid(NamedTuple):
    """The bid of one part of a plant, such as its battery, for one quarter-hour."""

    start_s: int
    part: str
    quantity_mw: int
    price: float


def check_market(table: MfrrOrders, market: Market) -> None:
    """Raise `InputError` if the market's offers cannot be written as bids to this TSO."""
    if market.currency.upper() not in ("EUR", "€"):
        raise InputError(
            f"mFRR bids are in EUR, but market.currency is {market.currency}, and prices are never "
            "converted. Give the scenario's prices in EUR."
        )
    if market.zone and market.zone.upper() != table.zone:
        raise InputError(
            f"area is {table.zone}, but market.zone is {market.zone}. Make them the same."
        )
    if duration_s(market.period) % QUARTER_S:
        raise InputError(
            f"mFRR bids last 15 minutes, but market.period is {market.period}. Set it to 15min."
        )


def bid_id(table: MfrrOrders, venue: ReserveTable, start_s: int, part: str) -> str:
    """Return a bid's id, which is the same in every run.

    The agent's name is left out, because the agents are alternative strategies for one resource.
    A bid of one agent therefore replaces that of another, and does not add to it.
    """
    key = [table.operator, table.sender, table.resource, venue.name, venue.sign, start_s, part]
    return str(uuid5(_ID_NAMESPACE, json.dumps(key)))


def energy_bids(orders: GateOrders, order: AgentOrder, sign: int) -> Iterator[EnergyBid]:
    """Yield an agent's bids of at least 1 MW. `sign` is 1 for up and -1 for down.

    Quantities are rounded down to whole MW, and prices to the cent that favours the seller. Raises
    `InputError` if a bid has no price or is outside the market's limits.
    """
    parts = order.reserve_parts
    assert parts is not None
    name = order.participant.spec.name
    whole_mw = in_whole_lots(parts.mw, np.asarray(order.offer), lot_mw=1)
    starts_s = orders.calendar.start_s[orders.periods]
    for row, column in np.argwhere(whole_mw > 0):
        start_s = int(starts_s[row])
        quantity_mw = int(whole_mw[row, column])
        price = float(parts.energy_price[row, column])
        subject = f"the bid of {name!r} for {utc_text(start_s)}"
        if np.isnan(price):
            raise InputError(
                f"{subject} has no price, as its break-even price needs a day-ahead price that is "
                "not known at this gate. Set energy_price in the agent's reserves table."
            )
        if abs(price) > _MOST_PRICE:
            raise InputError(
                f"{subject} has the price {price:g}, and the limit is ±{_MOST_PRICE:,} EUR/MWh. "
                "Change energy_price in the agent's reserves table."
            )
        if quantity_mw > _MOST_MW:
            raise InputError(
                f"{subject} is {quantity_mw:,} MW, and the limit is {_MOST_MW:,} MW. Check that "
                "the plant's capacity is in MW."
            )
        to_whole = ceil if sign == UP else floor
        cents = to_whole(round(price * 100, 6))
        for quarter_s in range(start_s, start_s + orders.calendar.period_s, QUARTER_S):
            yield EnergyBid(quarter_s, parts.names[column], quantity_mw, cents / 100)


def by_market_day(bids: Iterable[EnergyBid]) -> dict[date, list[EnergyBid]]:
    """Group bids by Central European day, since a document may cover only one."""
    days: dict[date, list[EnergyBid]] = {}
    for bid in sorted(bids):
        days.setdefault(local_day(bid.start_s, _CENTRAL_EUROPE), []).append(bid)
    return days


def bid_document(
    table: MfrrOrders, venue: ReserveTable, bids: Sequence[EnergyBid], marks: list[str]
) -> str:
    """Return the XML text of a document, which has a new id on every call.

    Parameters
    ----------
    table, venue
        The scenario's settings, and the venue that the bids are for.
    bids
        The bids of one Central European day, in order of time.
    marks
        Remarks to attach to each bid, such as "synthetic data".
    """
    operator = _OPERATORS[table.operator]
    is_eic = re.fullmatch(r"\d\dX[A-Z\d-]{13}", table.sender)
    sender_scheme = _EIC if is_eic else operator.sender_scheme
    root = Element("ReserveBid_MarketDocument", xmlns=_NAMESPACE)
    _add(root, "mRID", uuid4())
    _add(root, "revisionNumber", 1)
    _add(root, "type", "A37")  # reserve bid document
    _add(root, "process.processType", "A47")  # mFRR
    _add_party(root, "sender", table.sender, sender_scheme, _SELLER_ROLE)
    _add_party(root, "receiver", operator.party, _EIC, "A34")  # reserve allocator
    _add(root, "createdDateTime", f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}")
    end_s = bids[-1].start_s + QUARTER_S
    _add_interval(root, "reserveBid_Period.timeInterval", bids[0].start_s, end_s)
    _add(root, "domain.mRID", operator.control_area, codingScheme=_EIC)
    _add_party(root, "subject", table.sender, sender_scheme, _SELLER_ROLE)
    for bid in bids:
        series = _series(table, venue, bid)
        if marks:
            reason = SubElement(series, "Reason")
            _add(reason, "code", "A95")  # complementary information
            _add(reason, "text", ", ".join(marks))
        root.append(series)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _series(table: MfrrOrders, venue: ReserveTable, bid: EnergyBid) -> Element:
    zone_code = MFRR_ZONES[table.operator][table.zone]
    resource_scheme = _OPERATORS[table.operator].resource_scheme
    series = Element("Bid_TimeSeries")
    _add(series, "mRID", bid_id(table, venue, bid.start_s, bid.part))
    _add(series, "auction.mRID", "MFRR_ENERGY_ACTIVATION_MARKET")
    _add(series, "businessType", "B74")  # offer
    _add(series, "acquiring_Domain.mRID", _NORDIC_MARKET_AREA, codingScheme=_EIC)
    _add(series, "connecting_Domain.mRID", zone_code, codingScheme=_EIC)
    _add(series, "quantity_Measurement_Unit.name", "MAW")
    _add(series, "currency_Unit.name", "EUR")
    _add(series, "divisible", "A01")  # yes
    _add(SubElement(series, "status"), "value", "A06")  # available
    _add(series, "registeredResource.mRID", table.resource, codingScheme=resource_scheme)
    _add(series, "flowDirection.direction", "A01" if venue.sign == UP else "A02")
    _add(series, "energyPrice_Measurement_Unit.name", "MWH")
    # Scheduled activation only. A direct activation would last into the next quarter-hour.
    _add(series, "standard_MarketProduct.marketProductType", "A05")
    period = SubElement(series, "Period")
    _add_interval(period, "timeInterval", bid.start_s, bid.start_s + QUARTER_S)
    _add(period, "resolution", "PT15M")
    point = SubElement(period, "Point")
    _add(point, "position", 1)
    _add(point, "quantity.quantity", bid.quantity_mw)
    _add(point, "minimum_Quantity.quantity", 0)
    _add(point, "energy_Price.amount", f"{bid.price:.2f}")
    return series


def _add(parent: Element, tag: str, value: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(value)


def _add_party(parent: Element, kind: str, code: str, scheme: str, role: str) -> None:
    _add(parent, f"{kind}_MarketParticipant.mRID", code, codingScheme=scheme)
    _add(parent, f"{kind}_MarketParticipant.marketRole.type", role)


def _add_interval(parent: Element, tag: str, start_s: int, end_s: int) -> None:
    interval = SubElement(parent, tag)
    _add(interval, "start", f"{utc_time(start_s):%Y-%m-%dT%H:%MZ}")
    _add(interval, "end", f"{utc_time(end_s):%Y-%m-%dT%H:%MZ}")
