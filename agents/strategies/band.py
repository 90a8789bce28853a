"""Bids from optimal energy bands.

From Risso and Guerberoff (2021), doi:10.3390/app11115137.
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

_WORK = 40_000  # a refit inside a simulation gets a fifth of the solver's usual effort
_COST_DAYS = 365


@dataclass(kw_only=True)
class BandAgent(BandSettings, Agent):
    """Bids the point of an optimal energy band whose worst opportunity loss is least."""

    #: Proves that the band is the narrowest. That doubles the time of a fit, and seldom changes the
    #: band.
    prove: bool = False
    #: A day is anomalous if its energy outside the band is more than this share of the capacity.
    theta: Share = 0.035
    #: The share of the training days that the band must hold. With a list, held-out days choose
    #: one.
    regular: Annotated[
        tuple[Regular, ...], BeforeValidator(as_tuple), Field(min_length=1, max_length=10)
    ] = (0.9,)
    #: Up to six forecast columns, whose bands are combined.
    providers: Annotated[
        tuple[ColumnName, ...],
        BeforeValidator(as_tuple),
        Field(min_length=1, max_length=MOST_PROVIDERS),
    ] = ("forecast",)
    #: `"minimax"` bids the point whose worst loss is least. The others bid that line of the band.
    rule: Literal["minimax", "lower", "centre", "upper"] = "minimax"
    #: The days that it trains on. With under ten complete days, or no possible band, it falls back.
    window_days: Annotated[DayCount, Field(ge=2 * LEAST_DAYS)] = 180
    #: The days between fits.
    refit_days: DayCount = 30
    #: Takes the costs from this price forecast, in place of the last year's means.
    price_model: PriceModelName | None = None
    #: Whether that model forecasts the price's `"level"`, or its `"spread"` from the day-ahead
    #: price.
    target: PriceTarget = "spread"

    def prepare(self, setup: Setup) -> None:
        self.providers = tuple(dict.fromkeys(self.providers))
        for provider in self.providers:
            setup.require_forecast(provider)
        self._prices = self.price_model and price_model(self.price_model, setup, self.target)
        self._is_combined = len(self.providers) * len(self.regular) > 1
        self._last_seen = np.datetime64("NaT", "D")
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
        edges = self._mix.edges(self._bands.edges(loads, slots))[:, 0]
        centre = self._bands.centre(self._mix, loads)[0]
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
        if not self._prices:
            return mean_costs(gate, _COST_DAYS, least=-np.inf)
        return expected_costs(gate, self._prices.forecast(gate))

    def _days(self, gate: Gate, provider: str, periods: Ints) -> BandDays:
        """Whole days as load factors, each blended with the last error known at its own gate."""
        calendar, everything = gate.calendar, slice(0, gate.delivery.stop)
        forecast, real = (
            gate.read(c, everything) / gate.capacity_mw for c in (provider, "production")
        )
        days = calendar.day_of[periods[:, :1]]
        last = np.maximum(gate.known_periods("outcome", days) - 1, 0)
        lead_h = (periods - last).astype(float) * gate.market.period_hours
        error = np.where(gate.known_periods("outcome", days) > 0, real[last] - forecast[last], 0)
        load = np.clip(
            [blended(forecast[periods], error, lead_h, self.blend_hours), real[periods]], 0, 1
        )
        dates = np.datetime64(calendar.first_day) + days[:, 0].astype("timedelta64[D]")
        return BandDays(load[0], load[1], dates)

    def _complete_days(self, gate: Gate) -> tuple[dict[str, BandDays], int]:
        """The window's days with no gap, and how many have one."""
        periods = gate.calendar.whole_days(gate.past(self.window_days))
        loads = {name: self._days(gate, name, periods) for name in self.providers}
        kept = ~np.isnan(
            np.sum([days.forecast + days.production for days in loads.values()], axis=(0, 2))
        )
        return take_days(loads, kept), int((~kept).sum())

    def _scale(self, gate: Gate, bands: ProviderBands, promised: float) -> float:
        """From all the window's days that the band has not seen, so it moves each day."""
        loads, _ = self._complete_days(gate)
        loads = take_days(loads, loads[self.providers[0]].dates > self._last_seen)
        edges, centre = self._mix.edges(bands.edges(loads)), bands.centre(self._mix, loads)
        production = loads[self.providers[0]].production
        scale = conformal_scale(edges, centre, production, self.theta, promised)
        gate.record(
            "band_scales", scale=scale.factor, days=len(centre), keeps_promise=scale.keeps_promise
        )
        return scale.factor

    def _fit(self, gate: Gate) -> None:
        loads, incomplete = self._complete_days(gate)
        dates, hours = loads[self.providers[0]].dates, gate.market.period_hours
        split, seen = stage_ends(len(dates), self._is_combined, self.calibrate)
        if split < LEAST_DAYS:
            return
        self._refits.done(gate.day_number)
        self._last_seen = dates[seen - 1]
        try:
            self._bands = ProviderBands(
                take_days(loads, slice(split)), self.theta, self.regular, self, hours, _WORK
            )
        except (InputError, NoSolutionError):  # no band holds enough days, so it falls back
            self._bands = None
            return
        self._mix = Combination(np.ones(1), (0,), np.nan, np.nan, True)
        if self._is_combined:
            self._mix = self._bands.combination(take_days(loads, slice(split, seen)))
        pairs = zip(self._bands.bands.values(), self._mix.choices, strict=True)
        answers = [bands[choice].answer for bands, choice in pairs]
        gate.record(
            "band_fits",
            provider=self.providers,
            weight=self._mix.weights,
            regular=np.take(self.regular, self._mix.choices),
            objective=[answer.objective for answer in answers],
            bound=[answer.bound for answer in answers],
            days=split,
            incomplete_days=incomplete,
            meets_targets=self._mix.meets_targets,
        )
