"""The `[market]` table: one market's rules, declared as data."""

import re
from datetime import time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from markets.errors import InputError
from markets.settings import HOUR_S, Duration, Settings, TimeZone, duration_s, one_of
from markets.tariffs import TARIFFS

_PERIODS = ("15min", "30min", "1h")


class Market(Settings):
    """The rules in force. Agents read them as `gate.market`."""

    timezone: TimeZone = "UTC"
    period: Annotated[Duration, AfterValidator(one_of(_PERIODS))] = "1h"
    gate_closure: time = time(12)
    auction_lag: Duration = "45min"
    publication_lag: Duration = "1h"
    currency: str = Field("EUR", pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,12}$")
    price_floor: float = -500.0
    price_cap: float = 4000.0
    settlement: Annotated[str, AfterValidator(one_of(TARIFFS))] = "dual"
    price_impact: float = 0.0
    imbalance_fee: float = Field(0.0, ge=0)
    interaction: Literal["isolated", "shared"] = "isolated"

    @property
    def period_hours(self) -> float:
        """The length of a period, which turns MW into MWh."""
        return duration_s(self.period) / HOUR_S

    @field_validator("gate_closure", mode="before")
    @classmethod
    def _read_local_time(cls, value: object) -> time:
        found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
        if not found:
            raise InputError(f'{str(value)!r} is not a local time of day. Write it like "12:00".')
        return time(int(found[1]), int(found[2]))

    @field_validator("price_impact")
    @classmethod
    def _refuse_positive_impact(cls, beta: float) -> float:
        if beta > 0:
            raise InputError(
                f"{beta:g} is positive, but a surplus can only lower the price. "
                f"Use zero or a negative number, such as {-beta:g}."
            )
        return beta

    @model_validator(mode="after")
    def _order_price_limits(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise InputError(
                f"price_floor {self.price_floor:g} is not below price_cap {self.price_cap:g}. "
                "Lower the floor or raise the cap."
            )
        return self
