"""The `[market]` table: one market's rules, declared as data."""

import re
from datetime import time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from markets.errors import InputError
from markets.operators import TariffConstants, operator_tariffs
from markets.settings import HOUR_S, Duration, Settings, TimeZone, duration_s, one_of, read_points
from markets.tariffs import PLAIN_TARIFFS

TARIFFS = {**PLAIN_TARIFFS, **operator_tariffs(TariffConstants(), HOUR_S)}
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
    tariff: TariffConstants = TariffConstants()
    price_impact: float = 0.0
    ladder: Literal["columns"] | tuple[tuple[float, float], ...] | None = None
    history_has_producer: bool = False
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

    @field_validator("ladder", mode="before")
    @classmethod
    def _read_ladder(cls, value: object) -> object:
        if value is None or value is False or value == "columns":
            return value or None
        points = read_points(value, 'ladder = "columns" or [[-300, 0], [300, 120]]: MW, price')
        if any(lower[1] > upper[1] for lower, upper in pairwise(points)):
            raise InputError("its prices fall. More upward regulation cannot be cheaper.")
        return points

    @model_validator(mode="after")
    def _need_one_impact(self) -> Self:
        if self.price_impact and self.ladder is not None:
            raise InputError("price_impact and ladder both move the price. Keep one of them.")
        return self

    @model_validator(mode="after")
    def _order_price_limits(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise InputError(
                f"price_floor {self.price_floor:g} is not below price_cap {self.price_cap:g}. "
                "Lower the floor or raise the cap."
            )
        return self
