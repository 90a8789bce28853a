"""Does the battery pay? Each account is settled again without it."""

import numpy as np
import pandas as pd

from markets.arrays import Floats, shares_of
from markets.journal import IMBALANCE, IMBALANCE_FEE
from scenarios.study import Study
from simulator.analysis.statistics.quotes import YEAR_DAYS
from simulator.analysis.statistics.significance import judge
from simulator.analysis.what_if.replays import Record, Replays


def battery_values(study: Study, replays: Replays) -> pd.DataFrame:
    """Return a row for each agent with a battery, with the agent's name as the index.

    Its gain is the sum of its arbitrage after wear, the imbalance cost that it avoids, and what it
    earns as a reserve. All three are per MW of its power and per year.
    """
    rows, calendar = {}, study.archive.calendar
    for own in replays.records:
        if (battery := own.participant.spec.producer.battery) is None:
            continue
        alone = _without_battery(own)
        gain = replays.revenue(own) - replays.revenue(alone)
        is_paired = ~np.isnan(gain)
        years = is_paired.sum() * study.archive.market.period_hours / (24 * YEAR_DAYS) or np.nan
        avoided = _imbalance_result(study, replays, own) - _imbalance_result(study, replays, alone)
        day_of = calendar.day_of[study.periods][is_paired]
        by_day = np.bincount(np.unique(day_of, return_inverse=True)[1], gain[is_paired])
        total, low, high, _ = judge(by_day.astype(float), study.scenario.seed)
        amounts = {
            "gain": total,
            "gain_low": low,
            "gain_high": high,
            "avoided_imbalance": avoided[is_paired].sum(),
        }
        reserves = _reserve_result(study, replays, own) - _reserve_result(study, replays, alone)
        amounts["reserves"] = reserves[is_paired].sum()
        amounts["arbitrage"] = total - amounts["avoided_imbalance"] - amounts["reserves"]
        row = {
            f"battery_{name}_per_mw_year": amount / years / battery.power_mw
            for name, amount in amounts.items()
        }
        payback_years = np.nan
        if battery.capex:
            payback_years = battery.capex * years / total if total > 0 else np.inf
        rows[own.participant.spec.name] = {
            "battery_gain": total,
            **row,
            "payback_years": payback_years,
        }
    return pd.DataFrame.from_dict(rows, "index")


def _without_battery(own: Record) -> Record:
    """The same farms with the same trades, as far as the grid connection alone carries them."""
    is_farm = np.arange(own.output_mw.shape[1]) < len(own.participant.trader.farms.assets)
    limit_mw = own.participant.trader.account.grid_limit_mw or np.inf

    def farms_mw(values_mw: Floats) -> Floats:
        values_mw = np.where(is_farm, values_mw, 0.0)
        excess_mw = np.fmax(values_mw.sum(axis=1, keepdims=True) - limit_mw, 0)
        return np.asarray(values_mw - excess_mw * shares_of(np.maximum(values_mw, 0)))

    book = own.book.changed(lambda fills: fills._replace(mw=farms_mw(fills.mw)))
    return own._replace(book=book, output_mw=farms_mw(own.output_mw))


def _imbalance_result(study: Study, replays: Replays, own: Record) -> Floats:
    """What the account's imbalance brought beyond its value at the day-ahead price."""
    paid = replays.money(own, lambda item: item in (IMBALANCE, IMBALANCE_FEE))
    imbalance_mwh = study.archive.market.energy_mwh(own.book.imbalance_mw(own.output_mw))
    return np.asarray(paid - (imbalance_mwh * own.book.day_ahead.price).sum(axis=1))


def _reserve_result(study: Study, replays: Replays, own: Record) -> Floats:
    """What its reserves brought beyond the day-ahead value of the energy that was activated."""
    result = np.zeros(len(own.output_mw))
    for fills in own.book.activations:
        result -= (study.archive.market.energy_mwh(fills.mw) * own.book.day_ahead.price).sum(axis=1)
    if own.book.activations:
        result += replays.money(own, lambda item: item.is_reserve)
    return result
