"""Support schemes for wind farms: feed-in tariffs, premiums and contracts for difference (CfD).

`Support` is both the settings table and the payment formula. `markets.assets.wind` posts the
payments, and bidding and curtailment use the marginal rates.
"""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from markets.arrays import Bools, Floats, values_at, with_gaps_of
from markets.errors import InputError
from markets.settings import HOUR_S, Duration, Rate, Settings, duration_s

_LONGEST_SPELL_S = 12 * HOUR_S
# A marginal rate above any market price, so that a farm on a feed-in tariff always produces.
_FEED_IN_RATE = 1e5
_SUSPENSION_KEYS = {"suspend_at_negative_prices", "suspend_after"}
#: The keys that only a CfD takes, with their defaults.
_CFD_DEFAULTS = {"volume": "metered", "reference": "period"}


class Support(Settings):
    """The `[market.support]` table. A producer or a farm may have its own `support`."""

    #: A `premium` pays `price` on top of each MWh. A `cfd` pays `price` minus the day-ahead price,
    #: which may be negative. A `feed-in` tariff replaces market revenue with `price` per MWh, so
    #: the scheme bears the imbalance cost.
    scheme: Literal["none", "feed-in", "premium", "cfd"] = "none"
    #: The premium, the strike price or the tariff, per MWh.
    price: Rate | None = None
    #: The energy on which a `cfd` pays. `"capability"` is what the farm could have produced,
    #: whatever it curtails, stops or is activated for.
    volume: Literal["metered", "capability"] = "metered"
    #: The price that a `cfd` subtracts from its strike price: each `"period"`'s day-ahead price, or
    #: the time-weighted mean of the local calendar `"month"`. The mean covers the month's days in
    #: the data up to the run's `end`, including history.
    reference: Literal["period", "month"] = "period"
    #: Stops the support in every period with a negative day-ahead price.
    suspend_at_negative_prices: bool = False
    #: Stops the support for the whole of any run of negative prices that lasts at least this long.
    #: The limit is `"12h"`. It takes precedence over `suspend_at_negative_prices` in the same
    #: table.
    suspend_after: Duration | None = None

    @model_validator(mode="after")
    def _need_price(self) -> Self:
        if self.scheme != "none" and self.price is None:
            raise InputError(f"the {self.scheme} scheme needs a price per MWh. Add price.")
        if duration_s(self.suspend_after or "0h") > _LONGEST_SPELL_S:
            raise InputError("suspend_after is past the limit of 12h. Shorten it.")
        return self

    @model_validator(mode="after")
    def _need_cfd(self) -> Self:
        for key, default in _CFD_DEFAULTS.items():
            value = getattr(self, key)
            if value != default and self.scheme != "cfd":
                raise InputError(
                    f'{key} = "{value}" is for a contract for difference, but the scheme is '
                    f'"{self.scheme}". Set scheme = "cfd", or leave out {key}.'
                )
        return self

    @property
    def rate_depends_on_month(self) -> bool:
        """Whether the support for one extra MWh depends on the month's mean price."""
        return self.reference == "month" and self.volume == "metered"

    @property
    def suspends(self) -> bool:
        """Whether negative day-ahead prices can suspend the support."""
        return self.suspend_at_negative_prices or self.suspend_after is not None

    def changed(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Return the table's keys updated with `keys`.

        A new suspension rule replaces the old. A change to another scheme drops the CfD's keys.
        """
        kept = self.model_dump(exclude_unset=True)
        if keys.keys() & _SUSPENSION_KEYS:
            kept = {key: value for key, value in kept.items() if key not in _SUSPENSION_KEYS}
        if keys.get("scheme", "cfd") != "cfd":
            kept = {key: value for key, value in kept.items() if key not in _CFD_DEFAULTS}
        return kept | dict(keys)

    def is_suspended(
        self, day_ahead_price: Floats, negative_spell_s: Floats | float = np.inf
    ) -> Bools:
        """Return whether the support is suspended in each period.

        Parameters
        ----------
        day_ahead_price
            The day-ahead price of each period, per MWh.
        negative_spell_s
            The length of the run of negative prices around each period, in seconds. By default
            every run counts as long enough to suspend the support.
        """
        return (
            self.suspends
            & (day_ahead_price < 0)
            & (negative_spell_s >= duration_s(self.suspend_after or "0h"))
        )

    def rate(
        self,
        day_ahead_price: Floats,
        negative_spell_s: Floats | float = np.inf,
        month_price: Floats | float = np.nan,
    ) -> Floats:
        """Return the marginal support for one extra MWh in each period, for use in decisions.

        A feed-in tariff is paid whatever the market price, so its rate is set higher than any
        price. Use `payment` for the amount actually paid.

        Parameters
        ----------
        day_ahead_price, negative_spell_s
            As for `is_suspended`.
        month_price
            The expected mean day-ahead price of the month, per MWh. Where it is NaN, the period's
            price is used instead.
        """
        price = self.price or 0.0
        reference_price = day_ahead_price
        if self.reference == "month":
            reference_price = np.where(np.isnan(month_price), day_ahead_price, month_price)
        rates: dict[str, Floats | float] = {
            "none": 0.0,
            "premium": price,
            "cfd": 0.0 if self.volume == "capability" else price - reference_price,
            "feed-in": _FEED_IN_RATE,
        }
        return np.where(
            self.is_suspended(day_ahead_price, negative_spell_s), 0.0, rates[self.scheme]
        )

    def paid_rate(
        self,
        day_ahead_price: Floats,
        negative_spell_s: Floats | float,
        month_price: Floats | float = np.nan,
    ) -> Floats:
        """Return the support lost on each MWh that is sold and then regulated down."""
        rate = self.rate(day_ahead_price, negative_spell_s, month_price)
        return np.minimum(rate, self.price or 0.0) if self.scheme == "feed-in" else rate

    def lowest_price(self, production_fee: float, month_price: float = np.nan) -> float:
        """Return the day-ahead price below which producing loses money, after support and fee.

        `month_price` is as for `rate`. All prices are per MWh.
        """
        if self.scheme == "none" or self.price is None or self.volume == "capability":
            return production_fee
        lowest = -np.inf
        if self.scheme == "premium":
            lowest = production_fee - self.price
        elif self.reference == "month" and not np.isnan(month_price):
            lowest = production_fee - (self.price - month_price)
        return max(lowest, 0.0) if self.suspends else lowest

    def payment(
        self,
        energy_mwh: Floats,
        day_ahead_price: Floats,
        traded: Floats,
        negative_spell_s: Floats | float = np.inf,
    ) -> Floats:
        """Return the support paid in each period. Under a CfD or a tariff it may be negative.

        For a CfD with a monthly reference this is provisional, and `month_correction` completes it.

        Parameters
        ----------
        energy_mwh
            The energy that `volume` names, in MWh: metered production or capability.
        day_ahead_price
            The day-ahead price, per MWh.
        traded
            Market revenue, including imbalance settlement. A feed-in tariff replaces this revenue,
            so the scheme bears the imbalance cost.
        negative_spell_s
            The length of the run of negative prices around each period, in seconds.
        """
        if self.scheme == "none" or self.price is None:
            return with_gaps_of(0.0, traded)
        payment = energy_mwh * self.price
        if self.scheme == "feed-in":
            payment = payment - traded
        elif self.scheme == "cfd":
            payment = payment - energy_mwh * day_ahead_price
        is_suspended = self.is_suspended(day_ahead_price, negative_spell_s)
        return with_gaps_of(np.where(is_suspended, 0, payment), traded)

    def month_correction(
        self,
        energy_mwh: Floats,
        day_ahead_price: Floats,
        month_price: Floats,
        negative_spell_s: Floats | float,
    ) -> Floats:
        """Return what a CfD with a monthly reference pays in each period on top of `payment`.

        `month_price` is the month's actual mean day-ahead price, per MWh. The other parameters are
        as for `payment`.
        """
        is_suspended = self.is_suspended(day_ahead_price, negative_spell_s)
        return np.where(is_suspended, 0.0, energy_mwh * (day_ahead_price - month_price))


def negative_spells_s(day_ahead_price: Floats, periods: slice, period_s: int) -> Floats:
    """Return the length in seconds of the run of negative prices around each of `periods`.

    The length is zero where the price is not negative. The search extends 12 hours either side of
    `periods`, which is the limit of `suspend_after`.
    """
    reach = _LONGEST_SPELL_S // period_s
    is_negative = values_at(day_ahead_price, slice(periods.start - reach, periods.stop + reach)) < 0
    run = np.cumsum(~is_negative)
    lengths_s = period_s * np.bincount(run, is_negative)[run] * is_negative
    return np.asarray(lengths_s[reach:-reach], float)
