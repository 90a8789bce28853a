"""Support schemes: what a producer is paid beside the market."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from markets.arrays import Bools, Floats, values_at, with_gaps_of
from markets.errors import InputError
from markets.settings import HOUR_S, Duration, Rate, Settings, duration_s

_LONGEST_SPELL_S = 12 * HOUR_S
_OUTWEIGHING = 1e5
_SUSPENSION_KEYS = {"suspend_at_negative_prices", "suspend_after"}


class Support(Settings):
    """The `[market.support]` table. A producer or a farm may have its own `support`."""

    #: A `premium` adds `price` to each MWh. A `cfd` adds `price` less the day-ahead price, which
    #: may be negative. A `feed-in` tariff makes the revenue `price`, so the scheme bears the
    #: imbalance cost.
    scheme: Literal["none", "feed-in", "premium", "cfd"] = "none"
    #: The premium, the strike price or the tariff, per MWh.
    price: Rate | None = None
    #: Stops the support in every period with a negative day-ahead price.
    suspend_at_negative_prices: bool = False
    #: Stops it for the whole of any run of negative prices that is at least this long, up to
    #: `"12h"`. It goes before `suspend_at_negative_prices` in the same table.
    suspend_after: Duration | None = None

    @model_validator(mode="after")
    def _need_price(self) -> Self:
        if self.scheme != "none" and self.price is None:
            raise InputError(f"the {self.scheme} scheme needs a price per MWh. Add price.")
        if duration_s(self.suspend_after or "0h") > _LONGEST_SPELL_S:
            raise InputError("suspend_after is past the limit of 12h. Shorten it.")
        return self

    @property
    def suspends(self) -> bool:
        """Whether negative prices can stop it."""
        return self.suspend_at_negative_prices or self.suspend_after is not None

    def changed(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Return its keys after a change of rule. A new way to suspend it replaces the old one."""
        kept = self.model_dump(exclude_unset=True)
        if keys.keys() & _SUSPENSION_KEYS:
            kept = {key: value for key, value in kept.items() if key not in _SUSPENSION_KEYS}
        return kept | dict(keys)

    def is_suspended(
        self, day_ahead_price: Floats, negative_spell_s: Floats | float = np.inf
    ) -> Bools:
        """Whether it stops, given the length of each period's spell of negative prices."""
        return (
            self.suspends
            & (day_ahead_price < 0)
            & (negative_spell_s >= duration_s(self.suspend_after or "0h"))
        )

    def rate(self, day_ahead_price: Floats, negative_spell_s: Floats | float = np.inf) -> Floats:
        """What one more MWh earns from the scheme.

        A feed-in tariff pays whatever the market does, so its rate outweighs any price.
        """
        price = self.price or 0.0
        rates: dict[str, Floats | float] = {
            "none": 0.0,
            "premium": price,
            "cfd": price - day_ahead_price,
            "feed-in": _OUTWEIGHING,
        }
        return np.where(
            self.is_suspended(day_ahead_price, negative_spell_s), 0.0, rates[self.scheme]
        )

    def paid_rate(self, day_ahead_price: Floats, negative_spell_s: Floats | float) -> Floats:
        """What a MWh loses of its support if it is sold and then regulated down."""
        rate = self.rate(day_ahead_price, negative_spell_s)
        return np.minimum(rate, self.price or 0.0) if self.scheme == "feed-in" else rate

    def lowest_price(self, production_fee: float) -> float:
        """The day-ahead price below which a MWh loses money, after a fee on it."""
        if self.scheme == "none" or self.price is None:
            return production_fee
        lowest = production_fee - self.price if self.scheme == "premium" else -np.inf
        return max(lowest, 0.0) if self.suspends else lowest

    def payment(
        self,
        energy_mwh: Floats,
        day_ahead_price: Floats,
        traded: Floats,
        negative_spell_s: Floats | float = np.inf,
    ) -> Floats:
        """A feed-in tariff replaces all that was `traded`, so the scheme bears the imbalance."""
        if self.scheme == "none" or self.price is None:
            return with_gaps_of(0.0, traded)
        payment = energy_mwh * self.price
        if self.scheme == "feed-in":
            payment = payment - traded
        elif self.scheme == "cfd":
            payment = payment - energy_mwh * day_ahead_price
        is_suspended = self.is_suspended(day_ahead_price, negative_spell_s)
        return with_gaps_of(np.where(is_suspended, 0, payment), traded)


def negative_spells_s(day_ahead_price: Floats, periods: slice, period_s: int) -> Floats:
    """How long each period's run of negative prices lasts, as far as that matters."""
    reach = _LONGEST_SPELL_S // period_s
    is_negative = values_at(day_ahead_price, slice(periods.start - reach, periods.stop + reach)) < 0
    run = np.cumsum(~is_negative)
    lengths_s = period_s * np.bincount(run, is_negative)[run] * is_negative
    return np.asarray(lengths_s[reach:-reach], float)
