"""Estimates for reserve offers: available wind, recent prices and past activations.

The reserve policies in `agents.controllers` call these at a reserve venue's gate closure.
`reserve_prices` builds on them to choose the capacity price.
"""

import numpy as np

from agents.venue_gates import ReserveGate
from markets.arrays import Floats, nan_mean, without_gaps

_WINDOW_DAYS = 90
_LEAST_DAYS = 7
_PRICE_DAYS = 14
_MOST_GROUPS = 10
_GROUP_DAYS = 3
_UPPER_LEVEL = 0.99


def whole_days(gate: ReserveGate, days: int) -> slice:
    """Return the periods of the latest `days` days whose outcomes are fully published."""
    bounds = gate.calendar.day_bounds
    last = int(bounds.searchsorted(gate.past().stop, "right")) - 1
    return slice(int(bounds[max(last - days, 0)]), int(bounds[last]))


def recent_days(gate: ReserveGate, column: str) -> Floats:
    """Return the column at the same time of day on the last 14 published days.

    The result has a row for each of the gate's periods and a column for each day, newest first.
    """
    per_day = gate.calendar.periods_per_day
    periods = np.arange(gate.delivery.start, gate.delivery.stop)
    first = max(-(-(gate.delivery.stop - gate.published_periods(column)) // per_day), 1)
    earlier = periods[:, np.newaxis] - per_day * np.arange(first, first + _PRICE_DAYS)
    return gate.read(column, earlier.ravel()).reshape(earlier.shape)


def usual_by_hour(gate: ReserveGate, column: str, periods: slice | None = None) -> Floats:
    """Return the column's 14-day mean at each period's hour of the day, or NaN without data.

    `periods` defaults to the gate's delivery periods.

    Hours are on the local clock, and the days end with the column's last published period.
    """
    stop = gate.published_periods(column)
    past = slice(max(stop - _PRICE_DAYS * gate.calendar.periods_per_day, 0), stop)
    values = gate.read(column, past)
    hours = gate.calendar.local_hour[past].astype(int)
    counts = np.bincount(hours, ~np.isnan(values), 24)
    means = np.bincount(hours, without_gaps(values), 24) / np.where(counts, counts, np.nan)
    return np.asarray(means[gate.calendar.local_hour[periods or gate.delivery].astype(int)])


def recent_activations(gate: ReserveGate, own_price: Floats | float, periods: slice) -> Floats:
    """Return the margin per MWh that an energy offer at `own_price` had in each past period.

    The margin is NaN where the offer would not have been activated. A symmetric product is
    activated whatever the price, so its margin counts as zero.
    """
    venue = gate.venue
    if not (venue.energy_price and venue.activated):
        return np.full(periods.stop - periods.start, np.nan)
    weighted = venue.weighted_price_column
    price = gate.read(weighted if gate.has(weighted) else venue.energy_price, periods)
    margin = venue.sign * (price - own_price)
    is_activated = np.abs(gate.read(venue.activated, periods)) > 0
    return np.where(is_activated & (margin >= 0), margin, np.nan)


def activation_spells_h(
    gate: ReserveGate, own_price: Floats, periods: slice, power_mw: float
) -> Floats:
    """Return, for each past period, the hours of continuous activation up to its end.

    Parameters
    ----------
    gate, periods
        The open gate, and the past periods.
    own_price
        The energy price that the asset asks in each of those periods, per MWh.
    power_mw
        The asset's power. A symmetric product is activated nearly all the time, so its periods are
        weighted by the share of this power that was activated.
    """
    if gate.venue.terms.is_symmetric:
        share = without_gaps(gate.read(gate.venue.activated or "", periods)) / power_mw
        shares = [(direction * share).clip(0, 1) for direction in gate.venue.terms.directions]
    else:
        shares = [1.0 * ~np.isnan(recent_activations(gate, own_price, periods))]
    spells = []
    for share in shares:
        total = np.cumsum(share)
        spells.append(total - np.maximum.accumulate(np.where(share > 0, 0, total)))
    return np.asarray(gate.market.period_hours * np.max(spells, axis=0))


def highest_likely_wind_mw(gate: ReserveGate, forecast_mw: Floats) -> Floats:
    """Return the production that the farms exceed in about 1 % of periods, given their forecast.

    With no forecast it is that quantile of recent production, and with no history the capacity.
    """
    past = whole_days(gate, _WINDOW_DAYS)
    production_mw = gate.read("production", past)
    errors_mw = production_mw - gate.read("forecast", past) if gate.has("forecast") else np.empty(0)
    wind_mw = forecast_mw + max(_upper_quantile(errors_mw, default=0.0), 0)
    usual_mw = _upper_quantile(production_mw, default=gate.capacity_mw)
    return np.where(np.isnan(wind_mw), usual_mw, wind_mw).clip(0, gate.capacity_mw)


def _upper_quantile(values: Floats, default: float) -> float:
    known = values[~np.isnan(values)]
    return float(np.quantile(known, _UPPER_LEVEL)) if known.size else default


def activation_value(gate: ReserveGate, own_price: float) -> float:
    """Return the mean activation margin per MW and hour offered at `own_price`, over 90 days."""
    margins = recent_activations(gate, own_price, whole_days(gate, _WINDOW_DAYS))
    return float(without_gaps(nan_mean(without_gaps(margins))))


class AvailableWind:
    """A model of the MW that a farm can regulate down, given its forecast at one venue's gate.

    Past periods are sorted into equal groups by forecast. Quantiles of the available power are
    taken in each group, and interpolated between the groups' mean forecasts.
    """

    def __init__(self) -> None:
        self._forecasts_mw = np.empty(0)
        self._fitted: tuple[int, list[Floats], Floats] = -1, [], np.empty(0)

    def quantiles_mw(
        self, gate: ReserveGate, forecast_mw: Floats, had_mw: Floats, levels: Floats
    ) -> Floats:
        """Return quantiles of the available MW, by period and level.

        They are zero until there is a week of history.

        Parameters
        ----------
        forecast_mw
            The production forecast for the gate's periods.
        had_mw
            The power that was actually available in each period of `window(gate)`.
        levels
            The quantile levels, each at least 0 and below 1.
        """
        past = self.window(gate)
        if not self._forecasts_mw.size:
            self._forecasts_mw = np.full(len(gate.calendar), np.nan)
            history = slice(past.start, gate.delivery.start)
            self._forecasts_mw[history] = gate.earlier_forecast(history)
        self._forecasts_mw[gate.delivery] = forecast_mw
        if self._fitted[0] != past.stop:
            self._fitted = (
                past.stop,
                *_groups(self._forecasts_mw[past], had_mw, gate.calendar.periods_per_day),
            )
        _, groups_mw, centres_mw = self._fitted
        if not groups_mw:
            return np.zeros((len(forecast_mw), len(levels)))
        by_group_mw = np.array([mw[(levels * len(mw)).astype(int)] for mw in groups_mw])
        # Quantiles are zero at a zero forecast, and must not fall as the forecast rises.
        by_group_mw = np.maximum.accumulate(np.vstack([np.zeros(len(levels)), by_group_mw]))
        centres_mw = np.append(0, centres_mw)
        return np.column_stack([np.interp(forecast_mw, centres_mw, mw) for mw in by_group_mw.T])

    def window(self, gate: ReserveGate) -> slice:
        """Return the past periods that the model is fitted on."""
        return whole_days(gate, _WINDOW_DAYS)


def _groups(
    forecast_mw: Floats, had_mw: Floats, periods_per_day: int
) -> tuple[list[Floats], Floats]:
    """Group periods by forecast. Return each group's sorted `had_mw`, and its mean forecast."""
    known = np.flatnonzero(~np.isnan(forecast_mw + had_mw))
    if len(known) < _LEAST_DAYS * periods_per_day:
        return [], np.empty(0)
    count = min(len(known) // (_GROUP_DAYS * periods_per_day), _MOST_GROUPS)
    groups = np.array_split(known[np.argsort(forecast_mw[known], kind="stable")], count)
    sorted_mw = [np.sort(had_mw[group]) for group in groups]
    centres_mw = np.array([forecast_mw[group].mean() for group in groups])
    return sorted_mw, centres_mw
