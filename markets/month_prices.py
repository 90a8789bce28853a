"""The monthly reference price of a contract for difference (CfD), and its estimate.

Settlement uses `month_prices`, which is known only when the month has ended. Bids, curtailment and
activation prices use `expected_month_prices`, which reads only the days before delivery.
"""

from datetime import timedelta

import numpy as np

from markets.arrays import Floats, nan_mean, values_at
from markets.calendar import Calendar

_ESTIMATE_DAYS = 30


def month_prices(day_ahead_price: Floats, calendar: Calendar, periods: slice) -> Floats:
    """Return the time-weighted mean day-ahead price of the local month of each of `periods`.

    The mean covers the periods of the month that are in the calendar and have a price.

    Parameters
    ----------
    day_ahead_price
        The price of every period of the calendar, per MWh.
    calendar
        The run's days and periods.
    periods
        The periods for which to return a value.
    """
    day_of = calendar.day_of[periods]
    prices = np.empty(len(day_of))
    for day in np.unique(day_of).tolist():
        first_date = calendar.date_of(day).replace(day=1)
        next_first_date = (first_date + timedelta(days=31)).replace(day=1)
        month = range(calendar.day_number(first_date), calendar.day_number(next_first_date))
        prices[day_of == day] = _mean_price(day_ahead_price, calendar, month)
    return prices


def expected_month_prices(day_ahead_price: Floats, calendar: Calendar, periods: slice) -> Floats:
    """Return the mean day-ahead price of the 30 days before the delivery day of each of `periods`.

    Those prices are published before the day-ahead gate closes, so all decisions about one day use
    the same estimate. It is NaN if those days have no price. The parameters are as for
    `month_prices`, but `day_ahead_price` may end at the last published period.
    """
    day_of = calendar.day_of[periods]
    prices = np.empty(len(day_of))
    for day in np.unique(day_of).tolist():
        recent = range(day - _ESTIMATE_DAYS, day)
        prices[day_of == day] = _mean_price(day_ahead_price, calendar, recent)
    return prices


def closes_month(calendar: Calendar, day: int) -> bool:
    """Return whether day number `day` is the last of its month, or the last of the calendar."""
    return day + 1 == calendar.day_count or calendar.date_of(day + 1).day == 1


def _mean_price(day_ahead_price: Floats, calendar: Calendar, days: range) -> float:
    first, stop = calendar.day_bounds.take([days.start, days.stop], mode="clip").tolist()
    return float(nan_mean(values_at(day_ahead_price, slice(first, stop))))
