"""The `[producer]` table of a scenario: the plant that an agent bids for.

`Producer` holds the plant's farms, battery and trading policies. It also maps the names
'production' and 'forecast' to columns of the data, and decides which columns are scaled to the
plant's capacity. `agents.gate` uses that mapping whenever an agent reads a column.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from markets.arrays import Floats
from markets.assets.battery import Battery
from markets.assets.wind import Farm
from markets.availability import Availability, Outage
from markets.errors import InputError, suggest
from markets.information import TIMING_TEXT, Timing
from markets.settings import ColumnName, Rate, Settings, as_tuple, column_name, validated
from markets.support import Support

# These words mark a column such as `forecast_wind_speed` as something other than the plant's MW.
_OTHER_QUANTITY = re.compile(
    r"price|spread|cost|speed|gust|direction|temperature|humidity|pressure|precipitation"
    r"|radiation|irradiance|density|cloud|demand|consumption|imbalance|solar"
    r"|(?<![a-z])(load|pv|temp|rain|dir|ws|wd|spot|gas|eur|gbp|dkk|nok|sek|usd)(?![a-z])"
)


def is_forecast_of(forecast: str, column: str) -> bool:
    """Return whether `column` is named like a quantile or another provider of `forecast`."""
    # `forecast`, `forecast_b` and so on are different providers' forecasts for the same plant.
    stem = "forecast" if forecast.split("_")[0] == "forecast" else forecast
    if column != stem and not column.startswith(stem + "_"):
        return False
    prefix = forecast if column.startswith(forecast) else stem
    return not _OTHER_QUANTITY.search(column.removeprefix(prefix))


def quantile_percents(forecast: str, columns: Iterable[str]) -> dict[str, str]:
    """Return the forecast's quantile columns with their levels, as in `{"forecast_q05": "05"}`."""
    pattern = re.compile(re.escape(forecast) + r"_q(\d+(?:\.\d+)?)")
    return {column: found[1] for column in columns if (found := pattern.fullmatch(column))}


_MOST_FARMS = 200
_Value = TypeVar("_Value")
MinPrice = float | Literal["auto"] | None


class FarmEntry(Settings):
    """A `[[producer.farms]]` table: one farm of a portfolio.

    `support`, `min_price` and `available_share` default to the producer's values.
    """

    #: The farm's name in the results.
    name: str = Field(pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,100}$")
    #: The farm's installed capacity, in MW.
    capacity: float = Field(gt=0)
    #: The capacity of the plant that the data describes, in MW. If set, the farm's columns are
    #: scaled from this to `capacity`.
    data_capacity: float | None = Field(None, gt=0)
    #: The name of the farm's production column.
    production: ColumnName = "production"
    #: The name of the farm's forecast column.
    forecast: ColumnName = "forecast"
    #: The farm's support scheme.
    support: Support | None = None
    #: The day-ahead price below which this farm stops. `"auto"` derives it from the support scheme.
    min_price: MinPrice = None
    #: The name of a column with the share of this farm's capacity that can run, from 0 to 1.
    available_share: ColumnName | None = None
    #: The outages of this farm, which add to the producer's.
    outages: tuple[Outage, ...] | None = None


class Reserves(Settings):
    """The `reserves` table: how an agent offers capacity at the market's reserve venues."""

    #: How offers are sized: `"share"`, `"quantile"`, `"adaptive"` or `"none"`. The default is the
    #: agent's `offer_reserve` method if it has one, and otherwise `"quantile"`.
    policy: Literal["share", "quantile", "adaptive", "none"] | None = None
    #: For the `"share"` policy: the share to offer of the mean forecast over the product, or of a
    #: battery's power.
    share: float = Field(0.5, ge=0, le=1)
    #: The required share of accepted periods without a shortfall. The results compare every policy
    #: with this target.
    availability: float = Field(0.9, gt=0, lt=1)
    #: The lowest capacity price to accept, per MW and hour. At a pay-as-bid venue this is the offer
    #: price, and if you leave it out, the price is chosen from recent results.
    capacity_price: Rate = 0.0
    #: The price of activated energy, per MWh. The default is the break-even price, given the farm's
    #: support or the battery's wear.
    energy_price: Rate | None = None


class PassiveBalancing(Settings):
    """The `passive_balancing` table: how a plant responds to the published system imbalance."""

    #: The plant responds only to a system imbalance larger than this, in MW, in either direction.
    threshold_mw: float = Field(0.0, ge=0)
    #: The share of the whole published imbalance that the plant tries to offset. 0 turns passive
    #: balancing off.
    share: float = Field(0.1, ge=0, le=1)
    #: The share of a battery's energy capacity that its day-ahead schedule leaves free for
    #: responses. It does not apply while the battery has reserves accepted or on offer.
    energy_share: float = Field(0.0, ge=0, le=1)


class _Farms(Settings):
    farms: tuple[FarmEntry, ...] = Field(max_length=_MOST_FARMS)


class Producer(Settings):
    """The `[producer]` table: the plant that an agent bids for.

    Each agent may override any of these keys.
    """

    #: The farm's installed capacity in MW, which is also its largest bid. Leave it out if you list
    #: `farms`, if the plant is only a battery, or to use the size of the synthetic farm.
    capacity: float = Field(ge=0)
    #: The capacity of the plant that the data describes, in MW. Production and its forecasts are
    #: scaled from this to `capacity`.
    data_capacity: float | None = Field(None, gt=0)
    #: The name of the production column. `{n}` is replaced by the agent's number in the scenario.
    production: ColumnName = "production"
    #: The name of the forecast column. `{n}` is replaced as in `production`.
    forecast: ColumnName = "forecast"
    #: The columns to scale in addition to production and the forecast. The default is every column
    #: that starts with the forecast's name, such as `forecast_q05`, except those that name another
    #: quantity, such as `forecast_price`.
    scaled_columns: Annotated[tuple[ColumnName, ...], BeforeValidator(as_tuple)] | None = None
    #: Whether to curtail output when delivering it is expected to lose money.
    curtail: bool = False
    #: The name of a balancing group. Agents in the same group are settled on their net imbalance,
    #: as under one balance responsible party (BRP).
    group: str | None = None
    #: The trading policy at intraday venues. The default is `"adaptive"` for the `adaptive`
    #: strategy, and `"none"` for the others.
    intraday: Literal["none", "follow", "adaptive"] | None = None
    #: The farms of a portfolio that one agent bids for.
    farms: tuple[FarmEntry, ...] = Field((), max_length=_MOST_FARMS)
    #: A support scheme that replaces the market's for this producer.
    support: Support | None = None
    #: The day-ahead price below which the farm offers nothing and stops. `"auto"` derives it from
    #: the support scheme.
    min_price: MinPrice = None
    #: A battery behind the same meter.
    battery: Battery | None = None
    #: The battery's dispatch policy. The default is `"adaptive"` for the `adaptive` strategy, and
    #: `"schedule"` for the others.
    dispatch: Literal["firm", "schedule", "adaptive"] | None = None
    #: The grid connection's limit on both export and import, in MW. The farms are curtailed to stay
    #: within it.
    grid_limit_mw: float | None = Field(None, gt=0)
    #: The largest allowed difference between the wind's position and the agent's latest forecast,
    #: as a share of capacity. Orders are clipped to it. 0 allows no deliberate imbalance.
    max_open_position: float | None = Field(None, ge=0, le=1)
    #: The settings for offers at reserve venues.
    reserves: Reserves | None = None
    #: Makes the battery and the farms deviate from their position in real time, against the latest
    #: published system imbalance, if its imbalance price would have paid for that.
    passive_balancing: PassiveBalancing | None = None
    #: The name of a column with the share of the wind capacity that can run, from 0 to 1. It
    #: multiplies the forecasts, and caps bids and reserve offers. A blank means fully available.
    #: If the plant is only a battery, it applies to the battery.
    available_share: ColumnName | None = None
    #: A list of `{ start, end, mw, issued }`. Each lowers the available share by `mw` over the
    #: capacity. A portfolio's farms share it in proportion to their capacities.
    outages: tuple[Outage, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_size_from_farms(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or not given.get("farms"):
            return given
        farms = validated(_Farms, {"farms": given["farms"]}).farms
        names = [farm.name for farm in farms]
        if duplicates := [name for name in names if names.count(name) > 1 or name == "battery"]:
            raise InputError(
                f"two assets are called {duplicates[0]!r}. Give each farm its own name."
            )
        capacity = sum(farm.capacity for farm in farms)
        if given.get("capacity", capacity) != capacity:
            raise InputError(
                f"its farms add up to {capacity:g} MW. Leave out the producer's own capacity."
            )
        if len(farms) == 1:  # nothing to add up, so the producer uses the farm's columns
            data_keys = farms[0].model_dump(include={"data_capacity", "production", "forecast"})
        else:
            data_keys = {"data_capacity": None}
        return {**given, "capacity": capacity, **data_keys}

    @model_validator(mode="after")
    def _need_an_asset(self) -> Self:
        if not self.capacity and not self.battery:
            raise InputError("capacity is 0, and there is no battery. Give it one or the other.")
        if self.battery and self.grid_limit_mw:
            self.battery.require_reachable_end(self.grid_limit_mw)
        return self

    @model_validator(mode="after")
    def _check_outages(self) -> Self:
        size_mw = self.capacity or (self.battery.power_mw if self.battery else 0.0)
        plants = [(self.outages, size_mw), *((farm.outages, farm.capacity) for farm in self.farms)]
        for outages, capacity_mw in plants:
            for outage in outages or ():
                if outage.mw > capacity_mw:
                    raise InputError(
                        f"outages: {outage.mw:g} MW is more than the capacity of {capacity_mw:g} "
                        "MW. Give the MW that are out."
                    )
        return self

    @property
    def has_wind_outages(self) -> bool:
        """Whether any farm has an `available_share` or `outages`."""
        if self.available_share or self.outages:
            return self.capacity > 0
        return any(farm.available_share or farm.outages for farm in self.farms)

    @property
    def availability(self) -> Availability | None:
        """The availability of a plant that is one farm, or None if it is always available."""
        if not (self.available_share or self.outages):
            return None
        return Availability(self.available_share, self.outages or (), self.capacity)

    @property
    def battery_availability(self) -> Availability | None:
        """The battery's availability, or None if there is none or it is always available."""
        if not self.battery:
            return None
        source = self.battery.available_share
        outages: tuple[Outage, ...] = ()
        if not self.capacity:
            source = source or self.available_share
            outages = self.outages or ()
        return Availability(source, outages, self.battery.power_mw) if source or outages else None

    @property
    def responds(self) -> bool:
        """Whether passive balancing is turned on."""
        return self.passive_balancing is not None and self.passive_balancing.share > 0

    @property
    def is_sum(self) -> bool:
        """Whether the plant's columns are sums over its farms: it has several farms, or none."""
        return len(self.farms) > 1 or not self.capacity

    @property
    def is_plain(self) -> bool:
        """Whether the plant is one farm without `support`, `min_price`, battery or grid limit."""
        extras = self.support, self.min_price, self.battery, self.grid_limit_mw
        return not self.farms and all(extra is None for extra in extras)

    @property
    def parts(self) -> dict[str, "Producer"]:
        """Each farm as a separate `Producer`, by name."""
        shared: dict[str, Any] = {"support": self.support, "min_price": self.min_price}
        shared |= {"available_share": self.available_share}
        if not self.farms:
            return {"farm": self} if self.capacity else {}
        return {
            farm.name: validated(
                Producer,
                shared
                | {k: v for k, v in farm if v is not None and k != "name"}
                | {"outages": self._outages_of(farm)},
            )
            for farm in self.farms
        }

    def _outages_of(self, farm: FarmEntry) -> tuple[Outage, ...] | None:
        """Return a farm's own outages, and its part of the producer's."""
        parts = (
            outage.model_copy(update={"mw": outage.mw / self.capacity * farm.capacity})
            for outage in self.outages or ()
        )
        return (*(farm.outages or ()), *parts) or None

    @property
    def position_limits_mw(self) -> tuple[float, float]:
        """The lowest and highest allowed net position, in MW. Purchases are negative."""
        power_mw = self.battery.power_mw if self.battery else 0.0
        limit_mw = self.grid_limit_mw or np.inf
        return -min(power_mw, limit_mw), min(self.capacity + power_mw, limit_mw)

    def offer_limits_mw(self, wind_limits_mw: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """Return the lowest and highest day-ahead offer for the whole plant, in MW.

        `wind_limits_mw` holds the same limits for the wind alone, by period. The battery's power
        widens them. If a farm has a `min_price`, the wind's lower limit is zero, so that the farm
        can stop.
        """
        low_mw, high_mw = wind_limits_mw
        if any(farm.min_price is not None for farm in self.parts.values()):
            low_mw = np.zeros_like(low_mw)
        power_mw = self.battery.power_mw if self.battery else 0
        limits_mw = self.position_limits_mw
        return (low_mw - power_mw).clip(*limits_mw), (high_mw + power_mw).clip(*limits_mw)

    @property
    def scale(self) -> float:
        """The ratio of `capacity` to `data_capacity`, or 1 if the data is not scaled."""
        return self.capacity / self.data_capacity if self.data_capacity else 1.0

    @property
    def farm_assets(self) -> list[Farm]:
        """The plant's farms as `Farm` assets."""
        return [
            Farm(
                name,
                farm.capacity,
                farm.production,
                farm.forecast,
                farm.scale,
                farm.support,
                plan.column if (plan := farm.availability) else None,
            )
            for name, farm in self.parts.items()
        ]

    def readable(
        self, columns: Mapping[str, _Value], sums: Collection[str]
    ) -> Mapping[str, _Value]:
        """Return `columns` without the `sums` that were computed for other agents' portfolios."""
        if not sums:
            return columns
        plant_columns = (self.production, self.forecast)
        return {
            name: value
            for name, value in columns.items()
            if name in plant_columns or name not in sums
        }

    def scale_of(self, column: str) -> float:
        """Return the factor that scales a column to this plant's size, or 1 for other columns."""
        is_resized = self.data_capacity not in (None, self.capacity)
        return self.scale if is_resized and self.owns(column) else 1.0

    def owns(self, column: str) -> bool:
        """Return whether a column belongs to this plant, and so is scaled to its capacity.

        The production and forecast columns always do. Another column does if it is in
        `scaled_columns` or, without that key, if its name marks it as a variant of the forecast.
        """
        if column in (self.production, self.forecast):
            return True
        if self.scaled_columns is not None:
            return column in self.scaled_columns
        return is_forecast_of(self.forecast, column)

    def source(self, column: str) -> str:
        """Return the column's name in the data, resolving 'production' and 'forecast'."""
        if column == "production":
            return self.production
        return self.forecast if column == "forecast" else column

    def find(self, column: str, available: Collection[str]) -> str:
        """Return the column's name in the data, ignoring case. Raise `InputError` if missing."""
        source = self.source(column)
        if source not in available:
            source = self.source(column_name(column))
        if source not in available:
            raise InputError(
                f"the data has no column {source!r}. {suggest(source, available)} "
                "To rename a file's column, use `columns` under [[data]]."
            )
        return source

    def find_forecast(self, column: str, timings: Mapping[str, Timing]) -> str:
        """Return the name that `find` returns, for a column that a day-ahead bid may use.

        Raises `InputError` if the column is published after the day-ahead gate closure.
        """
        source = self.find(column, timings)
        if timings[source] == "intraday":
            raise InputError(
                f"{source!r} is issued only after the day-ahead gate, so a bid cannot use it. "
                "Add a [[data]] table with an earlier issue of it, or correct `issued` or "
                "gate_closure."
            )
        if timings[source] != "day-ahead":
            raise InputError(
                f"{source!r} is known only {TIMING_TEXT[timings[source]]}, so a bid cannot use "
                "its values for the delivery day. Use a forecast instead or, if it is one, "
                f'declare known = {{ {source} = "day-ahead" }} under [[data]].'
            )
        return source
