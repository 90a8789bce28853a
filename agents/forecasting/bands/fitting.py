"""Fitting an energy band to one provider's forecasts, and evaluating it on other days.

This module turns data and settings into a `BandProblem`, which `agents.models.band_search` solves.
Power is a load factor within 0..1, with a row for each day and a column for each period.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from agents.forecasting.sharing import shared_fit
from agents.models import band_search
from agents.models.band import TOLERANCE, Answer, BandProblem, solve_by_mip
from agents.models.solver import NoSolutionError
from agents.options import Method
from markets.arrays import Bools, Floats, Ints, Times, nan_mean
from markets.errors import InputError, counted, listing

Share = Annotated[float, Field(ge=0, le=1)]
Regular = Annotated[float, Field(gt=0, le=1)]

LEAST_DAYS = 10
_LEVELS = 3
_MIP_LIMIT_S = 600.0  # at the default effort; an agent's refit uses less effort and gets 24 s


@dataclass(kw_only=True)
class BandSettings:
    """The settings shared by the `band` strategy and `windbid bands`."""

    #: Fits the lower and the upper widths separately.
    asymmetric: bool = False
    #: Fits separate bands for days of low, medium and high forecast `"level"`, or by `"season"`.
    groups: Literal["none", "level", "season"] = "none"
    #: Interpolates the widths linearly between points that are this many hours apart.
    smooth_hours: Annotated[float, Field(ge=0)] = 0.0
    #: Adds the last measured error to the forecast, fading to zero over this many hours.
    blend_hours: Annotated[float, Field(ge=0)] = 0.0
    #: The share of anomalous days that a combination of providers aims for.
    target_anomalous: Annotated[float, Field(gt=0, le=1)] = 0.1
    #: The width that a combination aims for, as a share of capacity.
    target_width: Annotated[float, Field(gt=0, le=1)] = 0.2
    #: Scales the band on held-out days, to meet the target share of anomalous days on new data.
    calibrate: bool = False
    #: After the search, tries to prove that the band is the narrowest possible.
    prove: bool = True
    #: `"mip"` continues with a mixed-integer program if the band is not proved optimal. Its default
    #: time limit is 600 seconds, or 24 in an agent.
    method: Method = "exact"
    #: The time limit for each band, in seconds. Without one, results are the same on any machine.
    time_limit_s: Annotated[float, Field(gt=0)] | None = None

    def promised_share(self, regular: float | None) -> float:
        """Return the target share of anomalous days, which is 1 − `regular`.

        A combination of providers has no single λ. Pass None to get `target_anomalous`.
        """
        return self.target_anomalous if regular is None else round(1 - regular, 9)


class BandDays(NamedTuple):
    """One provider's forecasts and the actual production, by day and period, with the dates."""

    forecast: Floats
    production: Floats
    dates: Times

    def take(self, rows: slice | Bools) -> "BandDays":
        """Return the days selected by `rows`."""
        return BandDays._make(part[rows] for part in self)


@dataclass(frozen=True)
class Band:
    """A fitted band.

    Parameters
    ----------
    widths
        Widths relative to the forecast, by group, side (lower, upper) and period.
    level_edges
        The daily mean forecasts that separate the groups, if days are grouped by level.
    answer
        The solver's result.
    atypical
        The indices of the training days that the band does not cover.
    """

    widths: Floats
    level_edges: Floats | None
    answer: Answer
    atypical: Ints

    def edges(self, forecast: Floats, dates: Times, slots: Ints | None = None) -> Floats:
        """Return the band around `forecast`, by side (lower, upper), day and period.

        For a 23- or 25-hour day, `slots` gives the index of the width to use in each period.
        """
        widths = self.widths[_group(forecast, dates, self.level_edges, len(self.widths))]
        if slots is not None:
            widths = widths[..., slots]
        return np.clip([forecast * (1 - widths[:, 0]), forecast * (1 + widths[:, 1])], 0, 1)


def fit_band(
    days: BandDays,
    theta: float,
    regular: float,
    settings: BandSettings,
    period_hours: float,
    work: int = band_search.WORK,
) -> Band:
    """Return the narrowest band that the solver finds for these training days.

    Raises `InputError` if no band can cover enough days.

    Parameters
    ----------
    theta
        θ, the energy that a regular day may have outside the band, over capacity × horizon.
    regular
        λ, the minimum share of days that must be regular.
    work
        The search effort, as in `band_search.solve_band`.
    """
    level_edges = None
    if settings.groups == "level":
        level_edges = np.quantile(days.forecast.mean(axis=1), np.arange(1, _LEVELS) / _LEVELS)
    count = {"none": 1, "level": _LEVELS, "season": 4}[settings.groups]
    group = _group(days.forecast, days.dates, level_edges, count)
    # A group with too few days to learn from borrows the band of the largest.
    sizes = np.bincount(group, minlength=count)
    stand_in = np.where(sizes >= LEAST_DAYS, np.arange(count), sizes.argmax())
    used, stand_in = np.unique(stand_in, return_inverse=True)
    problem = _problem(days, stand_in[group], theta, settings, period_hours)
    regular_days = math.ceil(round(regular * len(group), 9))
    _require_feasible(problem, days, regular_days)

    if settings.time_limit_s:  # the answer then depends on the clock too
        answer = band_search.solve_band(
            problem, regular_days, work, settings.time_limit_s, settings.prove
        )
    else:
        terms = [getattr(problem, field.name) for field in fields(problem)]
        answer = _narrowest_band(terms, regular_days, work, settings.prove)
    if settings.method == "mip" and not answer.is_optimal:
        limit_s = settings.time_limit_s or _MIP_LIMIT_S * (work / band_search.WORK) ** 2
        answer = _continue_by_mip(problem, regular_days, limit_s, answer)
    widths = (problem.basis @ answer.unknowns).reshape(len(used), -1, days.forecast.shape[1])
    atypical = np.flatnonzero(problem.excess(answer.unknowns) > TOLERANCE)
    return Band(widths[stand_in][:, [0, -1]], level_edges, answer, atypical)


@shared_fit
def _narrowest_band(terms: list[Any], regular_days: int, work: int, prove: bool) -> Answer:
    return band_search.solve_band(BandProblem(*terms), regular_days, work, np.inf, prove)


def off_band(edges: Floats, production: Floats) -> Floats:
    """Return each day's energy outside the band, over capacity × horizon.

    This is equation 1 of Risso and Guerberoff (2021).
    """
    outside = np.maximum(edges[0] - production, 0) + np.maximum(production - edges[1], 0)
    return np.asarray(outside.mean(axis=-1))


def is_anomalous(edges: Floats, production: Floats, theta: float) -> Bools:
    """Return a mask of the days whose `off_band` energy exceeds `theta`."""
    return off_band(edges, production) > theta + TOLERANCE


def _group(forecast: Floats, dates: Times, level_edges: Floats | None, count: int) -> Ints:
    """Return each day's group number, by forecast level or by season."""
    if level_edges is not None:
        return level_edges.searchsorted(np.nan_to_num(nan_mean(forecast)))
    season = (dates.astype("datetime64[M]").astype(int) + 1) % 12 // 3  # from December
    return np.asarray(season % count)


def _problem(
    days: BandDays, group: Ints, theta: float, settings: BandSettings, period_hours: float
) -> BandProblem:
    forecast, production, _ = days
    periods = forecast.shape[1]
    sides = 1 + settings.asymmetric
    groups = group.max() + 1
    side = (production > forecast) * settings.asymmetric
    slot = (group[:, None] * sides + side) * periods + np.arange(periods)
    mean_load = np.array([production[group == g].sum(axis=0) for g in range(groups)]) / len(group)
    slot_cost = np.repeat(mean_load, sides, axis=0).ravel() / sides
    # Smooth widths are straight lines between knots.
    step = max(settings.smooth_hours / period_hours, 1)
    knots = np.linspace(0, periods - 1, math.ceil((periods - 1) / step) + 1)
    lines = np.array([np.interp(np.arange(periods), knots, unit) for unit in np.eye(len(knots))]).T
    basis = np.kron(np.eye(groups * sides), lines.round(12))
    return BandProblem(forecast, np.abs(production - forecast), slot, basis, slot_cost, theta)


def _require_feasible(problem: BandProblem, days: BandDays, regular_days: int) -> None:
    """Raise `InputError` if fewer than `regular_days` days can be covered by any band."""
    possible = int((~problem.hopeless).sum())
    if possible < regular_days:
        most = math.floor(1000 * possible / len(days.dates)) / 1000
        names = np.datetime_as_string(days.dates[problem.hopeless], "D").tolist()
        advice = f"Lower regular to {most:g}, or raise theta." if most else "Raise theta."
        raise InputError(
            f"no band can cover {counted(len(names), 'day')}, as a relative band has no width "
            f"where the forecast is zero: {listing(names)}. {advice}"
        )


def _continue_by_mip(
    problem: BandProblem, regular_days: int, time_limit_s: float, start: Answer
) -> Answer:
    """Try to improve `start` and its bound with the mixed-integer program."""
    with suppress(NoSolutionError):
        found = solve_by_mip(problem, regular_days, time_limit_s, start=start)
        holds = (problem.excess(found.unknowns) <= TOLERANCE).sum() >= regular_days
        best = found if holds and found.objective < start.objective else start
        bound = min(max(found.bound, start.bound), best.objective)
        return Answer(best.unknowns, best.objective, bound, bound >= best.objective * (1 - 1e-6))
    return start
