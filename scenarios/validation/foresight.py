"""Detection of look-ahead bias: columns that leak outcomes to the agents.

A column counts as public at gate closure because of its name or a `known` key, and either can be
wrong. So each such column is tested by linear regression against the outcomes. Given a reasonable
day-ahead forecast, other day-ahead columns typically explain a few per cent of its error variance,
while forecasts issued on the delivery day explain a third or more. No legitimate column explains
much of the imbalance spread (the imbalance price minus the day-ahead price).

`scenarios.study` treats these warnings as cautions, which the verdict repeats.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from agents.producer import Producer
from markets.arrays import Floats
from markets.imbalance.balancing import historical_spread
from markets.information import Archive
from markets.settings import HOUR_S
from markets.venues.moments import read_moment
from scenarios.schema import Scenario

_LEAST_PERIODS = 48
_MOST_ROWS = 20_000
_MOST_PLANTS = 20
#: With fewer days than this, a close fit is more likely by chance, so looser limits apply.
_LONG_DAYS = 20
#: The largest share of the remaining variance that a legitimate column may explain.
_MOST_SHARE = 0.3
_MOST_SHARE_OF_FEW_DAYS = 0.85
#: The same limit for a column of which the forecast is only a noisy copy.
_MOST_SHARE_OF_SOURCE = 0.7
#: A reasonable forecast leaves less than this share of production's variance unexplained.
_REASONABLE_RESIDUAL = 0.35
#: A column that leaves less than this share unexplained is too accurate to be a forecast.
_NEAR_EXACT_RESIDUAL = 0.01
_NEAR_EXACT_RESIDUAL_ON_FEW_DAYS = 0.001


def foresight_warnings(archive: Archive, producers: Iterable[Producer]) -> Iterator[str]:
    """Yield a warning for each column that predicts an outcome suspiciously well."""
    detector = _LeakDetector(archive, producers)
    for name, column in archive.columns.items():
        if column.timing == "day-ahead" and (finding := next(detector.findings(name), None)):
            yield (
                f"{name!r} is public at the gate, but {finding}, so agents that read it probably "
                "see the future. If it is published later, leave it out of `columns`, give its "
                f'`issued` times, or set known = {{ {name} = "outcome" }} under [[data]].'
            )
    for production, forecast in detector.plants:
        if _has_near_exact_updates(archive, production, forecast):
            yield (
                f"the latest issues of {forecast!r} before delivery predict {production!r} "
                "almost exactly, so agents that trade on them probably see the future. Check "
                "their `issued` times, and that the column is a forecast."
            )


def _has_near_exact_updates(archive: Archive, production: str, forecast: str) -> bool:
    """Return whether the last forecast updates before delivery are implausibly accurate.

    The benchmark is persistence: the production of one hour earlier. An update is implausible if
    its error is under a fifth of the benchmark's, which is 1/25 of the variance.
    """
    column = archive.columns.get(forecast)
    calendar = archive.calendar
    if column is None or column.issues is None:
        return False
    latest_mw = column.issues.as_of(np.arange(len(calendar)), calendar.start_s)
    real_mw = archive.columns[production].values
    earlier_mw = np.roll(real_mw, HOUR_S // calendar.period_s)
    rows = ~np.isnan(latest_mw + real_mw + earlier_mw) & (latest_mw != column.values)
    if rows.sum() < _LEAST_PERIODS or not np.ptp(real_mw[rows]):
        return False
    update_residual = _unexplained_share(real_mw[rows], [latest_mw[rows]])
    persistence_residual = _unexplained_share(real_mw[rows], [earlier_mw[rows]])
    return update_residual < min(_NEAR_EXACT_RESIDUAL, persistence_residual / 25)


def late_forecast_warnings(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each forecast that `use_at_gate` uses before it was issued."""
    gate = min(rules.gate_closure for _, rules in scenario.market.regimes)
    for source in scenario.data:
        if source.use_at_gate:
            clock, days_before, _ = read_moment(source.issued)
            if clock is None or (-days_before, clock) > (-1, gate):
                yield (
                    f"the day-ahead forecast is published at {source.issued}, after the gate at "
                    f"{gate:%H:%M}, but is used at the gate. Every strategy's imbalance is "
                    "smaller than it would have been. Use a forecast of your own to avoid that."
                )


class _LeakDetector:
    """Regressions of production, prices and the system imbalance on a column under test."""

    def __init__(self, archive: Archive, producers: Iterable[Producer]) -> None:
        self._data = archive.values
        self._long_periods = _LONG_DAYS * archive.calendar.periods_per_day
        self.plants = list(dict.fromkeys((p.production, p.forecast) for p in producers))
        self._spread = np.full(len(archive.calendar), np.nan)
        if not archive.market.auction:
            self._spread = historical_spread(archive).round(6)
        self._spread_rank = _ranks(self._spread)

    def findings(self, name: str) -> Iterator[str]:
        """Yield a phrase for each outcome that the column `name` predicts too well."""
        data = self._data
        column = data[name]
        for production, forecast in self.plants[:_MOST_PLANTS]:
            given = [data[forecast]] if forecast in data and forecast != name else []
            fit = self._fit(data[production], given, column)
            if (
                given
                and fit.unexplained_before < _REASONABLE_RESIDUAL
                and fit.explains_too_much
                and not self._is_source(data[production], given[0], column, fit)
            ):
                yield f"it explains {fit.share:.0%} of the error of {forecast!r}"
            elif fit.is_near_exact:
                yield f"it predicts {production!r} almost exactly"
        if "day_ahead_price" not in data:
            return
        price = data["day_ahead_price"]
        if self._fit(price, [], column).is_near_exact:
            yield "it predicts the day-ahead price almost exactly"
        # Test the ranks too, because a few spikes account for most of the spread's variance.
        for spread in (self._spread_rank, self._spread):
            if (fit := self._fit(spread, [price], column)).explains_too_much:
                yield f"it explains {fit.share:.0%} of the imbalance price's spread"
        if "system_imbalance" in data:
            fit = self._fit(data["system_imbalance"], [], column)
            if fit.explains_too_much:
                yield f"it explains {fit.share:.0%} of the system imbalance"

    def _is_source(self, real: Floats, forecast: Floats, column: Floats, fit: "_Fit") -> bool:
        """Return whether the forecast is just the column plus noise, as from a second vendor.

        Such a column improves on the forecast without being a leak. If the column is a later
        forecast, the difference between the two is new information and correlates with the column.
        If the difference is noise, it correlates with the forecast, and the forecast adds nothing
        to the column.
        """
        if fit.share > _MOST_SHARE_OF_SOURCE or self._fit(real, [column], forecast).share > 0.03:
            return False
        rows = ~np.isnan(forecast + column)
        difference = (forecast - column)[rows]
        return _unexplained_share(difference, [forecast[rows]]) < _unexplained_share(
            difference, [column[rows]]
        )

    def _fit(self, target: Floats, given: list[Floats], column: Floats) -> "_Fit":
        """Regress `target` on the `given` series, first without `column` and then with it."""
        rows = np.flatnonzero(~np.isnan(target + column + sum(given)))
        has_many_days = len(rows) >= self._long_periods
        if len(rows) < _LEAST_PERIODS or not np.ptp(target[rows]):
            return _Fit(1, 1, has_many_days)
        # Thin out long series. An odd step samples all four quarters of the hour.
        rows = rows[:: len(rows) // _MOST_ROWS * 2 + 1]
        features = [values[rows] for values in (*given, column)]
        return _Fit(
            _unexplained_share(target[rows], features[:-1]),
            _unexplained_share(target[rows], features),
            has_many_days,
        )


class _Fit(NamedTuple):
    """The unexplained share of the target's variance, before and after adding the column."""

    unexplained_before: float
    unexplained_after: float
    has_many_days: bool

    @property
    def share(self) -> float:
        """The share of the previously unexplained variance that the column explains."""
        if self.unexplained_before > 1e-12:
            return 1 - self.unexplained_after / self.unexplained_before
        return 0.0

    @property
    def explains_too_much(self) -> bool:
        return self.share > (_MOST_SHARE if self.has_many_days else _MOST_SHARE_OF_FEW_DAYS)

    @property
    def is_near_exact(self) -> bool:
        limit = _NEAR_EXACT_RESIDUAL if self.has_many_days else _NEAR_EXACT_RESIDUAL_ON_FEW_DAYS
        return self.unexplained_after < limit and self.explains_too_much


def _unexplained_share(target: Floats, features: list[Floats]) -> float:
    """Return 1 - R² of a least-squares fit with an intercept."""
    design = np.column_stack([np.ones(len(target)), *features])
    residual = target - design @ np.linalg.lstsq(design, target)[0]
    return float(residual.var() / target.var())


def _ranks(values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rank(), dtype=float)
