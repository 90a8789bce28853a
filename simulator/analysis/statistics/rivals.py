"""Compares the strategies within each variant of a sweep, and tunes an agent's swept keys.

`effects` compares one agent across variants, whereas this module compares agents with each other.
Tuning chooses values on the first half of the days and tests them on the second.
"""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from markets.arrays import Floats, Ints
from simulator.analysis.statistics.comparison import daily_cvar
from simulator.analysis.statistics.effects import Setting, paired_days
from simulator.analysis.statistics.significance import holm, judge_histories, without_rounding
from simulator.analysis.statistics.standing import clear_winner, finding
from simulator.analysis.statistics.variant_days import VariantDays, by_history

_GAIN = ["revenue_gain", "gain_low", "gain_high", "p_value"]


def compare_settings(settings: Sequence[Setting], is_one_history: bool, seed: int) -> pd.DataFrame:
    """Return each entry's gain over the first entry, for each setting of a sweep.

    The p-values are Holm-corrected over all settings, separately for strategies and benchmarks. The
    parameters are as for `effects.effects`.
    """
    rows = []
    for number, setting in enumerate(settings, 1):
        runs = list(setting.runs.values())
        for place, name in enumerate(runs[0].series["entry"] if runs else ()):
            if not _is_comparable(runs[0], name):
                continue
            gains = by_history([_gain(run, name) for run in runs], is_one_history)
            found = judge_histories(gains, seed)
            base = np.mean([run.series["entry"][name]["baseline_revenue"].sum() for run in runs])
            cvars = [daily_cvar(run.series["entry"][name]["imbalance_cost"]) for run in runs]
            figures = {
                "agent": name,
                **dict(zip(_GAIN, found, strict=True)),
                "gain_pct": 100 * found.total / (abs(base) or np.nan),
                "is_baseline": not place,
                "looks_ahead": name in runs[0].looks_ahead,
                "variant": number,
                "is_unreliable": any(name in run.unreliable for run in runs),
                "daily_cvar": np.mean(cvars),
            }
            rows.append(setting.values | figures)
    table = pd.DataFrame(
        rows,
        columns=[
            *settings[0].values,
            "agent",
            *_GAIN,
            "gain_pct",
            "is_baseline",
            "looks_ahead",
            "variant",
            "daily_cvar",
            "is_unreliable",
        ],
    )
    for _, family in table.query("is_baseline == False").groupby("looks_ahead"):
        table.loc[family.index, "p_value"] = holm(family["p_value"].to_numpy(float))
    return table


def _is_comparable(run: VariantDays, name: str) -> bool:
    """Return False for an entry without wind, such as a battery, if the baseline has wind."""
    first = next(iter(run.series["entry"].values()))
    return bool(
        run.series["entry"][name]["available_mwh"].any() or not first["available_mwh"].any()
    )


def _gain(run: VariantDays, name: str) -> tuple[Ints, Floats]:
    """Return the paired days and an entry's daily gain over the first entry.

    Stored gains are relative to the first agent, which is only one copy of the first entry. The
    first entry's pooled gain is therefore subtracted, scaled to this entry's energy.
    """
    entry = run.series["entry"][name]
    first = next(iter(run.series["entry"].values()))
    scale = entry["available_mwh"].sum() / (first["available_mwh"].sum() or np.inf)
    gain = entry["gain"] - scale * first["gain"]
    paired = ~np.isnan(gain)
    return run.days[paired], without_rounding(gain, entry["baseline_revenue"])[paired]


def best_strategies(comparison: pd.DataFrame) -> dict[int, str | None]:
    """Return the best strategy's name for each variant that has competing strategies.

    It is the one with the largest significant gain, or the baseline if all others are significantly
    worse and the baseline is neither a benchmark nor unreliable. Otherwise it is None.
    """
    best: dict[int, str | None] = {}
    for number, rows in comparison.groupby("variant"):
        competitors = rows[1:].query("not looks_ahead").to_dict("records")
        baseline = rows.iloc[0]
        if competitors:
            winner = clear_winner(rows)
            all_lose = all(finding(row) == "worse" for row in competitors)
            all_lose &= not (baseline["looks_ahead"] or baseline.get("is_unreliable"))
            name = None
            if winner:
                name = winner["agent"]
            elif all_lose:
                name = baseline["agent"]
            best[cast(int, number)] = name
    return best


class Trial(NamedTuple):
    """One tuning problem: an entry, its swept keys, and the settings to choose from.

    The candidates differ only in those keys. `default` holds the runs with the keys' default
    values.
    """

    entry: str
    keys: list[str]
    candidates: list[Setting]
    default: Setting


def tuning(trials: Iterable[Trial], is_one_history: bool, seed: int) -> pd.DataFrame:
    """Return each trial's best candidate, with its out-of-sample gain over the default.

    The candidate is chosen on the first half of the days, and its gain is tested on the second.
    """
    rows = []
    for entry, keys, candidates, default in trials:
        usable = [c for c in candidates if c.runs and c.runs.keys() == default.runs.keys()]
        if not usable or len(days := next(iter(default.runs.values())).days) < 2:
            continue
        split = days[len(days) // 2]
        gains = [
            _over_default(setting, default, entry, split, is_one_history) for setting in usable
        ]
        best = int(np.argmax([sum(history.sum() for history in earlier) for earlier, _ in gains]))
        finding = judge_histories(gains[best][1], seed)
        (earlier, _) = gains[best]
        base = np.mean(
            [
                run.series["entry"][entry]["revenue"][run.days >= split].sum()
                for run in default.runs.values()
            ]
        )
        rows.append(
            usable[best].values
            | {
                "agent": entry,
                "tuned": ", ".join(keys),
                "judged_from": str(date.fromordinal(split)),
            }
            | {"earlier_gain": np.mean([history.sum() for history in earlier])}
            | {"default_revenue": base, "revenue": base + finding.total}
            | dict(zip(_GAIN, finding, strict=True))
        )
    table = pd.DataFrame(rows)
    return table.assign(p_value=holm(table["p_value"].to_numpy())) if rows else table


def _over_default(
    setting: Setting, default: Setting, entry: str, split: int, is_one_history: bool
) -> tuple[list[Floats], list[Floats]]:
    """Return each history's daily gains before the day `split`, and from that day on."""
    earlier = []
    later = []
    for number, run in setting.runs.items():
        days, base, candidate = paired_days(default.runs[number], run, "entry", entry)
        gain = without_rounding(candidate["revenue"] - base["revenue"], base["revenue"])
        earlier.append((days[days < split], gain[days < split]))
        later.append((days[days >= split], gain[days >= split]))
    return by_history(earlier, is_one_history), by_history(later, is_one_history)
