"""Read the reply to Nord Pool's `GET /auctions/{id}` that the user saved in a file.

The reply has the contract ids, the price limits and the portfolio's volume limits, which
`nordpool` needs for a curve order.
"""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from markets import Market
from markets.errors import InputError, quoted, suggest
from markets.settings import MINUTE_S
from scenarios.order_tables import NordPoolOrders
from scenarios.readers.formats.encoding import decode, read_bytes

_MOST_BYTES = 50_000_000
_ADVICE = "Save the whole reply to GET /auctions/{id} in this file."


class Contract(NamedTuple):
    """One contract of an auction. Its times are in seconds since 1970."""

    start_s: int
    end_s: int
    id: str


class AuctionTerms(NamedTuple):
    """What an auction allows one portfolio to bid in one area."""

    id: str
    #: The contracts in order of delivery. All have the same length.
    contracts: list[Contract]
    price_floor: float
    price_cap: float
    #: The portfolio's volume limits, with selling negative.
    min_volume_mw: float
    max_volume_mw: float


class _Part(BaseModel):
    """A JSON object of the reply. Its keys may be in either case, and unknown keys are ignored."""

    model_config = ConfigDict(
        alias_generator=lambda name: name.replace("_", ""), allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {key.lower(): value for key, value in given.items() if value is not None}
        return given


class _Contract(_Part):
    id: str = Field(min_length=1)
    delivery_start: datetime
    delivery_end: datetime


class _AreaContracts(_Part):
    area_code: str
    contracts: list[_Contract] = []


class _Currency(_Part):
    currency_code: str
    min_price: float
    max_price: float


class _PortfolioArea(_Part):
    code: str
    curve_min_volume_limit: float = -float("inf")
    curve_max_volume_limit: float = float("inf")


class _Portfolio(_Part):
    name: str
    currency: str | None = None
    areas: list[_PortfolioArea] = []


class _Reply(_Part):
    id: str = Field(min_length=1)
    currencies: list[_Currency]
    contracts: list[_AreaContracts]
    portfolios: list[_Portfolio]


def read_auction(path: Path, table: NordPoolOrders, market: Market) -> AuctionTerms:
    """Return the auction's terms for the table's portfolio and area.

    Raises `InputError` if the reply lacks either of them, has several resolutions in the area, or
    if the portfolio's currency is not the market's.
    """
    reply = _parse(decode(read_bytes(path, _MOST_BYTES)))
    contracts = _area_contracts(reply, table.area)
    portfolios = {portfolio.name: portfolio for portfolio in reply.portfolios}
    if table.portfolio not in portfolios:
        raise InputError(
            f"it has no portfolio {quoted(table.portfolio)}. {suggest(table.portfolio, portfolios)}"
        )
    portfolio = portfolios[table.portfolio]
    areas = {area.code: area for area in portfolio.areas}
    if table.area not in areas:
        raise InputError(
            f"portfolio {quoted(portfolio.name)} cannot trade in area {quoted(table.area)}. "
            f"{suggest(table.area, areas)}"
        )
    area = areas[table.area]
    currency = _price_limits(reply, portfolio, market.currency)
    return AuctionTerms(
        reply.id,
        contracts,
        currency.min_price,
        currency.max_price,
        area.curve_min_volume_limit,
        area.curve_max_volume_limit,
    )


def _parse(text: str) -> _Reply:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON ({error}). {_ADVICE}") from None
    if isinstance(content, list) and len(content) == 1:
        content = content[0]
    if not isinstance(content, dict):
        raise InputError(f"it does not describe exactly one auction. {_ADVICE}")
    try:
        return _Reply.model_validate(content)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"its field {place!r} is missing or unreadable. {_ADVICE}") from None


def _area_contracts(reply: _Reply, area: str) -> list[Contract]:
    contracts = {
        Contract(_seconds(contract.delivery_start), _seconds(contract.delivery_end), contract.id)
        for group in reply.contracts
        if group.area_code == area
        for contract in group.contracts
    }
    if not contracts:
        areas = [group.area_code for group in reply.contracts if group.contracts]
        raise InputError(f"it has no contracts for area {quoted(area)}. {suggest(area, areas)}")
    lengths_s = sorted({contract.end_s - contract.start_s for contract in contracts})
    if len(lengths_s) > 1:
        minutes = " and ".join(f"{length_s / MINUTE_S:g}" for length_s in lengths_s)
        raise InputError(
            f"it has several resolutions for {area}: contracts of {minutes} minutes. Keep only "
            "those of the resolution that your portfolio trades."
        )
    if len({contract.id for contract in contracts}) < len(contracts):
        raise InputError(f"two contracts of {area} have the same id. {_ADVICE}")
    return sorted(contracts)


def _price_limits(reply: _Reply, portfolio: _Portfolio, currency: str) -> _Currency:
    code = currency.upper().replace("€", "EUR")
    if portfolio.currency and portfolio.currency.upper() != code:
        raise InputError(
            f"portfolio {quoted(portfolio.name)} trades in {portfolio.currency}, but "
            f"market.currency is {currency}, and prices are never converted. Choose a portfolio "
            f"in {currency}, or give the scenario's prices in {portfolio.currency}."
        )
    for limits in reply.currencies:
        if limits.currency_code.upper() == code and limits.min_price < limits.max_price:
            return limits
    raise InputError(
        f"it has no price limits in the currency {currency}. Check market.currency and the file."
    )


def _seconds(time: datetime) -> int:
    """Return the seconds since 1970. A time without an offset is in UTC."""
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
