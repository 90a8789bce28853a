"""The totals of a shared market, as in `system_summary.csv`, with their names in reports."""

from typing import Any

import numpy as np
import pandas as pd

from markets.arrays import Floats, shares_of
from markets.market import Market
from simulator.analysis.totals.system_cost import COST_COMPONENTS, required_reserves_mw

FIGURES = {
    "imbalance_rms_mw": "System imbalance, RMS, MW",
    "imbalance_p99_mw": "System imbalance, 99th percentile of its size, MW",
    "activated_mwh": "Activated energy, MWh",
    "activation_cost": "Cost of activation",
    "activation_premium": "Cost of activation beyond the day-ahead price",
    "past_end_hours": "Hours past the ladder's end",
    "day_ahead_price": "Mean day-ahead price",
    "price_swing": "Mean distance of the day-ahead price from its day's mean",
    "balancing_price": "Mean balancing price",
    "unserved_mwh": "Unserved demand, MWh",
    "operator_surplus": "Operator's surplus",
    "support": "Support paid",
    "system_cost": "System cost",
    **{name: f"System cost: {words.lower()}" for name, words in COST_COMPONENTS.items()},
    "required_up_mw": "Upward reserves required, MW",
    "required_down_mw": "Downward reserves required, MW",
}
#: Figures that shrink with a longer imbalance settlement period through averaging alone, even if
#: nobody behaves differently. They cannot be compared between period lengths.
SHRUNK_BY_AVERAGING = (
    "imbalance_rms_mw",
    "imbalance_p99_mw",
    "activated_mwh",
    "activation_cost",
    "activation_premium",
    "past_end_hours",
    "operator_surplus",
    "system_cost",
    *COST_COMPONENTS,
    "required_up_mw",
    "required_down_mw",
)


def system_terms(table: pd.DataFrame, market: Market) -> dict[str, Floats]:
    """Return each period's contribution to the system's totals and means.

    An unsettled period contributes only to `unsettled_hours`.
    """
    hours = market.period_hours
    is_settled = table["operator_surplus"].notna().to_numpy()
    totals = ("activated_mwh", "activation_cost", "operator_surplus", "support", *COST_COMPONENTS)
    regulation_value = market.energy_mwh(table["regulation_mw"]) * table["day_ahead_price"]
    terms: dict[str, Any] = {
        **{name: table[name] for name in totals},
        "activation_premium": table["activation_cost"] - regulation_value,
        "past_end_hours": hours * table["past_end"],
        "hours": hours,
        "day_ahead_price_hours": hours * table["day_ahead_price"],
        "price_swing_hours": hours * _price_swing(table, market),
        "square_mw2_hours": hours * table["system_imbalance_mw"] ** 2,
    }
    # The capacity cost is spread like the requirement, so that its interval allows for that too.
    count = max(int(is_settled.sum()), 1)
    required_mw = required_reserves_mw(table, market)
    terms |= {name: values_mw / count for name, values_mw in required_mw.items()}
    weights = shares_of(sum(required_mw.values(), np.zeros(len(table))))
    terms["capacity_cost"] = table["capacity_cost"][is_settled].sum() * weights
    terms["system_cost"] = sum(terms[name] for name in COST_COMPONENTS)
    settled = {name: np.where(is_settled, values, 0.0) for name, values in terms.items()}
    return settled | {"unsettled_hours": np.where(is_settled, 0.0, hours)}


def _price_swing(table: pd.DataFrame, market: Market) -> "pd.Series[float]":
    """Return the absolute difference between each day-ahead price and its day's mean."""
    days = table["time"].dt.tz_convert(market.timezone).dt.tz_localize(None).dt.floor("D")
    price = table["day_ahead_price"]
    return (price - price.groupby(days).transform("mean")).abs()


def system_totals(table: pd.DataFrame, market: Market) -> pd.DataFrame:
    settled = table.dropna(subset="operator_surplus")
    net_mw = settled["system_imbalance_mw"]
    unserved_mwh = np.nan
    if "unserved_mw" in settled:
        unserved_mwh = market.energy_mwh(settled["unserved_mw"].sum())
    totals: dict[Any, Any] = {
        **{name: values.sum() for name, values in system_terms(table, market).items()},
        **settled[["day_ahead_price", "balancing_price"]].mean().to_dict(),
        "price_swing": _price_swing(table, market)[settled.index].mean(),
        "imbalance_rms_mw": (net_mw**2).mean() ** 0.5,
        "imbalance_p99_mw": net_mw.abs().quantile(0.99),
        "unserved_mwh": unserved_mwh,
    }
    counts = {"periods": len(table), "unsettled": len(table) - len(settled)}
    return pd.DataFrame([counts | {name: totals[name] for name in FIGURES}])
