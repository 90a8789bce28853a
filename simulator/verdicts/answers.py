"""Answer a trader's practical questions from the results of one run.

The questions are what a battery earns, what a better forecast is worth, and what balancing cost to
quote for a new year. `runs.verdict` adds the answers to its comparison of the strategies.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simulator.analysis.statistics.significance import LEVEL
from simulator.verdicts.wording import UNCORRECTED_CLAUSE, significance_text

_MOST_BATTERIES = 4


def answers(comparison: pd.DataFrame, info: Mapping[str, Any]) -> list[str]:
    """Return sentences on reserves, batteries, forecast vendors and next year's balancing cost.

    A topic is left out if the results have no figures for it, as with those of older versions.

    Parameters
    ----------
    comparison
        The run's comparison table: one row for each agent, with the baseline first.
    info
        The run's manifest, as stored in run.json.
    """
    currency = info["scenario"]["market"]["currency"]
    return [
        *reserve_caveats(info),
        *_batteries(comparison, currency),
        *_vendors(info.get("vendors", ()), currency),
        *_quote(comparison.iloc[0], info, currency),
    ]


def reserve_caveats(info: Mapping[str, Any]) -> list[str]:
    """Return the assumptions behind reserve revenue, or nothing if the market has no reserves."""
    venues = info["scenario"]["market"].get("reserves")
    if not venues:
        return []
    text = f"These rules are unconfirmed: {'; '.join(info['unconfirmed'])}."
    if any(venue.get("capacity_price") for venue in venues):
        text = f"The reserve offers are assumed not to lower the capacity price. {text}"
    return [text]


def _batteries(comparison: pd.DataFrame, currency: str) -> Iterator[str]:
    """Yield the gain and payback time of the batteries that gain most per MW."""
    if "battery_gain" not in comparison:
        return
    rows = comparison.dropna(subset="battery_gain").query("not looks_ahead")
    for row in rows.nlargest(_MOST_BATTERIES, "battery_gain_per_mw_year").to_dict("records"):
        gain, low, high, arbitrage, avoided = (
            row[f"battery_{name}_per_mw_year"]
            for name in ("gain", "gain_low", "gain_high", "arbitrage", "avoided_imbalance")
        )
        text = (
            f"The battery of {row['agent']} gains {gain:z,.0f} {currency} per MW per year"
            f"{_interval(low, high, 'z,.0f', is_one_of_several=len(rows) > 1)}: "
            f"{arbitrage:z,.0f} from arbitrage after wear, and "
            f"{avoided:z,.0f} from avoided imbalance."
        )
        if reserves := row["battery_reserves_per_mw_year"]:
            text += f" The other {reserves:z,.0f} come from reserves."
        if row.get("is_unreliable"):
            text += " However, its reserve availability was below the target."
        elif np.isfinite(row["payback_years"]):
            text += (
                f" At that rate it pays back in {row['payback_years']:,.1f} years, before interest."
            )
        elif row["payback_years"] > 0:
            text += " At that rate it never pays back."
        yield text


def _vendors(rows: Sequence[Mapping[str, Any]], currency: str) -> Iterator[str]:
    """Yield the value of the best vendor's forecast, and of combining all vendors."""
    if not rows:
        return
    best = rows[0]
    combined = rows[-1]
    yield (
        f"Compared with {best['against']}, the better forecast, {best['forecast']}, is worth "
        f"{_worth(best, currency)} "
        f"Combining the vendors is worth a further {_worth(combined, currency)}"
    )


def _worth(row: Mapping[str, Any], currency: str) -> str:
    low, high = row["worth_per_year_low"], row["worth_per_year_high"]
    per_mwh = row["worth_per_mwh"]
    per_year = row["worth_per_year"]
    text = f"{per_mwh:z,.3f} {currency} per MWh, or {per_year:z,.0f} {currency} a year"
    if pd.isna(low):
        return f"{text}, but the run is too short to tell whether that is significant."
    is_significant = row["p_value"] < LEVEL and low * high > 0
    significance = significance_text(is_significant, row["p_value"])
    interval = _interval(low, high, "z,.0f", is_one_of_several=True)
    return f"{text}{interval}, which is {significance}."


def _quote(row: Any, info: Mapping[str, Any], currency: str) -> Iterator[str]:
    """Yield the baseline's balancing cost, with its P50 and P90 for a new year."""
    if pd.isna(row.get("year_cost_p90")) or row["looks_ahead"]:
        return
    text = (
        f"The balancing cost of '{row['agent']}' was {row['cost_per_mwh']:z,.2f} {currency} per MWh"
        f"{_interval(row['cost_per_mwh_low'], row['cost_per_mwh_high'], 'z,.2f')}. "
        f"For a new year, the P50 is {row['year_cost_p50']:z,.2f} and the P90 is "
        f"{row['year_cost_p90']:z,.2f}. These figures do not allow for a change in the market."
    )
    if missing := info.get("missing_seasons"):
        seasons = " and of ".join(missing)
        text += f" Some seasons are missing: the data has less than a month of {seasons}."
    yield text


def _interval(low: float, high: float, form: str, *, is_one_of_several: bool = False) -> str:
    if pd.isna(low):
        return ""
    label = UNCORRECTED_CLAUSE if is_one_of_several else ""
    return f" (95 % interval: {low:{form}} to {high:{form}}{label})"
