"""The `[orders]` table of a scenario, which asks `windbid bid` for files in a recipient's format.

These classes hold and validate settings only. `simulator.bidding` writes the files.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from markets.errors import InputError, listing, quoted
from markets.settings import Settings

#: The Energy Identification Code (EIC) of each bidding zone, by transmission system operator.
MFRR_ZONES = {
    "fingrid": {"FI": "10YFI-1--------U"},
    "statnett": {
        "NO1": "10YNO-1--------2",
        "NO2": "10YNO-2--------T",
        "NO3": "10YNO-3--------J",
        "NO4": "10YNO-4--------9",
        "NO5": "10Y1001A1001A48H",
    },
    "svk": {
        "SE1": "10Y1001A1001A44P",
        "SE2": "10Y1001A1001A45N",
        "SE3": "10Y1001A1001A46L",
        "SE4": "10Y1001A1001A47J",
    },
}


def _printable(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise InputError(f"{quoted(text)} is blank or unprintable. Use printable characters.")
    return text


_Text = Annotated[str, AfterValidator(_printable)]


class NordPoolOrders(Settings):
    """The `[orders.nordpool]` table: a curve order for Nord Pool's Auction API."""

    #: The file with your saved reply to `GET /auctions/{id}` for the delivery day, relative to the
    #: scenario's folder.
    auction: _Text
    #: The name of your portfolio, as in that reply.
    portfolio: _Text
    #: Nord Pool's code of the area, such as `"DK1"`.
    area: _Text

    @field_validator("auction", mode="before")
    @classmethod
    def _path_as_text(cls, value: object) -> object:
        return str(value) if isinstance(value, Path) else value


class MfrrOrders(Settings):
    """The `[orders.mfrr]` table: bids for the Nordic mFRR energy activation market."""

    #: The TSO that receives the bids: `"fingrid"`, `"statnett"` or `"svk"` (Svenska kraftnät).
    operator: Literal["fingrid", "statnett", "svk"]
    #: Your party code as a balancing service provider, of at most 16 characters.
    sender: _Text
    #: The code that the TSO gave to the plant, of at most 60 characters.
    resource: _Text
    #: The bidding zone, as a name such as `"NO2"` or as its EIC.
    area: str

    @property
    def zone(self) -> str:
        """The bidding zone's name, even if `area` is an EIC."""
        names = {code: name for name, code in MFRR_ZONES[self.operator].items()}
        return names.get(self.area, self.area.upper())

    @model_validator(mode="after")
    def _check_codes(self) -> Self:
        for key, code, most in (("sender", self.sender, 16), ("resource", self.resource, 60)):
            if len(code) > most:
                raise InputError(
                    f"{key} {quoted(code)} has {len(code)} characters, and the format allows "
                    f"{most}. Give the code that the TSO has registered."
                )
        if self.zone not in MFRR_ZONES[self.operator]:
            raise InputError(
                f"area {quoted(self.area)} is not a bidding zone of {self.operator}. Choose from "
                f"{listing(MFRR_ZONES[self.operator])}."
            )
        return self


class Orders(Settings):
    """The `[orders]` table: settings for `windbid bid`. They do not affect a simulation."""

    #: Also writes `nordpool-AGENT.json` at the day-ahead gate.
    nordpool: NordPoolOrders | None = None
    #: Also writes `mfrr-AGENT.xml` at a reserve venue that has no capacity price.
    mfrr: MfrrOrders | None = None
    #: Limits the price of intraday orders, per MWh. They sell at no less than the day-ahead price
    #: minus this margin, and buy at no more than that price plus the margin. By default an order
    #: without a price of its own is limited only by the market's floor and cap.
    intraday_margin: float | None = Field(None, ge=0)
