"""Guesses of what a column holds, based only on its values.

`data_tables` falls back on this module when `headings` does not recognise a file's headings, for
example because they are in another language. The user is asked to confirm every guess.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from markets.arrays import Floats

_LEAST_ROWS = 20
_MOST_SERIES = 40
_TRACKING_CORRELATION = 0.7  # above this, one series may be a forecast of the other


class Series(NamedTuple):
    """A column's values in time order, with each row's local hour and a hint from the unit."""

    values: Floats
    local_hours: Floats
    #: True for a price, False for a power or an energy, and None if the file does not say.
    is_price: bool | None


def proposals(
    series: Mapping[str, Series], known: Mapping[str, Floats]
) -> dict[str, tuple[str, str]]:
    """Return a (heading, reason) pair for each windbid column that the values suggest.

    Parameters
    ----------
    series
        The columns whose headings were not recognised, by heading.
    known
        The columns already mapped from any file, by windbid's name and at the same times.
    """
    usable = {
        h: s
        for h, s in list(series.items())[:_MOST_SERIES]
        if len(np.unique(s.values[~np.isnan(s.values)])) >= _LEAST_ROWS // 2
    }
    winds = {heading: column.values for heading, column in usable.items() if _is_like_wind(column)}
    found = dict(_wind(winds, known))
    taken = {heading for heading, _ in found.values()}
    prices = {h: s.values for h, s in usable.items() if h not in taken and s.is_price}
    prices = prices or {
        h: s.values
        for h, s in usable.items()
        if h not in taken and s.is_price is None and _is_like_price(s.values)
    }
    return found | dict(_prices(prices, known))


def _wind(
    winds: dict[str, Floats], known: Mapping[str, Floats]
) -> Iterator[tuple[str, tuple[str, str]]]:
    """Yield guesses for production and forecast. The smoother of a pair is the forecast."""
    for name, other in (("production", "forecast"), ("forecast", "production")):
        if name not in known and other in known:
            followers = [h for h in winds if _follows(winds[h], known[other])]
            if followers:
                best = max(followers, key=lambda h: _correlation(winds[h], known[other]))
                yield name, (best, f"it tracks {other}")
    if known.keys() & {"production", "forecast"} or not winds:
        return
    pairs = [pair for pair in combinations(winds, 2) if _follows(*(winds[h] for h in pair))]
    if not pairs:
        most_variable = max(winds, key=lambda h: _relative_variation(winds[h]))
        yield "production", (most_variable, "it varies as wind power does")
        return
    pair = max(pairs, key=lambda pair: _correlation(*(winds[h] for h in pair)))
    smooth, rough = sorted(pair, key=lambda heading: _roughness(winds[heading]))
    yield "production", (rough, f"it varies as wind power does, and {smooth!r} tracks it")
    yield "forecast", (smooth, f"it tracks {rough!r}, and is smoother")


def _prices(
    prices: dict[str, Floats], known: Mapping[str, Floats]
) -> Iterator[tuple[str, tuple[str, str]]]:
    """Yield guesses for the day-ahead price, and for balancing prices by their spread to it."""
    day_ahead = known.get("day_ahead_price")
    if day_ahead is None and prices:
        heading = min(prices, key=lambda heading: _roughness(prices[heading]))
        day_ahead = prices.pop(heading)
        yield "day_ahead_price", (heading, "it is the smoothest series that looks like a price")
    if day_ahead is None:
        return
    found: dict[str, tuple[str, str]] = {}
    for heading, values in prices.items():
        spread = (values - day_ahead)[~np.isnan(values - day_ahead)]
        if (
            len(spread) < _LEAST_ROWS
            or not spread.any()
            or np.median(np.abs(spread)) > np.nanmean(np.abs(values))
        ):
            continue
        if (spread >= 0).mean() > 0.97:
            found.setdefault("up_price", (heading, "it is never below the day-ahead price"))
        elif (spread <= 0).mean() > 0.97:
            found.setdefault("down_price", (heading, "it is never above the day-ahead price"))
        else:
            found.setdefault("imbalance_price", (heading, "it swings around the day-ahead price"))
    yield from ((name, guess) for name, guess in found.items() if name not in known)


def _is_like_wind(series: Series) -> bool:
    """Return whether a series is hardly negative, often far below its peak, and active at night."""
    values = series.values
    low, high = np.nanquantile(values, [0.1, 0.99])
    # Be more lenient if the unit says that the column is a power or an energy.
    highest_low_share = 0.5 if series.is_price is False else 0.3
    if series.is_price or np.nanmin(values) < -0.05 * high or low > highest_low_share * high:
        return False
    by_night = values[(series.local_hours < 4) | (series.local_hours >= 22)]
    return not np.isfinite(by_night).any() or bool(np.nanmean(by_night) > 0.3 * np.nanmean(values))


def _is_like_price(values: Floats) -> bool:
    return bool(
        5 < np.nanmedian(values) < 3000
        and _relative_variation(values) > 0.1
        and _correlation(values[1:], values[:-1]) < 0.9999
    )


def _follows(one: Floats, other: Floats) -> bool:
    """Return whether two series are strongly correlated and similar in size, but not copies."""
    both = ~np.isnan(one + other)
    return _TRACKING_CORRELATION < _correlation(one, other) < 0.9999 and bool(
        0.7 < one[both].sum() / other[both].sum() < 1.4
    )


def _correlation(one: Floats, other: Floats) -> float:
    both = ~np.isnan(one + other)
    if both.sum() < _LEAST_ROWS or not np.ptp(one[both]) or not np.ptp(other[both]):
        return 0.0
    return float(np.corrcoef(one[both], other[both])[0, 1])


def _roughness(values: Floats) -> float:
    """Return the mean squared change from one row to the next."""
    return float(np.nanmean(np.diff(values) ** 2))


def _relative_variation(values: Floats) -> float:
    return float(np.nanstd(values) / np.nanmean(np.abs(values)))
