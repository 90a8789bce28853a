"""Estimates the price per MWh that a BRP should quote for balancing a farm for a year.

A future year's cost is uncertain for two reasons: years differ, and the simulated days are only a
sample. A block bootstrap draws both a year and a new sample, and scales their difference by the
spread of the drawn sample. The results are added to `comparison.csv`. See
docs/methods/statistics.md for the method's coverage.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from markets.arrays import Floats
from simulator.analysis.statistics.significance import LEAST_DAYS, judge

YEAR_DAYS = 365
_DRAWS = 1000
#: The bootstrap quantile used for the P90. A sample often misses rare high-priced spells, so the
#: 90 % quantile would cover too few years. Tuned on the generators in `benchmarks/quotes.py`.
_LEVEL = 0.91
#: The most that is added to `_LEVEL` when the daily costs are skewed.
_MORE_FOR_SKEW = 0.05
_SEASONS = ("December to February", "March to May", "June to August", "September to November")
_LEAST_SEASON_DAYS = 30


class Quote(NamedTuple):
    """Imbalance costs per MWh. All are NaN if there are too few days or no energy.

    The first two fields are the 95 % confidence interval of the mean cost. The last two are the
    median and the 90th percentile of a future year's cost.
    """

    cost_per_mwh_low: float = np.nan
    cost_per_mwh_high: float = np.nan
    year_cost_p50: float = np.nan
    year_cost_p90: float = np.nan


def quotes(daily: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return a table with the fields of `Quote` for each agent in a run's `daily` table."""
    shape = daily["agent"].nunique(), -1
    costs, energies_mwh, winds_mwh = (
        daily[name].to_numpy().reshape(shape)
        for name in ("imbalance_cost", "energy_mwh", "available_mwh")
    )
    known: dict[bytes, Quote] = {}  # a cache, as copies of an agent often have identical days
    rows = []
    for cost, energy_mwh, wind_mwh in zip(costs, energies_mwh, winds_mwh, strict=True):
        if (key := cost.tobytes() + energy_mwh.tobytes()) not in known:
            is_settled = (cost != 0) | (energy_mwh != 0)
            known[key] = (
                quote(cost[is_settled], energy_mwh[is_settled], seed) if wind_mwh.any() else Quote()
            )
        rows.append(known[key])
    return pd.DataFrame(rows)


def quote(cost: Floats, energy_mwh: Floats, seed: int) -> Quote:
    """Return the quote for one agent.

    Parameters
    ----------
    cost
        The imbalance cost of each day, in time order.
    energy_mwh
        The energy delivered on each day, in MWh.
    seed
        The seed for the bootstrap.
    """
    days = len(cost)
    total_mwh = energy_mwh.sum()
    if days < LEAST_DAYS or not total_mwh > 0:
        return Quote()
    rate = cost.sum() / total_mwh
    residuals = cost - rate * energy_mwh
    if np.abs(residuals).max() <= 1e-9 * np.abs(cost).max():
        return Quote(rate, rate, rate, rate)
    _, low, high, _ = judge(residuals, seed)

    length = round(days**0.5)
    blocks = np.convolve(np.append(residuals, residuals[: length - 1]), np.ones(length), "valid")
    rng = np.random.default_rng(seed)
    spread = blocks.std()
    sample, year = (
        blocks[rng.integers(days, size=(_DRAWS, max(round(n / length), 2)))]
        for n in (days, YEAR_DAYS)
    )
    sample_spread = np.maximum(sample.std(axis=1), spread / 4 + 1e-300)
    errors = (year.mean(axis=1) - sample.mean(axis=1)) / sample_spread
    skew = (residuals**3).mean() / (residuals**2).mean() ** 1.5
    levels = 0.5, _LEVEL + _MORE_FOR_SKEW * np.clip(skew / 2, 0, 1)
    p50, p90 = rate + np.quantile(errors, levels) * spread / (length * energy_mwh.mean())
    return Quote(rate + low / total_mwh, rate + high / total_mwh, p50, p90)


def missing_seasons(daily: pd.DataFrame) -> list[str]:
    """Return the seasons, as their months, of which the baseline has too few settled days."""
    days = daily.loc[(daily["agent"] == daily["agent"].iloc[0]) & (daily["energy_mwh"] != 0), "day"]
    counts = np.bincount(days.dt.month.to_numpy() % 12 // 3, minlength=len(_SEASONS))
    return [
        name for name, count in zip(_SEASONS, counts, strict=True) if count < _LEAST_SEASON_DAYS
    ]
