"""Bids from the optimal energy bands of Risso and Guerberoff (2021)."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from agents.agent import Agent, Bid, Setup
from agents.forecasting.bands import LEAST_DAYS, Band, BandSettings, Days, Regular, Share, fit_band
from agents.forecasting.combination import MOST_PROVIDERS, Combination, combine
from agents.forecasting.costs import mean_costs, opportunity_costs
from agents.forecasting.prices import PriceForecaster, usual_day_ahead_price
from agents.forecasting.psf import blended
from agents.forecasting.schedule import Schedule, whole_days
from agents.gate import Gate
from agents.models.band_bid import best_bids_mw, best_bids_mw_by_mip
from agents.models.solver import NoSolutionError
from agents.options import Days as DayCount
from agents.options import PriceModel, PriceTarget
from markets.arrays import Floats, Ints
from markets.errors import InputError
from markets.offers import product_means
from markets.settings import ColumnName, as_tuple

_WORK = 40_000  # a refit inside a simulation gets a fifth of the solver's usual effort
_COST_DAYS = 365
_VALIDATION_SHARE = 1 / 3


@dataclass(kw_only=True)
class BandAgent(BandSettings, Agent):
    """Bids the point of an optimal energy band whose worst opportunity loss is least."""

    theta: Share = 0.035
    regular: Annotated[
        tuple[Regular, ...], BeforeValidator(as_tuple), Field(min_length=1, max_length=10)
    ] = (0.9,)
    providers: Annotated[
        tuple[ColumnName, ...],
        BeforeValidator(as_tuple),
        Field(min_length=1, max_length=MOST_PROVIDERS),
    ] = ("forecast",)
    rule: Literal["minimax", "lower", "centre", "upper"] = "minimax"
    window_days: Annotated[DayCount, Field(ge=2 * LEAST_DAYS)] = 180
    refit_days: DayCount = 30
    price_model: PriceModel | None = None
    target: PriceTarget = "spread"

    def prepare(self, setup: Setup) -> None:
        for provider in self.providers:
            setup.require_forecast(provider)
        self._prices = self.price_model and PriceForecaster(self.price_model, self.target, setup)
        self._refits = Schedule(self.refit_days)
        self._bands: list[list[Band]] = []

    def bid(self, gate: Gate) -> Bid:
        if self._refits.is_due(gate.day):
            self._fit(gate)
        bid_mw = np.full(gate.periods, np.nan)
        if not self._bands:
            return Bid(bid_mw, fallback=np.isnan(bid_mw))
        periods = np.arange(gate._delivery.start, gate._delivery.stop)[None]
        loads = [self._days(gate, provider, periods) for provider in self.providers]
        slots = (gate.local_hours / gate.market.period_hours).round().astype(int)
        options = [
            [band.edges(days.forecast, days.dates, slots) for band in bands]
            for days, bands in zip(loads, self._bands, strict=True)
        ]
        lower_mw, upper_mw = self._mix.edges(options)[:, 0] * gate.capacity_mw
        centre_mw = self._mix.edges([[d.forecast[0]] * len(self.regular) for d in loads])
        centre_mw = centre_mw * gate.capacity_mw
        band = {"lower_mw": lower_mw, "centre_mw": centre_mw, "upper_mw": upper_mw}
        gate.record("bands", time=gate.times, **band, theta=self.theta)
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
            costs = mean_costs(gate, _COST_DAYS, least=-np.inf) or (np.nan, np.nan)
            return np.outer(costs, np.ones(gate.periods))
        day_ahead = usual_day_ahead_price(gate)[:, None]
        prices = self._prices.outlook(gate).prices(day_ahead)
        return opportunity_costs(gate, day_ahead, *prices)[..., 0]

    def _days(self, gate: Gate, provider: str, periods: Ints) -> Days:
        """Whole days as load factors, each blended with the last error known at its own gate."""
        calendar, everything = gate._calendar, slice(0, gate._delivery.stop)
        forecast, real = (
            gate._read(c, everything) / gate.capacity_mw for c in (provider, "production")
        )
        days = calendar.day_of[periods[:, :1]]
        last = np.maximum(gate._known_outcomes(days) - 1, 0)
        lead_h = (periods - last).astype(float) * gate.market.period_hours
        error = np.where(gate._known_outcomes(days) > 0, real[last] - forecast[last], 0)
        load = np.clip(
            [blended(forecast[periods], error, lead_h, self.blend_hours), real[periods]], 0, 1
        )
        return Days(load[0], load[1], np.datetime64(calendar.first_day) + days[:, 0])

    def _fit(self, gate: Gate) -> None:
        periods = whole_days(gate._calendar, gate._past(self.window_days))
        loads = [self._days(gate, provider, periods) for provider in self.providers]
        kept = ~np.isnan(np.sum([days.forecast + days.production for days in loads], axis=(0, 2)))
        is_combined = len(self.providers) * len(self.regular) > 1
        split = round(kept.sum() * (1 - _VALIDATION_SHARE * is_combined))
        if split < LEAST_DAYS:
            return
        self._refits.done(gate.day)
        loads = [days.take(kept) for days in loads]
        training, hours = [days.take(slice(split)) for days in loads], gate.market.period_hours
        try:
            self._bands = [
                [fit_band(days, self.theta, share, self, hours, _WORK) for share in self.regular]
                for days in training
            ]
        except (InputError, NoSolutionError):  # no band holds enough days, so it falls back
            self._bands = []
            return
        self._mix = Combination(np.ones(1), (0,), np.nan, np.nan, True)
        if is_combined:
            later = [days.take(slice(split, None)) for days in loads]
            options = [
                [band.edges(days.forecast, days.dates) for band in bands]
                for days, bands in zip(later, self._bands, strict=True)
            ]
            self._mix = combine(options, later[0].production, self.theta, self)
        answers = [b[c].answer for b, c in zip(self._bands, self._mix.choices, strict=True)]
        gate.record(
            "band_fits",
            provider=self.providers,
            weight=self._mix.weights,
            regular=np.take(self.regular, self._mix.choices),
            objective=[answer.objective for answer in answers],
            bound=[answer.bound for answer in answers],
            days=split,
            incomplete_days=(~kept).sum(),
            meets_targets=self._mix.meets_targets,
        )
