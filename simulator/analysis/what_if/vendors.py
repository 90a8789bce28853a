"""Values competing production forecasts, to show whether a more expensive vendor is worth it.

The baseline's farm bids each vendor's forecast day-ahead, and also a weighted combination of them.
The differences in imbalance cost are tested with `statistics.significance`.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from agents.producer import Producer, is_forecast_of
from markets.accounts import Pools
from markets.arrays import Floats, with_lookback
from markets.book import Book
from markets.imbalance.balancing import Balancing
from markets.settlement import settle
from markets.venues.offers import product_bids_mw
from scenarios.study import Study
from simulator.analysis.statistics.quotes import YEAR_DAYS
from simulator.analysis.statistics.significance import judge, without_rounding

COMBINED = "combined"
_MOST_VENDORS = 8
_WINDOW_DAYS = 90
_PRIOR_DAYS = 3  # equal weights count as this many days of evidence


def vendor_values(study: Study) -> pd.DataFrame:
    """Return the best vendor's saving over each other one, and the combination's over the best.

    The table is empty if the farm has fewer than two forecasts or no energy, or if the day-ahead
    price comes from a simulated auction.
    """
    plant = study.specs[0].producer
    archive = study.archive
    names = _vendors(study, plant)
    if len(names) < 2 or archive.market.auction:
        return pd.DataFrame()
    production_mw = archive.values[plant.production] * plant.scale
    forecasts_mw = np.column_stack([archive.values[name] for name in names]) * plant.scale
    forecasts_mw = np.column_stack([forecasts_mw, _combined_mw(study, forecasts_mw, production_mw)])
    costs = _costs(study, plant, forecasts_mw, production_mw)
    is_paired = ~np.isnan(costs.sum(axis=1))
    market = archive.market
    energy_mwh = market.energy_mwh(production_mw[study.periods][is_paired].sum())
    if not energy_mwh > 0:
        return pd.DataFrame()
    years = is_paired.sum() * market.period_hours / (24 * YEAR_DAYS)
    daily = (
        pd.DataFrame(costs[is_paired])
        .groupby(archive.calendar.day_of[study.periods][is_paired])
        .sum()
        .to_numpy()
    )

    def row(one: int, other: int) -> dict[str, Any]:
        gains = without_rounding(daily[:, other] - daily[:, one], np.abs(daily[:, other]))
        worth, low, high, p_value = judge(gains, study.scenario.seed)
        cells = {
            "forecast": [*names, COMBINED][one],
            "against": names[other],
            "worth": worth,
            "p_value": p_value,
        }
        for unit, size in (("mwh", energy_mwh), ("year", years)):
            cells |= {
                f"worth_per_{unit}{end}": value / size
                for end, value in (("", worth), ("_low", low), ("_high", high))
            }
        return cells | {"synthetic": study.scenario.is_synthetic}

    best, *others = np.argsort(daily[:, :-1].sum(axis=0), kind="stable").tolist()
    return pd.DataFrame([*(row(best, other) for other in others), row(len(names), best)])


def _vendors(study: Study, plant: Producer) -> list[str]:
    """Return the forecast columns that the farm's agents bid, and others with similar names."""
    same = [s.producer for s in study.specs if s.producer.production == plant.production]
    names = [producer.forecast for producer in same]
    if study.scenario.data and not plant.is_sum:
        names += [
            n
            for n in study.archive.columns
            if is_forecast_of(plant.forecast, n) and _is_point_forecast(study, plant, n)
        ]
    timings = study.archive.timings
    return [name for name in dict.fromkeys(names) if timings.get(name) == "day-ahead"][
        :_MOST_VENDORS
    ]


def _is_point_forecast(study: Study, plant: Producer, name: str) -> bool:
    """Return whether a column is not named as a quantile, and is near production's mean."""
    values = study.archive.values[name]
    actual = study.archive.values[plant.production]
    is_known = ~np.isnan(values + actual)
    size_mw = actual[is_known].sum()
    is_quantile = re.search(r"_[qp]\d|low|high|upper|min|max", name)
    return not is_quantile and bool(abs(values[is_known].sum() - size_mw) < 0.25 * size_mw)


def _combined_mw(study: Study, forecasts_mw: Floats, production_mw: Floats) -> Floats:
    """Return a weighted mean of the forecasts in each period, in MW.

    Each day's weights minimise the squared error over the last 90 days known at gate closure. They
    are shrunk towards equal weights, and negative weights are set to zero.
    """
    calendar = study.archive.calendar
    count = forecasts_mw.shape[1]
    errors_mw = forecasts_mw - production_mw[:, np.newaxis]
    errors_mw = np.where(np.isnan(errors_mw.sum(axis=1, keepdims=True)), 0, errors_mw)
    known = study.archive.information.known_periods(
        "outcome", study.archive.timetable.day_ahead.closes_s
    )
    combined_mw = np.full(len(calendar), np.nan)
    for day in study.days:
        past_mw = errors_mw[
            max(known[day] - _WINDOW_DAYS * calendar.periods_per_day, 0) : known[day]
        ]
        products = past_mw.T @ past_mw
        past_days = max(past_mw.any(axis=1).sum() / calendar.periods_per_day, 1)
        ridge = np.trace(products) / count * _PRIOR_DAYS / past_days + 1e-9
        weights = np.linalg.solve(products + ridge * np.eye(count), np.ones(count)).clip(min=0)
        periods = calendar.periods_of(day)
        combined_mw[periods] = forecasts_mw[periods] @ (weights / weights.sum())
    return combined_mw


def _costs(study: Study, plant: Producer, forecasts_mw: Floats, production_mw: Floats) -> Floats:
    """Return the imbalance cost of bidding each forecast in isolation, by period and forecast."""
    archive = study.archive
    parts = []
    for market, periods in archive.regimes(study.periods.start):
        balancing = Balancing(market, archive.columns)
        data = archive.during(balancing.columns, with_lookback(periods, balancing.memory))
        sold_mw = product_bids_mw(market, forecasts_mw[periods], plant.capacity)
        book = Book.of_day_ahead(sold_mw, data["day_ahead_price"][balancing.memory :])
        metered_mw = production_mw[periods, np.newaxis]
        parts.append(
            settle(balancing, data, book, metered_mw, Pools(plant.capacity)).imbalance_cost
        )
    return np.vstack(parts)
