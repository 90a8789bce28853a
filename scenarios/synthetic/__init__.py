"""A seeded synthetic market, calibrated to West Denmark, for runs without data files.

`wind` generates production and forecasts, `prices` and `reserves` the market's columns, and `noise`
the random series behind them. The result has the same form as tables read from files.
docs/methods/synthetic.md gives the calibration figures.

The data has no pattern for a strategy to exploit: each forecast is the expected production given
its provider's signal, and the balancing spread is symmetric around zero.
"""

from datetime import timedelta

import numpy as np

from markets.arrays import Floats
from markets.calendar import Calendar
from scenarios.readers.table import Table
from scenarios.schema import Scenario, Synthetic
from scenarios.synthetic.noise import Noise
from scenarios.synthetic.prices import market_prices
from scenarios.synthetic.wind import Weather

_LABEL = "synthetic market"


def synthetic_tables(scenario: Scenario, settings: Synthetic) -> list[Table]:
    """Generate the data for the scenario's days and for `settings.history_days` before them.

    The first table has outcomes and prices, and the second the daily forecast issues. If the market
    has intraday venues, a third table has hourly forecast updates.
    """
    first_day = scenario.start - timedelta(days=settings.history_days)
    calendar = Calendar(scenario.market, first_day, scenario.end)
    noise = Noise(scenario.seed, calendar)
    weather = Weather(noise, calendar, settings)
    outcomes = weather.outcomes()
    issued_s, period, forecasts = weather.vintages()
    outcomes |= weather.farms()
    expected_load = weather.consensus_load()
    error_load = outcomes["production"] / settings.capacity - expected_load
    outcomes |= market_prices(noise, calendar, scenario.market, settings, expected_load, error_load)

    def rounded(columns: dict[str, Floats]) -> dict[str, Floats]:
        return {name: values.round(6) for name, values in columns.items()}

    length_s = np.full(len(period), calendar.period_s)
    tables = [
        Table(_LABEL, calendar.start_s, length_s[: len(calendar)], None, rounded(outcomes)),
        Table(_LABEL, calendar.start_s[period], length_s, issued_s, rounded(forecasts)),
    ]
    if scenario.market.intraday:
        issued_s, period, update_mw = weather.updates()
        length_s = np.full(len(period), calendar.period_s)
        tables.append(
            Table(
                _LABEL,
                calendar.start_s[period],
                length_s,
                issued_s,
                rounded({"forecast": update_mw}),
            )
        )
    return tables
