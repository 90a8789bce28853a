"""The `[market]` table of a scenario, which holds all the rules of one market.

`Market` validates the settings and applies rule changes by date. The code that acts on the rules is
in `markets.venues`, `markets.imbalance` and `markets.settlement`.
"""

from collections.abc import Callable
from datetime import date, time
from functools import cached_property
from itertools import pairwise
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from markets.arrays import Floats
from markets.errors import InputError, located
from markets.imbalance.operators import OperatorConstants, operator_rules
from markets.imbalance.own_rule import NamedRule, named_rule
from markets.imbalance.price_rules import PLAIN_RULES, PriceRule
from markets.imbalance.tables import CLEARED_MW, CLEARED_PRICE, BalancingTable, ScarcityAdder
from markets.settings import (
    HOUR_S,
    Duration,
    LocalTime,
    Period,
    Rate,
    RoundingStep,
    Settings,
    TimeZone,
    duration_s,
    one_of,
    read_day,
    read_points,
    refuse_unknown_keys,
    validated,
)
from markets.support import Support
from markets.venues.tables import Auction, IntradayTable, ReserveTable, VenueTable
from markets.zones.catalog import zone_name

if TYPE_CHECKING:
    import pandas as pd

SETTLEMENT_RULES = {**PLAIN_RULES, **operator_rules(OperatorConstants(), HOUR_S)}


_Power = TypeVar("_Power", float, Floats, "pd.Series[float]")
_FIXED = (
    "timezone",
    "period",
    "auction_lag",
    "publication_lag",
    "currency",
    "auction",
    "interaction",
    "history_has_producer",
    "changes",
    "intraday",
    "reserves",
    "zone",
)


def _settlement(value: object, info: ValidationInfo) -> str:
    return named_rule(value, info.context or Path()) or one_of(SETTLEMENT_RULES)(str(value))


def _merged(old: object, new: object) -> object:
    """Return a setting after a rule change. A nested table keeps the keys that are not changed."""
    if isinstance(new, Settings):
        new = new.model_dump(exclude_unset=True)
    if not isinstance(new, dict):
        return new
    if isinstance(old, Support):
        return old.changed(new)
    if isinstance(old, Settings):
        return old.model_dump(exclude_unset=True) | new
    return old | new if isinstance(old, dict) else new


class _Estimated(float):
    """Placeholder for `price_impact = "estimated"` until the data has been read."""


def _read_impact(value: object, read_number: Callable[[object], float]) -> float:
    if isinstance(value, _Estimated) or (isinstance(value, str) and value == "estimated"):
        return _Estimated(-1e-9)
    if isinstance(value, str) and value.isalpha():
        raise InputError(f'{value!r} is not a price impact. Give a number, or "estimated".')
    return read_number(value)


def _impact_text(beta: float) -> float | str:
    return "estimated" if isinstance(beta, _Estimated) else beta


class Market(Settings):
    """The `[market]` table. Agents read the rules in force as `gate.market`."""

    #: A bidding zone such as `"DK1"`. The zone's rules for each date fill in the keys that you
    #: leave out.
    zone: Annotated[str, AfterValidator(zone_name)] | None = None
    #: The time zone of the delivery day and of gate closure, such as `"Europe/Copenhagen"`.
    timezone: TimeZone = "UTC"
    #: The time step of the simulation, and the default imbalance settlement period: `"15min"`,
    #: `"30min"` or `"1h"`.
    period: Period = "1h"
    #: The local time on the day before delivery at which day-ahead offers are due.
    gate_closure: LocalTime = time(12)
    #: The time from gate closure until the day-ahead prices are published.
    auction_lag: Duration = "45min"
    #: The time from the end of a period until its production and balancing prices are published.
    publication_lag: Duration = "1h"
    #: The currency label in the results. Amounts are never converted.
    currency: str = Field("EUR", pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,12}$")
    #: The lowest price of a day-ahead offer, per MWh.
    price_floor: float = -500.0
    #: The highest price of a day-ahead offer, per MWh.
    price_cap: float = 4000.0
    #: Every order is rounded to whole lots of this size. 0 means no rounding.
    lot_mw: RoundingStep = Field(0.0, ge=0)
    #: The price of each step of a bid curve is rounded up to a multiple of this tick. 0 means no
    #: rounding.
    price_tick: RoundingStep = Field(0.0, ge=0)
    #: The length of a day-ahead product, by default one `period`. With `"1h"` and a shorter period,
    #: each hour has one mean price and one quantity.
    day_ahead_product: Period | None = None
    #: The most that a day-ahead bid may differ from the forecast in the data, as a share of
    #: capacity.
    max_bid_deviation: float | None = Field(None, ge=0, le=1)
    #: Sets the day-ahead price by clearing the agents' offers in an auction, instead of reading the
    #: price from the data.
    auction: Auction | None = None
    #: Clears the balancing market from offers, in place of the data's balancing prices, and
    #: dimensions the reserves.
    balancing: BalancingTable = BalancingTable()
    #: An adder on the balancing price that depends on the net system imbalance.
    scarcity: ScarcityAdder | None = None
    #: The venues at which agents can trade after the day-ahead auction.
    intraday: tuple[IntradayTable, ...] = Field((), max_length=20)
    #: The venues at which agents can sell reserves.
    reserves: tuple[ReserveTable, ...] = Field((), max_length=10)
    #: The imbalance settlement period, if longer than `period`. With `"1h"`, the imbalances of an
    #: hour's settled periods are netted and priced at the hour's mean prices. A period is then
    #: settled only if it has both a surplus price and a shortfall price.
    imbalance_period: Period | None = None
    #: The rule for imbalance prices: `dual`, `single`, `published`, `elia-2012`, `elia-2022`,
    #: `tennet`, or `"file.py:Class"` for your own.
    settlement: Annotated[str, PlainValidator(_settlement), PlainSerializer(str)] = "dual"
    #: The arguments of your own settlement rule, as in `{ share = 0.5 }`.
    rule: dict[str, Any] = Field(default_factory=dict)
    #: What to do when one direction has no balancing price because it was not activated. `"gap"`
    #: leaves the price missing, and `"day-ahead"` uses the day-ahead price.
    empty_side: Literal["gap", "day-ahead"] = "gap"
    #: The constants of the imbalance tariffs of Elia, the Belgian TSO.
    tariff: OperatorConstants = OperatorConstants()
    #: The change in the balancing price for each MW of surplus. Give zero or a negative number, or
    #: `"estimated"` to estimate it from the data.
    price_impact: Annotated[Rate, WrapValidator(_read_impact), PlainSerializer(_impact_text)] = 0.0
    #: A merit order of balancing energy along which imbalances move the price, as an alternative to
    #: `price_impact`. `"columns"` reads `ladder_up_100`, `ladder_down_100` and so on. Pairs such as
    #: `[[-300, 0], [300, 120]]` give MW of upward regulation and a price.
    ladder: Literal["columns"] | tuple[tuple[float, float], ...] | None = None
    #: Set this if the historical prices already reflect this producer's forecast error. Only the
    #: difference between the simulated imbalance and that error then moves the prices.
    history_has_producer: bool = False
    #: A fee for each MWh of imbalance in either direction.
    imbalance_fee: Rate = Field(0.0, ge=0)
    #: A fee for each MWh that a farm produces. It is included in `fees`, but not in
    #: `imbalance_cost`.
    production_fee: Rate = Field(0.0, ge=0)
    #: Imbalance up to this share of capacity settles at the day-ahead price. The fee still applies.
    tolerance_band: float = Field(0.0, ge=0, le=1)
    #: Lowers the price paid for a surplus, and raises the price charged for a shortfall, by this
    #: share of the absolute price.
    penalty_factor: Rate = Field(0.0, ge=0)
    #: The lowest imbalance price, applied after the penalty.
    imbalance_price_floor: float | None = None
    #: The highest imbalance price, applied after the penalty.
    imbalance_price_cap: float | None = None
    #: The default support scheme, for farms that do not set one.
    support: Support = Support()
    #: `"isolated"` simulates each agent in a separate copy of the market, on the same data.
    #: `"shared"` puts all agents in one market.
    interaction: Literal["isolated", "shared"] = "isolated"
    #: Rule changes during the run, as in `[{ start = 2021-11-01, settlement = "single" }]`. A
    #: nested table keeps the keys that a change does not name. The time zone, the period, the lags,
    #: the currency, the venues and the kind of market cannot change.
    changes: tuple[dict[str, Any], ...] = ()

    @cached_property
    def regimes(self) -> list[tuple[date, "Market"]]:
        """The successive sets of rules, each with its first delivery day.

        Each set has an empty `changes`, so an agent cannot learn of future rule changes from it.
        """
        if not self.changes:
            return [(date.min, self)]
        keys = {key: getattr(self, key) for key in Market.model_fields} | {"changes": ()}
        regimes = []
        for change in ({"start": date.min}, *self.changes):
            old_rule = keys["settlement"]
            new_rule = change.get("settlement")
            if isinstance(old_rule, NamedRule) and new_rule not in (None, old_rule):
                keys["rule"] = {}  # the old rule's arguments do not apply to the new rule
            keys |= {key: _merged(keys[key], new) for key, new in change.items() if key != "start"}
            with located(f"the change on {change['start']}"):
                rules = validated(Market, keys)
            regimes.append((change["start"], rules))
            keys = dict(rules)
        return regimes

    @cached_property
    def venues(self) -> tuple[VenueTable, ...]:
        """The tables of all venues except the day-ahead market, in a fixed order.

        The order decides between gates that close at the same instant. It does not depend on how
        the scenario lists the venues.
        """
        return tuple(sorted((*self.intraday, *self.reserves), key=lambda venue: venue.sort_key))

    @property
    def continuous_venues(self) -> tuple[IntradayTable, ...]:
        """The intraday venues at which a battery can restore its state of charge within the day."""
        return tuple(v for v in self.intraday if not v.is_auction and v.max_volume_mw != 0)

    def on(self, day: date) -> "Market":
        """Return the rules in force on a delivery day."""
        return next(market for start, market in reversed(self.regimes) if start <= day)

    @property
    def price_rules(self) -> tuple[PriceRule, ...]:
        """The alternative formulas for imbalance prices, in order of preference.

        `Balancing` uses the first formula whose columns are in the data.
        """
        if isinstance(self.settlement, NamedRule):
            with located("rule"):
                return (self.settlement.price_rule(self.rule),)
        if self.settlement in PLAIN_RULES:
            return PLAIN_RULES[self.settlement]
        return operator_rules(self.tariff, duration_s(self.period))[self.settlement]

    @cached_property
    def imbalance_never_pays(self) -> bool:
        """Whether an imbalance never settles better than day-ahead, as under dual pricing."""
        return all(rule.never_pays_imbalance() for rule in self.price_rules)

    @property
    def wants_estimated_impact(self) -> bool:
        """Whether `price_impact = "estimated"` applies at any time in the run."""
        return any(isinstance(rules.price_impact, _Estimated) for _, rules in self.regimes)

    def with_estimated_impact(self, beta: float) -> "Market":
        """Return a copy with `beta` in place of every `price_impact = "estimated"`.

        Parameters
        ----------
        beta
            The change in the balancing price for each MW of surplus. It is zero or negative.
        """

        def filled(keys: dict[str, Any]) -> dict[str, Any]:
            is_estimated = _impact_text(keys.get("price_impact", 0)) == "estimated"
            return keys | {"price_impact": beta} if is_estimated else keys

        keys = filled({key: getattr(self, key) for key in self.model_fields_set})
        return validated(Market, keys | {"changes": tuple(map(filled, self.changes))})

    @property
    def product_periods(self) -> int:
        """The number of periods in one day-ahead product."""
        return self.periods_in(self.day_ahead_product)

    @property
    def rounds_orders(self) -> bool:
        """Whether orders are rounded to a lot size or a price tick."""
        return bool(self.lot_mw or self.price_tick)

    @property
    def netted_periods(self) -> int:
        """The number of periods in one imbalance settlement period."""
        return self.periods_in(self.imbalance_period)

    def periods_in(self, duration: str | None) -> int:
        """Return the number of periods in a duration such as "1h": at least 1, and 1 for None."""
        return max(duration_s(duration or self.period) // duration_s(self.period), 1)

    @property
    def period_hours(self) -> float:
        """The length of one period, in hours."""
        return duration_s(self.period) / HOUR_S

    def production_rate(
        self,
        own: Support | None,
        day_ahead_price: Floats,
        negative_spell_s: Floats | float = inf,
        month_price: Floats | float = float("nan"),
    ) -> Floats:
        """Return a farm's support minus the production fee, for one extra MWh produced.

        Parameters
        ----------
        own
            The farm's support scheme, or None to use the market's scheme.
        day_ahead_price
            The day-ahead price of each period, per MWh.
        negative_spell_s
            The length of the run of negative day-ahead prices around each period, in seconds.
        month_price
            The expected mean day-ahead price of the month, per MWh, for a contract for difference
            with a monthly reference. Where it is NaN, the period's price is used instead.
        """
        support = own or self.support
        return support.rate(day_ahead_price, negative_spell_s, month_price) - self.production_fee

    def energy_mwh(self, power_mw: _Power) -> _Power:
        """Return the energy, in MWh, of one period at a mean power of `power_mw`."""
        return power_mw * self.period_hours

    @field_validator("reserves", mode="before")
    @classmethod
    def _join_balancing_market(cls, venues: Any, info: ValidationInfo) -> Any:
        """Point each venue that has no activation columns at the cleared market's results."""
        balancing = info.data.get("balancing")
        if not (balancing and balancing.clears and isinstance(venues, list | tuple)):
            return venues
        joined = []
        for venue in venues:
            is_table = isinstance(venue, dict) and venue.get("direction") in tuple(CLEARED_MW)
            if is_table and not any(map(venue.get, ("energy_price", "activated", "venue_class"))):
                venue = venue | {
                    "energy_price": CLEARED_PRICE,
                    "activated": CLEARED_MW[venue["direction"]],
                }
            joined.append(venue)
        return joined

    @field_validator("changes")
    @classmethod
    def _read_changes(cls, changes: tuple[dict[str, Any], ...], info: ValidationInfo) -> Any:
        read = []
        for change in changes:
            if fixed := [key for key in change if key in _FIXED]:
                if fixed[0] in ("intraday", "reserves"):
                    advice = "Give a venue a start and an end."
                else:
                    advice = "Compare two runs instead."
                raise InputError(f"{fixed[0]} cannot change during a run. {advice}")
            refuse_unknown_keys(change, ["start", *cls.model_fields])
            if "start" not in change:
                raise InputError("each change needs its first day. Add start = 2021-11-01.")
            read.append(change | {"start": read_day(change["start"])})
            if "settlement" in change:
                read[-1]["settlement"] = _settlement(change["settlement"], info)
        return tuple(sorted(read, key=lambda change: change["start"]))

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
            raise InputError(
                "its prices fall as the volume rises. Give prices that never decrease, "
                "because more upward regulation cannot be cheaper."
            )
        return points

    @model_validator(mode="after")
    def _need_one_impact(self) -> Self:
        by_auction = self.auction is not None and self.auction.balancing == "merit-order"
        if self.auction and self.balancing.clears:  # it replaces the auction's default
            by_auction = "balancing" in self.auction.model_fields_set
        impact_models = {
            "balancing": self.balancing.clears,
            "price_impact": self.price_impact,
            "ladder": self.ladder,
            "the auction's merit order": by_auction,
        }
        if len(used := [name for name, is_used in impact_models.items() if is_used]) > 1:
            raise InputError(f"{used[0]} and {used[1]} both move the price. Keep one of them.")
        if self.auction and self.interaction != "shared":
            raise InputError('an auction clears all agents together. Set interaction = "shared".')
        return self

    @model_validator(mode="after")
    def _fit_venues_and_netting(self) -> Self:
        names = [venue.name for venue in (*self.intraday, *self.reserves)]
        if duplicates := [name for name in names if names.count(name) > 1 or name == "day-ahead"]:
            raise InputError(f"two venues are called {duplicates[0]!r}. Give each its own name.")
        if self.auction and any(not venue.optional for venue in self.intraday):
            raise InputError(
                "intraday prices come from the data, and would not follow the prices that the "
                "auction makes. Leave out market.auction or market.intraday."
            )
        joining = [venue for venue in self.reserves if venue.joins_balancing]
        if joining and not (self.balancing.clears and self.interaction == "shared"):
            raise InputError(
                f"the offers at {joining[0].name!r} join the merit order of market.balancing, "
                'which clears all agents together. Give it offers, and set interaction = "shared".'
            )
        if self.auction and any(v.auction_columns or v not in joining for v in self.reserves):
            raise InputError(
                "reserve prices and volumes come from the data, and would not follow the prices "
                "that the auction makes. Leave out market.auction or market.reserves."
            )
        netted_s = duration_s(self.imbalance_period or self.period)
        period_s = duration_s(self.period)
        if netted_s < period_s:
            raise InputError(
                f"imbalance_period {self.imbalance_period} is shorter than the period. "
                f'Set period = "{self.imbalance_period}".'
            )
        return self

    @model_validator(mode="after")
    def _order_price_limits(self) -> Self:
        for kind in ("price", "imbalance_price"):
            floor = getattr(self, f"{kind}_floor")
            cap = getattr(self, f"{kind}_cap")
            if None not in (floor, cap) and floor >= cap:
                raise InputError(
                    f"{kind}_floor {floor:g} is not below {kind}_cap {cap:g}. "
                    "Lower the floor or raise the cap."
                )
        for _, price in self.auction.merit_order if self.auction else ():
            if not self.price_floor <= price <= self.price_cap:
                raise InputError(
                    f"the merit order's price {price:g} is outside {self.price_floor:g} to "
                    f"{self.price_cap:g}. Change it, or widen price_floor and price_cap."
                )
        if isinstance(self.settlement, NamedRule):
            _ = self.price_rules  # building the rule validates its arguments
        if self.changes:
            # Building the regimes reports an invalid change now, before the run starts.
            if len({rules.balancing.reliability for _, rules in self.regimes}) > 1:
                raise InputError("balancing.reliability cannot change during a run. Sweep it.")
            if len({rules.balancing.clears for _, rules in self.regimes}) > 1:
                raise InputError(
                    "the balancing market cannot start or stop clearing during a run. Give "
                    "market.balancing offers from the start, or compare two runs."
                )
        return self
