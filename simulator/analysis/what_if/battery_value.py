"""Values each agent's battery as the agent's revenue minus its revenue without the battery.

`without_battery` runs the counterfactuals, and `earnings` records both sides. The gain includes the
change in state of charge, and is split into avoided imbalance, reserves and arbitrage.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from markets.arrays import ROUNDING_MW, Bools, Floats
from markets.assets.battery import Battery, BatteryAsset
from markets.errors import InputError
from scenarios.study import Study
from simulator.analysis.statistics.quotes import YEAR_DAYS
from simulator.analysis.statistics.significance import judge, without_rounding
from simulator.analysis.what_if.earnings import Earnings, EarningsLog
from simulator.analysis.what_if.without_battery import (
    Outcomes,
    plan_counterfactuals,
    running_counterfactuals,
)
from simulator.engine.simulation import Simulation

_PARTS = ("gain", "gain_low", "gain_high", "avoided_imbalance", "reserves", "arbitrage")
_COLUMNS = ["battery_gain", *(f"battery_{part}_per_mw_year" for part in _PARTS), "payback_years"]


class Valuation(NamedTuple):
    """What a run's batteries gained."""

    #: The battery columns of the comparison, by agent's name. A row is empty where the agent
    #: cannot run without its battery, or is one of many copies that would each need a run.
    table: pd.DataFrame
    warnings: list[str]


class BatteryValues:
    """Observes the main run, and then compares it with runs that lack one battery each.

    Parameters
    ----------
    simulation
        The main run, before it has finished a day.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._study = simulation.study
        assets = {
            participant.spec.name: participant.trader.account.assets
            for participant in simulation.participants
        }
        #: The battery of each agent that has one, in the scenario's order.
        self._batteries: dict[str, Battery] = {}
        #: The agents that have no other asset, and so earn nothing without their battery.
        self._stand_alone: set[str] = set()
        hybrids = []
        for spec in self._study.specs:
            has_battery = any(isinstance(asset, BatteryAsset) for asset in assets[spec.name])
            if spec.producer.battery is None or not has_battery:
                continue
            self._batteries[spec.name] = spec.producer.battery
            if len(assets[spec.name]) == 1:
                self._stand_alone.add(spec.name)
            else:
                hybrids.append(spec)
        self._plan = plan_counterfactuals(self._study, hybrids)
        recorded = {*self._stand_alone, *self._plan.stand_ins, *self._plan.stand_ins.values()}
        self._log = EarningsLog(simulation, recorded)

    @contextmanager
    def running(self, workers: int | None) -> Iterator[Callable[[], Valuation]]:
        """Yield a function that returns the valuation, to be called when the main run has ended.

        Parameters
        ----------
        workers
            The most processes to use, or None to use as many as speed up the run.
        """
        with running_counterfactuals(self._study, self._plan.counterfactuals, workers) as finish:
            yield lambda: self._compare(finish())

    def _compare(self, second_runs: Outcomes) -> Valuation:
        actual = self._log.earnings()
        outcomes = actual | second_runs
        rows: dict[str, list[float]] = {}
        warnings = []
        user_agents = {spec.name for spec in self._study.specs if not spec.is_built_in}
        for name, battery in self._batteries.items():
            rows[name] = [np.nan] * len(_COLUMNS)
            without: Earnings | InputError
            if name in self._stand_alone:
                without = _no_earnings(actual[name])
            elif name in self._plan.stand_ins:
                without = outcomes[self._plan.stand_ins[name]]
            else:
                continue
            if isinstance(without, InputError):
                warnings.append(_empty_gain_warning(name, f"that run failed: {without}"))
            elif len(without.batteries) >= len(actual[name].batteries):
                warnings.append(_empty_gain_warning(name, "it still had a battery there."))
            else:
                rows[name] = _row(self._study, battery, actual[name], without)
                if name in user_agents and _still_bids_for_battery(actual[name], without):
                    warnings.append(_same_bids_warning(name))
        return Valuation(pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS), warnings)


def _empty_gain_warning(name: str, cause: str) -> str:
    return (
        f"battery_gain is empty for {name!r}. It needs a second run in which the agent's "
        f"`producer.battery` is None, and {cause}"
    )


def _same_bids_warning(name: str) -> str:
    return (
        f"battery_gain may be overstated for {name!r}, which sold the same day-ahead without its "
        "battery. If its bid includes the battery's part, leave that part out when "
        "`gate.producer.battery` is None."
    )


def _still_bids_for_battery(actual: Earnings, without: Earnings) -> bool:
    """Return whether the battery traded day-ahead, and the account sold the same without it."""
    has_traded = any((np.abs(storage.sold_mw) > ROUNDING_MW).any() for storage in actual.batteries)
    return has_traded and np.allclose(actual.sold_mw, without.sold_mw, equal_nan=True)


def _no_earnings(actual: Earnings) -> Earnings:
    """Return the earnings of an agent that takes no part in the run."""
    zeros = np.zeros_like(actual.revenue)
    return Earnings(zeros, zeros, zeros, zeros, actual.day_ahead_price)


def _row(study: Study, battery: Battery, actual: Earnings, without: Earnings) -> list[float]:
    """Return one agent's figures in the order of the columns, from periods settled in both runs."""
    is_paired = ~np.isnan(actual.revenue + without.revenue)
    if not is_paired.any():
        return [np.nan] * len(_COLUMNS)
    paired_days = study.archive.calendar.day_of[study.periods][is_paired]
    day_index = np.unique(paired_days, return_inverse=True)[1]

    def by_day(values: Floats) -> Floats:
        return np.asarray(np.bincount(day_index, values[is_paired]), dtype=float)

    reference_price = float(actual.day_ahead_price[is_paired].mean())
    stored_value = _stored_value(actual, reference_price, is_paired)
    stored_value -= _stored_value(without, reference_price, is_paired)
    turnover = by_day(np.abs(actual.revenue) + np.abs(without.revenue) + np.abs(stored_value))

    def total(daily: Floats) -> float:
        return float(without_rounding(daily.sum(keepdims=True), turnover.sum(keepdims=True))[0])

    daily_gain = by_day(actual.revenue - without.revenue + stored_value)
    daily_gain = without_rounding(daily_gain, turnover)
    gain = total(daily_gain)
    interval = judge(daily_gain, study.scenario.seed)
    avoided_imbalance = total(by_day(actual.imbalance - without.imbalance))
    reserves = total(by_day(actual.reserves - without.reserves))
    arbitrage = gain - avoided_imbalance - reserves

    years = is_paired.sum() * study.archive.market.period_hours / (24 * YEAR_DAYS)
    parts = gain, interval.low, interval.high, avoided_imbalance, reserves, arbitrage
    per_mw_year = [part / years / battery.power_mw for part in parts]
    return [gain, *per_mw_year, _payback_years(battery, gain / years)]


def _stored_value(earnings: Earnings, price: float, is_paired: Bools) -> Floats:
    """Return the value of each period's change in an account's state of charge.

    A battery has one rate for all periods, so their sum is the value of its net change. A net
    fall counts at what that energy sells for at `price`, after discharge losses and wear. A net
    rise counts at what it costs to charge at `price`.
    """
    value = np.zeros(len(is_paired))
    for battery, stored_mwh, _ in earnings.batteries:
        change_mwh = np.diff(stored_mwh, prepend=battery.initial_mwh)
        # The margin keeps rounding from choosing the rate of a battery that ends as it began.
        if change_mwh[is_paired].sum() > 1e-9 * battery.energy_mwh:
            value_per_mwh = price / battery.charge_efficiency
        else:
            value_per_mwh = (price - battery.wear_cost) * battery.discharge_efficiency
        value += value_per_mwh * change_mwh
    return value


def _payback_years(battery: Battery, gain_per_year: float) -> float:
    """Return the years to earn the capex: NaN without a capex, and infinite without a gain."""
    if battery.capex is None:
        return np.nan
    if gain_per_year <= 0:
        return np.inf
    return battery.capex / gain_per_year
