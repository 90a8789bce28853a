"""Support schemes: what a producer is paid beside the market."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from markets.arrays import Floats, with_gaps_of
from markets.errors import InputError
from markets.settings import Settings


class Support(Settings):
    """The `[market.support]` table. `price` is the tariff, the premium or the strike price."""

    scheme: Literal["none", "feed-in", "premium", "cfd"] = "none"
    price: float | None = None
    suspend_at_negative_prices: bool = False

    @model_validator(mode="after")
    def _need_price(self) -> Self:
        if self.scheme != "none" and self.price is None:
            raise InputError(f"the {self.scheme} scheme needs a price per MWh. Add price.")
        return self

    def payment(self, energy_mwh: Floats, day_ahead_price: Floats, traded: Floats) -> Floats:
        """A feed-in tariff replaces all that was `traded`, so the scheme bears the imbalance."""
        if self.scheme == "none" or self.price is None:
            return with_gaps_of(0.0, traded)
        payment = energy_mwh * self.price
        if self.scheme == "feed-in":
            payment = payment - traded
        elif self.scheme == "cfd":
            payment = payment - energy_mwh * day_ahead_price
        is_suspended = self.suspend_at_negative_prices & (day_ahead_price < 0)
        return with_gaps_of(np.where(is_suspended, 0, payment), traded)
