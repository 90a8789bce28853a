"""Types of the scenario keys that several strategies share, with their allowed values."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from markets.settings import as_tuple

DayCount = Annotated[int, Field(ge=1, le=20_000)]
FeatureTexts = Annotated[tuple[str, ...], BeforeValidator(as_tuple), Field(max_length=200)]
PriceModelName = Literal["previous-day", "day-mean", "mean-50", "linear", "rbfn", "ensemble"]
ProductionModelName = Literal["quantiles", "errors", "arma", "regression", "ensemble"]
PriceTarget = Literal["spread", "level"]
Method = Literal["exact", "mip"]
