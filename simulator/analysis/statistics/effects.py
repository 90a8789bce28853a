"""Builds `effects.csv`: the difference between each variant of a sweep and the first variant.

Runs are paired by replication and by day, so that variation in weather and prices that both share
cancels out. The daily series come from `variant_days`, and the tests from `significance`.
"""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from markets.arrays import Floats, Ints
from simulator.analysis.statistics.significance import (
    Finding,
    holm,
    judge_histories,
    without_rounding,
)
from simulator.analysis.statistics.variant_days import REQUIRED_RESERVES, VariantDays, by_history
from simulator.analysis.totals.system_cost import COST_COMPONENTS
from simulator.analysis.totals.system_figures import SHRUNK_BY_AVERAGING


class Metric(NamedTuple):
    """How a metric is computed from daily series: a total, a ratio of totals, or its root.

    Parameters
    ----------
    total
        The name of the series to sum.
    over
        The name of the series whose sum is the denominator, if any.
    is_root
        Whether to take the square root of the ratio, as for an RMS value.
    """

    total: str
    over: str | None = None
    is_root: bool = False


def _producers(prefix: str) -> dict[str, Metric]:
    totals = {
        prefix + name: Metric(prefix + name) for name in ("revenue", "imbalance_cost", "energy_mwh")
    }
    # Divide by available energy, not delivered energy, so that curtailing cannot look like a gain.
    ratios = (prefix + name for name in ("revenue", "imbalance_cost"))
    return totals | {f"{name}_per_mwh": Metric(name, f"{prefix}available_mwh") for name in ratios}


_SYSTEM_TOTALS = (
    "operator_surplus",
    "activated_mwh",
    "activation_cost",
    "activation_premium",
    "support",
    "past_end_hours",
    "system_cost",
    *COST_COMPONENTS,
)
_METRICS = {
    "agent": _producers(""),
    "entry": _producers(""),
    "system": _producers("producers_")
    | {name: Metric(name) for name in _SYSTEM_TOTALS}
    | {
        "day_ahead_price": Metric("day_ahead_price_hours", "hours"),
        "price_swing": Metric("price_swing_hours", "hours"),
        "imbalance_rms_mw": Metric("square_mw2_hours", "hours", is_root=True),
    }
    | {name: Metric(f"{name}_hours", "hours") for name in REQUIRED_RESERVES},
}
_COLUMNS = [
    "agent",
    "metric",
    "base",
    "difference",
    "low",
    "high",
    "p_value",
    "days",
    "unpaired_days",
    "looks_ahead",
    "variant",
]


class Setting(NamedTuple):
    """One combination of the swept values, and its finished replications by number."""

    values: dict[str, Any]
    runs: dict[int, VariantDays]


def effects(
    settings: Sequence[Setting], levels: Sequence[str], is_one_history: bool, seed: int
) -> pd.DataFrame:
    """Return the change from the first setting, for each later setting, unit and metric.

    The p-values are Holm-corrected for the number of settings.

    Parameters
    ----------
    settings
        The sweep's settings. The first is the reference.
    levels
        The kinds of unit to compare: any of "agent", "entry" and "system".
    is_one_history
        True if all replications draw on the same historical data, and so are not independent.
    seed
        The seed for the bootstrap confidence intervals.
    """
    rows = []
    first = settings[0]
    for (number, setting), level in product(enumerate(settings[1:], 2), levels):
        pairs = [(first.runs[n], run) for n, run in setting.runs.items() if n in first.runs]
        for name in pairs[0][1].series[level] if pairs else ():
            if name not in pairs[0][0].series[level]:
                continue
            paired = [paired_days(base, changed, level, name) for base, changed in pairs]
            unit = {
                "agent": name or None,
                "variant": number,
                "looks_ahead": pairs[0][1].is_benchmark(name),
            }
            unit["unpaired_days"] = max(
                len(changed.days) - len(days)
                for (_, changed), (days, *_) in zip(pairs, paired, strict=True)
            )
            is_averaged = pairs[0][0].period_hours != pairs[0][1].period_hours
            rows += [
                setting.values
                | unit
                | {"metric": key}
                | effect(paired, metric, is_one_history, seed)
                for key, metric in _METRICS[level].items()
                if not (is_averaged and key in SHRUNK_BY_AVERAGING)
            ]
    table = pd.DataFrame(rows, columns=[*first.values, *_COLUMNS])
    table["p_value_uncorrected"] = table["p_value"]
    for _, family in table.groupby(["agent", "metric"], dropna=False):
        table.loc[family.index, "p_value"] = holm(family["p_value"].to_numpy(float))
    return table


_Pair = tuple[Ints, dict[str, Floats], dict[str, Floats]]


def paired_days(base: VariantDays, changed: VariantDays, level: str, name: str) -> _Pair:
    """Return the days that two runs can be compared on, and each run's series on those days.

    A day qualifies if both runs have it with the same number of unsettled hours. `level` and `name`
    select the unit, as in `VariantDays.series`.
    """
    days, in_base, in_changed = np.intersect1d(base.days, changed.days, return_indices=True)
    base_series = base.series[level][name]
    changed_series = changed.series[level][name]
    is_comparable = np.isclose(
        base_series["unsettled_hours"][in_base], changed_series["unsettled_hours"][in_changed]
    )
    return (
        days[is_comparable],
        {key: values[in_base[is_comparable]] for key, values in base_series.items()},
        {key: values[in_changed[is_comparable]] for key, values in changed_series.items()},
    )


def effect(
    paired: list[_Pair], metric: Metric, is_one_history: bool, seed: int
) -> dict[str, float]:
    """Return a metric's base value and its change, with a confidence interval and p-value.

    Parameters
    ----------
    paired
        For each replication, the result of `paired_days`.
    metric
        The metric to compare.
    is_one_history
        True if all replications draw on the same historical data, and so are not independent.
    seed
        The seed for the bootstrap confidence interval.
    """
    days, base_series, changed_series = zip(*paired, strict=True)
    base, changed = (_daily_shares(series, metric) for series in (base_series, changed_series))
    gains = [
        without_rounding(new - old, np.abs(new) + np.abs(old))
        for old, new in zip(base, changed, strict=True)
    ]
    histories = by_history(list(zip(days, gains, strict=True)), is_one_history)
    base_histories = by_history(list(zip(days, base, strict=True)), is_one_history)
    has_gaps = np.isnan(np.concatenate(histories)).any()
    finding = Finding(np.nan) if has_gaps else judge_histories(histories, seed)
    figures = dict(zip(("difference", "low", "high", "p_value"), finding, strict=True))
    return figures | {
        "base": float(np.mean([history.sum() for history in base_histories])),
        "days": sum(map(len, histories)),
    }


def _daily_shares(replications: Sequence[dict[str, Floats]], metric: Metric) -> list[Floats]:
    """Return daily contributions that add up to the metric, for each replication.

    A ratio is linearised around its mean (the delta method), so that it can be tested like a sum.
    """
    totals = [series[metric.total] for series in replications]
    if metric.over is None:
        return totals
    sizes = [series[metric.over] for series in replications]
    size = float(np.mean([np.sum(daily_size) for daily_size in sizes])) or np.nan
    days = float(np.mean([len(daily_size) for daily_size in sizes])) or np.nan
    ratio = np.mean([total.sum() for total in totals]) / size
    if metric.is_root:
        value = ratio**0.5
        slope = 0.5 / (value or np.inf)
    else:
        value = ratio
        slope = 1
    return [
        value / days + slope * (total - ratio * daily_size) / size
        for total, daily_size in zip(totals, sizes, strict=True)
    ]


def battery_steps(settings: Sequence[Setting], is_one_history: bool, seed: int) -> pd.DataFrame:
    """Return the revenue added per extra MWh of battery between consecutive swept sizes.

    The table is empty unless a key ending in `battery.energy_mwh` is swept.
    """
    first = settings[0].values
    steps = []
    for key in [key for key in first if key.endswith("battery.energy_mwh")][:1]:
        others = [other for other in first if "battery." not in other]
        comparable = [
            setting for setting in settings if all(setting.values[k] == first[k] for k in others)
        ]
        for smaller, larger in pairwise(
            sorted(comparable, key=lambda setting: setting.values[key])
        ):
            rows = effects([smaller, larger], ("entry",), is_one_history, seed)
            rows = rows[(rows["metric"] == "revenue") & (rows["difference"] != 0)]
            owner = key.split(".", 1)[1].removesuffix(".battery.energy_mwh")
            if owner in set(rows["agent"]):
                rows = rows[rows["agent"] == owner]
            if size_mwh := larger.values[key] - smaller.values[key]:
                per_mwh = rows[["difference", "low", "high"]] / size_mwh
                sizes = {"from_mwh": smaller.values[key], "to_mwh": larger.values[key]}
                steps.append(rows[["agent", "p_value"]].assign(**sizes).join(per_mwh))
    return pd.concat(steps, ignore_index=True) if steps else pd.DataFrame()
