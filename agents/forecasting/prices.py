"""Tomorrow's prices."""

import numpy as np

from agents.forecasting.formulas import nan_mean
from agents.gate import Gate
from markets.arrays import Floats
from markets.settlement import Balancing


def known_prices(gate: Gate) -> tuple[Floats, Floats, Floats]:
    """The true day-ahead, long and short prices, for an agent that looks ahead."""
    balancing = Balancing(gate.market, gate.columns)
    data = {column: gate.actual(column) for column in balancing.columns}
    return data["day_ahead_price"], *balancing.historical_prices(data)


def mean_prices(gate: Gate, days: int = 50) -> tuple[Floats, Floats, Floats]:
    """The day-ahead, long and short prices' means at each time of day."""
    balancing = Balancing(gate.market, gate.columns)
    data = {column: gate.history(column, days) for column in balancing.columns}
    is_same_time = gate.local_hours[:, None] == gate._calendar.local_hour[gate._past(days)]
    day_ahead = nan_mean(np.where(is_same_time, data["day_ahead_price"], np.nan))
    long, short = (
        day_ahead + nan_mean(np.where(is_same_time, price - data["day_ahead_price"], np.nan))
        for price in balancing.historical_prices(data)
    )
    return day_ahead, long, short
