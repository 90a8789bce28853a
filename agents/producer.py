"""The plant that an agent bids for, and which columns of the data are its own."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from markets.arrays import Floats
from markets.assets.battery import Battery
from markets.assets.wind import Farm
from markets.errors import InputError, suggest
from markets.information import TIMING_TEXT, Timing
from markets.settings import ColumnName, Rate, Settings, as_tuple, column_name, validated
from markets.support import Support

# In a name such as `forecast_wind_speed`, these words say that it is not the plant's MW.
_OTHER_QUANTITY = re.compile(
    r"price|spread|cost|speed|gust|direction|temperature|humidity|pressure|precipitation"
    r"|radiation|irradiance|density|cloud|demand|consumption|imbalance|solar"
    r"|(?<![a-z])(load|pv|temp|rain|dir|ws|wd|spot|gas|eur|gbp|dkk|nok|sek|usd)(?![a-z])"
)


def is_forecast_of(forecast: str, column: str) -> bool:
    """Whether the column's name makes it a quantile or another provider of the forecast."""
    # `forecast`, `forecast_b` and so on are providers for one and the same plant.
    stem = "forecast" if forecast.split("_")[0] == "forecast" else forecast
    if column != stem and not column.startswith(stem + "_"):
        return False
    own = forecast if column.startswith(forecast) else stem
    return not _OTHER_QUANTITY.search(column.removeprefix(own))


def quantile_percents(forecast: str, columns: Iterable[str]) -> dict[str, str]:
    """The forecast's quantile columns, each with its per cent as the name writes it."""
    pattern = re.compile(re.escape(forecast) + r"_q(\d+(?:\.\d+)?)")
    return {column: found[1] for column in columns if (found := pattern.fullmatch(column))}


_MOST_FARMS = 200
_Value = TypeVar("_Value")
MinPrice = float | Literal["auto"] | None


class FarmEntry(Settings):
    """A `[[producer.farms]]` table. Its support and lowest price default to the producer's."""

    #: The farm's name in the results.
    name: str = Field(pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,100}$")
    #: Its size in MW.
    capacity: float = Field(gt=0)
    #: The MW of the plant in its columns, if they are to be scaled.
    data_capacity: float | None = Field(None, gt=0)
    #: The column of its production.
    production: ColumnName = "production"
    #: The column of its forecast.
    forecast: ColumnName = "forecast"
    #: Its own support scheme.
    support: Support | None = None
    #: The day-ahead price below which this farm stops, or `"auto"`.
    min_price: MinPrice = None


class Reserves(Settings):
    """The `reserves` table: what an agent offers at the market's reserve venues."""

    #: `"share"`, `"quantile"`, `"adaptive"` or `"none"`. By default the agent's own
    #: `offer_reserve` decides, if it has one, and otherwise `"quantile"`.
    policy: Literal["share", "quantile", "adaptive", "none"] | None = None
    #: For `"share"`: that share of the product's mean forecast, or of a battery's power.
    share: float = Field(0.5, ge=0, le=1)
    #: The share of accepted periods in which nothing may be missing. Every policy is judged by it.
    availability: float = Field(0.9, gt=0, lt=1)
    #: The least capacity price that it accepts, per MW and hour. At a pay-as-bid venue this is
    #: its offer price. If you leave it out there, the price is chosen from recent results.
    capacity_price: Rate = 0.0
    #: The price of its activated energy. By default it is that at which activation just pays,
    #: given its support or wear.
    energy_price: Rate | None = None


class _Farms(Settings):
    farms: tuple[FarmEntry, ...] = Field(max_length=_MOST_FARMS)


class Producer(Settings):
    """The `[producer]` table: the plant that an agent bids for. Any agent may set its own keys."""

    #: The farm's size in MW, which is its largest bid. Leave it out with `farms`, with a battery
    #: alone, or to take the size of the synthetic farm.
    capacity: float = Field(ge=0)
    #: The MW of the plant in the data. Production and its forecasts are scaled from this to
    #: `capacity`.
    data_capacity: float | None = Field(None, gt=0)
    #: The column of its production. `{n}` stands for the agent's number in the scenario.
    production: ColumnName = "production"
    #: The column of its forecast. `{n}` works here too.
    forecast: ColumnName = "forecast"
    #: The columns to scale beside production and the forecast. By default they are those that start
    #: with the forecast's name, such as `forecast_q05`, unless they name another quantity, such as
    #: `forecast_price`.
    scaled_columns: Annotated[tuple[ColumnName, ...], BeforeValidator(as_tuple)] | None = None
    #: Holds back power when delivering it is expected to lose money.
    curtail: bool = False
    #: Agents with the same group are settled on their net imbalance.
    group: str | None = None
    #: Its policy at intraday venues. By default the `adaptive` strategy has `"adaptive"`, and the
    #: others have `"none"`.
    intraday: Literal["none", "follow", "adaptive"] | None = None
    #: Several farms that one agent bids for.
    farms: tuple[FarmEntry, ...] = Field((), max_length=_MOST_FARMS)
    #: Its own support scheme, in place of the market's.
    support: Support | None = None
    #: Below this day-ahead price it offers nothing and stops. `"auto"` works the price out from its
    #: support.
    min_price: MinPrice = None
    #: A battery behind the same meter.
    battery: Battery | None = None
    #: How the battery is run. By default the `adaptive` strategy has `"adaptive"`, and the others
    #: have `"schedule"`.
    dispatch: Literal["firm", "schedule", "adaptive"] | None = None
    #: Caps the meter in both directions. The farms are held back to keep it.
    grid_limit_mw: float | None = Field(None, gt=0)
    #: No order may take the wind's position further than this share of capacity from the agent's
    #: own latest forecast. 0 means no deliberate imbalance.
    max_open_position: float | None = Field(None, ge=0, le=1)
    #: What it offers at reserve venues.
    reserves: Reserves | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_size_from_farms(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or not given.get("farms"):
            return given
        farms = validated(_Farms, {"farms": given["farms"]}).farms
        names = [farm.name for farm in farms]
        if twice := [name for name in names if names.count(name) > 1 or name == "battery"]:
            raise InputError(f"two assets are called {twice[0]!r}. Give each farm its own name.")
        capacity = sum(farm.capacity for farm in farms)
        if given.get("capacity", capacity) != capacity:
            raise InputError(
                f"its farms add up to {capacity:g} MW. Leave out the producer's own capacity."
            )
        # One farm needs no sum, so its columns are the producer's.
        own = farms[0].model_dump(include={"data_capacity", "production", "forecast"})
        return {
            **given,
            "capacity": capacity,
            **(own if len(farms) == 1 else {"data_capacity": None}),
        }

    @model_validator(mode="after")
    def _need_an_asset(self) -> Self:
        if not self.capacity and not self.battery:
            raise InputError("capacity is 0, and there is no battery. Give it one or the other.")
        if self.battery and self.grid_limit_mw:
            self.battery.require_reachable_end(self.grid_limit_mw)
        return self

    @property
    def is_sum(self) -> bool:
        """Whether its columns are made by adding up those of several farms, or of none."""
        return len(self.farms) > 1 or not self.capacity

    @property
    def is_plain(self) -> bool:
        """Whether it is one farm on the market's terms, with nothing else behind its meter."""
        extras = self.support, self.min_price, self.battery, self.grid_limit_mw
        return not self.farms and all(extra is None for extra in extras)

    @property
    def parts(self) -> dict[str, "Producer"]:
        """Each farm by name, as a producer of its own."""
        shared = {"support": self.support, "min_price": self.min_price}
        if not self.farms:
            return {"farm": self} if self.capacity else {}
        return {
            farm.name: validated(
                Producer, shared | {k: v for k, v in farm if v is not None and k != "name"}
            )
            for farm in self.farms
        }

    @property
    def position_limits_mw(self) -> tuple[float, float]:
        """The most that the account may have bought, as a negative, and sold."""
        power_mw = self.battery.power_mw if self.battery else 0.0
        limit_mw = self.grid_limit_mw or np.inf
        return -min(power_mw, limit_mw), min(self.capacity + power_mw, limit_mw)

    def offer_limits_mw(self, wind_limits_mw: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """The limits on its day-ahead offer, from its wind's. A farm that stops is let off."""
        low_mw, high_mw = wind_limits_mw
        if any(farm.min_price is not None for farm in self.parts.values()):
            low_mw = np.zeros_like(low_mw)
        power_mw, limits_mw = self.battery.power_mw if self.battery else 0, self.position_limits_mw
        return (low_mw - power_mw).clip(*limits_mw), (high_mw + power_mw).clip(*limits_mw)

    @property
    def scale(self) -> float:
        """The factor from the plant in the data to this one."""
        return self.capacity / self.data_capacity if self.data_capacity else 1.0

    @property
    def farm_assets(self) -> list[Farm]:
        """Each of its farms as an asset."""
        return [
            Farm(name, farm.capacity, farm.production, farm.forecast, farm.scale, farm.support)
            for name, farm in self.parts.items()
        ]

    def readable(
        self, columns: Mapping[str, _Value], sums: Collection[str]
    ) -> Mapping[str, _Value]:
        """The columns without the `sums` that were made for other agents' portfolios."""
        if not sums:
            return columns
        own = (self.production, self.forecast)
        return {name: value for name, value in columns.items() if name in own or name not in sums}

    def scale_of(self, column: str) -> float:
        """The factor from a column of the data to this plant's size; 1 for others' columns."""
        is_resized = self.data_capacity not in (None, self.capacity)
        return self.scale if is_resized and self.owns(column) else 1.0

    def owns(self, column: str) -> bool:
        """Whether the column is this plant's production or a forecast of it."""
        if column in (self.production, self.forecast):
            return True
        if self.scaled_columns is not None:
            return column in self.scaled_columns
        return is_forecast_of(self.forecast, column)

    def source(self, column: str) -> str:
        """The data's name for `column`: 'production' and 'forecast' mean this plant's."""
        if column == "production":
            return self.production
        return self.forecast if column == "forecast" else column

    def find(self, column: str, available: Collection[str]) -> str:
        """Like `source`, in any letter case, and an error if the data lacks it."""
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
        """Like `find`, and an error unless the column is known at the day-ahead gate."""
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
