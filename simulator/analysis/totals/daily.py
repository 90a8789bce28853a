"""Builds the `daily` table: each agent's results by day, and its gain over the baseline.

Gains count only the periods that are settled for both agents, and the baseline is scaled to the
agent's energy so that farms of different sizes can be compared. `statistics.comparison` tests these
gains.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from agents.models.hindsight import Hindsight
from markets.arrays import Floats, column_sums, values_at, with_gaps_of, with_lookback
from markets.imbalance.balancing import Balancing
from scenarios.study import Study
from simulator.engine.day import Day
from simulator.engine.participant import Participant, in_scenario_order

_PERIODS_AT_ONCE = 10_000  # chosen so that a chunk holds whole day-ahead products


class Daily:
    """Collects each agent's daily sums.

    Parameters
    ----------
    study
        The run's scenario and data.
    participants
        The agents in the run.
    foresight
        Whether to compute the perfect-foresight upper bound on the gain.
    """

    def __init__(
        self, study: Study, participants: Sequence[Participant], *, foresight: bool = True
    ) -> None:
        self._study = study
        self._participants = in_scenario_order(study, participants)
        self._least_cost = np.full(len(study.archive.calendar), np.nan)
        if foresight:
            self._least_cost = _least_cost(study)
        self._sums: dict[str, list[Floats]] = defaultdict(list)
        self._prices: list[Floats] = []

    def add(self, day: Day) -> None:
        """Add the sums of one finished day."""
        money = day.money
        base = [self._participants[0].account]
        available_mwh = day.market.energy_mwh(with_gaps_of(day.available_mw, money.revenue))
        for name in ("energy_mwh", "revenue", "imbalance_cost"):
            self._sums[name].append(column_sums(getattr(money, name)))
        self._sums["available_mwh"].append(column_sums(available_mwh))
        self._sums["unsettled_hours"].append(
            column_sums(np.isnan(money.revenue)) * day.market.period_hours
        )
        is_paired = ~np.isnan(money.revenue + money.revenue[:, base])
        for name, values in {
            "periods": is_paired,
            "agent_revenue": money.revenue,
            "agent_mwh": available_mwh,
            "base": money.revenue[:, base],
            "base_mwh": available_mwh[:, base],
            "base_cost": money.imbalance_cost[:, base],
            "gap": money.imbalance_cost[:, base] - self._least_cost[day.periods, np.newaxis],
        }.items():
            self._sums[name].append(column_sums(np.where(is_paired, values, 0)))
        self._prices.append(np.hstack([day.day_ahead_price, day.middle_price]))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return `daily`, in scenario order, and `market`, with prices before impact."""
        study = self._study
        calendar = self._study.archive.calendar
        order = [participant.account for participant in self._participants]
        sums = {name: np.array(days).T[order] for name, days in self._sums.items()}
        total = {name: values.sum(axis=1, keepdims=True) for name, values in sums.items()}
        # Scale the baseline to the agent's total energy. Value the remaining daily difference in
        # energy at the baseline's mean revenue per MWh.
        base_mwh = np.where(total["base_mwh"] > 0, total["base_mwh"], np.nan)
        scale = np.nan_to_num(total["agent_mwh"] / base_mwh, nan=1)
        other_mwh = sums["agent_mwh"] - scale * sums["base_mwh"]
        base_price = np.nan_to_num(total["base"] / base_mwh)
        baseline = scale * sums["base"] + base_price * other_mwh
        plants = [
            (producer.production, producer.capacity, producer.is_plain, producer.reserves)
            for producer in (spec.producer for spec in study.specs)
        ]
        has_gap = np.array([[plant == plants[0]] for plant in plants]) & (total["gap"] != 0)
        columns = {name: sums[name] for name in ("energy_mwh", "revenue", "imbalance_cost")} | {
            "baseline_revenue": baseline,
            "gain": np.where(sums["periods"] > 0, sums["agent_revenue"] - baseline, np.nan),
            "foresight_gain": np.where(has_gap, sums["gap"], np.nan),
            **{name: sums[name] for name in ("available_mwh", "unsettled_hours")},
            "baseline_cost": scale * sums["base_cost"],
        }
        days = np.datetime64(calendar.first_day, "ms") + np.array(study.days, "timedelta64[D]")
        daily = {
            "agent": np.repeat([spec.name for spec in study.specs], len(days)),
            "day": np.tile(days, len(order)),
            **{name: values.ravel() for name, values in columns.items()},
        }
        market = pd.DataFrame(
            np.vstack(self._prices), columns=["day_ahead_price", "balancing_price"]
        )
        market.insert(
            0, "time", pd.to_datetime(calendar.start_s[study.periods], unit="s", utc=True)
        )
        if "system_imbalance" in study.archive.columns:
            market["system_imbalance_mw"] = study.archive.columns["system_imbalance"].values[
                study.periods
            ]
        flag = {"synthetic": study.scenario.is_synthetic}
        return {"daily": pd.DataFrame(daily | flag), "market": market.assign(**flag)}


def _least_cost(study: Study) -> Floats:
    """Return the baseline plant's imbalance cost in each period under perfect foresight.

    It is NaN where the bound does not apply: with a shared market, a balance group, intraday
    trading, netting over several periods, or anything other than a plain farm.
    """
    archive = study.archive
    plant = study.specs[0].producer
    cost = np.full(len(archive.calendar), np.nan)
    if archive.market.interaction == "shared" or plant.group or archive.market.intraday:
        return cost
    if not plant.is_plain or any(market.netted_periods > 1 for market, _ in archive.regimes()):
        return cost
    for market, periods in archive.regimes():
        for first in range(max(periods.start, study.periods.start), periods.stop, _PERIODS_AT_ONCE):
            part = slice(first, min(first + _PERIODS_AT_ONCE, periods.stop))

            def span(column: str, lookback: int, part: slice = part) -> Floats | None:
                if (source := plant.source(column)) not in archive.columns:
                    return None
                scale = plant.scale_of(source)
                return (
                    values_at(archive.columns[source].values, with_lookback(part, lookback)) * scale
                )

            def error_mw(lookback: int, part: slice = part) -> Floats:
                periods = with_lookback(part, lookback)
                data = archive.during([plant.production, plant.forecast], periods)
                return (data[plant.production] - data[plant.forecast])[:, 0]

            balancing = Balancing(market, archive.columns)
            cost[part] = Hindsight(balancing, span, plant.capacity, error_mw).least_cost()
    return cost
