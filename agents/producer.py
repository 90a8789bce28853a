"""The plant that an agent bids for, and which columns of the data are its own."""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from markets.assets import Farm
from markets.errors import InputError, suggest
from markets.information import TIMING_TEXT, Timing
from markets.settings import ColumnName, Settings, as_tuple, column_name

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


class Producer(Settings):
    """The `[producer]` table, after an agent's own keys are laid over it."""

    capacity: float = Field(gt=0)
    data_capacity: float | None = Field(None, gt=0)
    production: ColumnName = "production"
    forecast: ColumnName = "forecast"
    scaled_columns: Annotated[tuple[ColumnName, ...], BeforeValidator(as_tuple)] | None = None
    curtail: bool = False
    group: str | None = None
    intraday: Literal["none", "follow", "adaptive"] | None = None

    @property
    def scale(self) -> float:
        """The factor from the plant in the data to this one."""
        return self.capacity / (self.data_capacity or self.capacity)

    @property
    def farm(self) -> Farm:
        """The plant as an asset."""
        return Farm(self.capacity, self.production, self.forecast, self.scale)

    def scale_of(self, column: str) -> float:
        """The factor from a column of the data to this plant's size; 1 for others' columns."""
        return self.scale if self.data_capacity and self.owns(column) else 1.0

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
                "Add a "
                "[[data]] table with an earlier issue of it, or correct `issued` or gate_closure."
            )
        if timings[source] != "day-ahead":
            raise InputError(
                f"{source!r} is known only {TIMING_TEXT[timings[source]]}, so a bid cannot use "
                "its values for the delivery day. Use a forecast instead or, if it is one, "
                f'declare known = {{ {source} = "day-ahead" }} under [[data]].'
            )
        return source
