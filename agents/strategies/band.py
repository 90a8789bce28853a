"""The `band` strategy, which bids from an optimal energy band around the forecast.

The band is the narrowest one that contains production, up to a tolerance, on a given share of past
days. It is fitted in `agents.forecasting.bands`, following Risso and Guerberoff (2021),
doi:10.3390/app11115137.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from agents.agent import Agent, Bid, Setup
from agents.forecasting.bands.calibration import conformal_scale, scaled, stage_ends
from agents.forecasting.bands.combination import MOST_PROVIDERS, Combination
from agents.forecasting.bands.fitting import (
    LEAST_DAYS,
    BandDays,
    BandSettings,
    Regular,
    Share,
)
from agents.forecasting.bands.providers import ProviderBands, take_days
from agents.forecasting.catalog import price_model
from agents.forecasting.prices.costs import mean_costs
from agents.forecasting.prices.model import expected_costs
from agents.forecasting.production.psf import blended
from agents.forecasting.schedule import Schedule
from agents.gate import Gate
from agents.models.band_bid import best_bids_mw, best_bids_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import DayCount, PriceModelName, PriceTarget
from markets.arrays import Floats, Ints
from markets.errors import InputError
from markets.settings import ColumnName, as_tuple
from markets.venues.offers import product_means

_SOLVER_EFFORT = 40_000  # a refit inside a simulation gets a fifth of the solver's usual effort
_COST_DAYS = 365


@dataclass(kw_only=True)
class BandAgent(BandSettings, Agent):
    """Bids the point in an optimal energy band that minimises the worst-case opportunity loss."""

    #: Whether to prove that the band is the narrowest. This doubles the fitting time and seldom
    #: changes the band.
    prove: bool = False
    #: A day is anomalous if its energy outside the band is more than this share of the capacity.
    theta: Share = 0.035
    #: The share of training days that must be regular (not anomalous). Given a list, one value is
    #: chosen on held-out days.
    regular: Annotated[
        tuple[Regular, ...], BeforeValidator(as_tuple), Field(min_length=1, max_length=10)
    ] = (0.9,)
    #: Up to six forecast columns, whose bands are combined.
    providers: Annotated[
        tuple[ColumnName, ...],
        BeforeValidator(as_tuple),
        Field(min_length=1, max_length=MOST_PROVIDERS),
    ] = ("forecast",)
    #: `"minimax"` bids the point with the smallest worst-case loss. `"lower"`, `"centre"` and
    #: `"upper"` bid that line of the band.
    rule: Literal["minimax", "lower", "centre", "upper"] = "minimax"
    #: The length of the training window, in days. With fewer than ten complete days, or no feasible
    #: band, the agent uses the fallback bid.
    window_days: Annotated[DayCount, Field(ge=2 * LEAST_DAYS)] = 180
    #: The number of days between refits.
    refit_days: DayCount = 30
    #: A price model that forecasts the imbalance costs. By default, the last year's mean costs are
    #: used.
    price_model: PriceModelName | None = None
    #: Whether the price model forecasts the imbalance price's `"level"`, or its `"spread"` from
    #: the day-ahead price.
    target: PriceTarget = "spread"

    bids_at_full_availability = True

    def prepare(self, setup: Setup) -> None:
        self.providers = tuple(dict.fromkeys(self.providers))
        for provider in self.providers:
            setup.require_forecast(provider)
        self._prices = self.price_model and price_model(self.price_model, setup, self.target)
        self._is_combined = len(self.providers) * len(self.regular) > 1
        self._last_fitted_day = np.datetime64("NaT", "D")
        self._refits = Schedule(self.refit_days)
        self._bands: ProviderBands | None = None

    def bid(self, gate: Gate) -> Bid:
        if self._refits.is_due(gate.day_number):
            self._fit(gate)
        bid_mw = np.full(gate.periods, np.nan)
        if not self._bands:
            return Bid(bid_mw, fallback=np.isnan(bid_mw))
        periods = np.arange(gate.delivery.start, gate.delivery.stop)[None]
        loads = {name: self._days(gate, name, periods) for name in self.providers}
        slots = (gate.local_hours / gate.market.period_hours).round().astype(int)
        edges = self._combination.edges(self._bands.edges(loads, slots))[:, 0]
        centre = self._bands.centre(self._combination, loads)[0]
        promised = self.promised_share(None if self._is_combined else self.regular[0])
        if self.calibrate:
            edges = scaled(edges, centre, self._scale(gate, self._bands, promised))
        lower_mw, upper_mw, centre_mw = np.array([*edges, centre]) * gate.capacity_mw
        band = {"lower_mw": lower_mw, "centre_mw": centre_mw, "upper_mw": upper_mw}
        gate.record("bands", time=gate.times, **band, theta=self.theta, promised=promised)
        if self.rule != "minimax":
            bid_mw = band[f"{self.rule}_mw"]
        else:
            by_period = np.column_stack([lower_mw, upper_mw, *self._costs(gate)])
            inputs = product_means(by_period, gate.market.product_periods).T
            known = ~np.isnan(inputs).any(axis=0)
            solve = best_bids_mw if self.method == "exact" else best_bids_mw_by_mip
            with suppress(NoSolutionError):
                bid_mw[known] = solve(*inputs[:, known])
        return Bid(bid_mw, forecast_mw=centre_mw, fallback=np.isnan(bid_mw))

    def _costs(self, gate: Gate) -> Floats:
        """Return the expected costs of a surplus and of a shortfall, by side and period."""
        if not self._prices:
            return mean_costs(gate, _COST_DAYS, least=-np.inf)
        return expected_costs(gate, self._prices.forecast(gate))

    def _days(self, gate: Gate, provider: str, periods: Ints) -> BandDays:
        """Return whole days as load factors, blending in the last error known at each gate."""
        calendar = gate.calendar
        everything = slice(0, gate.delivery.stop)
        forecast, real = (
            gate.read(c, everything) / gate.capacity_mw for c in (provider, "production")
        )
        days = calendar.day_of[periods[:, :1]]
        last = np.maximum(gate.known_periods("outcome", days) - 1, 0)
        lead_h = (periods - last).astype(float) * gate.market.period_hours
        error = np.where(gate.known_periods("outcome", days) > 0, real[last] - forecast[last], 0)
        blended_forecast = blended(forecast[periods], error, lead_h, self.blend_hours)
        load = np.clip([blended_forecast, real[periods]], 0, 1)
        dates = np.datetime64(calendar.first_day) + days[:, 0].astype("timedelta64[D]")
        return BandDays(load[0], load[1], dates)

    def _complete_days(self, gate: Gate) -> tuple[dict[str, BandDays], int]:
        """Return the window's complete days by provider, and the number of days with gaps."""
        periods = gate.calendar.whole_days(gate.past(self.window_days))
        loads = {name: self._days(gate, name, periods) for name in self.providers}
        kept = ~np.isnan(
            np.sum([days.forecast + days.production for days in loads.values()], axis=(0, 2))
        )
        return take_days(loads, kept), int((~kept).sum())

    def _scale(self, gate: Gate, bands: ProviderBands, promised: float) -> float:
        """Return the conformal factor that scales the band to its target coverage.

        It is computed on all days in the window that the fit has not used, so it changes daily.
        """
        loads, _ = self._complete_days(gate)
        loads = take_days(loads, loads[self.providers[0]].dates > self._last_fitted_day)
        edges = self._combination.edges(bands.edges(loads))
        centre = bands.centre(self._combination, loads)
        production = loads[self.providers[0]].production
        scale = conformal_scale(edges, centre, production, self.theta, promised)
        gate.record(
            "band_scales", scale=scale.factor, days=len(centre), keeps_promise=scale.keeps_promise
        )
        return scale.factor

    def _fit(self, gate: Gate) -> None:
        """Fit and record the bands, unless the window has too few complete days."""
        loads, incomplete = self._complete_days(gate)
        dates = loads[self.providers[0]].dates
        hours = gate.market.period_hours
        split, seen = stage_ends(len(dates), self._is_combined, self.calibrate)
        if split < LEAST_DAYS:
            return
        self._refits.done(gate.day_number)
        self._last_fitted_day = dates[seen - 1]
        try:
            self._bands = ProviderBands(
                take_days(loads, slice(split)),
                self.theta,
                self.regular,
                self,
                hours,
                _SOLVER_EFFORT,
            )
        except (InputError, NoSolutionError):  # no band covers enough days: use the fallback bid
            self._bands = None
            return
        self._combination = Combination(np.ones(1), (0,), np.nan, np.nan, True)
        if self._is_combined:
            self._combination = self._bands.combination(take_days(loads, slice(split, seen)))
        pairs = zip(self._bands.bands.values(), self._combination.choices, strict=True)
        answers = [bands[choice].answer for bands, choice in pairs]
        gate.record(
            "band_fits",
            provider=self.providers,
            weight=self._combination.weights,
            regular=np.take(self.regular, self._combination.choices),
            objective=[answer.objective for answer in answers],
            bound=[answer.bound for answer in answers],
            days=split,
            incomplete_days=incomplete,
            meets_targets=self._combination.meets_targets,
        )
