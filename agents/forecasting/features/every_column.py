"""Default feature formulas, generated from the columns that the data has.

The production and price ensembles use these, so that users need not list any features.
"""

from collections.abc import Iterator

from agents.agent import Setup
from agents.forecasting.features.formulas import Parser
from markets.errors import InputError
from markets.imbalance.balancing import SCARCITY

_MOST_COLUMNS = 40
_MOST_SLOPES = 6
#: The positions in `every_feature` of the two features that models treat specially.
BASE_FORECAST = 0
LATEST_ERROR = 1


def base_forecast(setup: Setup) -> str:
    """Return the baseline's formula: the forecast if there is one, or last week's mean."""
    has_forecast = setup.known.get(setup.producer.forecast) == "day-ahead"
    return "forecast" if has_forecast else "mean(production, 7d)"


def every_feature(setup: Setup) -> list[str]:
    """Return formulas for the baseline forecast, its latest error, and the other columns."""
    base = base_forecast(setup)
    plant_columns = (setup.producer.forecast, setup.producer.production)
    error = "production - forecast" if base == "forecast" else "production"
    texts = [base, f"mean({error}, 2h)", f"hourly_mean({error}, 20d)", "mean(production, 2h)"]
    texts += [f"mean({error}, {span})" for span in ("12h", "3d", "20d")]
    if base == "forecast":
        texts += ["forecast^2", "mean(forecast, 1d)"]
        texts += [f"{f}(forecast, {h}h) - forecast" for f in ("lag", "lead") for h in (1, 2, 4, 8)]
    others = [name for name in setup.known if name not in (*plant_columns, SCARCITY)]
    others.sort(key=lambda name: setup.known[name] != "day-ahead")
    for number, name in enumerate(others[:_MOST_COLUMNS]):
        texts += filter(lambda text: _parses(text, setup), _formulas(name, number, setup))
    return texts


def _formulas(name: str, number: int, setup: Setup) -> Iterator[str]:
    """Yield the formulas for one column, chosen by its name and its publication time."""
    column = repr(name)
    matching_forecast = name.removesuffix("production") + "forecast"
    if "direction" in name and setup.known[name] == "day-ahead":
        yield from (f"sin({column})", f"cos({column})")
    elif setup.known[name] == "day-ahead":
        yield f"{column} + 0"
        if number < _MOST_SLOPES:
            yield from (f"{shift}({column}, 2h) - {column}" for shift in ("lag", "lead"))
    elif name == "day_ahead_price":
        yield f"mean({column}, 1d) - mean({column}, 14d)"
    elif name.endswith("_price"):
        yield f"mean({column} - day_ahead_price, 12h)"
    elif matching_forecast in setup.known:
        yield f"mean({column} - {matching_forecast!r}, 3h)"
    else:
        yield from (f"mean({column}, {span})" for span in ("3h", "2d"))


def _parses(text: str, setup: Setup) -> bool:
    """Return whether `text` is valid. It is not if a column's name reads as formula syntax."""
    try:
        Parser(setup).parse(text)
    except InputError:
        return False
    return True
