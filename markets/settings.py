"""The base class and field types for the tables of a scenario file.

Settings are validated once, when they are read, and are immutable afterwards. `validated` converts
pydantic's errors into an `InputError` that names the key and suggests a fix. `Market` and the
settings of the other packages build on this module.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from math import isfinite
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from markets.errors import InputError, quoted, suggest

MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86400
_SMALLEST_STEP = 1e-6
_LARGEST_RATE = 1e12
_UNIT_S = {"min": MINUTE_S, "m": MINUTE_S, "h": HOUR_S, "d": DAY_S}
_TYPE_NAME = re.compile(r"constrained-\w+|[\w-]+\[.*\]|bool|[A-Z][a-z]+Column")


class Settings(BaseModel):
    """An immutable scenario table. An unknown key is an error that suggests the closest key."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config["extra"] == "forbid":
            refuse_unknown_keys(given, cls.model_fields)
        return given

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_true_as_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            annotation = cls.model_fields[str(info.field_name)].annotation
            if annotation in (int, float, int | None, float | None):
                raise InputError(f"{str(value).lower()} is not a number. Give a number.")
        return value


_Model = TypeVar("_Model", bound=BaseModel)


def refuse_unknown_keys(given: Iterable[str], allowed: Iterable[str]) -> None:
    """Raise `InputError` for the first key in `given` that is not in `allowed`."""
    keys = list(allowed)
    for key in given:
        if key not in keys:
            raise InputError(f"unknown key {quoted(key)}. {suggest(str(key), keys)}")


def validated(model: type[_Model], given: Mapping[str, Any], folder: Path = Path()) -> _Model:
    """Return `model` built from the keys in `given`, or raise `InputError` for the first error.

    File names in the settings are relative to `folder`.
    """
    try:
        return model.model_validate(given, context=folder)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None


def _explain(error: Mapping[str, Any]) -> str:
    # pydantic adds the name of each type that a key may have, which means nothing to a user.
    places = [part for part in error["loc"] if not _TYPE_NAME.fullmatch(str(part))]
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in places)
    key = "".join(parts).lstrip(".")
    value = error["input"]
    match error["type"]:
        case "missing":
            return f"{key} is missing. Add it."
        case "value_error":
            cause = str(error["ctx"]["error"])
        case "literal_error":
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
            cause = f"unknown choice {quoted(value)}. {suggest(str(value), choices)}"
        case "list_type" | "tuple_type" if isinstance(value, Mapping):
            cause = f"this is a list of tables. Write [[{key}]], with double brackets."
        case "too_long":
            count = len(value)
            most = error["ctx"]["max_length"]
            cause = f"it has {count:,} entries, which is past the limit of {most:,}. Use fewer."
        case "model_type" | "dict_type":
            cause = (
                f"{quoted(value)} is not a table. Write keys and values, as in {{ key = value }}."
            )
        case _:
            wanted = error["msg"].replace("Input should", "It should").replace("tuple", "list")
            cause = f"{quoted(value)} does not fit. {wanted}."
    return f"{key}: {cause}" if key else cause


@cache
def duration_s(text: str) -> int:
    """Return the number of seconds in a duration such as '15min', '1h' or '2d'."""
    found = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(min|m|h|d)", text.strip().lower())
    if not found:
        raise InputError(f'{quoted(text)} is not a duration. Write it like "15min", "1h" or "2d".')
    return round(float(found[1]) * _UNIT_S[found[2]])


def duration_text(seconds: int) -> str:
    """Return a duration as text in the largest unit that divides it, such as '90min' or '2d'."""
    for unit in ("d", "h", "min"):
        if seconds >= _UNIT_S[unit] and seconds % _UNIT_S[unit] == 0:
            return f"{seconds // _UNIT_S[unit]}{unit}"
    return f"{seconds / MINUTE_S:g}min"


def read_day(value: object) -> date:
    """Return a delivery day parsed from a TOML date or from text such as '2024-01-31'."""
    if isinstance(value, datetime):
        value = value.date() if value.time() == datetime.min.time() else value
    try:
        day = date.fromisoformat(str(value)) if "-" in str(value) else None
    except ValueError:
        day = None
    if day is None or not 1971 <= day.year <= 2199:
        raise InputError(
            f"{quoted(str(value))} is not a day from 1971 to 2199. Write it like 2024-01-31."
        )
    return day


def read_day_or_word(value: object, today: date) -> date:
    """Return a day as `read_day` does, also accepting 'yesterday', 'today' and 'tomorrow'."""
    offset = {"yesterday": -1, "today": 0, "tomorrow": 1}.get(str(value).strip().lower())
    return read_day(value) if offset is None else today + timedelta(days=offset)


def column_name(text: str) -> str:
    """Return a column name in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s\-]+", "_", text.strip().lower())


def as_tuple(value: object) -> object:
    """Return a list or tuple unchanged, and wrap any other value in a tuple."""
    return value if isinstance(value, list | tuple) else (value,)


def read_points(value: Any, example: str) -> tuple[tuple[float, float], ...]:
    """Return two or more (x, y) pairs with strictly increasing x, or raise `InputError`.

    `example` shows the correct format in the error message.
    """
    try:
        points = tuple((float(x), float(y)) for x, y in value)
    except (TypeError, ValueError):
        points = ()
    if len(points) < 2 or not all(isfinite(x + y) for x, y in points):
        raise InputError(f"two or more pairs of numbers are needed. Write it like {example}.")
    for (earlier, _), (later, _) in pairwise(points):
        if later <= earlier:
            raise InputError(
                f"it is out of order: {later:g} follows {earlier:g}. "
                "Sort the pairs by their first number, with no repeats."
            )
    return points


def one_of(choices: Iterable[str]) -> Callable[[str], str]:
    """Return a validator that accepts only the names in `choices`."""

    def check(name: str) -> str:
        if name not in choices:
            raise InputError(f"unknown choice {quoted(name)}. {suggest(name, choices)}")
        return name

    return check


time_zones = cache(available_timezones)


def _time_zone(name: str) -> str:
    if name not in time_zones():
        suggestion = suggest(name, sorted(time_zones()))
        advice = (
            suggestion
            if suggestion.startswith("Did")
            else "Use a name such as 'Europe/Copenhagen'."
        )
        raise InputError(f"unknown time zone {quoted(name)}. {advice}")
    return name


def _duration(value: object) -> str:
    return duration_text(0 if str(value) == "0" else duration_s(str(value)))


def _refuse_tiny_step(size: float) -> float:
    if 0 < size < _SMALLEST_STEP:
        raise InputError(f"{size:g} is below the limit of 0.000001. Use 0 for no rounding.")
    return size


def _refuse_huge(value: float) -> float:
    if abs(value) > _LARGEST_RATE:
        raise InputError(f"{value:g} is past the limit of {_LARGEST_RATE:,.0f}. Check the value.")
    return value


def _local_time(value: object) -> time:
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not found:
        raise InputError(f'{quoted(str(value))} is not a local time of day. Write it like "12:00".')
    return time(int(found[1]), int(found[2]))


ColumnName = Annotated[str, AfterValidator(column_name)]
Day = Annotated[date, BeforeValidator(read_day)]
Duration = Annotated[str, BeforeValidator(_duration)]
LocalTime = Annotated[time, BeforeValidator(_local_time)]
Period = Annotated[Duration, AfterValidator(one_of(("15min", "30min", "1h")))]
#: A price, fee or factor. Its size is limited so that multiplying by a quantity cannot overflow.
Rate = Annotated[float, AfterValidator(_refuse_huge)]
#: A lot size or a price tick.
RoundingStep = Annotated[Rate, AfterValidator(_refuse_tiny_step)]
TimeZone = Annotated[str, AfterValidator(_time_zone)]
