"""Each agent's days, set beside the baseline's on the periods that both have settled."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from agents.models.hindsight import Hindsight
from markets.arrays import Floats, column_sums, padded_span
from markets.settlement import Balancing
from scenarios.study import Study
from simulator.book import Book
from simulator.seat import Seat, in_scenario_order

_PERIODS_AT_ONCE = 10_000  # whole day-ahead products


class Daily:
    """Sums each finished day."""

    def __init__(self, study: Study, seats: Sequence[Seat]) -> None:
        self._study, self._seats = study, in_scenario_order(study, seats)
        self._least_cost = _least_cost(study)
        self._sums: dict[str, list[Floats]] = defaultdict(list)
        self._prices: list[Floats] = []

    def add(self, book: Book) -> None:
        """Count one finished day."""
        money, base = book.money, [self._seats[0].column]
        available_mwh = money.energy_mwh + book.curtailed_mw * book.market.period_hours
        paired = 0 * (money.revenue + money.revenue[:, base])
        for name, values in {
            "energy_mwh": money.energy_mwh,
            "revenue": money.revenue,
            "imbalance_cost": money.imbalance_cost,
            "periods": paired + 1,
            "own": paired + money.revenue,
            "own_mwh": paired + available_mwh,
            "base": paired + money.revenue[:, base],
            "base_mwh": paired + available_mwh[:, base],
            "gap": paired + money.imbalance_cost[:, base] - self._least_cost[book.periods, None],
        }.items():
            self._sums[name].append(column_sums(values))
        self._prices.append(np.hstack([book.day_ahead_price, book.middle_price]))

    def tables(self) -> dict[str, pd.DataFrame]:
        """`daily` in the scenario's order of agents, and `market` with prices before impact."""
        study, calendar = self._study, self._study.archive.calendar
        order = [seat.column for seat in self._seats]
        sums = {name: np.array(days).T[order] for name, days in self._sums.items()}
        total = {name: values.sum(axis=1, keepdims=True) for name, values in sums.items()}
        # Scale the baseline to the agent's energy, and value each day's other energy at its price.
        base_mwh = np.where(total["base_mwh"] > 0, total["base_mwh"], np.nan)
        scale = np.nan_to_num(total["own_mwh"] / base_mwh, nan=1)
        other_mwh = sums["own_mwh"] - scale * sums["base_mwh"]
        baseline = scale * sums["base"] + np.nan_to_num(total["base"] / base_mwh) * other_mwh
        plants = [(e.producer.production, e.producer.capacity) for e in study.entrants]
        has_gap = np.array([[plant == plants[0]] for plant in plants]) & (total["gap"] != 0)
        columns = {name: sums[name] for name in ("energy_mwh", "revenue", "imbalance_cost")} | {
            "baseline_revenue": baseline,
            "gain": np.where(sums["periods"] > 0, sums["own"] - baseline, np.nan),
            "foresight_gain": np.where(has_gap, sums["gap"], np.nan),
        }
        days = np.datetime64(calendar.first_day, "ms") + np.array(study.days, "timedelta64[D]")
        daily = {
            "agent": np.repeat([entrant.name for entrant in study.entrants], len(days)),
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
    """The baseline plant's imbalance cost with perfect foresight, where it has its own market."""
    archive, plant = study.archive, study.entrants[0].producer
    cost = np.full(len(archive.calendar), np.nan)
    if archive.market.interaction == "shared" or plant.group:
        return cost
    for market, periods in archive.regimes():
        for first in range(max(periods.start, study.periods.start), periods.stop, _PERIODS_AT_ONCE):
            part = slice(first, min(first + _PERIODS_AT_ONCE, periods.stop))

            def span(column: str, lead_in: int, part: slice = part) -> Floats | None:
                if (source := plant.source(column)) not in archive.columns:
                    return None
                scale = plant.scale if plant.owns(source) else 1
                return padded_span(archive.columns[source].values, part, lead_in) * scale

            balancing = Balancing(market, archive.columns)
            cost[part] = Hindsight(balancing, span, plant.capacity, plant.scale).least_cost()
    return cost
