"""The scenario tables of the balancing market and of the scarcity adder.

`merit_order` clears the market that the first one describes, and `balancing` applies the second.
"""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from markets.arrays import Floats
from markets.errors import InputError
from markets.settings import Rate, Settings, read_points

#: The columns in which a cleared market publishes its marginal price and its activated MW.
CLEARED_PRICE = "cleared_balancing_price"
CLEARED_MW = {"down": "cleared_down_mw", "up": "cleared_up_mw"}
CLEARED_COLUMNS = (CLEARED_PRICE, *CLEARED_MW.values())

_MOST_OFFERS = 200
_Offers = Annotated[tuple[tuple[Rate, Rate], ...], Field(max_length=_MOST_OFFERS)]


class BalancingTable(Settings):
    """The `[market.balancing]` table: the offers that set the balancing price, and the reserves.

    Without `up`, `down` or `offers`, no market is cleared and the table only dimensions reserves.
    """

    #: The other providers' upward offers, as `[[MW, price], ...]` in any order. The cheapest are
    #: activated first.
    up: _Offers = ()
    #: Their downward offers. A provider pays this price, so the highest are activated first.
    down: _Offers = ()
    #: `"ladder"` takes each period's offers from the columns `ladder_up_100`, `ladder_down_100` and
    #: so on. Each column is the price of the MW between the previous column's volume and its own.
    offers: Literal["ladder"] | None = None
    #: The offers' prices are differences from the day-ahead price.
    relative: bool = False
    #: Providers are paid the `"marginal"` price, or their own under `"pay-as-bid"`.
    pricing: Literal["marginal", "pay-as-bid"] = "marginal"
    #: The settlement rule starts from the `"marginal"` price, or from the volume-weighted
    #: `"average"` price of the activated offers.
    imbalance_price: Literal["marginal", "average"] = "marginal"
    #: The cost of each MWh of need that no offer covers. It is the price upward, and its negative
    #: is the price downward. By default such need gets the last offer's price, with a warning.
    lost_load_price: Rate | None = Field(None, ge=0)
    #: The reserves cover this quantile of the net system imbalance in each direction.
    reliability: float = Field(0.99, ge=0.5, le=1)
    #: The cost of those reserves, per MW and hour.
    capacity_price: Rate = Field(0.0, ge=0)

    @property
    def clears(self) -> bool:
        """Whether the table has offers, so that it sets the balancing price."""
        return bool(self.up or self.down or self.offers)

    @field_validator("up", "down", mode="before")
    @classmethod
    def _require_pairs(cls, offers: Any) -> Any:
        is_list = isinstance(offers, list | tuple | np.ndarray)
        if not is_list or any(np.shape(offer) != (2,) for offer in offers):
            raise InputError("it needs pairs of MW and price. Write it like [[10, 50], [20, 90]].")
        return [tuple(offer) for offer in offers]

    @field_validator("up", "down")
    @classmethod
    def _refuse_negative_mw(cls, offers: tuple[tuple[float, float], ...]) -> Any:
        for size_mw, _ in offers:
            if size_mw < 0:
                raise InputError(
                    f"an offer has {size_mw:g} MW. Volumes are positive in both directions, and "
                    "each pair is [MW, price]."
                )
        return offers

    @model_validator(mode="after")
    def _have_one_source(self) -> Self:
        if self.offers and (self.up or self.down):
            raise InputError('it has offers = "ladder" and also `up` or `down`. Keep one source.')
        changed = self.model_dump(exclude_defaults=True).keys() - {"reliability", "capacity_price"}
        if not self.clears and (given := sorted(changed)):
            raise InputError(
                f'{given[0]} needs offers to clear. Add `up` and `down`, or offers = "ladder".'
            )
        return self


class ScarcityAdder(Settings):
    """The `[market.scarcity]` table: an adder on the balancing price when the system is tight."""

    #: Pairs of the net system shortage in MW, which includes the agents, and the adder per MWh, as
    #: in `[[100, 0], [400, 1000]]`. A surplus is a negative shortage. The adder is linear between
    #: the pairs, and flat beyond them.
    adder: tuple[tuple[Rate, Rate], ...]
    #: The `"operator"` keeps the adder, or also pays it to the `"providers"` of balancing energy.
    paid_to: Literal["operator", "providers"] = "operator"

    @field_validator("adder", mode="before")
    @classmethod
    def _read_points(cls, value: object) -> object:
        return read_points(value, "adder = [[100, 0], [400, 1000]]: MW short, price")

    def price(self, net_imbalance_mw: Floats | float) -> Floats:
        """Return the adder per MWh at a net system imbalance, of which a surplus is positive."""
        shortage_mw, prices = np.array(self.adder).T
        return np.asarray(np.interp(-np.asarray(net_imbalance_mw), shortage_mw, prices))

    def providers_price(self, net_imbalance_mw: Floats | float) -> Floats | float:
        """Return the part of the adder that providers get for each activated MWh."""
        return self.price(net_imbalance_mw) if self.paid_to == "providers" else 0.0
