"""Builds `parties.csv` of a sweep or an equilibrium study: what each party gains or loses.

Parties are compared for the same energy. A buyer who pays less only because it receives less energy
has gained nothing, so the value of the change in energy is added to the change in money.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from markets.arrays import Floats, Ints
from simulator.analysis.statistics.effects import Metric, Setting, effect, paired_days
from simulator.analysis.statistics.significance import holm, without_rounding
from simulator.analysis.statistics.variant_days import VariantDays

_COLUMNS = ["party", "base", "difference", "low", "high", "p_value", "days", "unpaired_days"]
_Quantities = dict[str, Floats]


def party_effects(settings: Sequence[Setting], is_one_history: bool, seed: int) -> pd.DataFrame:
    """Return a row for each later setting and party, with its gain over the first setting.

    `base` is the party's money in the first setting, and `money_difference` is the change in it.
    `difference` adds the value of the change in energy received. Both changes sum to zero over the
    parties. The parameters are as for `effects.effects`.
    """
    rows = []
    first = settings[0]
    for number, setting in enumerate(settings[1:], 2):
        pairs = [(first.runs[n], run) for n, run in setting.runs.items() if n in first.runs]
        if not pairs or not _are_comparable(*pairs[0]):
            continue
        runs = [run for pair in pairs for run in pair]
        for party in dict.fromkeys(name for run in runs for name in run.series["party"]):
            paired = [_paired_party(base, changed, party) for base, changed in pairs]
            money = effect(paired, Metric("amount"), is_one_history, seed)
            gain = effect(paired, Metric("with_energy"), is_one_history, seed)
            unpaired_days = max(
                len(changed.days) - len(days)
                for (_, changed), (days, *_) in zip(pairs, paired, strict=True)
            )
            unit = {"party": party, "variant": number, "unpaired_days": unpaired_days}
            rows.append(setting.values | unit | gain | {"money_difference": money["difference"]})
    table = pd.DataFrame(rows, columns=[*first.values, *_COLUMNS, "variant", "money_difference"])
    table.insert(len(table.columns) - 1, "p_value_uncorrected", table["p_value"])
    for _, family in table.groupby("party"):
        table.loc[family.index, "p_value"] = holm(family["p_value"].to_numpy(float))
    return table


def _are_comparable(base: VariantDays, changed: VariantDays) -> bool:
    """Return whether both runs have a shared market, with the same period length."""
    are_shared = bool(base.series["party"] and changed.series["party"])
    return are_shared and base.period_hours == changed.period_hours


def _paired_party(
    base: VariantDays, changed: VariantDays, party: str
) -> tuple[Ints, _Quantities, _Quantities]:
    """Return the comparable days, and the party's money in each run with and without its energy."""
    days, base_system, changed_system = paired_days(base, changed, "system", "")
    before = _received(base, party, days)
    after = _received(changed, party, days)

    # If the prices differ, the change in "value" would also revalue the energy that did not change.
    has_same_prices = np.ones(len(days), bool)
    for name in ("day_ahead_price_hours", "price_swing_hours"):
        has_same_prices &= np.isclose(base_system[name], changed_system[name], rtol=1e-10)
    hours = base_system["hours"]
    mean_price = base_system["day_ahead_price_hours"] / np.where(hours > 0, hours, np.inf)
    value_before = np.where(has_same_prices, before["value"], before["mwh"] * mean_price)
    value_after = np.where(has_same_prices, after["value"], after["mwh"] * mean_price)

    # Rounding errors scale with all the money that flows, even for a party whose own sums are zero.
    turnover = np.abs(base_system["producers_revenue"]) + np.abs(value_before) + np.abs(value_after)
    money = without_rounding(after["amount"] - before["amount"], turnover)
    gain = without_rounding(money + value_after - value_before, turnover)
    return (
        days,
        {"amount": before["amount"], "with_energy": before["amount"]},
        {"amount": before["amount"] + money, "with_energy": before["amount"] + gain},
    )


def _received(run: VariantDays, party: str, days: Ints) -> _Quantities:
    """Return a party's money, MWh and their value on `days`, which are zero if the run lacks it."""
    rows = np.searchsorted(run.days, days)
    series = run.series["party"].get(party, {})
    zeros = np.zeros(len(run.days))
    return {name: series.get(name, zeros)[rows] for name in ("amount", "mwh", "value")}
