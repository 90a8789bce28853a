"""Warnings about common mistakes in data that was read without errors.

These checks compare columns with each other to find time shifts, swapped columns, wrong signs, and
forecasts that are biased or copied from production. `odd_values` checks individual values, and
`foresight` looks for other leaks of future information.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from agents.producer import Producer
from markets.arrays import Floats
from markets.imbalance.price_rules import BALANCING_PRICES, SIDES
from markets.information import Archive
from markets.settings import HOUR_S, duration_text

_LEAST_PERIODS = 48
_MOST_PLANTS = 50
_FURTHEST_SHIFT_H = 3
_SHIFT_DAYS = 20
#: A time shift is reported if it reduces the forecast's residual error by more than this share.
_SHIFT_GAIN = 0.015
#: The largest plausible ratio between the mean forecast and the mean production, either way round.
_MOST_BIAS = 1.3
_MOST_BIAS_ON_FEW_DAYS = 1.6
_LEAST_BIAS_DAYS = 0.9
_WRONG_CORRELATION = 0.1


def plausibility_warnings(archive: Archive, producers: Iterable[Producer]) -> Iterator[str]:
    """Yield warnings about columns that look shifted, swapped, biased, copied or negated."""
    data = archive.values
    pairs = list(dict.fromkeys((p.production, p.forecast) for p in producers))
    for production, forecast in pairs[:_MOST_PLANTS]:
        if forecast in data:
            copy_warnings = _copied(data, production, forecast)
            yield from copy_warnings or _shifted(archive, production, forecast)
            yield from _biased(archive, production, forecast)
    for high, low in SIDES:
        if high in data and low in data:
            below = (data[high] < data[low]).sum()
            above = (data[high] > data[low]).sum()
            if below > max(2 * above, _LEAST_PERIODS):
                yield f"{high} is mostly below {low}, so the two seem swapped. Check `columns`."
    if "day_ahead_price" not in data:
        return
    prices = [data[name] for name in BALANCING_PRICES if name in data] or [data["day_ahead_price"]]
    spread = np.nansum(np.array(prices) - data["day_ahead_price"], axis=0)
    for name, sign, meaning in (
        ("system_imbalance", 1, "a surplus, which lowers the price"),
        ("net_regulation_volume", -1, "upward, which raises the price"),
    ):
        if name in data and sign * _correlation(data[name], np.sign(spread)) > _WRONG_CORRELATION:
            yield (
                f"{name} seems to have the wrong sign: positive must be {meaning}. "
                f"Set factors = {{ {name} = -1 }} under [[data]]."
            )


def _correlation(one: Floats, other: Floats) -> float:
    """Return the correlation where both series have values, or 0 if there is too little data."""
    known = ~np.isnan(one + other)
    if known.sum() < _LEAST_PERIODS or not np.ptp(one[known]) or not np.ptp(other[known]):
        return 0.0
    return float(np.corrcoef(one[known], other[known])[0, 1])


def _copied(data: dict[str, Floats], production: str, forecast: str) -> list[str]:
    """Return a warning if the forecast is nearly identical to production, or an empty list."""
    real = data[production]
    expected = data[forecast]
    # At zero and at full output, even a real forecast often matches exactly.
    is_partial_load = (real > 0) & (real < np.nanmax(real, initial=0)) & ~np.isnan(expected)
    is_equal = (
        is_partial_load.sum() >= _LEAST_PERIODS and (real == expected)[is_partial_load].mean() > 0.5
    )
    if is_equal or _correlation(real, expected) > 0.9995:
        return [
            f"{forecast} is almost a copy of {production}, "
            "so agents see the future. Check `columns`."
        ]
    return []


def _biased(archive: Archive, production: str, forecast: str) -> Iterator[str]:
    """Warn if the mean forecast is far from the mean production."""
    real, expected = (archive.columns[name].values for name in (production, forecast))
    known = ~np.isnan(real + expected)
    days = known.sum() / archive.calendar.periods_per_day
    if days < _LEAST_BIAS_DAYS:
        return
    real_mw = real[known].mean()
    expected_mw = expected[known].mean()
    most_ratio = _MOST_BIAS if days >= _SHIFT_DAYS else _MOST_BIAS_ON_FEW_DAYS
    if max(real_mw, expected_mw) > most_ratio * max(min(real_mw, expected_mw), 0):
        yield (
            f"{forecast} averages {expected_mw:,.4g} MW, but {production} averages {real_mw:,.4g} "
            "MW. Strategies that learn would gain from that bias alone. Check that the two cover "
            "the same farms, in the same unit."
        )


def _shifted(archive: Archive, production: str, forecast: str) -> Iterator[str]:
    """Warn if the forecast fits production better when shifted by a few hours.

    Summer and winter are also tested separately, because a mistake about daylight saving time
    affects only part of the year.
    """
    calendar = archive.calendar
    real, expected = (archive.columns[name].values for name in (production, forecast))
    month = calendar.start_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    is_summer = (month >= 4) & (month <= 10)
    per_hour = HOUR_S // calendar.period_s
    shifts_h = range(-_FURTHEST_SHIFT_H, _FURTHEST_SHIFT_H + 1)
    moved = np.array([np.roll(expected, hours * per_hour) for hours in shifts_h])
    known = ~np.isnan(real + moved.sum(axis=0))
    for when, chosen in (
        ("", known),
        (" in summer", known & is_summer),
        (" in winter", known & ~is_summer),
    ):
        if chosen.sum() >= _SHIFT_DAYS * calendar.periods_per_day:
            unexplained = np.array([1 - _correlation(real[chosen], m[chosen]) ** 2 for m in moved])
            best = int(unexplained.argmin())
            if unexplained[best] < (1 - _SHIFT_GAIN) ** 2 * unexplained[_FURTHEST_SHIFT_H]:
                hours = shifts_h[best]
                yield (
                    f"{forecast} fits {production} better{when} when moved "
                    f"{duration_text(abs(hours) * HOUR_S)} {'later' if hours > 0 else 'earlier'}. "
                    "Check each file's timezone and time_label."
                )
                return
